"""The reference has every public name, argument and field."""

import inspect
import re

import pytest

import tallqp
from native import ROOT

REFERENCE = ROOT / "docs/reference"
HEADERS = ROOT / "cpp/include/tallqp"
LISTED = [
    name
    for page in sorted(REFERENCE.glob("*.md"))
    for name in re.findall(r"^::: tallqp\.(\S+)", page.read_text(encoding="utf-8"), re.MULTILINE)
]


def public_objects(module_name):
    module = pytest.importorskip(module_name, exc_type=ImportError)
    found = {name: getattr(module, name) for name in module.__all__}
    return {name: value for name, value in found.items() if not inspect.ismodule(value)}


def names_to_explain(thing):
    if inspect.isclass(thing) and issubclass(thing, Exception | dict | str):
        return set(getattr(thing, "__members__", ()))  # `Options` has a docstring for each field.
    return {name for name in inspect.signature(thing).parameters if name[0] != "_"} - {"self"}


@pytest.mark.parametrize(
    "part", ["", "problems", "report", "cvxpy", "sklearn", "statsmodels", "torch"]
)
def test_every_python_name_and_argument_is_explained(part):
    module_name = f"tallqp.{part}".rstrip(".")
    for name, thing in public_objects(module_name).items():
        assert part in LISTED or f"{part}.{name}".lstrip(".") in LISTED
        members = vars(thing) if inspect.isclass(thing) and part not in ("sklearn", "cvxpy") else {}
        methods = [m for key, m in members.items() if key[0] != "_" and inspect.isfunction(m)]
        for each in (thing, *methods):
            assert each.__doc__, each
            text = each.__doc__ + (tallqp.problems.__doc__ if part == "problems" else "")
            if name == "Solution":  # It too has a docstring for each field.
                continue
            assert names_to_explain(each) <= set(re.findall(r"\w+", text)), each


def test_every_listed_name_exists():
    for name in LISTED:
        part, _, rest = name.partition(".")
        assert rest in public_objects(f"tallqp.{part}") if rest else hasattr(tallqp, part), name


def words_in_code(page):
    spans = re.findall(r"`(.*?)`", (REFERENCE / page).read_text(encoding="utf-8"))
    return set(re.findall(r"\w+", " ".join(spans)))


def test_every_c_name_is_listed():
    declared = set(
        re.findall(r"\btallqp_\w+|\bTALLQP_\w+", (HEADERS / "tallqp.h").read_text("utf-8"))
    )
    internal = {"TALLQP_API", "TALLQP_BUILDING_LIBRARY", "TALLQP_TALLQP_H"}
    assert declared - internal == {
        w for w in words_in_code("c.md") if w.lower().startswith("tallqp_")
    }


def test_every_cpp_type_and_field_is_listed():
    declared = set()
    for header in HEADERS.glob("*.hpp"):
        code = re.sub(r"//.*", "", header.read_text(encoding="utf-8"))
        code = re.sub(r"namespace detail \{.*?\n\}\s*\n\n", "", code, flags=re.DOTALL)
        declared |= set(
            re.findall(r"^(?:struct|class|enum class) (?:TALLQP\w+ )?(\w+)", code, re.M)
        )
        if header.name in ("problem.hpp", "result.hpp", "row_batch.hpp"):
            declared |= set(
                re.findall(r"^  (?!using)[\w:<>]+ (\w*[^\W_])(?:\{\}| = .*)?;", code, re.M)
            )
    assert len(declared) > 50
    assert declared - {"Domain", "Handle", "Words"} <= words_in_code("cpp.md")
