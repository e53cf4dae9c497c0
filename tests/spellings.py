"""Models as people write them in CVXPY, with variables for each sample, in many spellings.

A loss takes residuals, weights and a list that it may add constraints to, and gives an expression.
"""

import cvxpy as cp
import numpy as np

import tallqp


def slacks(r, w, rules):
    t = cp.Variable(r.size)
    rules += [3 * r <= 3 * t, -t <= r]
    return w @ t


def split(r, w, rules):
    over, under = cp.Variable(r.size, nonneg=True), cp.Variable(r.size)
    rules += [r == over - 2 * under, under >= 0]
    return 0.3 * w @ over + w @ under


def capped_slack(r, w, rules):
    t = cp.Variable(r.size, bounds=[0, 30])
    rules += [r <= t]
    return w @ t + cp.sum(cp.neg(r))


def tube(r, w, rules):
    over, under = cp.Variable(r.size), cp.Variable(r.size)
    rules += [r <= 0.5 + over, -r <= 0.5 + under, over >= 0, under >= 0]
    return w @ (over + under)


def from_below(r, w, rules):
    t = cp.Variable(r.size)
    rules += [t <= r, t <= 1 - 2 * r, t <= 0.2]
    return -w @ t


def shifted_band(r, w, rules):
    shift = cp.Variable(r.size)
    rules += [r + shift <= 0.3, r + shift >= -0.4]
    return w @ cp.square(shift)


def shared_epigraph(r, w, rules):
    t = cp.Variable(r.size)
    rules += [cp.abs(r) <= t]
    return w @ t + 20 * cp.max(t)


def named_sum(r, w, rules):
    total = cp.Variable()
    t = cp.Variable(r.size)
    rules += [cp.abs(r) <= t, total == w @ t]
    return total


PIECEWISE_LINEAR = {
    "norm1": lambda r, w, _: cp.norm1(cp.multiply(w, r)),
    "quantile": lambda r, w, _: w @ (cp.abs(r) / 2 - 0.3 * r),
    "pos and neg": lambda r, w, _: w @ (cp.pos(r) + 3 * cp.neg(r)),
    "maximum": lambda r, w, _: w @ cp.maximum(0.2 * r, -0.8 * r),
    "four lines": lambda r, w, _: w @ cp.maximum(r, -0.3 * r, 2 * r - 1, -3 * r - 4, 0.1),
    "dead zone": lambda r, w, _: w @ cp.pos(cp.abs(r) - 0.5),
    "nested": lambda r, w, _: w @ cp.maximum(2 * cp.pos(cp.abs(r) - 1), cp.abs(r) / 3),
    "norm_inf": lambda r, w, _: cp.norm_inf(r),
    "max of abs": lambda r, w, _: cp.max(cp.multiply(w, cp.abs(r))),
    "range": lambda r, w, _: cp.max(r) - cp.min(r),
    "cvar": lambda r, w, _: cp.cvar(r, 0.9) + cp.cvar(-r, 0.8),
    "cvar of abs": lambda r, w, _: cp.cvar(cp.abs(r), 0.9),
    "largest": lambda r, w, _: cp.sum_largest(cp.abs(r), 7),
    "larger sum": lambda r, w, _: cp.maximum(cp.norm1(r), 3 * cp.sum(cp.pos(r))),
    "sum beyond a level": lambda r, w, _: cp.pos(cp.norm1(r) - 5),
    **{
        loss.__name__: loss
        for loss in (slacks, split, capped_slack, tube, from_below, shared_epigraph, named_sum)
    },
}
CURVED = {
    "squares": lambda r, w, _: cp.sum_squares(r),
    "weighted squares": lambda r, w, _: w @ cp.square(r),
    "huber": lambda r, w, _: w @ cp.huber(r, 0.7),
    "huber of pos": lambda r, w, _: w @ (cp.huber(cp.pos(r), 0.5) + cp.huber(cp.neg(r), 2)),
    "expectile": lambda r, w, _: cp.sum_squares(cp.pos(r)) + 4 * cp.sum_squares(cp.neg(r)),
    "squared dead zone": lambda r, w, _: cp.sum_squares(cp.pos(cp.abs(r) - 0.5)),
    "elastic": lambda r, w, _: cp.sum_squares(r) / 4 + w @ cp.abs(r),
    "squared norm1": lambda r, w, _: cp.square(cp.norm1(r)) / r.size,
    "shifted_band": shifted_band,
    "correlated": lambda r, w, _: cp.quad_form(
        r, np.eye(r.size) + 0.3 * np.eye(r.size, k=1) + 0.3 * np.eye(r.size, k=-1)
    ),
}
LOSSES = PIECEWISE_LINEAR | CURVED


def residuals(x, rng, rules, samples, is_named):
    X = np.column_stack([rng.normal(size=(samples, x.size - 1)), np.ones(samples)])
    r = X @ x - (X.sum(axis=1) + rng.standard_t(4, samples))
    if not is_named:
        return r
    name = cp.Variable(samples)
    rules.append(name == r)
    return name


def model(loss, limited=None, seed=0, samples=150, is_named=False, is_boxed=False, slack=0.02):
    """Minimises one loss. A `limited` one, of other samples, may pass its own least by `slack`."""
    rng, rules = np.random.default_rng(seed), []
    x = cp.Variable(4, bounds=[-5, 5] if is_boxed else None)
    weights = rng.uniform(0.5, 2, samples)
    if limited is not None:
        spent = LOSSES[limited](residuals(x, rng, rules, samples, is_named), weights, rules)
        least = cp.Problem(cp.Minimize(spent), rules).solve(solver="CLARABEL")
        rules.append(spent <= least + slack * (1 + abs(least)))
        for variable in cp.Problem(cp.Minimize(spent), rules).variables():
            variable.value = None  # CVXPY's cvar fails on variables that have values.
    else:
        rules.append(x[0] + 0.5 <= x[1])
    cost = LOSSES[loss](residuals(x, rng, rules, samples, is_named) + 0.5, weights, rules)
    return cp.Problem(cp.Minimize(cost), rules)


def as_problem(model):
    """The sparse problem that CVXPY hands to a solver."""
    data = model.get_problem_data(tallqp.cvxpy.TallQP())[0]
    keys = ("P", "q", "F", "G", "A", "b")
    return tallqp.Problem(*(data[key] for key in keys))
