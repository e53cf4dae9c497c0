"""The part of the LP format that all readers share. Numbers are written in full."""

from __future__ import annotations

import math
import re
from collections.abc import Iterable, Iterator

import numpy as np

from .._problem import Problem
from .lp_reader import CONSTANT_NOTE, KEYWORD, LOWER_HALF
from .names import Spelling, title_of, unused_name, writable_names
from .ranges import full_side, to_ranges, upper_triangle

_WIDTH = 200  # Some readers take no more than 255 characters a line.
_FOREIGN = re.compile(r"[^A-Za-z0-9!\"#$%&(),.;?@_'`{}~]")
#: HiGHS takes whatever starts with inf or nan for a number, and CPLEX a lone e for an exponent.
_MISTAKEN = re.compile(
    rf"[0-9.,;]|e(?:[0-9e.]|$)|inf|nan|(?:{KEYWORD}|free|int|subject|such|)$", re.IGNORECASE
)


def _mend(name: str) -> str:
    name = _FOREIGN.sub("_", name)
    return f"_{name}" if _MISTAKEN.match(name) else name


_SPELLING = Spelling(
    "LP", _mend, 255 - len(LOWER_HALF),
    "hold spaces, brackets or operators, look like numbers or keywords",
)  # fmt: skip


def _terms(values: Iterable[float], names: Iterable[str]) -> list[str]:
    return [
        f"{'-' if value < 0 else '+'} {abs(value)!r} {name}"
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


def _objective(problem: Problem, columns: list[str], one: str) -> list[str]:
    sign = -1 if problem.sense == "maximize" else 1
    # With the zeros, since readers number the variables as they meet them.
    parts = _terms((sign * problem.q).tolist(), columns)
    parts += _terms([problem.constant], [one]) if problem.constant else []
    if entries := upper_triangle(problem):
        products = _terms(
            (sign * value * (1 if i == j else 2) for i, j, value in entries),
            (f"{columns[i]} {'^2' if i == j else f'* {columns[j]}'}" for i, j, _ in entries),
        )
        parts += ["+ [", *products, "] / 2"]
    return parts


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
    columns, rows, objective = writable_names(problem, _SPELLING)
    # Readers disagree on a bare constant, so it is the cost of a variable that is fixed at 1.
    one = unused_name("Constant", columns)
    lines = [f"\\Problem name: {title}"] if (title := title_of(problem, _SPELLING)) else []
    lines += [CONSTANT_NOTE + one] if problem.constant else []
    lines += [problem.sense.title(), *_wrapped(objective, _objective(problem, columns, one))]
    lines.append("Subject To")
    for i, (name, low, high) in enumerate(zip(rows, lower.tolist(), upper.tolist(), strict=True)):
        span = slice(*matrix.indptr[i : i + 2])
        terms = _terms(matrix.data[span].tolist(), (columns[j] for j in matrix.indices[span]))
        lines += _row(name, terms or [f"0 {columns[0]}"], low, high)
    lines += ["Bounds", *_bounds(problem, columns)]
    lines += [f" {one} = 1"] if problem.constant else []
    return "\n".join([*lines, "End", ""])
