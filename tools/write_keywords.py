"""Writes python/tallqp/_keywords.py from the options that the installed core declares.

Run it after changing `Options::for_each` and reinstalling. A test fails until then.
"""

from __future__ import annotations

from pathlib import Path

from tallqp._options import OPTIONS, Option

TARGET = Path(__file__).resolve().parent.parent / "python" / "tallqp" / "_keywords.py"

HEAD = '''\
# Written by tools/write_keywords.py from cpp/include/tallqp/options.hpp. Do not edit.
# ruff: noqa: E501
# fmt: off
"""The options' types, for editors and type checkers."""

from collections.abc import Callable
from typing import Literal, TypedDict

from numpy.typing import ArrayLike

from ._result import Iteration, RuleState


class Options(TypedDict, total=False):
    """The keyword arguments of `solve` and `Solver`. None stands for the default."""

    callback: Callable[[Iteration], object] | None
    """Gets each iteration, and stops the solve by returning true."""
'''


def annotation(option: Option) -> str:
    if not option.choices:
        return type(option.default).__name__
    names = ", ".join(f'"{choice}"' for choice in option.choices)
    function = " | Callable[[RuleState], ArrayLike]" if option.name == "rule" else ""
    return f"Literal[{names}]{function}"


def source() -> str:
    return HEAD + "".join(
        f"    {option.name}: {annotation(option)} | None\n"
        f'    """{option.meaning} Default: {option.default}."""\n'
        for option in OPTIONS.values()
    )


if __name__ == "__main__":
    TARGET.write_text(source(), encoding="utf-8")
