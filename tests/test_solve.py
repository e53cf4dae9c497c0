"""The default method on tall problems."""

import numpy as np
import pytest

import tallqp
from tallqp import problems
from truth import assert_optimal, peer_objective

FAMILIES = {
    "qp": lambda: problems.random_qp(3000, 20),
    "lp": lambda: problems.random_lp(3000, 40),
    "sphere": lambda: problems.tangent_sphere(3000, 12),
    "fit": lambda: problems.data_fit(2000, 30),
    "second fit": lambda: problems.data_fit(2000, 20, signal=2),
    "filter": lambda: problems.fir_lowpass(3000, 24),
    "polynomial": lambda: problems.chebyshev_approximation(3000, 10),
    "array": lambda: problems.array_pattern(-14, sensors=8, sidelobe_angle=50, phases=12),
    "ball": lambda: problems.inscribed_ball(3000, 8),
    "classes": lambda: problems.separable_classes(3000, 10),
}


@pytest.mark.parametrize("family", FAMILIES)
def test_families_agree_with_a_peer(family):
    problem = FAMILIES[family]()
    expected = peer_objective(problem)
    for options in ({}, {"rule": "all"}, {"method": "cr-mpc"}, {"screening": False}):
        result = problem.solve(**options)
        assert_optimal(problem, result)
        assert result.objective == pytest.approx(expected, rel=1e-6, abs=1e-7)


@pytest.mark.parametrize(
    "make",
    [
        lambda: problems.random_lp(300_000, 8),
        lambda: problems.array_pattern(-22),
        lambda: problems.fir_lowpass(20_000, 60),
        lambda: problems.random_qp(3000, 270),
    ],
)
@pytest.mark.parametrize("order", ["C", "F"])
def test_large_problems_use_few_rows(make, order):
    problem = make()
    problem = problem.replace(G=np.asarray(problem.G, order=order))
    result = problem.solve()
    assert_optimal(problem, result)
    assert max(record.working_set_size for record in result.history) < problem.m / 1.5
    assert np.count_nonzero(result.z) <= problem.n


def test_a_fit_with_a_large_optimal_face_converges():
    problem = problems.fir_lowpass(20_000, 50, stopband=0.48)
    noise = np.random.default_rng(0).uniform(0.99, 1.01, problem.m)
    problem = problem.replace(h=problem.h * noise)
    result = problem.solve()
    assert_optimal(problem, result)
    assert result.iterations < 80


@pytest.mark.parametrize("rule", ["tuned", "all"])
def test_a_solution_far_beyond_the_starting_scale_is_reached(rule):
    problem = problems.separable_classes(20_000, 30, margin=0.003)
    assert_optimal(problem, problem.solve(rule=rule))


def test_the_rows_that_matter_may_all_stand_together():
    problem = problems.random_lp(60_000, 30)
    problem.h[300:] += 1e3
    assert_optimal(problem, problem.solve())


def test_the_best_line_to_a_parabola_is_found_exactly():
    result = problems.chebyshev_approximation(20_002, 3, np.square).solve()
    assert result.x == pytest.approx([0.5, 0, 0.5], abs=1e-12)


def test_signs_of_multipliers_follow_the_sides():
    result = tallqp.solve(
        np.eye(5), [-3, 3, -3, 3, 0], np.eye(2, 5), 1, [[0, 0, 0, 0, 1]], [2], -2, 2, h_lower=-1
    )
    assert result.x == pytest.approx([1, -1, 2, -2, 2])
    assert result.z == pytest.approx([2, -2])
    assert result.z_box[:4] == pytest.approx([0, 0, 1, -1])
    assert result.y + result.z_box[4] == pytest.approx([-2])


@pytest.mark.parametrize("method", ["auto", "cr-mpc", "mehrotra"])
@pytest.mark.parametrize("offset", [0, 1e3])
def test_any_starting_point_leads_to_the_solution(method, offset):
    problem = problems.random_qp(2000, 10)
    result = problem.solve(problem.start + offset, method=method)
    assert result.x == pytest.approx(problem.solve().x, abs=1e-8)


def test_auto_hands_over_when_a_method_stalls(capsys):
    # So tight a tolerance that no method can meet it.
    result = problems.random_lp(3000, 10).solve(tol=1e-19, verbose=True)
    assert {record.method for record in result.history} >= {"active-set", "mehrotra"}
    assert "trying cautious mehrotra" in capsys.readouterr().out
    assert result.status == "inaccurate"


def test_a_named_method_runs_alone():
    result = problems.random_lp(3000, 10).solve(tol=1e-19, method="mehrotra")
    assert {record.method for record in result.history} == {"mehrotra"}


@pytest.mark.parametrize(("n", "method"), [(4, "active-set"), (60, "mehrotra")])
def test_result_describes_itself(n, method):
    problem = problems.random_lp(500, n)
    result = problem.solve()
    assert result.method == method
    assert [record.iteration for record in result.history] == [*range(1, result.iterations + 1)]
    assert max(result.primal_residual, result.dual_residual, result.duality_gap) <= 1e-8
    assert result.certificate is None
    assert "optimal" in repr(result)
    assert f"{result.objective:.10g}" in repr(result)
    assert "500 rows" in repr(problem)


@pytest.mark.parametrize("m", [1000, 20_000])
def test_subnormal_entries_are_handled_and_the_callers_arithmetic_is_untouched(m):
    t = np.linspace(0, 1, m)
    features = np.exp(-((40 * (t[:, None] - np.linspace(0, 1, 30))) ** 2))
    assert np.any((features > 0) & (features < np.finfo(float).tiny))
    problem = tallqp.Problem(None, features.mean(axis=0), -features, -np.abs(np.sin(9 * t)))
    tiny, halves = np.finfo(float).tiny, []
    result = problem.solve(threads=2, callback=lambda _: halves.append(tiny / 2 * 2))
    assert_optimal(problem, result)
    assert {*halves, tiny / 2 * 2} == {tiny}


def test_variables_that_few_rows_limit_are_not_taken_for_a_ray():
    rng, m, n = np.random.default_rng(1), 40_000, 40
    G = rng.normal(size=(m, n))
    G[:, n // 2 :] *= rng.random((m, n // 2)) < 20 / m
    problem = tallqp.Problem(None, rng.normal(size=n), G, np.ones(m))
    result = problem.solve()
    assert_optimal(problem, result)
    assert {record.method for record in result.history} == {"mehrotra"}


@pytest.mark.parametrize(
    ("changes", "options", "advice"),
    [
        ({}, {}, "verified on every row"),
        ({"h": -1}, {}, "conflicts"),
        ({"h": np.inf}, {}, "add a bound"),
        ({}, {"max_iter": 1}, "raise max_iter"),
        ({}, {"time_limit": 0}, "raise time_limit"),
        ({}, {"callback": lambda _: True}, "callback"),
        ({}, {"tol": 1e-19}, "below the rounding error"),
    ],
)
def test_a_message_says_why_the_solve_ended(changes, options, advice):
    result = problems.random_lp(500, 4).replace(**changes).solve(**options)
    assert advice in result.message
    assert result.message in repr(result)
    assert ". " not in result.message
