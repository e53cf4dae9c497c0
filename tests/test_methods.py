"""affine-scaling, rMPC, sphere and a caller's own rule."""

import numpy as np
import pytest

import tallqp
from tallqp import problems
from truth import assert_infeasible, assert_optimal, assert_unbounded, peer_objective

PUBLISHED = {
    "adaptive": {"method": "affine-scaling"},
    "capped": {"method": "affine-scaling", "max_working_set": 30},
    "rPDAS": {"method": "affine-scaling", "rule": "most-active", "working_set_size": 100},
    "rMPC": {"method": "mehrotra", "rule": "most-active", "working_set_size": 200},
    "sphere": {"method": "sphere"},
}


@pytest.mark.parametrize("name", PUBLISHED)
@pytest.mark.parametrize("make", [problems.random_qp, problems.random_lp])
@pytest.mark.parametrize("feasible_start", [True, False])
def test_each_method_agrees_with_a_peer(name, make, feasible_start):
    problem = make(600, 8, seed=2)
    result = problem.solve(problem.start if feasible_start else None, **PUBLISHED[name])
    assert_optimal(problem, result)
    assert {record.method for record in result.history} == {PUBLISHED[name]["method"]}
    assert result.objective == pytest.approx(peer_objective(problem), abs=1e-6)


@pytest.mark.parametrize("name", ["adaptive", "rPDAS", "sphere"])
def test_iterates_descend_and_stay_strictly_feasible(name):
    problem, seen = problems.random_qp(300, 8, seed=5), []
    problem.solve(problem.start, callback=seen.append, **PUBLISHED[name])
    assert np.all(np.diff([record.objective for record in seen]) < 1e-14)
    slacks = [(problem.h - problem.G @ record.x).min() for record in seen]
    assert min(slacks[:-1]) > 0
    assert slacks[-1] > -1e-12


@pytest.mark.parametrize("method", ["affine-scaling", "cr-mpc"])
def test_final_convergence_is_superlinear(method):
    problem, seen = problems.random_qp(2000, 6, seed=1), []
    problem.solve(problem.start, method=method, rule="jot", callback=seen.append, tol=1e-10)
    solution = problem.solve().x
    errors = np.array([np.linalg.norm(record.x - solution) for record in seen])
    close = np.flatnonzero(errors < 1e-3)[0]
    assert errors[close + 1] < errors[close] ** 1.4


def test_the_adaptive_working_set_shrinks_towards_n():
    problem = problems.random_qp(5000, 10)
    history = problem.solve(problem.start, method="affine-scaling").history
    assert history[0].working_set_size > 3000
    assert history[-1].working_set_size < 60


def test_the_working_set_doubles_on_rank_loss():
    G, h = np.array([[1.0, 0]] * 100 + [[0, 1]]), np.array([1.0] * 100 + [50])
    result = tallqp.solve(
        None,
        [-1, -1],
        G,
        h,
        x0=[0, 0],
        method="affine-scaling",
        rule="most-active",
        working_set_size=4,
    )
    assert result.x == pytest.approx([1, 50])
    assert result.history[0].working_set_size == 101


def test_the_extended_problems_price_rises_until_it_is_exact():
    problem = problems.random_qp(300, 5).replace(A=np.ones(5), b=2.5, lb=-1)
    assert_optimal(
        problem, problem.solve(np.full(5, 9), method="affine-scaling", initial_penalty=1e-4)
    )


@pytest.mark.parametrize("method", ["affine-scaling", "sphere", "interior-newton"])
def test_named_methods_prove_failure_too(method):
    infeasible = problems.tangent_sphere(60, 3).replace(h=-1)
    assert_infeasible(infeasible, infeasible.solve(method=method))
    unbounded = tallqp.Problem(np.diag([1.0, 0]), [0, -1], [[1, -1]], 1)
    assert_unbounded(unbounded, unbounded.solve(method=method))


@pytest.mark.parametrize("seed", range(10))
def test_sphere_solves_small_strictly_convex_problems(seed):
    problem = problems.random_qp(300, 8, seed).replace(lb=0)
    assert_optimal(problem, problem.solve(method="sphere"))


