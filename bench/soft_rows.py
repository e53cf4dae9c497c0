"""Times a soft-margin SVM and a quantile regression on 100,000 samples beside scikit-learn."""

from __future__ import annotations

import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import measure

import numpy as np
from sklearn.linear_model import QuantileRegressor
from sklearn.svm import SVC, LinearSVC

import tallqp

SAMPLES, FEATURES, LIMIT = 100_000, 20, 120
Fit = Callable[[], np.ndarray]


def fitted(model: Any, features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The table shows how far from converged it is.
        model.fit(features, targets)
    return np.append(model.coef_, model.intercept_)


def compare(
    task: str, cost: Callable[[np.ndarray], float], ours: Fit, rivals: dict[str, Fit]
) -> None:
    seconds, x = measure.timed(ours)
    measure.print_row(task, "tallqp", measure.duration(seconds), f"{cost(x):.6f}")
    for name, fit in rivals.items():
        outcome = measure.isolated(partial(measure.timed, fit), LIMIT)
        if outcome is None:
            measure.print_row(task, name, f"over {LIMIT} s", "–")
            continue
        measure.print_row(task, name, measure.duration(outcome[0]), f"{cost(outcome[1]):.6f}")
        if cost(x) > cost(outcome[1]) * (1 + 1e-8):
            raise SystemExit(f"{name} found a better answer")


def main() -> None:
    rng = np.random.default_rng(0)
    features = rng.normal(size=(SAMPLES, FEATURES))
    targets = features @ rng.normal(size=FEATURES) + rng.normal(size=SAMPLES)
    design, labels = np.column_stack([features, np.ones(SAMPLES)]), np.sign(targets)
    measure.print_row("task", "solver", "time", "objective", header=True)

    P, G = np.diag(np.append(np.ones(FEATURES), 0)), -labels[:, None] * design
    compare(
        "SVM, C = 1",
        lambda x: float(x @ P @ x / 2 + np.maximum(G @ x + 1, 0).sum()),
        lambda: tallqp.solve(P, np.zeros(FEATURES + 1), G, -1, penalty=1, threads=1).x,
        {
            "LinearSVC": partial(fitted, LinearSVC(loss="hinge", random_state=0), features, labels),
            "SVC": partial(fitted, SVC(kernel="linear"), features, labels),
        },
    )

    level = 0.9
    q = -level * design.sum(axis=0)
    regressor = QuantileRegressor(quantile=level, alpha=0, solver="highs-ipm")
    compare(
        "0.9 quantile",
        lambda x: float(q @ x + level * targets.sum() + np.maximum(design @ x - targets, 0).sum()),
        lambda: tallqp.solve(None, q, design, targets, penalty=1, threads=1).x,
        {"QuantileRegressor": partial(fitted, regressor, features, targets)},
    )


if __name__ == "__main__":
    main()
