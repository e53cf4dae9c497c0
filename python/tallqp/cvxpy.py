"""tallqp as a CVXPY solver: `problem.solve(solver=tallqp.cvxpy.TallQP())`."""

from __future__ import annotations

from typing import Any

import numpy as np

try:
    from cvxpy import settings
    from cvxpy.reductions.solution import Solution, failure_solution
    from cvxpy.reductions.solvers import utilities
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
except ImportError as error:
    raise ImportError("tallqp.cvxpy needs CVXPY: install tallqp's `cvxpy` extra") from error

from ._adapters.elimination import Elimination
from ._arrays import is_sparse
from ._problem import FIELDS, Problem
from ._solving.solver import Solver

__all__ = ["TallQP"]

_STATUSES = {
    "optimal": settings.OPTIMAL,
    "inaccurate": settings.OPTIMAL_INACCURATE,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    **dict.fromkeys(("iteration_limit", "time_limit", "stopped"), settings.USER_LIMIT),
}


def _changes(old: Problem, new: Problem) -> dict[str, Any] | None:
    """The arrays that differ, or None if the problems differ in shape."""
    changes = {}
    for name in FIELDS:
        before, after = getattr(old, name), getattr(new, name)
        if np.shape(before) != np.shape(after) or is_sparse(before) != is_sparse(after):
            return None
        if after is not None and (before != after).sum():
            changes[name] = after
    # Even an empty update has to count as one, for the solver to start from its last solution.
    return changes or {"q": new.q}


class TallQP(QpSolver):  # type: ignore[misc]
    """Keyword arguments of `solve` are tallqp's options; `method` is taken by CVXPY, so pass that
    one here, as in TallQP(method="cr-mpc"). Its `solver_stats.extra_stats` is the tallqp.Result.
    """

    MIP_CAPABLE = False
    BOUNDED_VARIABLES = True

    def __init__(self, **options: Any) -> None:
        super().__init__()
        self._options = options

    def name(self) -> str:
        return "TALLQP"

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def cite(self, data: Any) -> str:
        return "@misc{tallqp, title = {tallqp: constraint-reduced solvers for tall LPs and QPs}}"

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Any:
        free = np.full(len(data[settings.Q]), np.inf)
        lb, ub = data.get(settings.LOWER_BOUNDS), data.get(settings.UPPER_BOUNDS)
        keys = (settings.P, settings.Q, settings.F, settings.G, settings.A, settings.B)
        P, q, G, h, A, b = (data[key] for key in keys)
        options = {**self._options, "verbose": bool(verbose), **solver_opts}
        options.pop("use_quad_obj", None)  # CVXPY's own.
        reduction = Elimination(
            P, q, G, h, A, b, -free if lb is None else lb, free if ub is None else ub,
            allow_soft_rows=options.get("method", "auto") in ("auto", "mehrotra"),
        )  # fmt: skip

        cache = {} if solver_cache is None else solver_cache
        # Taken out, so that a solve that raises leaves nothing stale behind.
        solver, old, old_options = cache.pop(self.name(), (None, None, None))
        changes = (
            _changes(old, reduction.problem) if warm_start and options == old_options else None
        )
        if changes is None:
            solver = Solver(reduction.problem, **options)
        else:
            solver.update(**changes)
        result = solver.solve()
        cache[self.name()] = (solver, reduction.problem, options)
        return result, reduction

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        result, reduction = solution
        status = _STATUSES.get(result.status, settings.SOLVER_ERROR)
        statistics = {
            settings.SOLVE_TIME: result.solve_time,
            settings.SETUP_TIME: result.setup_time,
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: result,
        }
        if status not in settings.SOLUTION_PRESENT:
            return failure_solution(status, statistics)
        x, y, objective = reduction.restore(result.x, result.y)
        duals: dict[int, Any] = {}
        for values, key in ((y, self.EQ_CONSTR), (result.z, self.NEQ_CONSTR)):
            duals |= utilities.get_dual_values(
                values, utilities.extract_dual_value, inverse_data[key]
            )
        value = objective + inverse_data[settings.OFFSET]
        return Solution(status, value, {inverse_data[self.VAR_ID]: x}, duals, statistics)
