"""The headers and the wheel, used from outside the checkout."""

import os
import subprocess
import sys
import zipfile

import pytest

import tallqp
from builds import HAS_BLAS, HAS_CLANG
from native import ROOT, run

pytestmark = pytest.mark.native


def test_ci_has_everything_that_these_tests_can_use():
    assert (HAS_BLAS and HAS_CLANG) or not os.environ.get("CI")


@pytest.mark.native("consumers")
def test_every_way_of_using_the_headers(built):
    assert len(built) == 3
    for blas, output in built:
        assert output.strip() == ("with BLAS" if blas else "without BLAS")


@pytest.mark.native("examples")
def test_the_minimal_example(built):
    assert run(built).stdout.startswith("optimal")


@pytest.mark.native("wheel")
def test_the_wheel_solves_in_a_fresh_environment(built, tmp_path):
    run(sys.executable, "-m", "venv", tmp_path / "venv")
    run(tmp_path / "venv/bin/pip", "install", built)
    assert "times faster" in run(tmp_path / "venv/bin/tallqp", "demo", cwd=tmp_path).stdout


@pytest.mark.native("wheel")
def test_the_wheel_carries_the_licence_notices(built):
    names = [name.partition(".dist-info/")[2] for name in zipfile.ZipFile(built).namelist()]
    assert {"licenses/eigen/NOTICE.txt", "licenses/openblas/LICENSE.txt"} <= set(names)


@pytest.mark.skipif(sys.platform != "linux", reason="auditwheel and nm's flags are Linux's")
@pytest.mark.native("wheel")
def test_the_wheel_is_self_contained_and_exports_one_symbol(built):
    verdict = " ".join(run(sys.executable, "-m", "auditwheel", "show", built).stdout.split())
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
    assert not loaded & {
        "scipy",
        "matplotlib",
        "cvxpy",
        "dask",
        "qpsolvers",
        "pandas",
        "sklearn",
        "statsmodels",
        "torch",
    }


@pytest.mark.parametrize("flag", ["-ffast-math", "-Ofast", "-ffinite-math-only"])
@pytest.mark.parametrize("compiler", ["g++", "clang++"] if HAS_CLANG else ["g++"])
def test_unsafe_arithmetic_is_refused_with_the_reason(compiler, flag):
    source = ROOT / "cpp/examples/minimal.cpp"
    done = run(compiler, "-std=c++17", flag, f"-I{tallqp.get_include()}", "-E", source, check=False)
    assert done.returncode != 0
    assert "checks for NaN and infinity" in done.stderr
