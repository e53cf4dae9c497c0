"""Problems on fine grids, whose neighbouring rows are nearly the same: filters, surfaces, and fits
with a prescribed shape. Each takes about m rows and n variables, and draws its details from a seed.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np
from numpy.polynomial import chebyshev
from scipy.interpolate import BSpline

from tallqp import Problem, problems

Family = Callable[[int, int, int], Problem]


def _filter(m: int, n: int, bands: list[tuple[float, float, float, float]]) -> Problem:
    """Least weighted ripple over bands (from, to, gain, weight), in half cycles a sample."""
    width = sum(band[1] - band[0] for band in bands)
    grids = [np.linspace(*band[:2], round(m / 2 * (band[1] - band[0]) / width)) for band in bands]
    gain, weight = np.repeat(np.array(bands)[:, 2:], [len(grid) for grid in grids], axis=0).T
    cosines = np.cos(np.pi * np.outer(np.concatenate(grids), np.arange(n - 1)))
    return problems.minimax_fit(weight[:, None] * cosines, weight * gain)


def band_pass(m: int, n: int, seed: int = 0) -> Problem:
    low, high, gap = np.random.default_rng(seed).uniform([0.2, 0.5, 2 / n], [0.35, 0.7, 5 / n])
    gap = min(gap, 0.15)
    return _filter(m, n, [(0, low - gap, 0, 1), (low, high, 1, 1), (high + gap, 1, 0, 1)])


def weighted_filter(m: int, n: int, seed: int = 0) -> Problem:
    edge, gap, weight = np.random.default_rng(seed).uniform([0.2, 2 / n, 10], [0.6, 5 / n, 100])
    return _filter(m, n, [(0, edge, 1, 1), (edge + min(gap, 0.3), 1, 0, weight)])


def spare_taps(m: int, n: int, seed: int = 0) -> Problem:
    """The transition is so wide that the cosines are nearly dependent on what is left."""
    edge, gap = np.random.default_rng(seed).uniform([0.15, 12 / n], [0.4, 20 / n])
    return _filter(m, n, [(0, edge, 1, 1), (edge + min(gap, 0.4), 1, 0, 1)])


def _splines(t: np.ndarray, count: int) -> BSpline:
    knots = np.pad(np.linspace(t.min(), t.max(), count - 2), 3, mode="edge")
    return BSpline(knots, np.eye(count), 3)


def spline_fit(m: int, n: int, seed: int = 0) -> Problem:
    """The error peaks at a cusp, so most of x is free."""
    t, cusp = np.linspace(0, 1, m // 2), np.random.default_rng(seed).uniform(0.2, 0.8)
    return problems.minimax_fit(_splines(t, n - 1)(t), np.sqrt(np.abs(t - cusp)))


def gaussian_fit(m: int, n: int, seed: int = 0) -> Problem:
    t, kink = np.linspace(0, 1, m // 2), np.random.default_rng(seed).uniform(0.2, 0.8)
    bells = np.exp(-np.square((t[:, None] - np.linspace(0, 1, n - 1)) * (n - 2) / 1.4))
    return problems.minimax_fit(bells, np.abs(t - kink))


def _square(points: int) -> tuple[np.ndarray, np.ndarray]:
    side = np.linspace(-1, 1, math.isqrt(points))
    return np.repeat(side, len(side)), np.tile(side, len(side))


def polynomial_surface(m: int, n: int, seed: int = 0) -> Problem:
    (u, v), (a, b) = _square(m // 2), np.random.default_rng(seed).uniform(-0.5, 0.5, 2)
    degree = math.isqrt(n - 1) - 1
    height = 1 / (1 + 4 * (u - a) ** 2 + 6 * (v - b) ** 2) + 0.3 * np.sin(3 * u * v)
    return problems.minimax_fit(chebyshev.chebvander2d(u, v, [degree, degree]), height)


def spline_surface(m: int, n: int, seed: int = 0) -> Problem:
    (u, v), (a, b) = _square(m // 2), np.random.default_rng(seed).uniform(-0.5, 0.5, 2)
    splines = _splines(u, max(math.isqrt(n - 1), 4))
    basis = (splines(u)[:, :, None] * splines(v)[:, None, :]).reshape(len(u), -1)
    return problems.minimax_fit(basis, np.hypot(u - a, v - b))


def _least_squares(basis: np.ndarray, target: np.ndarray, nonnegative: np.ndarray) -> Problem:
    return Problem(basis.T @ basis, -basis.T @ target, -nonnegative, np.zeros(len(nonnegative)))


def rising_polynomial(m: int, n: int, seed: int = 0) -> Problem:
    """Least squares to a noisy staircase. The slope touches zero between samples."""
    rng = np.random.default_rng(seed)
    t = rng.uniform(-1, 1, 3000)
    target = np.round(1.4 * t) + rng.normal(0, 0.2, t.size)
    grid = chebyshev.chebvander(np.cos(np.linspace(0, np.pi, m)), n - 2)
    slopes = grid @ chebyshev.chebder(np.eye(n))
    return _least_squares(chebyshev.chebvander(t, n - 1), target, slopes)


def convex_spline(m: int, n: int, seed: int = 0) -> Problem:
    """The bend is zero over whole intervals, so thousands of rows are tight."""
    rng, grid = np.random.default_rng(seed), np.linspace(-1, 1, m)
    t, splines = rng.uniform(-1, 1, 3000), _splines(grid, n)
    target = np.abs(t - 0.2) + t**4 + rng.normal(0, 0.1, t.size)
    return _least_squares(splines(t), target, splines(grid, 2))


def positive_density(m: int, n: int, seed: int = 0) -> Problem:
    """The cosine series nearest to a histogram with gaps, among those that are never negative."""
    rng, t = np.random.default_rng(seed), np.linspace(0, 1, 2000)
    target = np.maximum(np.sin(rng.uniform(8, 14) * t), 0) + rng.normal(0, 0.1, t.size)
    at_data, on_grid = (
        np.cos(np.pi * np.outer(s, np.arange(n))) for s in (t, np.linspace(0, 1, m))
    )
    return _least_squares(at_data, target, on_grid)


def convex_regression(points: int, seed: int = 0) -> Problem:
    """A height and a slope at each point of the plane. No tangent passes above another point."""
    rng = np.random.default_rng(seed)
    places = rng.uniform(-1, 1, (points, 2))
    heights = np.square(places).sum(axis=1) + rng.normal(0, 0.1, points)
    base, other = np.divmod(np.flatnonzero(1 - np.eye(points)), points)
    rows, G = np.arange(len(base)), np.zeros((len(base), points, 3))
    G[rows, base] = np.column_stack([np.ones(len(base)), places[other] - places[base]])
    G[rows, other, 0] = -1
    P, q = np.diag(np.tile([1, 1e-4, 1e-4], points)), -np.kron(heights, [1, 0, 0])
    return Problem(P, q, G.reshape(len(base), -1), np.zeros(len(base)))


FAMILIES: dict[str, Family] = {
    "band-pass": band_pass,
    "weighted-filter": weighted_filter,
    "spare-taps": spare_taps,
    "spline": spline_fit,
    "gaussians": gaussian_fit,
    "polynomial-surface": polynomial_surface,
    "spline-surface": spline_surface,
    "monotone": rising_polynomial,
    "convex-spline": convex_spline,
    "positive-density": positive_density,
    "convex-regression": lambda m, n, seed: convex_regression(min(n, math.isqrt(m)), seed),
}
