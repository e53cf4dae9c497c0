"""Builds and runs tests/cpp under the sanitizers."""

import os

import pytest

import tallqp
from native import ROOT, cmake_build, run

pytestmark = pytest.mark.native


def sanitizer_runs_here(sanitizer, folder):
    (folder / "probe.cpp").write_text("int main() {}")
    compiler = os.environ.get("CXX", "c++")
    built = run(
        compiler, f"-fsanitize={sanitizer}", "probe.cpp", "-o", "probe", cwd=folder, check=False
    )
    return built.returncode == 0 and run(folder / "probe", check=False).returncode == 0


@pytest.mark.parametrize("sanitizer", ["address,undefined", "thread"])
def test_cpp_suite(sanitizer, tmp_path):
    if not sanitizer_runs_here(sanitizer, tmp_path):
        if sanitizer == "thread":
            pytest.skip("ThreadSanitizer does not run on this system")
        assert not os.environ.get("CI"), "CI has to run the sanitizers"
        sanitizer = ""
    build = tmp_path / "build"
    cmake_build(
        ROOT / "tests/cpp", build, SANITIZE=sanitizer, TALLQP_EIGEN_DIR=tallqp.get_include()
    )
    assert "ok     threaded_solves" in run(build / "tests").stdout
