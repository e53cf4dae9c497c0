"""Names that a text format can hold."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Sequence

from .._problem import Problem


def _require_unique(names: list[str], kind: str, format_name: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"two {kind}s are named {name!r}, which {format_name} cannot hold")
        seen.add(name)


def writable_names(
    problem: Problem, format_name: str, mend: Callable[[str], str], rule: str
) -> tuple[list[str], list[str], str]:
    """Those of the variables, of the rows of G and then A, and of the objective."""

    def names(given: Sequence[str] | None, prefix: str, count: int) -> list[str]:
        if given is None:
            return [f"{prefix}{k}" for k in range(count)]
        mended, taken = [mend(name) for name in given], set(given)
        for k, name in enumerate(given):
            if mended[k] != name:
                mended[k] += f"_{k}" if mended[k] in taken else ""
                taken.add(mended[k])
        if mended != list(given):
            warnings.warn(f"{format_name} names {rule}; _ is used", stacklevel=5)
        return mended

    columns = names(problem.variable_names, "x", problem.n)
    rows = names(problem.row_names, "G", problem.m) + names(problem.equality_names, "A", problem.p)
    _require_unique(columns, "variable", format_name)
    _require_unique(rows, "row", format_name)
    objective = "OBJ"
    while objective in rows:
        objective += "_"
    return columns, rows, objective
