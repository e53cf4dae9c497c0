import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tallqp
from tallqp import Problem
from truth import peer_objective


def with_explicit_violations(problem):
    """The same problem with a variable for each soft row's violation."""
    n, m = problem.n, problem.m
    soft = np.isfinite(problem.penalty)
    lift = -np.eye(m)[:, soft]
    P = np.zeros((n + soft.sum(),) * 2)
    P[:n, :n], P[n:, n:] = problem.P, np.diag(problem.quadratic_penalty[soft])
    G = np.block([[problem.G, lift], [-problem.G, lift]])
    lb = np.r_[np.full(n, -np.inf), np.zeros(soft.sum())]
    return Problem(
        P, np.r_[problem.q, problem.penalty[soft]], G, np.r_[problem.h, -problem.h_lower], lb=lb
    )


@pytest.mark.parametrize("method", ["auto", "affine-scaling"])
@given(seed=st.integers(0, 2**32))
def test_soft_rows_equal_their_explicit_form(method, seed):
    rng = np.random.default_rng(seed)
    n, m = rng.integers(1, 6), rng.choice([3, 20, 120])
    hard = rng.random(m) < 0.2
    h = np.where(hard, 1, rng.normal(size=m))
    problem = Problem(
        np.eye(n), rng.normal(size=n), rng.normal(size=(m, n)), h,
        h_lower=h - np.where(hard, 3, rng.choice([0, 2, np.inf], m)),
        penalty=np.where(hard, np.inf, rng.choice([0.1, 5], m)),
        quadratic_penalty=rng.choice([0, 2], m),
    )  # fmt: skip
    result = problem.solve(method=method)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(
        peer_objective(with_explicit_violations(problem)), 1e-6, 1e-6
    )
    values = problem.G @ result.x
    violations = np.maximum(np.maximum(values - problem.h, problem.h_lower - values), 0)
    assert result.violations == pytest.approx(violations, abs=1e-12)


def test_a_quantile_is_a_sample():
    samples = np.random.default_rng(0).normal(size=20_001)
    result = tallqp.solve(
        None, [-0.9 * len(samples)], np.ones((len(samples), 1)), samples, penalty=1
    )
    assert result.x[0] == pytest.approx(np.quantile(samples, 0.9), abs=1e-10)


def test_a_quadratic_penalty_alone_is_least_squares():
    rng = np.random.default_rng(0)
    G, h = rng.normal(size=(3000, 5)), rng.normal(size=3000)
    result = tallqp.solve(None, np.zeros(5), G, h, h_lower=h, quadratic_penalty=1)
    assert result.x == pytest.approx(np.linalg.lstsq(G, h, rcond=None)[0], abs=1e-7)


def test_a_large_penalty_is_exact():
    problem = tallqp.problems.random_qp(20_000, 10)
    assert problem.replace(penalty=1e4).solve().x == pytest.approx(problem.solve().x, abs=1e-8)


def test_only_hard_rows_conflict():
    G, h = [[1], [-1], [-1]], [0, -1, -2]
    assert tallqp.solve(None, [0], G, h, penalty=[np.inf, 1, 0]).objective == pytest.approx(1)
    result = tallqp.solve(None, [0], G, h, penalty=[np.inf, np.inf, 1])
    assert result.certificate.conflicts == [("h", 0), ("h", 1)]


def test_a_penalty_bounds_the_cost_only_if_it_is_steep_enough():
    assert tallqp.solve(None, [-2], [[1]], 5, penalty=3).x == pytest.approx([5])
    assert tallqp.solve(None, [-2], [[1]], 5, penalty=1).status == "unbounded"
    assert tallqp.solve(None, [-2], [[1]], 5, penalty=1, quadratic_penalty=1).x == pytest.approx(
        [6]
    )


def test_slow_but_steady_progress_is_not_taken_for_a_stall():
    rng, m, n = np.random.default_rng(20_010), 10_000, 9
    features, targets = rng.standard_cauchy(size=(m, n)), rng.standard_cauchy(m)
    G = np.c_[np.r_[features, -features], -np.ones(2 * m)]
    problem = Problem(None, np.eye(n + 1)[n], G, np.r_[targets, -targets], penalty=0.02)
    result = problem.solve()
    assert result.status == "optimal"
    # Multipliers within the penalty that balance the cost give a lower bound on it.
    assert np.all((result.z >= 0) & (result.z <= 0.02))
    assert G.T @ result.z == pytest.approx(-problem.q, abs=1e-7)
    cost = result.x[n] + 0.02 * np.maximum(G @ result.x - problem.h, 0).sum()
    assert cost == pytest.approx(-problem.h @ result.z, rel=1e-7)
