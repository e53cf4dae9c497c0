"""The C interface of the installed package."""

import sys
from pathlib import Path

import pytest

import tallqp
from native import ROOT, run

pytestmark = pytest.mark.native


@pytest.mark.parametrize(
    ("source", "output"),
    [
        ("cpp/examples/minimal.c", "optimal: x = 1 1\noptimal: x = 1 0.5\n"),
        ("tests/c/test_interface.c", f"ok {tallqp.__version__}\n"),
    ],
    ids=["example", "interface"],
)
def test_a_c99_program_builds_and_passes(tmp_path, source, output):
    folder = tallqp.get_library_dir()
    run(
        "cc", "-std=c99", "-Wall", "-Wextra", "-Wpedantic", "-Werror", ROOT / source,
        f"-I{tallqp.get_include()}", f"-L{folder}", f"-Wl,-rpath,{folder}", "-ltallqp", "-lm",
        "-o", tmp_path / "program",
    )  # fmt: skip
    assert run(tmp_path / "program").stdout == output


@pytest.mark.skipif(sys.platform != "linux", reason="nm's flags are Linux's")
def test_the_library_exports_only_its_own_symbols_and_needs_no_python():
    library = Path(tallqp.get_library_dir(), "libtallqp.so")
    names = run("nm", "--dynamic", "--defined-only", "--just-symbols", library).stdout.split()
    assert "tallqp_solver_solve" in names
    assert all(name.startswith("tallqp_") for name in names)
    assert " Py" not in run("nm", "--dynamic", "--undefined-only", library).stdout
