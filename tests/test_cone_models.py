"""Models with second-order cones in CVXPY, and the presolve that they get."""

import cvxpy as cp
import numpy as np
import pytest

import tallqp

RNG = np.random.default_rng(0)
X, G = RNG.normal(size=(120, 6)), RNG.normal(size=(200, 6))
Y = X.sum(axis=1) + RNG.normal(size=120)
Z = np.exp(-1j * np.outer(np.linspace(0, 3, 300), np.arange(6)))
WANTED = np.exp(-1.5j * np.linspace(0, 3, 300))
T = cp.Variable()

#: For each, the variables and the cones that the presolve leaves, if they are known.
MODELS = {
    "a norm": (lambda x: (cp.norm(X @ x - Y), [G @ x <= 1]), 6, 0),
    "a scaled norm": (lambda x: (cp.norm(X @ x - Y) / 50 + 2, [x >= 1]), 6, 0),
    "a squared norm": (lambda x: (cp.norm(X @ x - Y) ** 2 + cp.sum(x), [G @ x <= 1]), 6, 0),
    "moduli": (lambda x: (cp.max(cp.abs(Z @ x - WANTED)), []), 7, 300),
    "limits on moduli": (lambda x: (cp.sum_squares(x - 1), [cp.abs(Z @ x) <= 1]), None, 300),
    "a robust row": (lambda x: (cp.sum(x), [G[0] @ x + 9 * cp.norm(x) <= 1]), 6, 1),
    "two norms in a row": (lambda x: (cp.sum(x), [cp.norm(x[:3]) + cp.norm(x[2:]) <= 1]), 7, 2),
    "a norm beside losses": (lambda x: (cp.norm1(X @ x - Y) + 30 * cp.norm(x), []), 7, 1),
    "a budget": (lambda x: (-cp.sum(x), [cp.norm1(X @ x) <= 90, cp.norm(x[:2]) <= 0.2]), 6, 1),
    "groups at zero": (lambda x: (cp.sum_squares(X @ x - Y) + 900 * cp.norm(x[:3]), []), None, 1),
    "an ellipsoid": (lambda x: (cp.sum(x), [cp.quad_form(x, X.T @ X) <= 2]), 6, 1),
    "a paraboloid": (lambda x: (cp.sum(x), [cp.sum_squares(x - 1) <= 3 * x[0] + 1]), 6, 1),
    "an epigraph": (lambda x: (T + cp.sum(x), [cp.sum_squares(X @ x - Y) <= 2 * T]), 6, 0),
    "two sizes": (lambda x: (cp.sum(x), [cp.SOC(x[0] + 2, x[1:]), cp.norm(x[:2]) <= 1]), 6, 2),
    "a geometric mean": (lambda x: (-cp.geo_mean(x), [abs(G) @ x <= 1]), None, None),
    "a 4-norm": (lambda x: (cp.pnorm(X @ x - Y, 4), []), None, None),
    "reciprocals": (lambda x: (cp.sum(cp.inv_pos(x)) + cp.sum_squares(x), []), None, None),
}  # fmt: skip


def flat_duals(rules):
    parts = [
        rule.dual_value if isinstance(rule.dual_value, list) else [rule.dual_value]
        for rule in rules
    ]
    return np.concatenate([np.zeros(1), *(np.ravel(each) for part in parts for each in part)])


@pytest.mark.filterwarnings("ignore:.*is being approximated")
@pytest.mark.parametrize("name", MODELS)
def test_models_and_their_duals_agree_with_clarabel(name):
    make, variables, cones = MODELS[name]
    x = cp.Variable(6)
    cost, rules = make(x)
    model = cp.Problem(cp.Minimize(cost), rules)
    expected = model.solve(cp.CLARABEL), x.value, flat_duals(rules)
    assert model.solve(solver=tallqp.cvxpy.TallQP()) == pytest.approx(expected[0], rel=1e-6)
    assert model.status == "optimal"
    assert x.value == pytest.approx(expected[1], abs=1e-3)
    assert flat_duals(rules) == pytest.approx(expected[2], abs=1e-2 * abs(expected[2]).max())
    presolved = model.solver_stats.extra_stats
    assert variables in (None, len(presolved.x))
    assert cones in (None, sum(map(len, presolved.cone_z or ())))


