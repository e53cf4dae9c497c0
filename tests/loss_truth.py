"""Checks of answers to problems with losses and budgets, which share no code with the solver."""

import numpy as np
from scipy import sparse


def sides(problem):
    """For the upper and the lower sides: sign, limit times sign, the two prices, and the cap."""
    m = problem.m
    cap = np.full(m, np.inf) if problem.max_slope is None else problem.max_slope
    for sign, limit, own in (
        (1, problem.h, (None, None)),
        (-1, problem.h_lower, (problem.penalty_lower, problem.quadratic_penalty_lower)),
    ):
        if limit is None:
            continue
        upper = (problem.penalty, problem.quadratic_penalty)
        prices = [
            usual if given is None else given for given, usual in zip(own, upper, strict=True)
        ]
        if prices[0] is None and prices[1] is None:
            prices[0] = np.full(m, np.inf)
        linear, quadratic = (np.zeros(m) if price is None else price for price in prices)
        hard = np.isinf(linear + quadratic)
        yield (
            sign,
            sign * limit,
            np.where(hard, np.inf, np.minimum(linear, cap)),
            np.where(hard, 0, quadratic),
            np.where(hard, np.inf, cap),
        )


def side_cost(past, linear, quadratic, cap):
    over = np.maximum(past, 0)
    with np.errstate(divide="ignore", invalid="ignore"):
        curved = np.where(quadratic > 0, np.minimum(over, (cap - linear) / quadratic), over)
        return np.where(
            over > 0,
            curved * (linear + quadratic * curved / 2)
            + np.where(over > curved, cap * (over - curved), 0),
            0,
        )


def objective(problem, x):
    cost = problem.q @ x + (0 if problem.P is None else x @ problem.P @ x / 2)
    for sign, limit, linear, quadratic, cap in sides(problem):
        costs = side_cost(sign * (problem.G @ x) - limit, linear, quadratic, cap)
        cost += costs[np.isfinite(linear)].sum()
    return cost


def budget_value(budget, x):
    return (0 if budget.a is None else budget.a @ x) + budget.penalty @ np.maximum(
        budget.G @ x - budget.h, 0
    )


class Balance:
    """The terms of the optimality conditions, each with the size of what it sums."""

    def __init__(self, problem, x):
        self.x, self.errors, self.gap, self.gap_size = x, [0.0], 0.0, 1e-300
        curved = 0 * x if problem.P is None else problem.P @ x
        self.force, self.size = curved + problem.q, abs(curved) + abs(problem.q)

    def push(self, G, z):
        self.force = self.force + G.T @ z
        self.size = self.size + abs(G).T @ abs(z)

    def add_side(self, G, sign, limit, linear, quadratic, cap, z):
        past, z = sign * (G @ self.x) - limit, np.maximum(sign * z, 0)
        scale = abs(G) @ (abs(self.x) + 1e-6 * abs(self.x).max() + 1e-12) + 1e-300
        hard, steepest = np.isinf(linear), np.where(quadratic > 0, cap, linear)
        self.errors += [
            np.max(past[hard] / scale[hard], initial=0),
            np.max((z - steepest) / (z + 1e-300), initial=0),
        ]
        cost = np.where(hard, 0, side_cost(past, linear, quadratic, cap))
        conjugate = np.maximum(z - linear, 0) ** 2 / np.where(quadratic > 0, 2 * quadratic, np.inf)
        self.gap += np.abs(cost + conjugate - z * np.where(z > 0, past, 0)).sum()
        self.gap_size += cost.sum() + 1e-5 * z @ scale


