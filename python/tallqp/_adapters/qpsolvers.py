"""Makes tallqp one of qpsolvers' solvers."""

from __future__ import annotations

from typing import Any, Unpack

from .._keywords import Options
from .._solving.once import solve


def _solve_problem(problem: Any, initvals: Any = None, **options: Unpack[Options]) -> Any:
    import qpsolvers

    result = solve(*problem.unpack(), x0=initvals, **options)
    solution = qpsolvers.Solution(problem)
    solution.found = result.status in ("optimal", "local_optimum")
    solution.x, solution.y, solution.z = result.x, result.y, result.z
    bounded = problem.lb is not None or problem.ub is not None
    solution.z_box = result.z_box if bounded else result.z_box[:0]
    solution.obj = result.objective
    solution.build_time, solution.solve_time = result.setup_time, result.solve_time
    solution.extras = {"result": result}
    return solution


def register_qpsolvers() -> None:
    """After this call, qpsolvers takes solver="tallqp"."""
    from qpsolvers import solvers

    solvers.solve_function["tallqp"] = _solve_problem
    for names in (solvers.available_solvers, solvers.dense_solvers, solvers.sparse_solvers):
        if "tallqp" not in names:
            names.append("tallqp")
