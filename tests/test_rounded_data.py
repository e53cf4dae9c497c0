"""Data that are consistent but for their own rounding have an optimum. Real conflicts have none."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import optimize

import tallqp
from fit_truth import generators, solution
from tallqp import Problem


@given(rng=generators, noise=st.sampled_from([-3e-17, -9e-16, -4e-15]), is_curved=st.booleans())
def test_a_computed_zero_is_zero(rng, noise, is_curved):
    n, count = 8, rng.integers(1, 4)
    A = np.vstack([np.arange(n) < count, rng.uniform(0.5, 2, n)])
    problem = Problem(is_curved * np.eye(n), rng.normal(size=n), A=A, b=[noise, 5], lb=0, ub=4)
    exact = solution(problem.replace(b=[0, 5]))
    assert solution(problem) == pytest.approx(exact, abs=1e-7)
    assert exact[:count] == pytest.approx(0, abs=1e-12)


@given(rng=generators, digits=st.sampled_from([9, 12, 14]), is_bounded=st.booleans())
def test_shares_and_their_total_agree_to_the_callers_tolerance(rng, digits, is_bounded):
    shares = rng.dirichlet(np.full(4, 5))
    A = np.vstack([np.kron(np.eye(4), np.ones(3)), np.ones(12)])
    b, lb = np.append(shares.round(digits), 1), 0 if is_bounded else None
    x = solution(Problem(np.eye(12), np.zeros(12), A=A, b=b, lb=lb), tol=1e-6)
    assert x == pytest.approx(np.repeat(shares / 3, 3), abs=1e-6)


def transports_like_highs(cost, supply, demand):
    """Whether there is an answer. Any answer is right."""
    rows, columns = cost.shape
    A = np.vstack([np.kron(np.eye(rows), np.ones(columns)), np.tile(np.eye(columns), rows)])
    b = np.r_[supply, demand]
    ours = tallqp.linprog(cost.ravel(), A_eq=A, b_eq=b)
    assert ours.status != 2
    if ours.success:
        # HiGHS refuses some of these too, unless it is spared the last, dependent row.
        peer = optimize.linprog(cost.ravel(), A_eq=A[:-1], b_eq=b[:-1])
        assert A @ ours.x == pytest.approx(b, abs=1e-6)
        assert not peer.success or ours.fun == pytest.approx(peer.fun, abs=1e-5 * cost.max())
    return ours.success


@given(rng=generators)
def test_transport_between_float32_marginals(rng):
    shape = rng.integers(3, 12, 2)
    supply, demand = (rng.dirichlet(np.full(count, 5)).astype(np.float32) for count in shape)
    assert transports_like_highs(rng.random(shape), supply, demand)


def test_transport_between_histograms_with_vanishing_tails():
    answered = []
    for rng in map(np.random.default_rng, range(100)):
        cells = np.arange(float(rng.integers(8, 16)))
        bells = np.exp(-0.5 * (cells - rng.uniform(0, len(cells), (2, 1))) ** 2)
        cost = (cells[:, None] - cells) ** 2
        answered.append(transports_like_highs(cost, *(bells / bells.sum(axis=1, keepdims=True))))
    assert np.mean(answered) >= 0.95


@given(rng=generators, unit=st.sampled_from([1e-30, 1e-16, 1e-8, 1]))
def test_a_real_conflict_is_found_in_any_units(rng, unit):
    shares = rng.dirichlet(np.full(4, 5))
    A = np.vstack([np.kron(np.eye(4), np.ones(3)), np.ones(12)])
    problem = Problem(None, rng.random(12), A=A, b=unit * np.append(shares, 1.001), lb=0)
    result = problem.solve()
    assert result.status == "infeasible"
    assert result.certificate.y @ problem.b == pytest.approx(-1)
    assert (unit * result.certificate.y @ A).min() > -1e-6


@pytest.mark.parametrize(("side", "status"), [(-3e-15, "optimal"), (-1e-6, "infeasible")])
def test_a_row_of_zeros_may_miss_its_side_by_the_rounding_of_others(side, status):
    problem = Problem(None, [1, 1], [[0, 0], [-1, -1]], [side, -7], lb=0, ub=1e15)
    assert problem.solve().status == status


def test_sides_that_cross_by_rounding_meet():
    assert solution(Problem(None, [1, -1], lb=[0.1 + 0.2, 0], ub=[0.3, 1])) == pytest.approx(
        [0.3, 1]
    )
    assert Problem(None, [1], lb=0.3001, ub=0.3).solve().status == "infeasible"


@given(rng=generators, noise=st.sampled_from([-4e-22, -1e-19, 0]), is_diagonal=st.booleans())
def test_the_variance_of_cash_may_be_noise(rng, noise, is_diagonal):
    returns = np.c_[rng.normal(1e-3, 0.03, (300, 5)), np.full(300, 1e-4)]
    P = np.diag(returns.var(axis=0)) if is_diagonal else np.cov(returns.T)
    P[-1] = P[:, -1] = 0
    exact = Problem(P.copy(), -0.1 * returns.mean(axis=0), A=np.ones(6), b=1, lb=0)
    P[-1, -1] = noise
    assert solution(exact.replace(P=P)) == pytest.approx(solution(exact), abs=1e-7)
