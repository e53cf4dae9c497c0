"""Checks of answers that share no code with the solver."""

from dataclasses import dataclass

import numpy as np


def dense(matrix):
    return np.asarray(matrix.toarray() if hasattr(matrix, "toarray") else matrix, float)


@dataclass
class Stacked:
    """All constraints as lower ≤ Cx ≤ upper: the rows of G, then of A, then the bounds."""

    P: np.ndarray
    q: np.ndarray
    C: np.ndarray
    lower: np.ndarray
    upper: np.ndarray


def stack(problem):
    n, m = problem.n, problem.m

    def side(values, count, sign):
        values = np.full(count, sign * np.inf) if values is None else values
        return np.where(np.abs(values) >= 1e20, sign * np.inf, values)

    blocks = [np.zeros((0, n)) if M is None else dense(M) for M in (problem.G, problem.A)]
    b = np.zeros(0) if problem.b is None else problem.b
    return Stacked(
        np.zeros((n, n)) if problem.P is None else problem.P,
        problem.q,
        np.vstack([*blocks, np.eye(n)]),
        np.concatenate([side(problem.h_lower, m, -1), b, side(problem.lb, n, -1)]),
        np.concatenate([side(problem.h, m, 1), b, side(problem.ub, n, 1)]),
    )


def multipliers(answer):
    return np.concatenate([answer.z, answer.y, answer.z_box])


def support(s, w):
    used = w != 0
    return w[used] @ np.where(w > 0, s.upper, s.lower)[used]


def infeasibility(problem, x):
    s = stack(problem)
    values = s.C @ x
    excess = np.maximum(np.maximum(values - s.upper, s.lower - values), 0)
    size = np.abs(s.C) @ np.abs(x) + np.abs(s.C).max(axis=1)
    # A row of zeros has no scale; it may miss its side by rounding noise only.
    return (excess / np.where(size > 0, size, 1e-7)).max()


def kkt_error(problem, result):
    s, x, w = stack(problem), result.x, multipliers(result)
    m, p = problem.m, problem.p
    terms = [s.P @ x, s.q, s.C[:m].T @ result.z, s.C[m : m + p].T @ result.y, result.z_box]
    stationarity = np.abs(sum(terms)).max() / (1 + np.abs(terms).max())
    objective = x @ s.P @ x / 2 + s.q @ x
    gap = abs(x @ s.P @ x + s.q @ x + support(s, w)) / (1 + abs(objective))
    return np.max([infeasibility(problem, x), stationarity, gap])


def assert_optimal(problem, result, tol=2e-8):
    assert result.status == "optimal", result
    assert kkt_error(problem, result) <= tol, result


def assert_infeasible(problem, result):
    assert result.status == "infeasible", result
    s, w = stack(problem), multipliers(result.certificate)
    margin = -support(s, w)
    assert margin > 0
    assert np.abs(s.C.T @ w).max() <= 1e-6 * margin


def assert_unbounded(problem, result):
    assert result.status == "unbounded", result
    s, ray = stack(problem), result.certificate.x
    values, descent = s.C @ ray, -s.q @ ray
    blocked = np.concatenate([values[np.isfinite(s.upper)], -values[np.isfinite(s.lower)], [0]])
    assert descent > 0
    assert max(blocked.max(), np.abs(s.P @ ray).max()) <= 1e-6 * descent
    assert infeasibility(problem, result.x) <= 1e-7


def peer_objective(problem):
    """The optimal value by Clarabel."""
    import clarabel
    from scipy import sparse

    s = stack(problem)
    equal = s.lower == s.upper
    upper, lower = np.isfinite(s.upper) & ~equal, np.isfinite(s.lower) & ~equal
    rows = sparse.csc_matrix(np.vstack([s.C[equal], s.C[upper], -s.C[lower]]))
    sides = np.concatenate([s.upper[equal], s.upper[upper], -s.lower[lower]])
    cones = [clarabel.ZeroConeT(equal.sum()), clarabel.NonnegativeConeT(upper.sum() + lower.sum())]
    settings = clarabel.DefaultSettings()
    settings.verbose = False
    P = sparse.csc_matrix(np.triu(s.P))
    solution = clarabel.DefaultSolver(P, s.q, rows, sides, cones, settings).solve()
    assert str(solution.status) == "Solved"
    return solution.obj_val
