"""Every method and rule on every generator, from its feasible start and from none."""

import pytest

from tallqp import problems
from tallqp._options import OPTIONS
from truth import assert_optimal

MADE = {
    "random_qp": problems.random_qp(1000, 10),
    "random_lp": problems.random_lp(1000, 10),
    "tangent_sphere": problems.tangent_sphere(1000, 10),
    "data_fit": problems.data_fit(1000, 12),
    "second_signal": problems.data_fit(1000, 12, signal=2),
    "chebyshev_approximation": problems.chebyshev_approximation(2000, 12),
    "fir_lowpass": problems.fir_lowpass(2000, 20),
    "array_pattern": problems.array_pattern(-10, sensors=10, phases=8),
    "inscribed_ball": problems.inscribed_ball(1000, 10),
    "separable_classes": problems.separable_classes(1000, 10),
    "more_toraldo": problems.more_toraldo(30, 8),
}
RETRIED = "failed as published"


@pytest.mark.parametrize("rule", OPTIONS["rule"].choices)
@pytest.mark.parametrize("method", OPTIONS["method"].choices)
def test_each_converges_or_says_that_the_failure_is_its_own(method, rule):
    for name, problem in MADE.items():
        optimum = problem.solve().objective
        for x0 in [None] if problem.start is None else [problem.start, None]:
            result = problem.solve(x0, method=method, rule=rule)
            if method == "interior-newton" and "algorithm's own failure" in result.message:
                assert name in ("chebyshev_approximation", "fir_lowpass")  # The degenerate ones.
                continue
            assert_optimal(problem, result, 1e-7)
            assert result.objective == pytest.approx(optimum, rel=1e-6, abs=1e-8), name


@pytest.mark.parametrize(
    "problem", [problems.fir_lowpass(4000, 40), problems.chebyshev_approximation(20_000, 20)]
)
@pytest.mark.parametrize("feasible_start", [True, False])
def test_rule_jot_converges_on_fine_grids(problem, feasible_start):
    result = problem.solve(problem.start if feasible_start else None, method="cr-mpc", rule="jot")
    assert_optimal(problem, result)
    assert {record.method for record in result.history} == {"cr-mpc"}


def test_a_run_that_departs_from_its_paper_says_so():
    problem, options = problems.data_fit(3000, 30), {"method": "mehrotra", "rule": "most-active"}
    result = problem.solve(**options)
    assert_optimal(problem, result)
    assert RETRIED in result.message
    assert result.history[0].working_set_size == 90 < result.history[-1].working_set_size
    assert RETRIED not in problem.solve(problem.start, method="cr-mpc", rule="r").message


def test_a_given_size_holds_and_its_failure_is_explained():
    options = {"method": "mehrotra", "rule": "most-active", "working_set_size": 90}
    result = problems.data_fit(3000, 30).solve(**options)
    assert result.status == "numerical_error"
    assert "published algorithm's own failure" in result.message


@pytest.mark.parametrize(("n", "margin", "seed"), [(50, 0.01, 3), (100, 0.01, 0), (100, 0.001, 2)])
def test_cr_mpc_finds_narrow_margins_from_no_start(n, margin, seed):
    problem = problems.separable_classes(100_000, n, margin, seed)
    result = problem.solve(method="cr-mpc")
    assert result.status == "optimal"
    assert result.x == pytest.approx(problem.solve().x, rel=1e-5, abs=1e-5)
