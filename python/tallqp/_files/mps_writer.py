"""MPS, with QUADOBJ for a QP. Numbers are written in full."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from .._arrays import Array
from .._problem import Problem
from .names import Spelling, title_of, unused_name, writable_names
from .ranges import full_side, to_ranges, upper_triangle

#: HiGHS takes a line that opens with one of these for a heading.
_MISTAKEN = re.compile(r"name|objsense|qsection|qcmatrix|csection", re.IGNORECASE)
_FOREIGN = re.compile(r"\s|^[$*]|^$|'(?=MARKER')")


def _mend(name: str) -> str:
    return f"_{name}" if _MISTAKEN.fullmatch(name) else _FOREIGN.sub("_", name)


#: CBC crashes on a longer name.
_SPELLING = Spelling("MPS", _mend, 159, "hold spaces, start with $ or *, look like headings")


def _field(name: str) -> str:
    """Readers count columns in bytes."""
    return name + " " * (8 - len(name.encode()))


def _line(first: str, second: str, value: float | None = None, kind: str = "") -> str:
    """In the fixed format's columns as far as the names allow: CBC expects short names there."""
    number = "" if value is None else repr(value)
    return f" {kind:2} {_field(first)}  {_field(second)}  {number}".rstrip()


def _row_sections(
    names: list[str], lower: Array, upper: Array, sides_set: str
) -> tuple[list[str], ...]:
    """The lines of ROWS, RHS and RANGES."""
    rows, sides, ranges = [], [], []
    ranges_set = unused_name("RANGE", names)
    for name, low, high in zip(names, lower.tolist(), upper.tolist(), strict=True):
        if low > high:
            raise ValueError(f"row {name} has crossed sides, which MPS cannot hold")
        # A range is a difference, so it is the larger side that takes its rounding.
        kind = "E" if low == high else "G" if abs(low) < abs(high) else "L"
        rows.append(f" {kind}  {name}")
        if side := low if kind == "G" else min(high, 1e30):
            sides.append(_line(sides_set, name, side))
        if 0 < high - low < math.inf:
            ranges.append(_line(ranges_set, name, high - low))
    return rows, sides, ranges


def _bounds(problem: Problem, names: list[str]) -> Iterator[str]:
    lb, ub = full_side(problem.lb, problem.n, -np.inf), full_side(problem.ub, problem.n, np.inf)
    bounds_set = unused_name("BOUND", names)
    for name, low, high in zip(names, lb.tolist(), ub.tolist(), strict=True):
        if low == high:
            yield _line(bounds_set, name, low, "FX")
            continue
        if low == -math.inf:
            yield _line(bounds_set, name, kind="FR" if high == math.inf else "MI")
        elif low != 0 or high < 0:
            yield _line(bounds_set, name, low, "LO")
        if high < math.inf:
            yield _line(bounds_set, name, high, "UP")


def format_problem(problem: Problem) -> str:
    matrix, lower, upper = to_ranges(problem, "MPS")
    columns, rows, objective = writable_names(problem, _SPELLING)
    # HiGHS takes a set that is named like a row or a column for that row or column.
    sides_set = unused_name("RHS", rows)
    sign = -1 if problem.sense == "maximize" else 1
    declarations, sides, ranges = _row_sections(rows, lower, upper, sides_set)

    lines = [f"{'NAME':14}{title_of(problem, _SPELLING)}".rstrip()]
    lines += ["OBJSENSE", "    MAX"] if sign < 0 else []
    lines += ["ROWS", f" N  {objective}", *declarations, "COLUMNS"]
    for j, (name, cost) in enumerate(zip(columns, (sign * problem.q).tolist(), strict=True)):
        lines.append(_line(name, objective, cost))
        span = slice(*matrix.indptr[j : j + 2])
        entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
        lines += [_line(name, rows[i], value) for i, value in entries]
    lines += ["RHS", *sides]
    lines += [_line(sides_set, objective, -problem.constant)] if problem.constant else []
    lines += ["RANGES", *ranges] if ranges else []
    lines += ["BOUNDS", *_bounds(problem, columns)]
    if products := upper_triangle(problem):
        lines.append("QUADOBJ")
        lines += [_line(columns[i], columns[j], sign * value) for i, j, value in products]
    return "\n".join([*lines, "ENDATA", ""])
