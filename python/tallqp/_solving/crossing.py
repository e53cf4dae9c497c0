"""What every solve converts on its way to the core and back."""

from __future__ import annotations

from typing import Any

from numpy.typing import ArrayLike

from .._arrays import Array, is_memory_mapped, vector
from .._problem import Problem
from .._result import Certificate, Conflict, Result, Status

_STATUSES = tuple(Status)
_SIDES = ("h", "h_lower", "b", "ub", "lb", "budgets")


def starting_point(x0: ArrayLike | None, n: int) -> Array | None:
    return None if x0 is None else vector("x0", x0, n, "variables")


def spare_memory(problem: Problem, options: dict[str, Any]) -> None:
    """A G on disk may be far larger than memory, and so may its sketch."""
    if is_memory_mapped(problem.G) or any(is_memory_mapped(b.G) for b in problem.budgets):
        options.setdefault("screening", False)


def result_from_core(fields: tuple[Any, ...], problem: Problem | None = None) -> Result:
    """`problem` gives the names, the sense and the constant, if there are any."""
    proof = fields[1]
    if proof is not None:
        x, z, y, z_box, sides, *of_budgets = proof
        proof = Certificate(
            x, z, y, z_box, [Conflict(_SIDES[side], at) for side, at in sides], *of_budgets
        )
    result = Result(_STATUSES[fields[0]], proof, *fields[2:-2])
    result.message = fields[-1]
    if fields[-2] is not None:
        result.budget_multipliers, result.budget_values, result.budget_z = fields[-2]
    if problem is None:
        return result
    sign = -1 if problem.sense == "maximize" else 1
    result.objective = problem.constant + sign * result.objective
    result.variable_names = problem.variable_names
    result.row_names = problem.row_names
    result.equality_names = problem.equality_names
    return result
