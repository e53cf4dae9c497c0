"""Sums of losses that are awkward for a reduction. Each takes the number of samples."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from tallqp import Budget, Problem

Data = tuple[Any, Any]


def linear_data(m: int, n: int = 20, seed: int = 0) -> Data:
    """The last column is ones, and the noise has heavy tails and an uneven spread."""
    rng = np.random.default_rng(seed)
    X = rng.normal(size=(m, n))
    X[:, -1] = 1
    return X, X @ rng.normal(size=n) + rng.standard_t(4, m) * np.exp(X[:, 0] / 3)


def sorted_data(m: int) -> Data:
    X, y = linear_data(m)
    order = np.argsort(y)
    return X[order], y[order]


def rare_dummies(m: int) -> Data:
    """Eight columns are true for 1 to 128 rows, and have large effects."""
    X, y = linear_data(m)
    rng = np.random.default_rng(1)
    for column in range(1, 9):
        y -= X[:, column] * (X[:, column] @ y) / m
        X[:, column] = 0
        X[rng.choice(m, 2 ** (column - 1), replace=False), column] = 1
        y += 30 * rng.normal() * X[:, column]
    return X, y


def discrete_data(m: int) -> Data:
    """Counts on a few factors, so that thousands of rows are equal."""
    rng = np.random.default_rng(0)
    X = np.column_stack([rng.integers(0, 3, (m, 7)), np.ones(m)])
    return X, rng.poisson(2 + X[:, :3].sum(axis=1)).astype(float)


def mostly_zero(m: int) -> Data:
    """Like insurance claims: the median fit is zero, and passes through most samples."""
    X, y = linear_data(m)
    return X, np.where(np.random.default_rng(1).random(m) < 0.7, 0, np.exp(y / 10))


def raw_units(m: int) -> Data:
    X, y = linear_data(m)
    X[:, :4] = X[:, :4] * [3e6, 2, 1e-5, 4e4] + [1.7e9, 2015, 0, 1e5]
    return X, 1e3 * y + 2e5


def every_level(m: int) -> Data:
    """A dummy for each level of a factor beside the ones, so the columns are dependent."""
    X, y = linear_data(m)
    X[:, :5] = np.eye(5)[np.random.default_rng(1).integers(0, 5, m)]
    return X, y


def one_hot(m: int) -> Data:
    rng = np.random.default_rng(0)
    levels = [np.eye(k)[rng.integers(0, k, m), 1:] for k in (30, 20)]
    X = sparse.csr_array(np.column_stack([*levels, rng.normal(size=m), np.ones(m)]))
    return X, X @ rng.normal(size=X.shape[1]) + rng.laplace(size=m)


def fit(data: Data, **prices: Any) -> Problem:
    X, y = data
    return Problem(None, np.zeros(X.shape[1]), X, y, h_lower=y, **prices)


def quantile(make: Callable[[int], Data], level: float, m: int) -> Problem:
    return fit(make(m), penalty=1 - level, penalty_lower=level)


def one_sided_quantile(level: float, m: int) -> Problem:
    X, y = linear_data(m)
    return Problem(None, -level * X.sum(axis=0), X, y, penalty=1)


def weighted_median(m: int) -> Problem:
    rng = np.random.default_rng(1)
    return fit(linear_data(m), penalty=rng.lognormal(0, 2, m) * (rng.random(m) < 0.8))


def insensitive(m: int) -> Problem:
    X, y = linear_data(m)
    return Problem(np.eye(20), np.zeros(20), X, y + 0.5, h_lower=y - 0.5, penalty=1)


def svm(m: int, C: float = 1.0, positive: float = 0.5, noise: float = 1.0) -> Problem:
    X, y = linear_data(m)
    clean = X @ np.linalg.lstsq(X[:2000], y[:2000], rcond=None)[0]
    score = clean + noise * (y - clean)
    labels = np.where(score > np.quantile(score, 1 - positive), 1.0, -1.0)
    return Problem(np.diag([1.0] * 19 + [0]), np.zeros(20), -labels[:, None] * X, -1, penalty=C)


def monotone_quantile(m: int) -> Problem:
    """A quantile curve, held rising by hard rows on a fine grid."""
    rng, chebyshev = np.random.default_rng(0), np.polynomial.chebyshev
    t = rng.uniform(-1, 1, m)
    y = np.round(1.5 * t) + rng.normal(0, 0.3, m)
    slopes = chebyshev.chebvander(np.linspace(-1, 1, m // 20), 13) @ chebyshev.chebder(np.eye(15))
    G, hard = np.vstack([chebyshev.chebvander(t, 14), slopes]), np.full(len(slopes), np.inf)
    upper, lower = np.r_[y, hard], np.r_[y, np.zeros(len(slopes))]
    prices = {
        "penalty": np.r_[np.full(m, 0.2), hard],
        "penalty_lower": np.r_[np.full(m, 0.8), hard],
    }
    return Problem(None, np.zeros(15), G, upper, h_lower=lower, **prices)


def lasso_median(m: int) -> Problem:
    both = np.vstack([np.eye(20), -np.eye(20)])
    return fit(linear_data(m), penalty=1).replace(budgets=[Budget(both, 0, 1, None, 5)])


def returns(m: int, assets: int, seed: int = 0) -> Any:
    rng = np.random.default_rng(seed)
    factors = rng.standard_t(5, (m, 4)) @ rng.uniform(-0.2, 0.6, (4, assets))
    risks = rng.uniform(0.5, 2, assets)
    return 0.01 * risks * (factors + rng.standard_t(5, (m, assets)) + rng.uniform(0, 0.1, assets))


def cvar_limited(
    m: int, assets: int = 40, limits: tuple[tuple[float, float], ...] = ((0.95, 0.02),)
) -> Problem:
    """Mean and variance under limits on CVaRs at some levels. x is the weights, then each VaR."""
    scenarios, count = returns(m, assets), len(limits)
    budgets = [
        Budget(
            -np.column_stack([scenarios, np.tile(np.eye(count)[k], (m, 1))]),
            0,
            1 / ((1 - level) * m),
            np.eye(assets + count)[assets + k],
            limit,
        )
        for k, (level, limit) in enumerate(limits)
    ]
    P = np.pad(0.5 * np.cov(scenarios.T), (0, count))
    lb = np.r_[np.zeros(assets), np.full(count, -np.inf)]
    return Problem(
        P,
        np.pad(-scenarios.mean(axis=0), (0, count)),
        A=np.isfinite(lb),
        b=1,
        lb=lb,
        budgets=budgets,
    )


LOSSES: dict[str, Callable[[int], Problem]] = {
    "median": partial(quantile, linear_data, 0.5),
    "0.995 quantile": partial(quantile, linear_data, 0.995),
    "0.9999 quantile": partial(quantile, linear_data, 0.9999),
    "0.995 quantile, through q": partial(one_sided_quantile, 0.995),
    "sorted by target": partial(quantile, sorted_data, 0.75),
    "rare dummies": partial(quantile, rare_dummies, 0.75),
    "discrete": partial(quantile, discrete_data, 0.5),
    "mostly zero": partial(quantile, mostly_zero, 0.5),
    "raw units": partial(quantile, raw_units, 0.9),
    "dependent columns": partial(quantile, every_level, 0.25),
    "sparse": partial(quantile, one_hot, 0.5),
    "weighted": weighted_median,
    "huber": lambda m: fit(linear_data(m), quadratic_penalty=1, max_slope=1.35),
    "expectile": lambda m: fit(linear_data(m), quadratic_penalty=0.1, quadratic_penalty_lower=0.9),
    "insensitive": insensitive,
    "svm": svm,
    "svm, rare class": partial(svm, positive=0.002),
    "svm, rare and noisy class": partial(svm, positive=0.01, noise=8),
    "svm, separable": partial(svm, noise=0, C=1e4),
    "svm, C = 1e6": partial(svm, C=1e6),
    "svm, C = 1e-7": partial(svm, C=1e-7),
    "hard and soft rows": monotone_quantile,
    "1-norm budget": lasso_median,
    "CVaR limit": cvar_limited,
    "two CVaR limits": partial(cvar_limited, limits=((0.9, 0.017), (0.99, 0.03))),
}
