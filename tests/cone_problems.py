"""Problems with second-order cones whose outcome is known, and checks that share nothing with the
solver."""

import cvxpy as cp
import numpy as np
from scipy import sparse

import tallqp


def spelt_out(cones, n):
    """F, f, c and d, real and with every axis whole. The cones are those of a `Problem`."""
    F, f, c, d = cones.F, cones.f, cones.c, cones.d
    if sparse.issparse(F):
        F = F.toarray().reshape(-1, f.shape[1], n)
    if np.iscomplexobj(F):
        F = np.stack([F.real, F.imag], axis=2).reshape(len(F), -1, n)
        f = np.stack([f.real, f.imag], axis=2).reshape(len(f), -1)
    c = np.zeros((1, n)) if c is None else c.toarray() if sparse.issparse(c) else c
    k = np.broadcast_shapes(*((len(part),) for part in (F, f, c, d)))
    return [np.broadcast_to(part, (*k, *part.shape[1:])) for part in (F, f, c, d)]


def unit(rng, k, r):
    directions = rng.normal(size=(k, r))
    return directions / np.linalg.norm(directions, axis=1, keepdims=True)


def draw_matrices(rng, k, r, n, density):
    """F and c. Either may be shared, and c may be zero."""
    F = rng.normal(size=(1 if rng.random() < 0.15 else k, r, n))
    c = rng.normal(size=(1 if rng.random() < 0.3 else k, n)) * (rng.random() < 0.8)
    return [part * (rng.random(part.shape) < density) for part in (F, c)]


def draw_shape(rng, n):
    """Many short cones, a few, or a long one."""
    kind = rng.integers(4)
    if kind == 3:
        return rng.integers(1, 3), rng.integers(n, 8 * n + 2)
    return rng.integers(*[(1, 4), (4, 40), (200, 1500)][kind]), rng.integers(1, 6)