def test_the_least_norm_is_least_squares_to_the_last_digits():
    x = cp.Variable(6)
    for target in (Y, X.sum(axis=1)):  # The second is fitted exactly.
        model = cp.Problem(cp.Minimize(cp.norm(X @ x - target)))
        model.solve(solver=tallqp.cvxpy.TallQP())
        assert x.value == pytest.approx(np.linalg.lstsq(X, target)[0], abs=1e-12)
        assert not model.solver_stats.extra_stats.cone_z


@pytest.mark.parametrize(
    "attributes", [{}, {"nonneg": True}, {"bounds": [9, 99]}, {"bounds": [0, 1]}]
)
@pytest.mark.parametrize("cost", [lambda t: t, cp.square, lambda t: cp.square(t) - 30 * t])
def test_a_bound_on_a_norms_variable_still_holds(attributes, cost):
    x, t = cp.Variable(6), cp.Variable(**attributes)
    model = cp.Problem(cp.Minimize(cost(t)), [cp.SOC(2 * t, X @ x - Y)])
    expected = model.solve(cp.CLARABEL)
    assert model.solve(solver=tallqp.cvxpy.TallQP()) == pytest.approx(expected, rel=1e-6)


@pytest.mark.parametrize("unit", [1e-5, 1, 1e6])
def test_a_limit_on_a_sum_of_squares_keeps_its_digits_in_any_units(unit):
    x = cp.Variable(6)
    rule = cp.sum_squares(x - unit) <= 4 * unit**2
    cp.Problem(cp.Minimize(x[0]), [rule]).solve(solver=tallqp.cvxpy.TallQP())
    assert x.value / unit == pytest.approx([-1, 1, 1, 1, 1, 1], abs=1e-10)
    assert rule.dual_value * unit == pytest.approx(0.25)


def test_statuses_and_the_proof_of_a_conflict():
    x, solver = cp.Variable(2), tallqp.cvxpy.TallQP()
    rules = [cp.norm(x) <= 1, x[0] >= 2]
    assert cp.Problem(cp.Minimize(cp.norm(x - 7)), rules).solve(solver=solver) == np.inf
    assert rules[0].dual_value - 2 * rules[1].dual_value == pytest.approx(-1)
    assert cp.Problem(cp.Minimize(-x[0]), [cp.norm(x) <= 2 * x[0]]).solve(solver=solver) == -np.inf


def test_parameters_and_warm_starts():
    x, radius, target = cp.Variable(6), cp.Parameter(nonneg=True), cp.Parameter(6)
    model = cp.Problem(cp.Minimize(cp.norm(x - target)), [cp.norm(x) <= radius])
    solver = tallqp.cvxpy.TallQP()
    for k in range(4):
        radius.value, target.value = 1 + k / 10, 5 * G[k]
        model.solve(solver=solver, warm_start=True)
        assert x.value == pytest.approx(radius.value * G[k] / np.linalg.norm(G[k]), abs=1e-9)


@pytest.mark.parametrize("by_name", [False, True])
def test_other_cones_and_integers_are_refused_by_name(by_name):
    solver = tallqp.register_cvxpy() if by_name else tallqp.cvxpy.TallQP()
    for cost, word in (
        (cp.exp(cp.Variable()), "exponential"),
        (cp.lambda_max(cp.Variable((2, 2), symmetric=True)), "semidefinite"),
        (cp.norm(cp.Variable(2, integer=True)), "integer"),
    ):
        with pytest.raises(cp.SolverError, match=word):
            cp.Problem(cp.Minimize(cost)).solve(solver=solver)


@pytest.mark.parametrize("kind", ["variance", "sharpe", "cap"])
def test_skfolios_portfolios(kind):
    optimization = pytest.importorskip("skfolio.optimization")
    goals = optimization.ObjectiveFunction
    settings = {
        "variance": {},
        "sharpe": {"objective_function": goals.MAXIMIZE_RATIO},
        "cap": {"objective_function": goals.MAXIMIZE_RETURN, "max_standard_deviation": 0.007},
    }[kind]
    returns = np.random.default_rng(0).normal(0.05, 1, (1000, 15)) * np.linspace(0.01, 0.03, 15)
    ours, theirs = (
        optimization.MeanRisk(solver=name, **settings).fit(returns).weights_
        for name in (tallqp.register_cvxpy(), "CLARABEL")
    )
    assert ours == pytest.approx(theirs, abs=1e-3)
