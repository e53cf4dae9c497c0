"""CR-MPC and the working-set rules."""

import numpy as np
import pytest

from tallqp import problems
from truth import assert_optimal

RULES = ["tuned", "r", "jot", "ffk-cwh", "most-active", "all"]


def sizes(result):
    return [record.working_set_size for record in result.history]


@pytest.mark.parametrize("rule", RULES)
@pytest.mark.parametrize("make", [problems.random_qp, problems.random_lp, problems.data_fit])
@pytest.mark.parametrize("feasible_start", [True, False])
def test_every_rule_reaches_the_optimum(rule, make, feasible_start):
    problem = make(2000, 12)
    result = problem.solve(problem.start if feasible_start else None, method="cr-mpc", rule=rule)
    assert_optimal(problem, result)
    assert result.method == "cr-mpc"


@pytest.mark.parametrize("rule", RULES)
def test_iterates_are_strictly_feasible_and_descend(rule):
    problem, seen = problems.random_qp(3000, 15, seed=3), []
    problem.solve(problem.start, method="cr-mpc", rule=rule, callback=seen.append)
    assert np.all(np.diff([record.objective for record in seen]) <= 1e-13)
    slacks = [(problem.h - problem.G @ record.x).min() for record in seen]
    assert min(slacks[:-2]) > 0
    assert min(slacks) > -1e-13


def test_rule_r_ends_on_the_active_set():
    problem = problems.random_qp(3000, 10, seed=1)
    result = problem.solve(problem.start, method="cr-mpc", rule="r", r_theta=0.1)
    assert sizes(result)[0] == 2 * problem.n
    assert sizes(result)[-1] == np.count_nonzero(result.z)


def test_rules_take_the_sizes_they_define():
    problem = problems.random_lp(3000, 10)

    def run(**options):
        return sizes(problem.solve(problem.start, method="cr-mpc", **options))

    assert set(run(rule="all")) == {3000}
    assert set(run(rule="most-active", working_set_size=77)) == {77}
    jot = run(rule="jot", max_working_set=900)
    assert jot[0] == 900
    assert 10 <= jot[-1] < 100


@pytest.mark.parametrize(
    ("make", "published"),
    [(problems.random_qp, 13.2), (problems.random_lp, 14.3), (problems.data_fit, 38.7)],
)
def test_rule_r_needs_no_more_iterations_than_published(make, published):
    cases = [make(10_000, n) for n in (10, 20, 50, 100, 200)]
    results = [case.solve(case.start, method="cr-mpc", rule="r") for case in cases]
    assert all(result.status == "optimal" for result in results)
    assert np.mean([result.iterations for result in results]) <= 1.2 * published


def test_the_penalty_rises_until_it_is_exact():
    # Nearly parallel rows need multipliers far above the first penalty.
    problem = problems.Generated(np.eye(2), [0, 0], [[1, -1e-3], [-1, -1e-3]], [-1e-3, -1e-3])
    result = problem.solve(method="cr-mpc", rule="r")
    assert result.x == pytest.approx([0, 1], abs=1e-8)
    assert result.z == pytest.approx([500, 500])


def test_rounding_in_the_normal_matrix_does_not_hold_up_the_last_steps():
    problem = problems.data_fit(10_000, 100, seed=2)
    result = problem.solve(problem.start, method="cr-mpc", rule="all", max_iter=80)
    assert_optimal(problem, result)
