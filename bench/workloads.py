"""The problems that the benchmarks time. None comes with a starting point."""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np

import curves
from tallqp import Problem, problems

Workloads = dict[str, Callable[[], Problem]]


def _reordered(problem: Problem, order: np.ndarray) -> Problem:
    assert problem.h is not None
    return problem.replace(G=problem.G[order], h=problem.h[order])


def shuffled(problem: Problem) -> Problem:
    return _reordered(problem, np.random.default_rng(0).permutation(problem.m))


def sorted_by_cost(problem: Problem) -> Problem:
    """The rows that oppose the cost most, and so matter most, come last."""
    return _reordered(problem, np.argsort(-problem.G @ problem.q))


def badly_scaled(problem: Problem) -> Problem:
    """Rows and columns are each scaled over six decades."""
    assert problem.P is not None
    assert problem.h is not None
    rng = np.random.default_rng(0)
    rows, columns = 10 ** rng.uniform(-3, 3, problem.m), 10 ** rng.uniform(-3, 3, problem.n)
    P, G = problem.P * np.outer(columns, columns), problem.G * np.outer(rows, columns)
    return Problem(P, problem.q * columns, G, problem.h * rows)


def stored_as(problem: Problem, dtype: type, order: str) -> Problem:
    return problem.replace(G=problem.G.astype(dtype, order=order))


def digit_classifier() -> Problem:
    """Separates zeros from the other handwritten digits that scikit-learn ships."""
    from sklearn.datasets import load_digits

    images, digits = load_digits(return_X_y=True)
    G = np.where(digits == 0, -1.0, 1.0)[:, None] * np.column_stack([images, np.ones(len(images))])
    return Problem(np.eye(G.shape[1]), np.zeros(G.shape[1]), G, -1.0)


def diabetes_fit() -> Problem:
    from sklearn.datasets import load_diabetes

    features, progression = load_diabetes(return_X_y=True, scaled=False)
    return problems.minimax_fit(np.column_stack([features, np.ones(len(features))]), progression)


def photograph_fit() -> Problem:
    """The polynomial surface of degree 6 nearest to the brightness of a scikit-learn photograph."""
    from sklearn.datasets import load_sample_image

    brightness = load_sample_image("china.jpg")[::2, ::2].mean(axis=2)
    v, u = np.meshgrid(*(np.linspace(-1, 1, size) for size in brightness.shape), indexing="ij")
    basis = np.polynomial.chebyshev.chebvander2d(u.ravel(), v.ravel(), [6, 6])
    return problems.minimax_fit(basis, brightness.ravel())


HEADLINE: Workloads = {
    "random-qp": partial(problems.random_qp, 50_000, 100),
    "random-lp": partial(problems.random_lp, 50_000, 100),
    "sphere": partial(problems.tangent_sphere, 20_000, 50),
    "signal-fit": partial(problems.data_fit, 40_000, 200),
    "lowpass": partial(problems.fir_lowpass, 40_000, 100),
    "array": partial(problems.array_pattern, -22.0),
    "many-variables": partial(problems.random_qp, 10_000, 500),
    "million-rows": partial(problems.random_qp, 1_000_000, 20),
    "small": partial(problems.random_qp, 1_000, 10),
}

#: Fine grids on which the optimum is flat or touches a side between samples.
FLAT: Workloads = {
    "spline": partial(curves.spline_fit, 40_000, 60),
    "gaussians": partial(curves.gaussian_fit, 40_000, 60),
    "monotone": partial(curves.rising_polynomial, 50_000, 30),
}

#: Where reduction is hard.
GRIDS: Workloads = {
    **FLAT,
    "band-pass": partial(curves.band_pass, 20_000, 100),
    "weighted-filter": partial(curves.weighted_filter, 20_000, 100),
    "long-filter": partial(curves.band_pass, 20_000, 300),
    "spare-taps": partial(curves.spare_taps, 20_000, 100),
    "polynomial-surface": partial(curves.polynomial_surface, 40_000, 65),
    "spline-surface": partial(curves.spline_surface, 40_000, 65),
    "convex-spline": partial(curves.convex_spline, 50_000, 40),
    "positive-density": partial(curves.positive_density, 50_000, 40),
    "convex-regression": partial(curves.convex_regression, 100),
}

SHAPES: Workloads = {
    f"qp-{m}x{n}": partial(problems.random_qp, m, n)
    for m, n in [
        (500_000, 5),
        (150, 50),
        (2_000, 50),
        (600, 200),
        (10_000, 1_000),
    ]
}

FAMILIES: Workloads = {
    "sorted-lp": lambda: sorted_by_cost(problems.random_lp(50_000, 50)),
    "shuffled-lowpass": lambda: shuffled(problems.fir_lowpass(20_000, 60)),
    "shuffled-array": lambda: shuffled(problems.array_pattern(-22.0)),
    "badly-scaled": lambda: badly_scaled(problems.random_qp(50_000, 50)),
    "fortran-order": lambda: stored_as(problems.random_qp(50_000, 100), np.float64, "F"),
    "float32": lambda: stored_as(problems.random_qp(50_000, 100), np.float32, "C"),
    "second-signal": partial(problems.data_fit, 10_000, 50, signal=2),
    "chebyshev": partial(problems.chebyshev_approximation, 100_000, 20),
    "inscribed-ball": partial(problems.inscribed_ball, 100_000, 30),
    "hard-margin": partial(problems.separable_classes, 100_000, 50),
    "digits": digit_classifier,
    "diabetes": diabetes_fit,
    "photograph": photograph_fit,
}

#: Too few rows for reduction to help.
SQUARE: Workloads = {f"square-{n}": partial(problems.random_qp, n, n) for n in (200, 1_000)}

SUITES = {
    "headline": HEADLINE,
    "grids": GRIDS,
    "shapes": SHAPES,
    "families": FAMILIES,
    "square": SQUARE,
}
