"""Random problems whose outcome is known by construction, and changes that keep the outcome."""

import numpy as np

import tallqp


def random_shape(rng):
    n = int(rng.choice([1, 2, 3, 5, 8, 13, 24, 40, 60]))
    m = int(rng.choice([0, 1, n // 2, n, 3 * n, 20 * n, 1500]))
    return n, m, int(rng.choice([0, 0, 1, n // 2, n]))


def random_rows(rng, count, n):
    rows = rng.normal(size=(count, n))
    style = rng.integers(4)
    if style == 1:
        return np.round(2 * rows)
    if style == 2:
        return rows * (rng.random((count, n)) < 0.3)
    if style == 3 and n > 1:
        rows[:, 0] = rows[:, -1]
    return rows


def random_hessian(rng, n, flat_along=None):
    root = rng.normal(size=(int(rng.choice([0, 0, 1, n // 2, n + 2])), n))
    if flat_along is not None:
        root = orthogonal_to(root, flat_along)
    return root.T @ root


def orthogonal_to(rows, ray):
    """The ray's last entry is 1 and all are small integers, so the products are exactly zero."""
    rows = np.round(8 * rows) / 8
    rows[:, -1] = -rows[:, :-1] @ ray[:-1]
    return rows


def sides_around(rng, values, active):
    """Sides that `values` meet, and multipliers; some active sides get a multiplier of zero."""
    count = len(values)
    lower, upper = values - rng.exponential(size=count), values + rng.exponential(size=count)
    lower[rng.random(count) < rng.choice([0.3, 1])] = -np.inf
    upper[rng.random(count) < 0.1] = np.inf
    kind = rng.choice(3, count, p=[0.6, 0.35, 0.05])
    upper = np.where(active & (kind != 1), values, upper)
    lower = np.where(active & (kind != 0), values, lower)
    sizes = rng.exponential(size=count) * active * (rng.random(count) < rng.choice([0.7, 1]))
    return lower, upper, np.where(kind == 1, -sizes, sizes)


def with_optimum(rng, shape=None, linear=False):
    """A problem and one of its solutions."""
    n, m, p = shape or random_shape(rng)
    x, P = rng.normal(size=n), random_hessian(rng, n) * (not linear)
    G, A = random_rows(rng, m, n), random_rows(rng, p, n)
    share = rng.choice([0, 0.5, 1, 3]) * n / max(m, 1)
    h_lower, h, z = sides_around(rng, G @ x, rng.random(m) < share)
    lb, ub, z_box = sides_around(rng, x, rng.random(n) < rng.choice([0, 0.3]))
    if rng.random() < 0.5:
        lb, ub, z_box = None, None, 0
    q = -(P @ x + G.T @ z + A.T @ rng.normal(size=p) + z_box)
    return tallqp.Problem(P, q, G, h, A, A @ x, lb, ub, h_lower=h_lower), x


def infeasible(rng, shape=None):
    """A feasible problem, with rows added whose positive combination reads 0 ≤ −margin."""
    problem, x = with_optimum(rng, shape)
    count = int(rng.integers(1, problem.n + 1))
    rows, weights = np.round(4 * rng.normal(size=(count, problem.n))), rng.integers(1, 4, count)
    rows = np.vstack([rows, -weights @ rows])
    sides = rows @ x
    sides[-1] -= rng.choice([1e-3, 1, 100]) * count
    return problem.replace(
        G=np.vstack([problem.G, rows]),
        h=np.concatenate([problem.h, sides]),
        h_lower=np.concatenate([problem.h_lower, np.full(count + 1, -np.inf)]),
    )


def unbounded(rng, shape=None):
    n, m, p = shape or random_shape(rng)
    x, ray = rng.normal(size=n), np.append(rng.integers(-2, 3, n - 1), 1.0)
    G, A = random_rows(rng, m, n), orthogonal_to(random_rows(rng, p, n), ray)
    tight = rng.random(m) < rng.choice([0, 0.1, 1])
    G[tight] = orthogonal_to(G[tight], ray)
    G[G @ ray > 0] *= -1
    q = rng.normal(size=n)
    q -= ray * (q @ ray + rng.choice([0.01, 1])) / (ray @ ray)
    lb = np.where((ray >= 0) & (rng.random(n) < 0.5), x - 1, -np.inf)
    h = G @ x + rng.exponential(size=m)
    return tallqp.Problem(random_hessian(rng, n, ray), q, G, h, A, A @ x, lb)


def take_rows(problem, rows):
    lower = None if problem.h_lower is None else problem.h_lower[rows]
    return problem.replace(G=problem.G[rows], h=problem.h[rows], h_lower=lower)


def permuted(rng, problem):
    return take_rows(problem, rng.permutation(problem.m))


def duplicated(rng, problem):
    again = rng.integers(problem.m, size=problem.m) if problem.m else np.arange(0)
    doubled = take_rows(problem, np.concatenate([np.arange(problem.m), again]))
    return doubled.replace(
        A=np.vstack([problem.A, 2 * problem.A]), b=np.append(problem.b, 2 * problem.b)
    )


def rescaled(rng, problem, decades=3):
    """Scales are powers of two, so the new problem is exactly equivalent."""
    columns, rows, equalities = (
        2.0 ** np.round(rng.uniform(-3.3, 3.3, count) * decades)
        for count in (problem.n, problem.m, problem.p)
    )

    def times(values, factor):
        return None if values is None else values * factor

    return tallqp.Problem(
        times(problem.P, np.outer(columns, columns)),
        problem.q * columns,
        problem.G * np.outer(rows, columns),
        problem.h * rows,
        times(problem.A, np.outer(equalities, columns)),
        times(problem.b, equalities),
        times(problem.lb, 1 / columns),
        times(problem.ub, 1 / columns),
        h_lower=times(problem.h_lower, rows),
    )


def unchanged(rng, problem):
    return problem


CHANGES = [unchanged, permuted, duplicated, rescaled]
