"""Whether a problem may have variables for each sample, judged at next to no cost."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import is_sparse
from .._problem import Problem


def is_promising(variables: int, rows: int) -> bool:
    least_variables = 64  # Fewer are solved in the time that a presolve takes.
    most_each = 8  # A sample has a row for every few of its variables; more make a wide problem.
    return least_variables <= variables <= most_each * rows


def _is_mostly_zeros(matrix: Any) -> bool:
    if matrix is None or is_sparse(matrix):
        return True
    some = matrix[:: len(matrix) // 16 + 1]
    return bool(4 * np.count_nonzero(some) <= some.size)


def may_hide_tall_problem(problem: Problem, options: dict[str, Any]) -> bool:
    """A named method or rule gets the problem as it is. So does one with losses of its own."""
    most_rows_each = 32  # The presolve leaves a variable in more rows alone.
    n, rows = problem.n, problem.m + problem.p
    _, G, A = problem._matrices()
    return (
        is_promising(n, rows)
        and rows <= most_rows_each * n
        and options.get("method") in (None, "auto")
        and options.get("rule") in (None, "tuned", "all")
        and not (problem._prices() or problem.budgets)
        and _is_mostly_zeros(G if problem.m >= problem.p else A)
    )
