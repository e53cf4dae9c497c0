"""One problem at many prices, for callers that need few of its rows' multipliers or none."""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np

from .._arrays import Array
from .._problem import FIELDS, MATRICES, Problem
from .batch import calls_python, solve_stack
from .stack import Factored, Stack


class Answer(NamedTuple):
    x: Array
    status: str
    message: str
    iterations: int
    #: Of the rows that were asked for. NaN stands for the slope of the row's cost.
    z: Array


def solve_at_prices(
    problem: Problem, prices: dict[str, Factored], options: dict[str, Any], rows: range = range(0)
) -> list[Answer]:
    """`prices` take the place of the problem's own. `options` are those of `solve`."""
    matrices = dict(zip(MATRICES, problem._matrices(), strict=True))
    given = {
        name: matrices[name] if name in matrices else getattr(problem, name) for name in FIELDS
    }
    stack = Stack(given | prices)
    if stack.count == 1 or calls_python(options) or "x0" in options:
        results = (stack.problem(k).solve(**options) for k in range(stack.count))
        return [Answer(r.x, r.status, r.message, r.iterations, r.z[rows]) for r in results]
    batch = solve_stack(stack, options, may_list=True)
    answers = []
    for k, message in enumerate(batch.message):
        if np.isnan(batch.x[k]).all():
            raise ValueError(message)
        z = batch._listed_multipliers(k, rows)
        answers.append(Answer(batch.x[k], batch.status[k], message, int(batch.iterations[k]), z))
    return answers
