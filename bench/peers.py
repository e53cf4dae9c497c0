"""Other solvers, each as a call that returns its point. All are asked for about 1e-8."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import daqp
import numpy as np
import qpsolvers

from tallqp import Problem

Call = Callable[[], Any]
_DAQP_SETTINGS = {"primal_tol": 1e-8, "iter_limit": 100_000}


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
    return lambda: daqp.solve(problem.P, problem.q, *arrays, kinds.copy(), **_DAQP_SETTINGS)[0]


def _cutting_planes(problem: Problem) -> Call:
    """What a practised user would write: DAQP on a sample, then on the violated rows as well."""
    rows, upper, lower, kinds = daqp_arrays(problem)
    m, n = problem.m, problem.n
    box, free = np.full(n, 1e6), np.zeros(n, np.intc)  # A sample alone may leave x unbounded.

    def solve() -> Any:
        held = np.union1d(np.arange(0, m, max(m // (6 * n), 1)), np.arange(m, len(rows)))
        while True:
            sides = np.append(box, upper[held]), np.append(-box, lower[held])
            data = (problem.P, problem.q, rows[held], *sides, np.append(free, kinds[held]))
            x, _, code, _ = daqp.solve(*data, **_DAQP_SETTINGS)
            excess = rows[:m] @ x - upper[:m]
            excess[held[held < m]] = 0
            violated = np.flatnonzero(excess > 2e-8)
            if code < 0 or violated.size == 0:
                return x
            runs = np.array_split(violated, min(3 * n, violated.size))
            held = np.union1d(held, [run[np.argmax(excess[run])] for run in runs])

    return solve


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
RIVALS = {**PEERS, "DAQP loop": _cutting_planes}
