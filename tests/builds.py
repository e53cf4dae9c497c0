"""What the native tests compile. Each build has its own folder, and runs beside the other tests.

The solver's templates take about a minute each time, so a build that is there to check some wiring
leaves them out.
"""

import ctypes.util
import os
import re
import shutil
import sys
from pathlib import Path

import tallqp
from native import ROOT, cmake_build, run

HAS_BLAS = bool(ctypes.util.find_library("openblas") or ctypes.util.find_library("blas"))
HAS_CLANG = bool(shutil.which("clang++"))


def sanitizer_runs_here(sanitizer, folder):
    (folder / "probe.cpp").write_text("int main() {}")
    compiler = os.environ.get("CXX", "c++")
    built = run(
        compiler, f"-fsanitize={sanitizer}", "probe.cpp", "-o", "probe", cwd=folder, check=False
    )
    return built.returncode == 0 and run(folder / "probe", check=False).returncode == 0


def run_suite(sanitizer, folder):
    build = folder / "build"
    cmake_build(
        ROOT / "tests/cpp", build, SANITIZE=sanitizer, TALLQP_EIGEN_DIR=tallqp.get_include()
    )
    return run(build / "tests").stdout


def address_suite(folder):
    """Whether the sanitizers ran, and the output."""
    sanitized = sanitizer_runs_here("address,undefined", folder)
    return sanitized, run_suite("address,undefined" if sanitized else "", folder)


def thread_suite(folder):
    return run_suite("thread", folder) if sanitizer_runs_here("thread", folder) else None


def wheel(folder):
    """Built from the sdist, so it proves that the sdist is whole."""
    quickly = "-Ccmake.define.CMAKE_CXX_FLAGS_RELEASE=-Og -DNDEBUG"
    run(sys.executable, "-m", "build", quickly, "--outdir", folder, ROOT)
    return next(folder.glob("*.whl"))


def consumers(folder):
    """For each way of using the headers, whether it should link a BLAS, and what it printed."""
    eigen = folder / "eigen"
    shutil.copytree(Path(tallqp.get_include(), "Eigen"), eigen / "Eigen")
    cmake_build(ROOT, folder / "library", TALLQP_EIGEN_DIR=eigen, CMAKE_BUILD_TYPE="None")
    run("cmake", "--install", folder / "library", "--prefix", folder / "prefix")
    clang = {"CMAKE_CXX_COMPILER": "clang++"} if HAS_CLANG else {}
    ways = {
        "wheel": (False, {"tallqp_DIR": tallqp.get_cmake_dir()}),
        "installed": (HAS_BLAS, {"CMAKE_PREFIX_PATH": folder / "prefix", "SOLVE": True, **clang}),
        "source": (HAS_BLAS, {"TALLQP_SOURCE": ROOT, "TALLQP_EIGEN_DIR": eigen, **clang}),
    }
    for name, (blas, settings) in ways.items():
        cmake_build(ROOT / "tests/consumer", folder / name, TALLQP_USE_BLAS=blas, **settings)
    for name in ("wheel", "installed"):
        assert run(folder / name / "minimal").stdout.startswith("optimal")
        assert run(folder / name / "realtime", 10).stdout.startswith("10 steps")
    return [(blas, run(folder / name / "consumer").stdout) for name, (blas, _) in ways.items()]


def examples(folder):
    """One program on the package's headers. With an argument it runs the manual's example."""
    page = (ROOT / "docs/cpp.md").read_text(encoding="utf-8")
    (manual,) = re.findall(r"```cpp\n(#include <tallqp/tallqp.hpp>.*?)```", page, re.DOTALL)
    minimal = (ROOT / "cpp/examples/minimal.cpp").read_text(encoding="utf-8")
    (folder / "examples.cpp").write_text(
        minimal.replace("int main()", "int minimal()")
        + manual.replace("int main()", "int manual()")
        + "int main(int count, char**) { return count > 1 ? manual() : minimal(); }\n"
    )
    include = f"-I{tallqp.get_include()}"
    run("g++", "-std=c++17", "-pthread", include, "examples.cpp", "-o", "examples", cwd=folder)
    return folder / "examples"


#: The longest first.
ALL = [address_suite, wheel, thread_suite, consumers, examples]
