"""Outliers, fading weights and rows of very different sizes loosen nothing for the other rows."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import optimize

import tallqp
from fit_truth import generators, highs_quantile, pinball, quantile_fit, solution, with_ones
from loss_truth import assert_solves, peer_objective
from tallqp.sklearn import MinimaxRegressor

pytestmark = pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")

sizes = st.sampled_from([41, 301, 3001])
far = st.sampled_from([1e6, 999999999, 1e12, 1e19])


def line(rng, m, features=2):
    X = with_ones(rng.normal(size=(m, features)))
    return X, X @ rng.normal(size=features + 1) + rng.standard_t(3, m)


@given(rng=generators, m=st.sampled_from([5, 7, 21, 1001]), far=far)
def test_a_median_ignores_how_far_its_outliers_are(rng, m, far):
    y = 10 * rng.normal(size=m)
    y[: rng.integers(1, m // 2 + 1)] = far
    assert solution(quantile_fit(np.ones((m, 1)), y)) == pytest.approx([np.median(y)], abs=1e-7)


@given(rng=generators, m=sizes, far=far)
def test_so_does_a_median_regression(rng, m, far):
    X, y = line(rng, m)
    is_out = np.arange(m) <= m // 40
    expected, _ = highs_quantile(X, np.where(is_out, 1e4, y))
    assert solution(quantile_fit(X, np.where(is_out, far, y))) == pytest.approx(expected, abs=1e-6)


@given(rng=generators, m=sizes, far=far)
def test_and_a_huber_fit(rng, m, far):
    X, y = line(rng, m)
    y[: m // 40 + 1] = far
    x = solution(
        tallqp.Problem(None, np.zeros(3), X, y, h_lower=y, quadratic_penalty=1, max_slope=1.35)
    )
    assert abs(X.T @ np.clip(X @ x - y, -1.35, 1.35)).max() < 1e-8 * m


@given(rng=generators, decades=st.sampled_from([3, 9, 12]), is_weighted=st.booleans())
def test_each_group_gets_its_own_median_to_its_own_digits(rng, decades, is_weighted):
    group = rng.permutation(np.repeat(np.arange(12), 2 * rng.integers(0, 200, 12) + 1))
    spreads, weights = 10.0 ** (decades * rng.random((2, 12)))
    y = spreads[group] * rng.normal(1, 1, len(group))
    x = solution(quantile_fit(np.eye(12)[group], y, weights=weights[group] if is_weighted else 1.0))
    medians = [np.median(y[group == k]) for k in range(12)]
    assert x / spreads == pytest.approx(medians / spreads, abs=1e-6)


@pytest.mark.parametrize("terms", [12, 14, 16])
def test_an_optimal_minimax_fit_beats_least_squares_however_small_its_error(terms):
    t = 0.5 - 0.499 * np.cos(np.linspace(0, np.pi, 2000))
    basis, ones = t[:, None] ** np.arange(1, 2 * terms, 2) / np.tanh(t)[:, None], np.ones((2000, 1))
    G = np.block([[basis, -ones], [-basis, -ones]])
    x = solution(tallqp.Problem(None, np.eye(terms + 1)[terms], G, np.r_[ones, -ones].ravel()))
    fitted = np.linalg.lstsq(basis, ones[:, 0], rcond=1e-16)[0]
    ours, theirs = (abs(basis.astype(np.longdouble) @ c - 1).max() for c in (x[:terms], fitted))
    assert ours <= 2 * theirs + 1e-14


def fading(rng, m):
    """Down to subnormal numbers and zero."""
    age = np.linspace(0, 1, m)
    return np.exp(-rng.choice([100, 400, 800]) * age ** rng.choice([1, 2]))


@given(rng=generators, m=st.sampled_from([3001, 9001]), level=st.sampled_from([0.5, 0.9]))
@settings(max_examples=30)
def test_a_quantile_with_fading_weights(rng, m, level):
    (X, y), weights = line(rng, m), fading(rng, m)
    kept = weights > 1e-9
    expected, _ = highs_quantile(X[kept], y[kept], level, weights[kept])
    assert solution(quantile_fit(X, y, level, weights)) == pytest.approx(expected, abs=1e-4)


@given(rng=generators, m=st.sampled_from([301, 3001]))
def test_a_squared_hinge_with_fading_weights(rng, m):
    (X, y), weights = line(rng, m), fading(rng, m)
    G = -np.sign(y)[:, None] * X
    x = solution(tallqp.Problem(np.eye(3), np.zeros(3), G, -1, quadratic_penalty=weights))
    # The cost curves by at least 1, so its gradient bounds the error in x.
    assert abs(x + G.T @ (weights * np.maximum(G @ x + 1, 0))).max() < 1e-7


@given(rng=generators)
@settings(max_examples=20)
def test_a_minimax_fit_with_fading_error_weights(rng):
    (X, y), weights = line(rng, 1000), fading(rng, 1000)
    fit = MinimaxRegressor().fit(X[:, :-1], y, error_weight=weights)
    rows, ones = weights[:, None] * X, np.ones((1000, 1))
    peer = optimize.linprog(
        [0, 0, 0, 1], np.block([[rows, -ones], [-rows, -ones]]), np.r_[weights * y, -weights * y],
        bounds=(None, None),
    )  # fmt: skip
    assert fit.max_error_ == pytest.approx(peer.fun, rel=1e-5)


@given(rng=generators, is_short=st.booleans(), half_life=st.sampled_from([8, 30, np.inf]))
@settings(max_examples=25)
def test_a_cvar_limit_needs_neither_bounds_nor_even_chances(rng, is_short, half_life):
    returns = rng.normal(np.linspace(0, 0.002, 6), np.linspace(0.01, 0.03, 6), (800, 6))
    chances, risk = 0.5 ** (np.arange(800) / half_life), np.eye(7)[6]
    cvar = tallqp.Budget(-with_ones(returns), 0, chances / chances.sum() / 0.1, risk, 0.03)
    lb = None if is_short else np.r_[np.zeros(6), -np.inf]
    q = np.append(-returns.mean(axis=0), 0)
    problem = tallqp.Problem(None, q, A=1 - risk, b=1, lb=lb, budgets=[cvar])
    result = problem.solve()
    assert_solves(problem, result)
    assert result.objective == pytest.approx(peer_objective(problem), rel=1e-4, abs=1e-7)


@given(rng=generators, level=st.sampled_from([1e-4, 0.99, 0.999]))
@settings(max_examples=20)
def test_a_tail_quantile_of_heavy_claims(rng, level):
    X, y = line(rng, 20_000, 3)
    y += rng.pareto(1.5, len(y))
    x = solution(quantile_fit(X, y, level))
    assert pinball(y - X @ x, level) == pytest.approx(highs_quantile(X, y, level)[1], rel=1e-6)


@pytest.mark.parametrize("seed", range(3))
def test_a_warm_median_forgets_an_extreme_quantile(seed):
    X, y = line(np.random.default_rng(seed), 20_000)
    solver = tallqp.Solver(quantile_fit(X, y, 1 - 1e-4), threads=1)
    solver.solve()
    solver.update(penalty=0.5, penalty_lower=0.5)
    warm, cold = solver.solve(), quantile_fit(X, y).solve(threads=1)
    assert warm.x == pytest.approx(cold.x, abs=1e-7)
    assert warm.iterations <= 2 * cold.iterations


def polynomial_above(rng):
    """A polynomial on a long range, whose cost weighs only its start. Returns the planted x."""
    degree, t = int(rng.integers(3, 6)), np.arange(float(rng.choice([5000, 20_000])))
    powers = np.vander(t, degree + 1)
    touching = np.sort(rng.choice(40, degree + 1, replace=False))
    x, room = (
        rng.normal(size=degree + 1) / 20.0 ** np.arange(degree, -1, -1),
        1 + (t / 20) ** degree,
    )
    room[touching] = 0
    q = rng.uniform(1, 2, degree + 1) @ powers[touching]
    return tallqp.Problem(None, q, -powers, room - powers @ x), x


def test_rows_far_shorter_than_the_typical_one_may_carry_the_solution():
    answered = []
    for rng in map(np.random.default_rng, range(20)):
        problem, x = polynomial_above(rng)
        result = problem.solve()
        answered.append(result.status == "optimal")
        touching = np.flatnonzero((problem.h - problem.G @ x)[:40] < 0.5)
        misses = problem.G[touching] @ (result.x - x)
        assert not answered[-1] or abs(misses).max() < 1e-5
    assert np.mean(answered) >= 0.9


@given(rng=generators)
@settings(max_examples=30)
def test_a_wide_lp_with_endless_solutions_returns_a_near_one(rng):
    A = rng.normal(size=(4, 60))
    z_box = rng.random(60) * (rng.random(60) < 0.5)
    x = solution(
        tallqp.Problem(None, rng.normal(size=4) @ A + z_box, A=A, b=A @ (z_box == 0), lb=0)
    )
    assert x @ z_box == pytest.approx(0, abs=1e-6)
    assert x.max() < 1e6
