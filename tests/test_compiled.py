"""C++ over the installed libtallqp, without exceptions."""

import platform
import re

import pytest

import tallqp
from builds import HAS_CLANG
from native import ROOT, run

pytestmark = pytest.mark.native


def build(source, folder, compiler="g++"):
    library = tallqp.get_library_dir()
    run(
        compiler, "-std=c++17", "-O1", "-fno-exceptions", "-Wall", "-Wextra", "-Wpedantic",
        "-Werror", source, f"-I{tallqp.get_include()}", f"-L{library}", f"-Wl,-rpath,{library}",
        "-ltallqp", "-o", folder / "program",
    )  # fmt: skip
    return folder / "program"


def test_every_call_works_and_refuses_bad_input(tmp_path):
    source = ROOT / "tests/compiled/test_compiled.cpp"
    assert run(build(source, tmp_path, "clang++" if HAS_CLANG else "g++")).stdout == "ok\n"


def test_the_manuals_example_passes_its_own_check(tmp_path):
    page = (ROOT / "docs/cpp.md").read_text(encoding="utf-8")
    (code,) = re.findall(r"```cpp\n(#include <tallqp/compiled.hpp>.*?)```", page, re.DOTALL)
    (tmp_path / "manual.cpp").write_text(code, encoding="utf-8")
    assert run(build(tmp_path / "manual.cpp", tmp_path), check=False).returncode == 0


def test_the_control_loop_reaches_its_target_through_a_conflict(tmp_path):
    program = build(ROOT / "cpp/examples/realtime.cpp", tmp_path)
    words = run(program, 600).stdout.split()
    optimal, infeasible = int(words[2]), int(words[4])
    assert optimal > 550
    assert infeasible > 0
    assert float(words[words.index("position") + 1]) == pytest.approx(8, abs=0.01)
    assert "usage" in run(program, "many", check=False).stderr


@pytest.mark.skipif(
    platform.libc_ver()[0] != "glibc", reason="it stands in front of glibc's malloc"
)
def test_steps_make_no_heap_call_whatever_their_status(tmp_path):
    lines = run(build(ROOT / "tests/compiled/test_heap.cpp", tmp_path)).stdout.splitlines()
    seen = {status for status, count in map(str.split, lines) if int(count) > 0}
    assert seen >= set(tallqp.Status) - {"local_optimum", "numerical_error"}
