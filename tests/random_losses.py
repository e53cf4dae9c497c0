"""Seeded problems that mix every kind of price, with budgets if asked."""

import numpy as np

from tallqp import Budget, Problem


def features(rng, m, n):
    kind = rng.choice(["normal", "heavy", "discrete", "dummies"])
    X = {
        "normal": lambda: rng.normal(size=(m, n)),
        "heavy": lambda: rng.standard_t(2, size=(m, n)),
        "discrete": lambda: rng.integers(-2, 3, (m, n)).astype(float),
        "dummies": lambda: 1.0 * (rng.random((m, n)) < 10 ** rng.uniform(-3, -0.3, n)),
    }[kind]()
    X[:, -1] = 1
    y = X @ rng.normal(size=n) + rng.standard_t(3, m)
    return X, np.round(y) if kind == "discrete" or rng.random() < 0.1 else y


def prices(rng, m):
    weights = rng.choice([0, 1, 1, 4.0], m) if rng.random() < 0.3 else np.ones(m)
    level = rng.choice([0.5, 0.2, 0.98])
    return [
        {"penalty": weights},
        {"penalty": level * weights, "penalty_lower": (1 - level) * weights},
        {"quadratic_penalty": level * weights, "quadratic_penalty_lower": (1 - level) * weights},
        {"quadratic_penalty": weights, "max_slope": np.full(m, rng.choice([0.05, 1.5]))},
        {
            "penalty": 0.3 * weights,
            "quadratic_penalty": weights,
            "max_slope": rng.choice([0.1, 2, np.inf], m),
        },
        {"penalty": weights, "penalty_lower": np.zeros(m), "quadratic_penalty_lower": weights},
    ][rng.integers(6)]


def random_losses(seed, m, budgets=0):
    """It has a solution, since x = 0 meets all that is hard and the cost is bounded below."""
    rng = np.random.default_rng(seed)
    n = int(rng.integers(1, 9))
    X, y = features(rng, m, n)
    given, width = prices(rng, m), rng.choice([0, 0, 0.5])
    upper, lower = y + width, y - width
    if rng.random() < 0.3:
        hard = rng.random(m) < rng.choice([0.002, 0.3])
        upper, lower = (
            np.where(hard, rng.uniform(1, 9, m), upper),
            np.where(hard, np.minimum(lower, -1), lower),
        )
        for name in {"penalty", "quadratic_penalty"} & set(given):
            given[name] = np.where(hard, np.inf, given[name])
    rest = {}
    if rng.random() < 0.3:
        rest |= {"lb": -0.5, "ub": np.where(rng.random(n) < 0.5, 0.7, np.inf)}
    if rng.random() < 0.2 and n > 1:
        rest |= {"A": rng.normal(size=n), "b": 0}
    P = np.eye(n) * 10 ** rng.uniform(-2, 3) if rng.random() < 0.4 else None
    q = np.zeros(n) if P is None else rng.normal(size=n) * rng.choice([0, 1, m / 10])
    limits = [random_budget(rng, int(rng.choice([3, m // 3 + 1, m])), n) for _ in range(budgets)]
    return Problem(P, q, X, upper, h_lower=lower, **given, **rest, budgets=limits)


def random_budget(rng, m, n):
    G, h = features(rng, m, n)
    penalty = rng.choice([0, 1, 1, 3], m) / m
    at_zero = penalty @ np.maximum(-h, 0)
    a = rng.normal(size=n) * 0.2 if rng.random() < 0.5 else None
    return Budget(G, h, penalty, a, at_zero + rng.choice([0.01, 0.3, 30]))


def in_other_units(problem, seed):
    """Rows, columns and the cost are each scaled over many decades."""
    rng = np.random.default_rng(seed)
    columns, rows = 10 ** rng.uniform(-5, 5, problem.n), 10 ** rng.uniform(-2, 2, problem.m)
    rows *= 10 ** rng.uniform(-4, 4)
    cost = 10 ** rng.uniform(-5, 5)
    factors = {
        "P": cost * np.outer(columns, columns), "q": cost * columns, "G": np.outer(rows, columns),
        "A": columns, "lb": 1 / columns, "ub": 1 / columns, "h": rows, "h_lower": rows,
        **dict.fromkeys(("penalty", "penalty_lower", "max_slope"), cost / rows),
        **dict.fromkeys(("quadratic_penalty", "quadratic_penalty_lower"), cost / rows**2),
    }  # fmt: skip
    changes = {
        name: value * factor
        for name, factor in factors.items()
        if (value := getattr(problem, name)) is not None
    }
    budgets = [
        Budget(
            b.G * columns * 1e3,
            b.h * 1e3,
            b.penalty * 1e2,
            None if b.a is None else b.a * columns * 1e5,
            b.limit * 1e5,
        )
        for b in problem.budgets
    ]
    return problem.replace(**changes, budgets=budgets), cost
