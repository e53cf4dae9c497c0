"""MPS, with QUADOBJ for a QP. Numbers are written in full."""

from __future__ import annotations

import math
import re
from collections.abc import Iterator

import numpy as np

from .._arrays import Array
from .._problem import Problem
from .names import writable_names
from .ranges import full_side, to_ranges, upper_triangle


def _mend(name: str) -> str:
    return re.sub(r"\s|^[$*]|^$", "_", name)


def _line(first: str, second: str, value: float | None = None, kind: str = "") -> str:
    """In the fixed format's columns as far as the names allow: CBC expects short names there."""
    return f" {kind:2} {first:8}  {second:8}  {'' if value is None else repr(value)}".rstrip()


def _row_sections(names: list[str], lower: Array, upper: Array) -> tuple[list[str], ...]:
    """The lines of ROWS, RHS and RANGES."""
    rows, sides, ranges = [], [], []
    for name, low, high in zip(names, lower.tolist(), upper.tolist(), strict=True):
        if low > high:
            raise ValueError(f"row {name} has crossed sides, which MPS cannot hold")
        # A range is a difference, so it is the larger side that takes its rounding.
        kind = "E" if low == high else "G" if abs(low) < abs(high) else "L"
        rows.append(f" {kind}  {name}")
        if side := low if kind == "G" else min(high, 1e30):
            sides.append(_line("RHS", name, side))
        if 0 < high - low < math.inf:
            ranges.append(_line("RANGE", name, high - low))
    return rows, sides, ranges


def _bounds(problem: Problem, names: list[str]) -> Iterator[str]:
    lb, ub = full_side(problem.lb, problem.n, -np.inf), full_side(problem.ub, problem.n, np.inf)
    for name, low, high in zip(names, lb.tolist(), ub.tolist(), strict=True):
        if low == high:
            yield _line("BOUND", name, low, "FX")
            continue
        if low == -math.inf:
            yield _line("BOUND", name, kind="FR" if high == math.inf else "MI")
        elif low != 0 or high < 0:
            yield _line("BOUND", name, low, "LO")
        if high < math.inf:
            yield _line("BOUND", name, high, "UP")


def format_problem(problem: Problem) -> str:
    matrix, lower, upper = to_ranges(problem, "MPS")
    rule = "cannot hold spaces or start with $ or *"
    columns, rows, objective = writable_names(problem, "MPS", _mend, rule)
    sign = -1 if problem.sense == "maximize" else 1
    declarations, sides, ranges = _row_sections(rows, lower, upper)

    lines = [f"{'NAME':14}{' '.join((problem.name or '').split())}".rstrip()]
    lines += ["OBJSENSE", "    MAX"] if sign < 0 else []
    lines += ["ROWS", f" N  {objective}", *declarations, "COLUMNS"]
    for j, (name, cost) in enumerate(zip(columns, (sign * problem.q).tolist(), strict=True)):
        lines.append(_line(name, objective, cost))
        span = slice(*matrix.indptr[j : j + 2])
        entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
        lines += [_line(name, rows[i], value) for i, value in entries]
    lines += ["RHS", *sides]
    lines += [_line("RHS", objective, -problem.constant)] if problem.constant else []
    lines += ["RANGES", *ranges] if ranges else []
    lines += ["BOUNDS", *_bounds(problem, columns)]
    if products := upper_triangle(problem):
        lines.append("QUADOBJ")
        lines += [_line(columns[i], columns[j], sign * value) for i, j, value in products]
    return "\n".join([*lines, "ENDATA", ""])