def kkt_error(problem, result):
    """Stationarity on each variable's own scale, feasibility, and the gap beside the losses."""
    x, n = result.x, problem.n
    balance = Balance(problem, x)

    def add_hard(G, lower, upper, z):
        balance.push(G, z)
        for sign, limit in ((1, upper), (-1, lower)):
            limit = np.full(len(z), np.inf) if limit is None else sign * limit
            balance.add_side(G, sign, limit, *np.tile([[np.inf], [0], [np.inf]], len(z)), z)

    if problem.m:
        balance.push(problem.G, result.z)
        for side in sides(problem):
            balance.add_side(problem.G, *side, result.z)
    if problem.p:
        add_hard(problem.A, problem.b, problem.b, result.y)
    add_hard(np.eye(n), problem.lb, problem.ub, result.z_box)
    for k, budget in enumerate(problem.budgets):
        price, z = result.budget_multipliers[k], result.budget_z[k]
        a = np.zeros(n) if budget.a is None else budget.a
        balance.push(budget.G, z)
        balance.push(a[None], np.array([price]))
        balance.add_side(budget.G, 1, budget.h, price * budget.penalty, 0 * z, z + np.inf, z)
        size = (
            abs(budget.limit)
            + abs(a) @ abs(x)
            + 1e-3 * budget.penalty @ (abs(budget.G) @ abs(x))
            + 1e-9
        )
        excess = budget_value(budget, x) - budget.limit
        balance.errors += [excess / size, -price, -z.min(initial=0)]
        balance.gap += abs(price * excess)
        balance.gap_size += price * size
    stationarity = abs(balance.force) / (balance.size + 1e-6 * balance.size.max() + 1e-300)
    gap = balance.gap / (balance.gap_size + abs(problem.q) @ abs(x) * 1e-3 + 1e-9)
    return float(np.max([*balance.errors, stationarity.max(), gap]))


def assert_solves(problem, result, tol=1e-7):
    assert result.status == "optimal", result
    assert kkt_error(problem, result) <= tol, result
    expected = objective(problem, result.x)
    assert (
        abs(result.objective - expected)
        <= 1e-8 * (abs(expected) + abs(problem.q) @ abs(result.x)) + 1e-9
    )


def assert_cannot_be_met(problem, result):
    """Soft rows of G have no part in the proof, and a budget's have one up to its multiplier."""
    assert result.status == "infeasible", result
    proof, force, support, size = result.certificate, 0, 0, 0
    blocks = [(np.eye(problem.n), problem.lb, problem.ub, proof.z_box)]
    if problem.m:
        blocks.append((problem.G, problem.h_lower, problem.h, proof.z))
        for sign, _, linear, _, _ in sides(problem):
            assert not np.any((sign * proof.z > 0) & np.isfinite(linear))
    if problem.p:
        blocks.append((problem.A, problem.b, problem.b, proof.y))
    for budget, price, z in zip(
        problem.budgets, proof.budget_multipliers, proof.budget_z, strict=True
    ):
        assert np.all((z >= 0) & (z <= price * budget.penalty * (1 + 1e-12)))
        a = np.zeros(problem.n) if budget.a is None else budget.a
        blocks += [
            (budget.G, None, budget.h, z),
            (a[None], None, np.array([budget.limit]), np.array([price])),
        ]
    for G, lower, upper, z in blocks:
        force, size = force + G.T @ z, size + abs(G).T @ abs(z)
        support += sum(
            z[used] @ side[used] for side, used in ((upper, z > 0), (lower, z < 0)) if used.any()
        )
    assert support < -0.99
    assert np.all(abs(force) <= 1e-9 * size)


def peer_objective(problem):
    """The optimal value of the form with a variable for each violation, by Clarabel."""
    import cvxpy as cp

    x = cp.Variable(problem.n)
    cost, rules = problem.q @ x, []
    if problem.P is not None:
        cost += cp.quad_form(x, cp.psd_wrap(problem.P)) / 2
    for sign, limit, linear, quadratic, cap in sides(problem) if problem.m else ():
        rows = np.flatnonzero(np.isfinite(limit))
        soft, capped = (np.flatnonzero(np.isfinite(price[rows])) for price in (linear, cap))
        past = sign * sparse.csr_array(problem.G)[rows] @ x - limit[rows]
        for used, slope, bend in ((soft, linear, quadratic), (capped, cap, 0 * quadratic)):
            if len(used):
                t = cp.Variable(len(used), nonneg=True)
                past -= sparse.eye_array(len(rows), format="csc")[:, used] @ t
                cost += slope[rows[used]] @ t + bend[rows[used]] / 2 @ cp.square(t)
        rules += [past <= 0] if len(rows) else []
    for budget in problem.budgets:
        spent = budget.penalty @ cp.pos(budget.G @ x - budget.h)
        rules.append(spent + (0 if budget.a is None else budget.a @ x) <= budget.limit)
    rules += [problem.A @ x == problem.b] if problem.p else []
    for sign, bound in ((1, problem.ub), (-1, problem.lb)):
        if bound is not None and (used := np.flatnonzero(np.isfinite(bound))).size:
            rules.append(sign * x[used] <= sign * bound[used])
    return cp.Problem(cp.Minimize(cost), rules).solve("CLARABEL")