def planted(seed, density=1.0, most_variables=25):
    """A problem and its optimal x. Cones are idle, on their boundaries, or at their apexes."""
    rng = np.random.default_rng(seed)
    n = rng.integers(2, most_variables)
    x, force, cones = rng.normal(size=n), np.zeros(n), []
    for _ in range(rng.integers(1, 4)):
        k, r = draw_shape(rng, n)
        F, c = draw_matrices(rng, k, r, n, density)
        binds = rng.random(k) < min(0.7, n / (3 * k))
        at_apex = binds & (rng.random(k) < 0.2) & c.any(axis=1)
        direction, radius = unit(rng, k, r), rng.uniform(0.2, 2, k) * ~at_apex
        price = rng.uniform(0.2, 2, k) * binds
        u = (price * np.where(at_apex, rng.uniform(0, 0.9, k), 1))[:, None] * direction
        d = radius + rng.uniform(0.01, 2, k) * ~binds - c @ x
        cones.append(tallqp.Cones(F, F @ x - radius[:, None] * direction, c, d))
        force += np.einsum("krn,kr->n", np.broadcast_to(F, (k, r, n)), u) - (
            price[:, None] * c
        ).sum(0)
    m, p = rng.choice([0, 5, 2000]), rng.integers(n // 3 + 1)
    G, A = (rng.normal(size=(k, n)) * (rng.random((k, n)) < density) for k in (m, p))
    z = rng.uniform(0.2, 2, m) * (rng.random(m) < min(0.5, n / (3 * m + 1)))
    z_box = -rng.uniform(0.2, 2, n) * (rng.random(n) < 0.15)
    root = rng.normal(size=(rng.choice([0, n // 2, 2 * n]), n)) * (density == 1)
    P = root.T @ root / n
    q = -(P @ x + force + G.T @ z + A.T @ rng.normal(size=p) + z_box)
    # A box keeps the solutions bounded where too little binds.
    lb, ub = np.where(z_box < 0, x, x - 5), x + 5
    h = G @ x + rng.uniform(0.01, 2, m) * (z == 0)
    return tallqp.Problem(P if P.any() else None, q, G, h, A, A @ x, lb, ub, cones=cones), x


def with_losses(problem, seed):
    """Soft rows, and perhaps a budget that the planted constraints allow."""
    rng = np.random.default_rng(seed)
    n, m = problem.n, rng.choice([20, 600])
    X, y = rng.normal(size=(m, n)), rng.standard_t(3, m)
    prices = {"penalty": np.r_[np.full(problem.m, np.inf), np.full(m, 5 / m)]}
    if seed % 3 == 0:
        prices["quadratic_penalty"] = np.r_[np.zeros(problem.m), np.full(m, 5 / m)]
    budgets = []
    if seed % 2:
        centre = (problem.ub - 5)[None]
        rows = rng.normal(size=(50, n))
        budgets = [tallqp.Budget(rows, (rows * centre).sum(1) - rng.random(50), limit=30.0)]
    return problem.replace(
        G=np.r_[problem.G, X], h=np.r_[problem.h, y],
        h_lower=np.r_[np.full(problem.m, -np.inf), y], budgets=budgets, **prices,
    )  # fmt: skip


def infeasible(seed, gap=0.1):
    """Some multipliers cancel, and leave a negative sum over the sides."""
    rng = np.random.default_rng(seed)
    given, x = planted(seed)
    n, k, r = given.n, rng.integers(2, 6), rng.integers(1, 5)
    F, c, direction = rng.normal(size=(k, r, n)), rng.normal(size=(k, n)), unit(rng, k, r)
    normals = np.einsum("krn,kr->kn", F, direction) - c
    extra = {}
    if seed % 2:
        c[0] += normals.sum(axis=0)
    else:
        extra = {
            "G": np.r_[given.G, -normals.sum(0)[None]],
            "h": np.r_[given.h, -normals.sum(0) @ x],
        }
    conflict = tallqp.Cones(F, F @ x - direction, c, 1 - gap - c @ x)
    box = {} if seed % 3 == 0 else {"lb": None, "ub": None}
    return given.replace(cones=[*given.cones, conflict], **extra, **box)


def unbounded(seed):
    """A ray lies inside each cone, along its boundary, or along its apex."""
    rng = np.random.default_rng(seed)
    n = rng.integers(3, 20)
    x, ray, cones = rng.normal(size=n), unit(rng, 1, n)[0], []
    for _ in range(rng.integers(1, 3)):
        k, r = draw_shape(rng, n)
        F, c = rng.normal(size=(k, r, n)), rng.normal(size=(k, n))
        if seed % 3 == 0:
            F[:, :, 0], c[:, 0], ray = 0, 0, np.eye(n)[0]
        spare = rng.random(k) * (rng.random(k) < 0.9) * (seed % 3 > 0) + (seed % 3 == 2)
        c += np.outer(np.linalg.norm(F @ ray, axis=1) + spare - c @ ray, ray)
        cones.append(tallqp.Cones(F, F @ x - unit(rng, k, r), c, 2 - c @ x))
        if seed % 3 == 0:
            break
    q = rng.normal(size=n)
    return tallqp.Problem(None, q - (q @ ray + 1) * ray, cones=cones)


def in_other_units(problem, seed, decades=4):
    """The same problem in x / units, with each constraint and the cost rescaled; and the units."""
    rng = np.random.default_rng(seed)

    def factors(count):
        return 10 ** rng.uniform(-decades, decades, count)

    units, cost, cones = factors(problem.n), factors(1)[0], []
    for family in problem.cones:
        F, f, c, d = spelt_out(family, problem.n)
        own = factors(len(d))
        cones.append(
            tallqp.Cones(
                F * units * own[:, None, None], f * own[:, None], c * units * own[:, None], d * own
            )
        )
    parts = {"q": cost * problem.q * units, "cones": cones}
    if problem.P is not None:
        parts["P"] = cost * problem.P * np.outer(units, units)
    for rows, sides in ("Gh", "Ab"):
        if getattr(problem, rows) is not None:
            own = factors(len(getattr(problem, sides)))
            parts[rows] = getattr(problem, rows) * units * own[:, None]
            parts[sides] = getattr(problem, sides) * own
    for bound in ("lb", "ub"):
        if getattr(problem, bound) is not None:
            parts[bound] = getattr(problem, bound) / units
    return problem.replace(**parts), units


def _dense(matrix, n):
    return (
        np.zeros((0, n))
        if matrix is None
        else matrix.toarray()
        if sparse.issparse(matrix)
        else matrix
    )


def _forces(problem, found):
    """The constraints' terms of the optimality condition, and their magnitudes."""
    n, total, size = problem.n, found.z_box.copy(), abs(found.z_box)
    pairs = [(_dense(problem.G, n), found.z), (_dense(problem.A, n), found.y)]
    for cones, z in zip(problem.cones, found.cone_z, strict=True):
        F, _, c, _ = spelt_out(cones, n)
        assert np.all(np.linalg.norm(z[:, 1:], axis=1) <= z[:, 0] * (1 + 1e-14))
        pairs += [(F.reshape(-1, n), z[:, 1:].ravel()), (-c, z[:, 0])]
    for rows, z in pairs:
        total, size = total + rows.T @ z, size + abs(rows).T @ abs(z)
    return total, size


def _support(problem, found):
    """The multipliers times their sides, and the magnitudes of those terms."""
    terms = [np.zeros(1)]
    for z, lower, upper in (
        (found.z, problem.h_lower, problem.h), (found.y, problem.b, problem.b),
        (found.z_box, problem.lb, problem.ub),
    ):  # fmt: skip
        terms += [
            z[used] * side[used] for used, side in ((z > 0, upper), (z < 0, lower)) if used.any()
        ]
    for cones, z in zip(problem.cones, found.cone_z, strict=True):
        _, f, _, d = spelt_out(cones, problem.n)
        terms += [z[:, 0] * d, (z[:, 1:] * f).ravel()]
    return np.concatenate(terms).sum(), abs(np.concatenate(terms)).sum()


def excess(problem, x, is_ray=False):
    """The worst violation of a cone, as a share of its terms."""
    worst = 0.0
    for cones in problem.cones:
        F, f, c, d = spelt_out(cones, problem.n)
        f, d = (0 * f, 0 * d) if is_ray else (f, d)
        size = np.linalg.norm(abs(F) @ abs(x) + abs(f), axis=1) + abs(c) @ abs(x) + abs(d)
        over = np.linalg.norm(F @ x - f, axis=1) - c @ x - d
        worst = max(worst, (over / (size + 1e-300)).max(initial=0))
    return worst


def kkt_error(problem, result):
    """For a problem with hard rows only."""
    x, n = result.x, problem.n
    P, G, A = (_dense(matrix, n) for matrix in (problem.P, problem.G, problem.A))
    curved = P @ x if len(P) else 0 * x
    total, size = _forces(problem, result)
    size = size + abs(problem.q) + (abs(P) @ abs(x) if len(P) else 0)
    support, of_sides = _support(problem, result)
    errors = [
        excess(problem, x),
        abs((total + curved + problem.q) * x).max() / ((size * abs(x)).max() + 1e-300),
        abs(support + x @ (curved + problem.q)) / (of_sides + size @ abs(x) + 1e-300),
    ]
    for rows, sides, sign in (
        (G, problem.h, 1),
        (G, problem.h_lower, -1),
        (A, problem.b, 1),
        (A, problem.b, -1),
    ):
        if sides is not None and len(sides):
            errors.append((sign * (rows @ x - sides) / (abs(rows) @ abs(x) + 1e-300)).max())
    return max(errors)


def assert_infeasible(problem, result):
    assert result.status == "infeasible", result
    total, size = _forces(problem, result.certificate)
    assert np.all(abs(total) <= 1e-10 * size)
    assert abs(_support(problem, result.certificate)[0] + 1) < 1e-6


def assert_unbounded(problem, result):
    assert result.status == "unbounded", result
    ray = result.certificate.x
    assert abs(problem.q @ ray + 1) < 1e-9
    assert excess(problem, ray, is_ray=True) < 1e-10
    assert excess(problem, result.x) < 1e-8


def by_clarabel(problem):
    """The optimal cost and x."""
    x, n = cp.Variable(problem.n), problem.n
    cost, rules = problem.q @ x, []
    if problem.P is not None:
        cost += cp.quad_form(x, cp.psd_wrap(problem.P)) / 2
    hard = np.ones(problem.m, bool) if problem.penalty is None else problem.penalty == np.inf
    if hard.any():
        rules.append(problem.G[hard] @ x <= problem.h[hard])
    if not hard.all():
        errors = problem.G[~hard] @ x - problem.h[~hard]
        cost += problem.penalty[~hard] @ cp.abs(errors)
        if problem.quadratic_penalty is not None:
            cost += problem.quadratic_penalty[~hard] @ cp.square(errors) / 2
    rules += [problem.A @ x == problem.b] if problem.p else []
    rules += [] if problem.lb is None else [x >= problem.lb, x <= problem.ub]
    rules += [cp.sum(cp.pos(b.G @ x - b.h)) <= b.limit for b in problem.budgets]
    for cones in problem.cones:
        F, f, c, d = spelt_out(cones, n)
        tails = cp.reshape(F.reshape(-1, n) @ x, f.shape, order="C") - f
        rules.append(cp.SOC(c @ x + d, tails, axis=1))
    model = cp.Problem(cp.Minimize(cost), rules)
    model.solve(cp.CLARABEL)
    assert model.status == "optimal"
    return model.value, x.value
