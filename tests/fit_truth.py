"""Robust fits, and what SciPy's HiGHS says of them."""

import numpy as np
from hypothesis import strategies as st
from scipy import optimize, sparse

import tallqp

generators = st.integers(0, 2**32).map(np.random.default_rng)


def with_ones(X):
    return np.c_[X, np.ones(len(X))]


def quantile_fit(X, y, level=0.5, weights=1.0):
    prices = {"penalty": (1 - level) * weights, "penalty_lower": level * weights}
    return tallqp.Problem(None, np.zeros(X.shape[1]), X, y, h_lower=y, **prices)


def pinball(residuals, level=0.5, weights=1.0):
    return np.sum(weights * np.maximum(level * residuals, (level - 1) * residuals))


def highs_quantile(X, y, level=0.5, weights=1.0):
    """The coefficients and the least loss, from the dual LP."""
    units = np.maximum(abs(X).max(axis=0), 1e-300)
    bounds = np.outer(np.ones(len(y)) * weights, [level - 1, level])
    rows = sparse.csr_array((X / units).T)
    dual = optimize.linprog(-y, A_eq=rows, b_eq=np.zeros(X.shape[1]), bounds=bounds)
    assert dual.success
    return -dual.eqlin.marginals / units, -dual.fun


def solution(problem, **options):
    result = problem.solve(**options)
    assert result.status == "optimal", result
    return result.x
