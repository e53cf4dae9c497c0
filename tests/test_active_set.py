"""The dual active-set method, cold and from one solution to the next."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import planted
import tallqp
from tallqp import problems
from truth import assert_optimal

generators = st.integers(0, 2**32).map(np.random.default_rng)
ROWS = [8, 1000, 20_000]


def with_every_kind_of_constraint(m, rank, n=10):
    base = problems.random_qp(m, n)
    root, A = np.random.default_rng(0).normal(size=(rank, n)), np.ones((1, n))
    return base.replace(P=root.T @ root, A=A, b=A @ base.start, lb=-0.05, h_lower=base.h - 5)


def assert_stepped_to_optimum(problem, result):
    assert result.method == "active-set"
    assert {record.method for record in result.history} <= {"active-set"}
    assert_optimal(problem, result, tol=1e-11)


@pytest.mark.parametrize("m", ROWS)
@pytest.mark.parametrize("rank", [0, 4, 20])
def test_auto_takes_it_for_a_small_problem_of_any_curvature(m, rank):
    problem = with_every_kind_of_constraint(m, rank)
    result = problem.solve()
    assert_stepped_to_optimum(problem, result)
    assert result.history[-1].objective == pytest.approx(result.objective, 1e-5)


@pytest.mark.parametrize("make", [problems.random_qp, problems.random_lp])
def test_by_name_it_solves_a_larger_problem(make):
    problem = make(5000, 80)
    assert_stepped_to_optimum(problem, problem.solve(method="active-set"))


@pytest.mark.parametrize("m", ROWS)
@pytest.mark.parametrize("rank", [0, 20])
def test_it_follows_a_drifting_problem(m, rank):
    problem, rng = with_every_kind_of_constraint(m, rank), np.random.default_rng(1)
    solver = tallqp.Solver(problem)
    solver.solve()
    for _ in range(30):
        changes = {
            "q": problem.q + 0.3 * rng.normal(size=10),
            "h": problem.h + 0.02 * rng.random(m),
        }
        problem = problem.replace(**changes)
        solver.update(**changes)
        assert_stepped_to_optimum(problem, solver.solve())


def test_it_takes_over_from_an_interior_point_solution():
    problem = problems.random_lp(20_000, 50)
    solver = tallqp.Solver(problem)
    assert solver.solve().method == "mehrotra"
    problem = problem.replace(q=problem.q + 0.02)
    solver.update(q=problem.q)
    assert_stepped_to_optimum(problem, solver.solve())


def test_a_solution_at_the_origin_is_reached_and_left():
    G = np.random.default_rng(2).normal(size=(300, 6))
    problem = tallqp.Problem(np.eye(6), np.full(6, 9.0), G, np.ones(300))
    solver = tallqp.Solver(problem)
    first = solver.solve().x
    solver.update(q=np.zeros(6))
    assert_stepped_to_optimum(problem.replace(q=np.zeros(6)), solver.solve())
    solver.update(q=problem.q)
    assert solver.solve().x == pytest.approx(first, abs=1e-12)


@pytest.mark.parametrize("absent", [np.inf, 1e30])
def test_active_sides_can_vanish_and_return(absent):
    problem = with_every_kind_of_constraint(1000, 20)
    solver = tallqp.Solver(problem)
    first = solver.solve()
    changes = {
        "h": np.where(first.z > 0, absent, problem.h),
        "h_lower": np.where(first.z < 0, -absent, problem.h_lower),
        "lb": np.full(10, -absent),
    }
    solver.update(**changes)
    assert_stepped_to_optimum(problem.replace(**changes), solver.solve())
    solver.update(h=problem.h, h_lower=problem.h_lower, lb=problem.lb)
    assert solver.solve().x == pytest.approx(first.x, abs=1e-10)


def test_a_stopped_re_solve_does_not_spoil_the_next():
    problem, stops = problems.random_qp(2000, 12), []
    solver = tallqp.Solver(problem, callback=lambda record: bool(stops and stops.pop()))
    solver.solve()
    stops.append(True)
    solver.update(q=-problem.q)
    assert solver.solve().status == "stopped"
    solver.update(q=problem.q + 1)
    assert_optimal(problem.replace(q=problem.q + 1), solver.solve())


@pytest.mark.parametrize("change", planted.CHANGES)
@given(rng=generators)
def test_re_solves_reach_a_planted_optimum(change, rng):
    problem = change(rng, planted.with_optimum(rng)[0])
    solver = tallqp.Solver(problem)
    value = solver.solve().objective
    for _ in range(2):
        wider = problem.h + np.abs(problem.h) * rng.exponential(0.1, problem.m)
        solver.update(q=problem.q * rng.uniform(0.5, 1.5, problem.n), h=wider)
        assert solver.solve().status in ("optimal", "unbounded")
        solver.update(q=problem.q, h=problem.h)
        result = solver.solve()
        assert_optimal(problem, result)
        assert result.objective == pytest.approx(value, 1e-7, 1e-7)
