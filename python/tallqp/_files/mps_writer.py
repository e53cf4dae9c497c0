"""Free-format MPS, with QUADOBJ for a QP. Numbers are written in full."""

from __future__ import annotations

import math
import re
import warnings
from collections.abc import Iterator, Sequence

import numpy as np

from .._arrays import Array
from .._problem import Problem
from .ranges import full_side, to_ranges


def _names(given: Sequence[str] | None, prefix: str, count: int) -> list[str]:
    if given is None:
        return [f"{prefix}{k}" for k in range(count)]
    names = [re.sub(r"\s|^[$*]|^$", "_", name) for name in given]
    if names != list(given):
        warnings.warn("MPS names cannot hold spaces or start with $ or *; _ is used", stacklevel=4)
    return names


def _require_unique(names: list[str], kind: str) -> None:
    seen: set[str] = set()
    for name in names:
        if name in seen:
            raise ValueError(f"two {kind}s are named {name!r}, which MPS cannot hold")
        seen.add(name)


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
            sides.append(f"    RHS  {name}  {side!r}")
        if 0 < high - low < math.inf:
            ranges.append(f"    RANGE  {name}  {high - low!r}")
    return rows, sides, ranges


def _bounds(problem: Problem, names: list[str]) -> Iterator[str]:
    lb, ub = full_side(problem.lb, problem.n, -np.inf), full_side(problem.ub, problem.n, np.inf)
    for name, low, high in zip(names, lb.tolist(), ub.tolist(), strict=True):
        if low == high:
            yield f" FX BOUND  {name}  {low!r}"
            continue
        if low == -math.inf:
            yield f" {'FR' if high == math.inf else 'MI'} BOUND  {name}"
        elif low != 0 or high < 0:
            yield f" LO BOUND  {name}  {low!r}"
        if high < math.inf:
            yield f" UP BOUND  {name}  {high!r}"


def format_problem(problem: Problem) -> str:
    matrix, lower, upper = to_ranges(problem, "MPS")
    columns = _names(problem.variable_names, "x", problem.n)
    rows = _names(problem.row_names, "G", problem.m) + _names(
        problem.equality_names, "A", problem.p
    )
    _require_unique(columns, "variable")
    _require_unique(rows, "row")
    objective = "OBJ"
    while objective in rows:
        objective += "_"
    sign = -1 if problem.sense == "maximize" else 1
    declarations, sides, ranges = _row_sections(rows, lower, upper)

    lines = [" ".join(["NAME", *(problem.name or "").split()])]
    lines += ["OBJSENSE", "    MAX"] if sign < 0 else []
    lines += ["ROWS", f" N  {objective}", *declarations, "COLUMNS"]
    for j, (name, cost) in enumerate(zip(columns, (sign * problem.q).tolist(), strict=True)):
        lines.append(f"    {name}  {objective}  {cost!r}")
        span = slice(*matrix.indptr[j : j + 2])
        entries = zip(matrix.indices[span].tolist(), matrix.data[span].tolist(), strict=True)
        lines += [f"    {name}  {rows[i]}  {value!r}" for i, value in entries]
    lines += ["RHS", *sides]
    lines += [f"    RHS  {objective}  {-problem.constant!r}"] if problem.constant else []
    lines += ["RANGES", *ranges] if ranges else []
    lines += ["BOUNDS", *_bounds(problem, columns)]
    if problem.P is not None and problem.P.any():
        P = sign * (problem.P + problem.P.T) / 2
        lines.append("QUADOBJ")
        lines += [
            f"    {columns[i]}  {columns[j]}  {float(P[i, j])!r}"
            for i, j in np.argwhere(np.triu(P))
        ]
    return "\n".join([*lines, "ENDATA", ""])
