"""What every solve converts on its way to the core and back."""

from __future__ import annotations

from dataclasses import MISSING, fields
from typing import Any

from numpy.typing import ArrayLike

from .. import _core
from .._arrays import Array, is_memory_mapped, vector
from .._problem import Problem
from .._result import Certificate, Conflict, Result, Status

_SIDES = ("h", "h_lower", "b", "ub", "lb", "budgets", "cones")


def starting_point(x0: ArrayLike | None, n: int) -> Array | None:
    return None if x0 is None else vector("x0", x0, n, "variables")


def spare_memory(problem: Problem, options: dict[str, Any]) -> None:
    """A G on disk may be far larger than memory, and so may its sketch."""
    if is_memory_mapped(problem.G) or any(is_memory_mapped(b.G) for b in problem.budgets):
        options.setdefault("screening", False)


def annotated(result: Result, problem: Problem) -> Result:
    """Gives a result of the core the problem's names, sense and constant."""
    sign = -1 if problem.sense == "maximize" else 1
    result.objective = problem.constant + sign * result.objective
    result.variable_names = problem.variable_names
    result.row_names = problem.row_names
    result.equality_names = problem.equality_names
    return result


def is_bare(problem: Problem) -> bool:
    """Whether `annotated` would change nothing."""
    return (
        problem.variable_names is problem.row_names is problem.equality_names is None
        and problem.constant == 0
        and problem.sense == "minimize"
    )


def _certificate(
    x: Array, z: Array, y: Array, z_box: Array, sides: list[tuple[int, int]], *others: Any
) -> Certificate:
    conflicts = [Conflict(_SIDES[side], at) for side, at in sides]
    return Certificate(x, z, y, z_box, conflicts, *others)


_UNSET: dict[str, Any] = {field.name: None for field in fields(Result) if field.default is MISSING}
_core.make_results_like(Result(**_UNSET), tuple(Status), _certificate)
