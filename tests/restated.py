"""Problems of small integers with planted outcomes, and exact restatements of them as raw data.

An answer is mapped back and judged in the first units, where no convention about relative
tolerances can excuse it.
"""

import tempfile
from dataclasses import dataclass, replace
from fractions import Fraction

import numpy as np
from scipy import sparse

import tallqp

#: In the first units. Rounding at the largest level leaves a hundredth of this.
ACCURACY = 1e-3

exact = np.vectorize(Fraction, otypes=[object])


@dataclass
class Planted:
    """The last variable is an intercept: P ignores it, and it has no bounds."""

    problem: tallqp.Problem
    status: str
    x: np.ndarray

    def cost(self, x):
        p = self.problem
        # Exactly, since x may lie far along a flat direction.
        total = float(exact(x) @ (exact(p.P / 2) @ exact(x) + exact(p.q)))
        if p.penalty is not None:
            soft, excess = np.isfinite(p.penalty), self.excess(x)
            total += excess[soft] @ (p.penalty + p.quadratic_penalty * excess / 2)[soft]
        return total

    def excess(self, x):
        values = self.problem.G @ x
        return np.maximum(np.maximum(values - self.problem.h, self.problem.h_lower - values), 0)

    def violation(self, x):
        p = self.problem
        hard = self.excess(x) if p.penalty is None else self.excess(x)[np.isinf(p.penalty)]
        return np.max([0, *hard, *abs(p.A @ x - p.b), *(p.lb - x), *(x - p.ub)])

    def fault(self, status, x):
        """What is wrong with an answer, or None."""
        if status != self.status:
            return f"{status} instead of {self.status}"
        if status != "infeasible" and self.violation(x) > ACCURACY:
            return f"{status} with a violation of {self.violation(x):.3g}"
        # An error in x costs as much as the slopes of the cost's terms.
        p = self.problem
        slopes = 1 + abs(p.q).max() + (0 if p.penalty is None else np.sqrt(p.m))
        if status == "optimal" and self.cost(x) - self.cost(self.x) > ACCURACY * slopes:
            return f"optimal, but {self.cost(x) - self.cost(self.x):.3g} above the least cost"
        return None


def integers(rng, *shape):
    return rng.integers(-9, 10, shape) * (rng.random(shape) < rng.choice([0.3, 0.7, 1])) * 1.0


def sides(rng, values, active):
    """Sides around `values`, and multipliers; some active sides get a multiplier of zero."""
    count = len(values)
    lower, upper = values - rng.integers(1, 20, count), values + rng.integers(1, 20, count)
    lower[rng.random(count) < rng.choice([0.2, 1])] = -np.inf
    sign = rng.choice([1, 1, -1], count) * active
    lower, upper = np.where(sign < 0, values, lower), np.where(sign > 0, values, upper)
    return lower, upper, sign * rng.integers(0, 5, count) * 1.0


