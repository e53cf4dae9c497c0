"""The docs' examples run, and their tables and links are current."""

import re

import matplotlib
import pytest

import tallqp
from native import ROOT, run
from tallqp._options import OPTIONS

matplotlib.use("agg")
from matplotlib import pyplot

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]


def blocks(page, language):
    return re.findall(rf"```{language}\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL)


def first_columns(name):
    text = (ROOT / "docs" / name).read_text(encoding="utf-8")
    return re.findall(r"^\| (`.*?`) \| (.*?) \|", text, re.MULTILINE)


@pytest.mark.parametrize("page", [p for p in PAGES if blocks(p, "python")], ids=lambda p: p.name)
def test_python_examples_pass_their_own_assertions(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    examples, names = blocks(page, "python"), {}
    assert any("assert" in code for code in examples)
    for code in examples:
        if "import torch" in code:
            pytest.importorskip("torch")
        exec(code, names)
        pyplot.close("all")


@pytest.mark.native("examples")
def test_cpp_example_passes_its_own_check(built):
    assert run(built, "manual", check=False).returncode == 0


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_to_files(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_every_option_is_listed_with_its_default():
    listed = {
        name.strip("`"): eval(default.strip("`"), {"inf": float("inf")})
        for name, default in first_columns("options.md")
    }
    assert listed == {name: option.default for name, option in OPTIONS.items()}


def test_every_status_method_and_rule_is_listed():
    def names(page):
        return set(re.findall(r"`(.*?)`", " ".join(cell for cell, _ in first_columns(page))))

    assert names("statuses.md") == set(tallqp.Status)
    assert names("methods.md") == {*OPTIONS["method"].choices, *OPTIONS["rule"].choices}
