"""The arrows between folders and between modules point one way."""

import ast
import re
from graphlib import TopologicalSorter

import write_keywords
from native import ROOT
from tallqp._options import OPTIONS

CORE = ROOT / "cpp/include/tallqp"
PACKAGE = ROOT / "python/tallqp"


def includes(header):
    return re.findall(r'#include "tallqp/(.*?)"', header.read_text(encoding="utf-8"))


def documented_layers():
    text = (ROOT / "docs/architecture.md").read_text(encoding="utf-8")
    return re.findall(r"^\| `(\w+)/` \|", text, re.MULTILINE)


def test_each_folder_uses_only_those_above_it_in_the_docs():
    layers = documented_layers()
    assert set(layers) == {folder.name for folder in CORE.iterdir() if folder.is_dir()}
    for header in CORE.glob("*/*.hpp"):
        allowed = layers[: layers.index(header.parent.name) + 1]
        used = {name.partition("/")[0] for name in includes(header) if "/" in name}
        assert used <= set(allowed), header


def test_no_method_includes_another():
    files = {f"{name.replace('-', '_')}.hpp" for name in (*OPTIONS["method"].choices, "rmpc")}
    methods = [header for header in CORE.glob("*/*.hpp") if header.name in files]
    assert len(methods) == len(files) - 1  # `auto` has none.
    for header in methods:
        assert not files & {name.rpartition("/")[2] for name in includes(header)}


def test_the_headers_form_no_circle_even_through_the_public_ones():
    def unit(name):
        return name.partition("/")[0]

    graph = {}
    for header in CORE.rglob("*.h*"):
        name = unit(header.relative_to(CORE).as_posix())
        graph.setdefault(name, set()).update(set(map(unit, includes(header))) - {name})
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def imported_files(path):
    """Also those imported inside functions, or for types alone."""
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom) and node.level:
            base = path.parents[node.level - 1].joinpath(*(node.module or "").split("."))
            for target in (base, *(base / alias.name for alias in node.names)):
                if target.with_suffix(".py").is_file():
                    yield target.with_suffix(".py")


def test_the_python_modules_form_no_circle():
    graph = {path: set(imported_files(path)) for path in PACKAGE.rglob("*.py")}
    assert any(graph.values())
    assert set(TopologicalSorter(graph).static_order()) == set(graph)


def test_the_typed_options_are_those_that_the_core_declares():
    assert write_keywords.TARGET.read_text(encoding="utf-8") == write_keywords.source()


def test_the_docs_list_the_attempts_that_auto_makes():
    code = (CORE / "drive/attempts.hpp").read_text(encoding="utf-8")
    page = (ROOT / "docs/methods.md").read_text(encoding="utf-8")
    attempts = re.findall(r'\{"(.*?)", &Attempts::', code)
    assert attempts
    assert re.findall(r"^\d+\. \*\*(.*?)\*\*", page, re.MULTILINE) == attempts
