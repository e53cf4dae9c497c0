"""Other solvers, through qpsolvers, and the check of their answers."""

from __future__ import annotations

import warnings
from collections.abc import Iterable
from contextlib import AbstractContextManager, nullcontext
from typing import Any

import numpy as np

from .._arrays import Array
from .._problem import Problem
from .._result import Result

#: A peer's names for its tolerances, where its own are looser than ours, and for its time limit.
_TOLERANCES = {
    "cvxopt": ("abstol", "reltol", "feastol"),
    "daqp": ("primal_tol",),
    **dict.fromkeys(("osqp", "scs", "proxqp", "qpalm"), ("eps_abs", "eps_rel")),
}
_TIME_LIMITS = {
    **dict.fromkeys(("clarabel", "highs", "osqp", "qpalm"), "time_limit"),
    "scs": "time_limit_secs",
    "gurobi": "TimeLimit",
}
_ABSENT = 1e20
#: Peers stop on measures of their own, which may be this much looser than the check's.
_LOOSENESS = 100


def _qpsolvers() -> Any:
    try:
        import qpsolvers
    except ImportError as error:
        raise ImportError("peers need qpsolvers: install tallqp's `qpsolvers` extra") from error
    return qpsolvers


def require_installed(peers: Iterable[str]) -> None:
    for peer in peers:
        if peer not in (installed := _qpsolvers().available_solvers):
            known = ", ".join(installed) or "none"
            raise ValueError(f"the peer {peer!r} is not installed; qpsolvers has {known}")


def limited_blas(threads: int) -> AbstractContextManager[Any]:
    """Holds the peers' BLAS to tallqp's threads, where threadpoolctl is there to do it."""
    try:
        from threadpoolctl import threadpool_limits
    except ImportError:
        return nullcontext()
    limits: AbstractContextManager[Any] = threadpool_limits(threads or None)
    return limits


def _one_sided(problem: Problem) -> tuple[Any, Array]:
    """Gx ≤ h, with a row for each side that is there."""
    from scipy import sparse

    G = problem.G if sparse.issparse(problem.G) else np.asarray(problem.G, float)
    blocks, sides = [], []
    for sign, side in ((1, problem.h), (-1, problem.h_lower)):
        if side is not None:
            present = np.flatnonzero(sign * np.asarray(side) < _ABSENT)
            blocks.append(sign * G[present])
            sides.append(sign * np.asarray(side)[present])
    return (sparse.vstack if sparse.issparse(G) else np.vstack)(blocks), np.concatenate(sides)


class Peer:
    """One solver on one problem. The arrays are put in its form beforehand, which is not timed."""

    def __init__(self, name: str, problem: Problem, options: dict[str, Any]) -> None:
        from scipy import sparse

        if problem._prices() or problem.budgets or problem.cones or problem._is_remote():
            raise ValueError("qpsolvers takes no soft rows, budgets, cones or rows on demand")
        self._name, self._problem = name, problem
        self._tol = options.get("tol", 1e-8)
        self.settings = dict.fromkeys(_TOLERANCES.get(name, ()), self._tol)
        if name in _TIME_LIMITS and np.isfinite(options.get("time_limit", np.inf)):
            self.settings[_TIME_LIMITS[name]] = float(options["time_limit"])
        qpsolvers = _qpsolvers()
        P, _, A = problem._matrices()
        G, h = _one_sided(problem) if problem.m else (None, None)
        is_dense = name in qpsolvers.dense_solvers and not (
            name in qpsolvers.sparse_solvers and any(map(sparse.issparse, (G, A)))
        )

        def converted(matrix: Any) -> Any:
            if matrix is None or matrix.shape[0] == 0:
                return None
            if not is_dense:
                return sparse.csc_matrix(matrix, dtype=float)
            return np.array(matrix.toarray() if sparse.issparse(matrix) else matrix, float)

        P = converted(sparse.csc_matrix((problem.n, problem.n)) if P is None else P)
        G, A = converted(G), converted(A)
        lb, ub = (
            None if bound is None else np.where(abs(bound) < _ABSENT, bound, far)
            for bound, far in ((problem.lb, -np.inf), (problem.ub, np.inf))
        )
        # Copies, since a peer may write to what it is given.
        b = None if A is None else np.array(problem.b)
        self._data = qpsolvers.Problem(
            P, np.array(problem.q), G, None if G is None else h, A, b, lb, ub
        )

    def solve(self) -> Array | None:
        """Its point, or None if it has none. Raises ValueError if it refuses the problem."""
        qpsolvers = _qpsolvers()
        try:
            with warnings.catch_warnings(action="ignore"):
                solution = qpsolvers.solve_problem(self._data, self._name, **self.settings)
        except (qpsolvers.QPError, ArithmeticError) as error:
            raise ValueError(str(error)) from error
        return solution.x if solution.found else None

    def judge(self, x: Array | None, reference: Result) -> tuple[str, float, float]:
        """The status of a point beside tallqp's verified outcome, its objective, and its error."""
        if x is None:
            return "no_answer", np.nan, np.nan
        data, problem = self._data, self._problem
        sign = -1 if problem.sense == "maximize" else 1
        objective = problem.constant + sign * float(x @ (data.P @ x) / 2 + data.q @ x)
        is_known = reference.status == "optimal"
        size = max(np.abs(reference.x if is_known else x).max(), 1)
        errors = [0.0]
        for rows, sides, excess in ((data.G, data.h, np.positive), (data.A, data.b, np.abs)):
            if rows is not None:
                terms = abs(rows) @ np.full(len(x), size) + np.abs(sides)
                errors.append(np.max(excess(rows @ x - sides) / np.where(terms > 0, terms, 1)))
        for bound, side in ((data.lb, -1), (data.ub, 1)):
            if bound is not None:
                errors.append(np.max(side * (x - bound)) / size)
        if is_known:
            cost = max(abs(reference.objective - problem.constant), 1)
            errors.append(abs(objective - reference.objective) / cost)
        error = float(np.max(errors))
        if not error <= _LOOSENESS * self._tol or reference.certificate is not None:
            return "wrong", objective, error
        return "optimal" if is_known else "unchecked", objective, error