@pytest.mark.parametrize("seed", range(5))
def test_sphere_takes_equalities(seed):
    problem = problems.random_qp(3000, 8, seed)
    A = np.random.default_rng(seed).normal(size=(3, 8))
    A[2] = A[0] + A[1]
    fixed = np.where(np.arange(8) == 0, problem.start, np.nan)
    problem = problem.replace(
        A=A, b=A @ problem.start, lb=np.nan_to_num(fixed, nan=-5), ub=np.nan_to_num(fixed, nan=5)
    )
    seen = []
    result = problem.solve(method="sphere", callback=seen.append)
    assert_optimal(problem, result)
    assert result.objective == pytest.approx(peer_objective(problem), abs=1e-6)
    assert max(np.abs(A @ record.x - problem.b).max() for record in seen) < 1e-9


ORDINARY = {
    "random": lambda: problems.random_qp(20_000, 20),
    "filter": lambda: problems.fir_lowpass(10_000, 25),
    "fit": lambda: problems.data_fit(10_000, 20),
    "array": lambda: problems.array_pattern(sensors=10, sidelobe_db=-10, phases=60),
}


@pytest.mark.parametrize("method", ["cr-mpc", "affine-scaling", "interior-newton", "sphere"])
@pytest.mark.parametrize("name", ORDINARY)
def test_a_method_solves_tall_problems_alone_from_no_start_on_few_rows(method, name):
    problem = ORDINARY[name]()
    result = problem.solve(method=method)
    assert_optimal(problem, result)
    assert {record.method for record in result.history} == {method}
    assert max(record.working_set_size for record in result.history) < problem.m / 5
    assert result.iterations < 100


@pytest.mark.parametrize("method", ["cr-mpc", "affine-scaling"])
def test_a_monotone_fit_has_no_interior_at_its_optimum(method):
    rng, chebyshev = np.random.default_rng(0), np.polynomial.chebyshev
    t = rng.uniform(-1, 1, 500)
    B, y = chebyshev.chebvander(t, 14), np.sign(t) * (abs(t) > 0.4) + 0.2 * rng.normal(size=500)
    slopes = chebyshev.chebvander(np.linspace(-1, 1, 8000), 13) @ chebyshev.chebder(np.eye(15))
    problem = tallqp.Problem(B.T @ B, -B.T @ y, -slopes, 0)
    assert_optimal(problem, problem.solve(method=method))


def test_sphere_finds_an_interior_optimum():
    result = tallqp.solve(np.eye(2), [-1, -2], np.eye(2), 5, method="sphere")
    assert result.x == pytest.approx([1, 2])


@pytest.mark.parametrize(
    ("method", "extra", "message"),
    [
        ("sphere", {"penalty": 1}, "takes no soft rows"),
        ("cr-mpc", {"penalty": 1}, "takes no soft rows"),
        ("interior-newton", {"penalty": 1}, "takes no soft rows"),
    ],
)
def test_a_method_says_what_it_cannot_take(method, extra, message):
    with pytest.raises(ValueError, match=message):
        problems.random_qp(1001, 2).replace(**extra).solve(method=method)


@pytest.mark.parametrize("method", ["auto", "cr-mpc", "affine-scaling", "mehrotra"])
def test_a_custom_rule_can_restate_a_built_in_one(method):
    problem, states = problems.random_lp(1000, 6), []

    def nearest(state):
        states.append(state)
        return np.argsort(state.slacks)[:150]

    result = problem.solve(problem.start, method=method, rule=nearest)
    built_in = problem.solve(problem.start, method=method, rule="most-active", working_set_size=150)
    assert_optimal(problem, result)
    assert abs(result.iterations - built_in.iterations) <= 1
    assert {record.working_set_size for record in result.history} == {150}
    unit_slacks = (problem.h - problem.G @ problem.start) / np.linalg.norm(problem.G, axis=1)
    assert states[0].slacks == pytest.approx(unit_slacks)


def test_a_custom_rule_may_return_a_mask():
    problem = problems.random_qp(1000, 6)
    assert_optimal(
        problem, problem.solve(rule=lambda state: state.slacks < np.quantile(state.slacks, 0.1))
    )


@pytest.mark.parametrize(
    ("rule", "error", "message"),
    [
        (lambda state: [5, 100], ValueError, "chose row 100, but G has 100 rows"),
        (lambda state: [0.5], ValueError, "must return row indices"),
        (lambda state: 1 / 0, ZeroDivisionError, "division"),
    ],
)
def test_a_faulty_rule_is_reported(rule, error, message):
    with pytest.raises(error, match=message):
        problems.random_qp(100, 3).solve(rule=rule)
