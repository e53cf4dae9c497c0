"""Batches of fits on one table, and the check of each of their answers."""

import numpy as np

import tallqp
from fit_truth import with_ones
from loss_truth import assert_solves
from tallqp import Problem
from tallqp._problem import FIELDS, PRICES


def batch_of(problem, own, **options):
    return tallqp.solve_batch(
        **{name: getattr(problem, name) for name in FIELDS} | own, **{"threads": 1} | options
    )


def member(problem, own, k):
    parts = {name: np.asarray(values[k], float) for name, values in own.items()}
    return problem.replace(
        **{name: one[0] if one.shape == (1,) else one for name, one in parts.items()}
    )


def assert_all_solved(problem, own, batch):
    for k, result in enumerate(batch):
        assert_solves(member(problem, own, k), result)


def were_shared(batch):
    """A problem that is solved on its own has a set-up."""
    return batch.setup_time == 0


def median(X, y):
    return Problem(None, np.zeros(X.shape[1]), X, y, h_lower=y, penalty=1)


def samples(m=30_000, n=5):
    rng = np.random.default_rng(0)
    X = with_ones(rng.normal(size=(m, n - 1)))
    return X, X.sum(axis=1) + (1.5 + np.tanh(X[:, 0])) * rng.standard_t(3, m)


def quantiles(levels):
    levels = np.asarray(levels)[:, None]
    return {"penalty": 1 - levels, "penalty_lower": levels}


def weightings(m, count=10):
    return {"penalty": np.random.default_rng(1).exponential(size=(count, m))}


def random_changes(problem, rng, count):
    prices = {name: value for name in PRICES if (value := getattr(problem, name)) is not None}
    kind = rng.choice(["weights", "folds", "scale", "q", "sides"])
    if kind == "q":
        return {
            "q": problem.q + 0.01 * rng.normal(size=(count, problem.n)) * (problem.P is not None)
        }
    if kind == "sides":
        wider = np.abs(rng.normal(size=(count, problem.m))) * rng.choice([0.01, 1])
        return {"h": problem.h + wider, "h_lower": problem.h_lower - wider[::-1]}
    factors = {
        "weights": rng.exponential(size=(count, problem.m)),
        "folds": rng.integers(count, size=problem.m) != np.arange(count)[:, None],
        "scale": np.geomspace(0.01, 100, count)[:, None],
    }[kind]
    return {
        name: np.where(np.isinf(value), np.inf, np.where(np.isinf(value), 0, value) * factors)
        for name, value in prices.items()
    }
