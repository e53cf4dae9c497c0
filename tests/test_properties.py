"""Planted outcomes survive permutation, rescaling and duplication."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import planted
from truth import assert_infeasible, assert_optimal, assert_unbounded

generators = st.integers(0, 2**32).map(np.random.default_rng)
pytestmark = pytest.mark.parametrize("change", planted.CHANGES)


@given(rng=generators)
def test_planted_optimum(change, rng):
    problem, x = planted.with_optimum(rng)
    changed = change(rng, problem)
    result = changed.solve()
    assert_optimal(changed, result)
    assert result.objective == pytest.approx(x @ (problem.P @ x / 2 + problem.q), 1e-7, 1e-7)


@given(rng=generators)
def test_planted_infeasibility(change, rng):
    problem = change(rng, planted.infeasible(rng))
    assert_infeasible(problem, problem.solve())


@given(rng=generators)
def test_planted_ray(change, rng):
    problem = change(rng, planted.unbounded(rng))
    assert_unbounded(problem, problem.solve())


@given(rng=generators)
def test_wide_lps(change, rng):
    shape = (int(rng.choice([40, 150])), int(rng.choice([0, 3, 8])), int(rng.choice([0, 1, 5])))
    problem = change(rng, planted.with_optimum(rng, shape, linear=True)[0])
    assert_optimal(problem, problem.solve())
    problem = change(rng, planted.unbounded(rng, shape).replace(P=None))
    assert_unbounded(problem, problem.solve())


@pytest.mark.parametrize("method", ["cr-mpc", "mehrotra"])
@pytest.mark.parametrize("truth", ["infeasible", "unbounded"])
def test_a_published_rule_mostly_finds_a_proof_and_makes_no_false_claim(change, method, truth):
    statuses = [
        change(rng, getattr(planted, truth)(rng))
        .solve(method=method, rule="r", max_iter=150)
        .status
        for rng in map(np.random.default_rng, range(30))
    ]
    assert set(statuses) <= {truth, "inaccurate", "numerical_error", "iteration_limit"}
    assert statuses.count(truth) >= 24, statuses.count(truth)
