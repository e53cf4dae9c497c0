"""The headers and the wheel, used from outside the checkout."""

import ctypes.util
import os
import shutil
import subprocess
import sys
import zipfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import pytest

import tallqp
from native import ROOT, cmake_build, run

pytestmark = pytest.mark.native

HAS_BLAS = bool(ctypes.util.find_library("openblas") or ctypes.util.find_library("blas"))
HAS_CLANG = bool(shutil.which("clang++"))


def test_ci_has_everything_that_these_tests_can_use():
    assert (HAS_BLAS and HAS_CLANG) or not os.environ.get("CI")


def build_consumer(folder, blas, **settings):
    cmake_build(ROOT / "tests/consumer", folder, TALLQP_USE_BLAS=blas, **settings)
    return run(folder / "consumer").stdout.strip() == ("with BLAS" if blas else "without BLAS")


def build_minimal_example(folder):
    source, include = ROOT / "cpp/examples/minimal.cpp", tallqp.get_include()
    run("g++", "-std=c++17", "-pthread", f"-I{include}", source, "-o", folder / "minimal")
    return run(folder / "minimal").stdout.startswith("optimal")


def test_every_way_of_using_the_headers(tmp_path):
    eigen = tmp_path / "eigen"
    shutil.copytree(Path(tallqp.get_include(), "Eigen"), eigen / "Eigen")
    cmake_build(ROOT, tmp_path / "library", TALLQP_EIGEN_DIR=eigen)
    run("cmake", "--install", tmp_path / "library", "--prefix", tmp_path / "prefix")
    clang = {"CMAKE_CXX_COMPILER": "clang++"} if HAS_CLANG else {}
    # tests/cpp uses add_subdirectory without a BLAS. Compiling is slow, so these run side by side.
    ways = {
        "wheel": {"blas": False, "tallqp_DIR": tallqp.get_cmake_dir(), **clang},
        "installed": {"blas": HAS_BLAS, "CMAKE_PREFIX_PATH": tmp_path / "prefix"},
        "source": {"blas": HAS_BLAS, "TALLQP_SOURCE": ROOT, "TALLQP_EIGEN_DIR": eigen, **clang},
    }
    with ThreadPoolExecutor(2) as pool:
        jobs = [pool.submit(build_consumer, tmp_path / name, **way) for name, way in ways.items()]
        jobs.append(pool.submit(build_minimal_example, tmp_path))
    assert all(job.result() for job in jobs)


@pytest.fixture(scope="module")
def wheel(tmp_path_factory):
    """Built from the sdist, so it proves that the sdist is whole."""
    folder = tmp_path_factory.mktemp("dist")
    run(sys.executable, "-m", "build", "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def test_the_wheel_solves_in_a_fresh_environment(wheel, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", wheel)
    assert "times faster" in run(tmp_path / "venv/bin/tallqp", "demo", cwd=tmp_path).stdout


def test_the_wheel_carries_the_licence_notices(wheel):
    names = [name.partition(".dist-info/")[2] for name in zipfile.ZipFile(wheel).namelist()]
    assert {"licenses/eigen/NOTICE.txt", "licenses/openblas/LICENSE.txt"} <= set(names)


@pytest.mark.skipif(sys.platform != "linux", reason="auditwheel and nm's flags are Linux's")
def test_the_wheel_is_self_contained_and_exports_one_symbol(wheel):
    verdict = " ".join(run(sys.executable, "-m", "auditwheel", "show", wheel).stdout.split())
    assert 'consistent with the following platform tag: "manylinux' in verdict
    symbols = run("nm", "--dynamic", "--defined-only", tallqp._core.__file__).stdout
    assert [line.split()[-1] for line in symbols.splitlines()] == ["PyInit__core"]


@pytest.mark.parametrize("step", [1, -1])
def test_it_imports_before_or_after_other_numerical_libraries(step):
    modules = ", ".join(["tallqp", "scipy.linalg", "cvxopt.lapack", "highspy"][::step])
    script = f"""import {modules}
problem = tallqp.problems.random_qp(1000, 300)
assert problem.solve().status == 'optimal' and scipy.linalg.cholesky(problem.P).any()"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_optional_packages_are_not_imported():
    script = "import sys, tallqp; print(*{name.split('.')[0] for name in sys.modules})"
    loaded = set(run(sys.executable, "-c", script).stdout.split())
    assert not loaded & {"scipy", "matplotlib", "cvxpy", "dask", "qpsolvers", "pandas"}


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
@pytest.mark.parametrize("compiler", ["g++", "clang++"] if HAS_CLANG else ["g++"])
def test_unsafe_arithmetic_is_refused_with_the_reason(compiler, flag):
    source = ROOT / "cpp/examples/minimal.cpp"
    done = run(compiler, "-std=c++17", flag, f"-I{tallqp.get_include()}", "-E", source, check=False)
    assert done.returncode != 0
    assert "checks for NaN and infinity" in done.stderr
