import signal
from concurrent.futures import ThreadPoolExecutor

import pytest
from hypothesis import settings

import builds
from tallqp import _core

# The same examples on every run, and no test that depends on the clock.
settings.register_profile("seeded", derandomize=True, deadline=None, database=None, max_examples=60)
settings.load_profile("seeded")


def pytest_addoption(parser):
    parser.addoption(
        "--kernel-bytes",
        type=int,
        choices=(16, 32, 64),
        default=64,
        help="the widest vectors that the solver may use, if the processor has them",
    )


def pytest_configure(config):
    _core.limit_kernel_width(config.getoption("--kernel-bytes"))


def pytest_collection_modifyitems(items):
    # The native tests come last, to give their builds the most time.
    items.sort(key=lambda item: item.get_closest_marker("native") is not None)


@pytest.fixture(scope="session", autouse=True)
def running_builds(request, tmp_path_factory):
    """Starts the builds that the selected tests name in their `native` marks."""
    marks = (mark for item in request.session.items for mark in item.iter_markers("native"))
    wanted = {name for mark in marks for name in mark.args}
    pool = ThreadPoolExecutor(2)
    yield {
        build.__name__: pool.submit(build, tmp_path_factory.mktemp(build.__name__))
        for build in builds.ALL
        if build.__name__ in wanted
    }
    pool.shutdown(cancel_futures=True)


@pytest.fixture
def built(request, running_builds):
    """The outcome of this test's build."""
    (name,) = request.node.get_closest_marker("native").args
    return running_builds[name].result()


@pytest.fixture
def ctrl_c_handler():
    """A shell starts a background job with SIGINT ignored."""
    usual = signal.signal(signal.SIGINT, signal.default_int_handler)
    yield
    signal.signal(signal.SIGINT, usual)