def with_optimum(rng, soft=False):
    n = int(rng.choice([2, 3, 6, 13, 40]))
    m, p = int(rng.choice([n, 4 * n, 400, 3000])), int(rng.choice([0, 0, 1, n // 2]))
    x, G, A = integers(rng, n), integers(rng, m, n), integers(rng, p, n)
    G[:, -1] = rng.choice([-1, 1], m)
    root = integers(rng, int(rng.choice([0, 0, 1, n])), n) * (np.arange(n) < n - 1)
    h_lower, h, z = sides(rng, G @ x, rng.random(m) < rng.choice([0.5, 1, 3]) * n / m)
    lb, ub, z_box = sides(rng, x, rng.random(n) < 0.2)
    free = (rng.random(n) < rng.choice([0.3, 1])) | (np.arange(n) == n - 1)
    lb[free], ub[free], z_box[free] = -np.inf, np.inf, 0
    prices = {}
    if soft:
        penalty = np.where(rng.random(m) < rng.choice([0, 0.3]), np.inf, 4.0)
        curvature = rng.choice([0, rng.choice([0, 1.0])], m)
        past = rng.integers(1, 9, m) * (rng.random(m) < rng.choice([0.02, 0.5]) * (penalty == 4))
        h, h_lower = np.where(past, G @ x - past, h), np.where(past, h_lower - 9, h_lower)
        z = np.where(past, 4 + curvature * past, z)
        prices = {"penalty": penalty, "quadratic_penalty": curvature}
    P = root.T @ root
    q = -(P @ x + G.T @ z + A.T @ integers(rng, p) + z_box)
    return Planted(
        tallqp.Problem(P, q, G, h, A, A @ x, lb, ub, h_lower=h_lower, **prices), "optimal", x
    )


def with_soft_optimum(rng):
    return with_optimum(rng, soft=True)


def with_room(rng):
    """Every row has a slack at some point, and the optimum is a vertex."""
    n, m = int(rng.choice([2, 3, 6])), 300
    x, G = integers(rng, n), rng.integers(-9, 10, (m, n)) * 1.0
    G[:n, :-1], G[:n, -1] = np.r_[9 * np.eye(n - 1), -np.ones((1, n - 1))], 1
    order, none = rng.permutation(m), np.zeros((0, n))
    h = G @ x + rng.integers(1, 20, m) * (np.arange(m) >= n)
    problem = tallqp.Problem(
        np.zeros((n, n)), -G[:n].sum(axis=0), G[order], h[order], none, [], -np.inf, np.inf,
        h_lower=-np.inf,
    )  # fmt: skip
    return Planted(problem, "optimal", x)


def infeasible(rng):
    """Some rows are replaced by ones whose positive combination reads 0 ≤ −1."""
    planted = with_optimum(rng)
    p = planted.problem
    places = rng.choice(p.m, min(p.m, int(rng.integers(2, 6))), replace=False)
    p.G[places[0]] = -rng.integers(1, 3, len(places) - 1) @ p.G[places[1:]]
    p.h[places], p.h_lower[places] = p.G[places] @ planted.x, -np.inf
    p.h[places[0]] -= 1
    return replace(planted, status="infeasible")


def unbounded(rng):
    planted = with_optimum(rng)
    p, x = planted.problem, planted.x
    ray = np.append(rng.integers(-2, 3, p.n - 1) * (rng.random(p.n - 1) < 0.5), 1.0)
    ray[0] = 1
    root = integers(rng, int(rng.choice([0, 1, p.n])), p.n) * (np.arange(p.n) < p.n - 1)
    tight = rng.random(p.m) < rng.choice([0, 0.1, 1])
    root[:, 0] -= root @ ray
    p.A[:, 0] -= p.A @ ray
    p.G[tight, 0] -= p.G[tight] @ ray
    p.G[p.G @ ray > 0] *= -1
    q = integers(rng, p.n)
    q[0] -= q @ ray + 1
    problem = p.replace(
        P=root.T @ root, q=q, b=p.A @ x, h=p.G @ x + rng.integers(1, 20, p.m), h_lower=-np.inf,
        lb=np.where(ray < 0, -np.inf, p.lb), ub=np.where(ray > 0, np.inf, p.ub),
    )  # fmt: skip
    return Planted(problem, "unbounded", x)


FAMILIES = [with_optimum, with_soft_optimum, infeasible, unbounded]


@dataclass
class Change:
    """First x = T @ restated x + origin; the rows and the cost are multiplied by positive numbers.

    T is diagonal but for its last row, so bounds stay bounds.
    """

    T: np.ndarray
    origin: np.ndarray
    rows: np.ndarray
    equalities: np.ndarray
    cost: float = 1.0

    @classmethod
    def none(cls, problem):
        return cls(np.eye(problem.n), np.zeros(problem.n), np.ones(problem.m), np.ones(problem.p))

    def restate(self, p):
        T, units, moved = self.T, np.diag(self.T), p.G @ self.origin
        soft = p.penalty is not None
        return tallqp.Problem(
            self.cost * T.T @ p.P @ T,
            self.cost * T.T @ (p.q + p.P @ self.origin),
            self.rows[:, None] * (p.G @ T),
            self.rows * (p.h - moved),
            self.equalities[:, None] * (p.A @ T),
            self.equalities * (p.b - p.A @ self.origin),
            (p.lb - self.origin) / units,
            (p.ub - self.origin) / units,
            h_lower=self.rows * (p.h_lower - moved),
            penalty=self.cost * p.penalty / self.rows if soft else None,
            quadratic_penalty=self.cost * p.quadratic_penalty / self.rows**2 if soft else None,
        )

    def back(self, x):
        if not np.isfinite(x).all():
            return x
        first = np.diag(self.T) * x + self.origin
        first[-1] = exact(self.T[-1]) @ exact(x) + Fraction(self.origin[-1])
        return first


def powers(rng, count, most):
    return 2.0 ** rng.integers(-most, most + 1, count)


def column_units(c, rng):
    return replace(c, T=c.T * powers(rng, len(c.T), 25))


def row_units(c, rng):
    return replace(
        c, rows=powers(rng, len(c.rows), 15), equalities=powers(rng, len(c.equalities), 15)
    )


def cost_units(c, rng):
    return replace(c, cost=powers(rng, 1, 30)[0])


def far_origin(c, rng):
    """Some variables are like timestamps, though not the one that `feature_level` takes."""
    n = len(c.T)
    moved = (rng.random(n) < rng.choice([0, 0.3, 1])) & (np.arange(n) != n - 2)
    moved[-1] = True
    return replace(c, origin=moved * rng.integers(-(10**8), 10**8, n) * 1.0)


def feature_level(c, rng):
    """One feature is like a map coordinate."""
    T = c.T.copy()
    T[-1, -2] = rng.integers(10**5, 10**8)
    return replace(c, T=T)


def all_at_once(c, rng):
    for step in (far_origin, feature_level, column_units, row_units, cost_units):
        c = step(c, rng)
    return c


def unchanged(c, rng):
    return c


CHANGES = [unchanged, column_units, row_units, cost_units, far_origin, feature_level, all_at_once]


def through_oracle(problem, pick):
    """`pick(excesses)` chooses among the rows, two-sided ones counting as two."""
    G, h = np.vstack([problem.G, -problem.G]), np.concatenate([problem.h, -problem.h_lower])
    G, h = G[np.isfinite(h)], h[np.isfinite(h)]

    def oracle(x):
        rows = pick(G @ x - h)
        return G[rows], h[rows]

    return problem.replace(G=tallqp.RowOracle(oracle), h=None, h_lower=None)


def in_chunks(problem):
    import dask.array as da

    return problem.replace(G=da.from_array(problem.G, (1000, -1)))


def mapped(problem):
    with tempfile.TemporaryFile() as file:
        G = np.memmap(file, float, "w+", shape=problem.G.shape)
    G[:] = problem.G
    return problem.replace(G=G)


SOURCES = {
    "dense": lambda p: p,
    "by columns": lambda p: p.replace(G=np.asfortranarray(p.G)),
    "sparse": lambda p: p.replace(G=sparse.csr_array(p.G)),
    "mapped": mapped,
    "dask": in_chunks,
    "nearest": lambda p: through_oracle(p, lambda excess: np.argsort(-excess)[:40]),
    "all violated": lambda p: through_oracle(p, lambda excess: excess > 0),
    "worst": lambda p: through_oracle(p, lambda e: np.argsort(-e)[: int((e > 0).any())]),
    "first violated": lambda p: through_oracle(p, lambda excess: np.flatnonzero(excess > 0)[:1]),
}
