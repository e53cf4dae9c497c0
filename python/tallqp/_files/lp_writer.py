"""The part of the LP format that all readers share. Numbers are written in full."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from .._problem import Problem
from .lp_reader import KEYWORD, LOWER_HALF
from .names import writable_names
from .ranges import full_side, to_ranges, upper_triangle

_WIDTH = 200  # Some readers take no more than 255 characters a line.
_FOREIGN = re.compile(r"[^A-Za-z0-9!\"#$%&(),.;?@_'`{}~]")
#: HiGHS takes whatever starts with inf or nan for a number.
_MISTAKEN = re.compile(rf"[0-9.,;]|inf|nan|(?:{KEYWORD}|free|subject|such|)$", re.IGNORECASE)


def _mend(name: str) -> str:
    name = _FOREIGN.sub("_", name)
    return f"_{name}" if _MISTAKEN.match(name) else name


def _terms(values: Iterable[float], names: Iterable[str]) -> list[str]:
    return [
        f"{'-' if value < 0 else '+'} {abs(value)!r} {name}".rstrip()
        for value, name in zip(values, names, strict=True)
    ]


def _wrapped(label: str, parts: list[str]) -> Iterator[str]:
    line = f" {label}:"
    for part in parts:
        if len(line) + len(part) >= _WIDTH:
            yield line
            line = "  "
        line += f" {part}"
    yield line


def _objective(problem: Problem, columns: list[str]) -> list[str]:
    sign = -1 if problem.sense == "maximize" else 1
    # With the zeros, since readers number the variables as they meet them.
    parts = _terms((sign * problem.q).tolist(), columns)
    if entries := upper_triangle(problem):
        products = _terms(
            (sign * value * (1 if i == j else 2) for i, j, value in entries),
            (f"{columns[i]} {'^2' if i == j else f'* {columns[j]}'}" for i, j, _ in entries),
        )
        parts += ["+ [", *products, "] / 2"]
    return parts + (_terms([problem.constant], [""]) if problem.constant else [])


def _row(name: str, terms: list[str], low: float, high: float) -> Iterator[str]:
    if low == high:
        yield from _wrapped(name, [*terms, f"= {low!r}"])
        return
    if low > -math.inf:
        yield from _wrapped(name + LOWER_HALF * (high < math.inf), [*terms, f">= {low!r}"])
    if high < math.inf or low == -math.inf:
        yield from _wrapped(name, [*terms, f"<= {min(high, 1e30)!r}"])


def _bounds(problem: Problem, names: list[str]) -> Iterator[str]:
    lb, ub = full_side(problem.lb, problem.n, -np.inf), full_side(problem.ub, problem.n, np.inf)
    for name, low, high in zip(names, lb.tolist(), ub.tolist(), strict=True):
        if low == high:
            yield f" {name} = {low!r}"
        elif high < math.inf:
            yield f" {low!r} <= {name} <= {high!r}"
        elif low != 0:
            yield f" {name} free" if low == -math.inf else f" {name} >= {low!r}"


def format_problem(problem: Problem) -> str:
    matrix, lower, upper = to_ranges(problem, "the LP format")
    matrix = matrix.tocsr()
    rule = "cannot hold spaces, brackets or operators, or look like numbers or keywords"
    columns, rows, objective = writable_names(problem, "LP", _mend, rule)
    lines = [" ".join(["\\Problem name:", *problem.name.split()])] if problem.name else []
    lines += [problem.sense.title(), *_wrapped(objective, _objective(problem, columns))]
    lines.append("Subject To")
    for i, (name, low, high) in enumerate(zip(rows, lower.tolist(), upper.tolist(), strict=True)):
        span = slice(*matrix.indptr[i : i + 2])
        terms = _terms(matrix.data[span].tolist(), (columns[j] for j in matrix.indices[span]))
        lines += _row(name, terms or [f"0 {columns[0]}"], low, high)
    return "\n".join([*lines, "Bounds", *_bounds(problem, columns), "End", ""])
