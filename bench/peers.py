"""Other solvers, each as a call that returns its point. All are asked for about 1e-8."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import daqp
import numpy as np
import qpsolvers

from tallqp import Problem

Call = Callable[[], Any]


def daqp_arrays(problem: Problem) -> tuple[Any, ...]:
    """(rows, upper, lower, kinds), with the equalities last."""
    equality = 5
    blocks: list[Any] = [(problem.G, problem.h, np.full(problem.m, -1e30), np.zeros(problem.m))]
    if problem.A is not None:
        blocks.append((problem.A, problem.b, problem.b, np.full(problem.p, equality)))
    rows, upper, lower, kinds = (np.concatenate(parts) for parts in zip(*blocks, strict=True))
    return np.ascontiguousarray(rows, float), upper, lower, kinds.astype(np.intc)


def _daqp(problem: Problem) -> Call:
    # Directly rather than through qpsolvers, which cannot reach its LP mode.
    *arrays, kinds = daqp_arrays(problem)
    settings = {"primal_tol": 1e-8, "iter_limit": 100_000}
    return lambda: daqp.solve(problem.P, problem.q, *arrays, kinds.copy(), **settings)[0]


def _through_qpsolvers(name: str, **settings: Any) -> Callable[[Problem], Call]:
    def prepare(problem: Problem) -> Call:
        P = np.zeros((problem.n, problem.n)) if problem.P is None else problem.P
        data = (P, problem.q, problem.G.astype(float), problem.h, problem.A, problem.b)
        return lambda: qpsolvers.solve_qp(*data, solver=name, **settings)

    return prepare


PEERS: dict[str, Callable[[Problem], Call]] = {
    "DAQP": _daqp,
    "PIQP": _through_qpsolvers("piqp"),
    "CVXOPT": _through_qpsolvers("cvxopt", abstol=1e-8, reltol=1e-8),
    "quadprog": _through_qpsolvers("quadprog"),
}
