"""tallqp as a CVXPY solver: `problem.solve(solver=tallqp.cvxpy.TallQP())`."""

from __future__ import annotations

import re
from dataclasses import replace
from functools import partial
from typing import Any, Unpack

import numpy as np

try:
    import cvxpy
except ImportError as error:
    raise ImportError("tallqp.cvxpy needs CVXPY: install tallqp's `cvxpy` extra") from error

# The imported code's own version, since two distributions install it in the same folder.
if [int(part) for part in re.findall(r"\d+", cvxpy.__version__)[:2]] < [1, 8]:
    raise ImportError(
        f"tallqp.cvxpy needs CVXPY 1.8 or later, not {cvxpy.__version__}. Upgrade `cvxpy`, and "
        "also `cvxpy-base` if it is there: skfolio installs that over the same files"
    )

from cvxpy import settings
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver

from ._arrays import Array, compressed, is_sparse
from ._core import TooLargeError
from ._keywords import Options
from ._presolve.model import SparseModel
from ._problem import FIELDS, Problem
from ._result import Result
from ._solving.presolved import solve_sparse
from ._solving.solver import PER_SOLVE, Solver

__all__ = ["TallQP"]

_STATUSES = {
    "optimal": settings.OPTIMAL,
    "local_optimum": settings.OPTIMAL,
    "inaccurate": settings.OPTIMAL_INACCURATE,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    **dict.fromkeys(("iteration_limit", "time_limit", "stopped"), settings.USER_LIMIT),
}


class _RefusedError(SolverError, ValueError):  # type: ignore[misc]
    """CVXPY's users catch SolverError to fall back on another solver."""


class _TooLargeError(SolverError, TooLargeError):  # type: ignore[misc]
    pass


def _model(data: dict[str, Any]) -> SparseModel:
    P, G, A = (
        compressed(name, data[key])
        for name, key in zip("PGA", (settings.P, settings.F, settings.A), strict=True)
    )
    q, h, b = (
        np.ascontiguousarray(data[key], float) for key in (settings.Q, settings.G, settings.B)
    )
    return SparseModel(P, q, G, h, A, b, None, None)


def _changes(old: Problem, new: Problem) -> dict[str, Any] | None:
    """The arrays that differ, or None if the problems differ in shape."""
    if old.budgets or new.budgets:
        return None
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
    """tallqp as a CVXPY solver.

    The model's `solver_stats.extra_stats` is the `tallqp.Result` of the presolved problem.

    Parameters
    ----------
    **options
        Any of `tallqp.Options`. CVXPY's `solve` takes them too, and overrides these; but it keeps
        `method` for itself, so pass that one here.
    """

    MIP_CAPABLE = False
    # With True, CVXPY 1.9 infers bounds for its own variables, and those of c·(M @ x) with a free
    # x are wrongly zero. Bounds come as rows instead, and the presolve turns them back.
    BOUNDED_VARIABLES = False

    def __init__(self, **options: Unpack[Options]) -> None:
        super().__init__()
        self._options: dict[str, Any] = dict(options)

    # CVXPY keeps its compilation and our warm start only for a solver that equals the last one.
    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, TallQP)
            and type(other) is type(self)
            and other._options == self._options
        )

    def __hash__(self) -> int:
        return hash(self.name())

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
        options = self._options | ({"verbose": True} if verbose else {}) | solver_opts
        options.pop("use_quad_obj", None)  # CVXPY's own.
        run = partial(self._run, {} if solver_cache is None else solver_cache, warm_start)
        try:
            return solve_sparse(_model(data), None, None, options, run)
        except TooLargeError as error:
            raise _TooLargeError(f"the model is too large for tallqp: {error}") from None
        except ValueError as error:
            if type(error) is not ValueError:  # It must keep its own type.
                raise
            raise _RefusedError(str(error)) from error

    def _run(
        self, cache: dict[str, Any], warm_start: bool, problem: Problem, x0: Array | None,
        options: dict[str, Any],
    ) -> Result:  # fmt: skip
        # Taken out, so that a solve that raises leaves nothing stale behind.
        solver, old, old_lasting = cache.pop(self.name(), (None, None, None))
        lasting = {name: value for name, value in options.items() if name not in PER_SOLVE}
        changes = _changes(old, problem) if warm_start and lasting == old_lasting else None
        if changes is None:
            solver = Solver(problem, **options)
        else:
            solver._set_options(options)
            solver.update(**changes)
        result: Result = solver.solve(x0)
        cache[self.name()] = (solver, problem, lasting)
        return result

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        result, presolved = solution
        status = _STATUSES.get(result.status, settings.SOLVER_ERROR)
        statistics = {
            settings.SOLVE_TIME: result.solve_time,
            settings.SETUP_TIME: result.setup_time,
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: replace(presolved, status=result.status, message=result.message),
        }
        if status not in settings.SOLUTION_PRESENT:
            failure = failure_solution(status, statistics)
            if status == settings.INFEASIBLE:
                failure.dual_vars = self._duals(result.certificate, inverse_data)
            return failure
        value = result.objective + inverse_data[settings.OFFSET]
        point = {inverse_data[self.VAR_ID]: result.x}
        return Solution(status, value, point, self._duals(result, inverse_data), statistics)

    def _duals(self, multipliers: Any, inverse_data: Any) -> dict[int, Any]:
        duals: dict[int, Any] = {}
        for values, key in ((multipliers.y, self.EQ_CONSTR), (multipliers.z, self.NEQ_CONSTR)):
            duals |= utilities.get_dual_values(
                values, utilities.extract_dual_value, inverse_data[key]
            )
        return duals
