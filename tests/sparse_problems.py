"""Seeded sparse problems with a planted optimum, and a KKT check that makes nothing dense."""

import numpy as np
from scipy import sparse

import tallqp

PATTERNS = ("random", "banded", "arrow", "long rows")


def rows(rng, pattern, m, n):
    each = rng.integers(1, 5)
    if pattern == "banded":
        columns = (rng.integers(n, size=(m, 1)) + np.arange(each + 1)) % n
    else:
        columns = rng.integers(n, size=(m, each))
    if pattern == "arrow":
        columns = np.c_[columns, np.zeros(m, int), np.ones(m, int)]
    values = rng.choice([-2, -1, 1, 1.5], columns.shape)
    starts = columns.shape[1] * np.arange(m + 1)
    made = sparse.csr_array((values.ravel(), columns.ravel(), starts), (m, n))
    made.sum_duplicates()
    if pattern == "long rows" and m > 3:
        made = sparse.vstack([made[3:], sparse.csr_array(rng.normal(size=(3, n)))], "csr")
    return made


def planted(seed, pattern, tall=False):
    """A problem and its optimal value. A has dependent rows, P is singular, and many sides tie."""
    rng = np.random.default_rng([seed, PATTERNS.index(pattern)])
    n = rng.integers(20, 300)
    m, p = n * (rng.integers(20, 40) if tall else rng.integers(1, 4)), rng.integers(1, n // 2)
    G, A, x = rows(rng, pattern, m, n), rows(rng, pattern, p, n), rng.integers(-3, 4, n)
    A = sparse.vstack([A, A[:3] + A[-3:]], "csr")
    root = rows(rng, "banded", n // 2, n)
    P = root.T @ root if seed % 2 else None
    binds, at_bound = rng.random(m) < n / m / 2, rng.random(n) < 0.2
    z, z_box = binds * rng.integers(0, 3, m), -at_bound.astype(int) * rng.integers(0, 3, n)
    curved = 0 * x if P is None else P @ x
    q = -(curved + G.T @ z + A.T @ rng.normal(size=A.shape[0]) + z_box)
    h = G @ x + np.where(binds, 0, rng.uniform(0.1, 3, m))
    h_lower = np.where(rng.random(m) < 0.3, G @ x - 1, -np.inf)
    lb = np.where(at_bound, x, np.where(rng.random(n) < 0.5, x - 2, -np.inf))
    problem = tallqp.Problem(P, q, G, h, A, A @ x, lb, h_lower=h_lower)
    return problem, q @ x + x @ curved / 2


def chain(n, seed=0):
    """Readings to be fitted by values that differ by at most 0.1 from the next."""
    readings = np.random.default_rng(seed).normal(size=n).cumsum() / 5
    steps = sparse.eye_array(n - 1, n, format="csr") - sparse.eye_array(n - 1, n, k=1)
    return tallqp.Problem(sparse.eye_array(n), -readings, steps, 0.1, h_lower=-0.1)


def all_pairs(n, seed=0):
    """The same for points on a line, with a row for each pair. Only neighbours' rows matter."""
    rng = np.random.default_rng(seed)
    places, (i, j) = rng.random(n), np.nonzero(~np.eye(n, dtype=bool))
    unit = sparse.eye_array(n, format="csr")
    readings = np.sin(6 * places) + 0.1 * rng.normal(size=n)
    h = 3 * np.abs(places[i] - places[j]) + (places[i] - places[j]) ** 2
    return tallqp.Problem(unit, -readings, unit[i] - unit[j], h)


def with_fixed_effects(rng, m, levels):
    """A design of dummies and two dense columns in raw units, and each sample's level."""
    level = np.r_[np.arange(levels), rng.integers(levels, size=m - levels)]
    dense = rng.normal(size=(m, 2)) * [1, 1e4] + [0, 1e5]
    return sparse.hstack([sparse.eye_array(levels, format="csr")[level], dense], "csr"), level


def kkt_error(problem, result):
    """For hard rows in units near 1."""
    x, worst, gap = result.x, 0.0, 0.0
    terms = [problem.q, result.z_box, *([] if problem.P is None else [problem.P @ x])]
    blocks = [(x, problem.lb, problem.ub, result.z_box)]
    for M, lower, upper, z in (
        (problem.G, problem.h_lower, problem.h, result.z),
        (problem.A, problem.b, problem.b, result.y),
    ):
        if M is not None:
            terms.append(M.T @ z)
            blocks.append((M @ x, lower, upper, z))
    for values, lower, upper, z in blocks:
        above = values - (np.inf if upper is None else upper)
        below = (-np.inf if lower is None else lower) - values
        worst = max(worst, above.max(), below.max())
        gap += np.abs(z[z != 0] * np.where(z > 0, above, below)[z != 0]).sum()
    size = 1 + max(np.abs(term).max() for term in terms)
    return max(worst, np.abs(sum(terms)).max() / size, gap / (1 + abs(result.objective)))
