"""Solver.update and add_rows give what a fresh solve gives."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import planted
import tallqp
from tallqp import problems
from truth import assert_infeasible, assert_optimal, assert_unbounded


def full_problem(m=5000, n=12):
    base = problems.random_qp(m, n)
    A = np.ones((1, n))
    return base.replace(A=A, b=A @ base.start, lb=-0.1, ub=1.1, h_lower=base.h - 9)


@pytest.mark.parametrize("name", ["P", "q", "G", "h", "A", "b", "lb", "ub", "h_lower"])
@pytest.mark.parametrize("m", [30, 5000])
def test_any_array_can_be_updated(name, m):
    problem = full_problem(m)
    solver = tallqp.Solver(problem)
    solver.solve()
    for factor in (1.01, 0.97, 1.05):
        changed = problem.replace(**{name: getattr(problem, name) * factor})
        solver.update(**{name: getattr(changed, name)})
        result = solver.solve()
        assert_optimal(changed, result)
        assert result.x == pytest.approx(changed.solve().x, abs=1e-8)


@pytest.mark.parametrize("make", [problems.random_qp, problems.random_lp])
def test_a_small_change_takes_far_fewer_iterations(make):
    problem = make(20_000, 70)
    solver = tallqp.Solver(problem)
    cold = solver.solve()
    solver.update(q=problem.q * np.random.default_rng(0).uniform(0.99, 1.01, 70))
    assert solver.solve().iterations <= cold.iterations / 2


def test_vectors_changed_in_place_are_noticed():
    problem = problems.random_lp(20_000, 10)
    solver = tallqp.Solver(problem)
    x = solver.solve().x
    farthest = np.argmax(problem.h - problem.G @ x)
    problem.h[farthest] = problem.G[farthest] @ x - 0.01
    solver.update(h=problem.h)
    assert_optimal(problem, solver.solve())


@pytest.mark.parametrize("first", [0, 3, 4000])
def test_rows_can_be_added_in_rounds(first):
    problem = problems.random_qp(6000, 10)
    solver = tallqp.Solver(problem.replace(G=problem.G[:first], h=problem.h[:first]))
    for start, stop in ((first, first + 1), (first + 1, 5000), (5000, 6000)):
        solver.solve()
        solver.add_rows(problem.G[start:stop], problem.h[start:stop])
    assert_optimal(problem, solver.solve())
    solver.update(h=problem.h + 1)
    assert_optimal(problem.replace(h=problem.h + 1), solver.solve())


def test_added_rows_may_bring_new_kinds_of_sides():
    solver = tallqp.Solver(tallqp.Problem(np.eye(3), [-5, 0, -5], [1, 0, 0], 1))
    solver.solve()
    solver.add_rows([0, 1, 0], h_lower=2)
    solver.add_rows([0, 0, 1], 0, penalty=1)
    assert solver.solve().x == pytest.approx([1, 2, 4])


def test_the_status_can_change_back_and_forth():
    solver = tallqp.Solver(tallqp.Problem(None, [1, 0], [[-1, 0], [1, 0]], [0, 1]))
    statuses = []
    for h in ([0, 1], [0, -1], [0, 2], [np.inf, 2], [1e9, 2]):
        solver.update(h=h)
        statuses.append(solver.solve().status)
    assert statuses == ["optimal", "infeasible", "optimal", "unbounded", "optimal"]


@pytest.mark.parametrize(
    "call",
    [
        lambda s, p: s.update(q=p.q[1:]),
        lambda s, p: s.update(q=-p.q, h=p.h * np.nan),
        lambda s, p: s.update(q=-p.q, P=-p.P),
        lambda s, p: s.update(G=p.G[:10]),
        lambda s, p: s.update(G=p.G * np.nan),
        lambda s, p: s.update(G=np.r_[p.G[:-1], p.G[-1:] * np.nan]),
        lambda s, p: s.add_rows(p.G[:2] * np.inf, [0, 0]),
        lambda s, p: s.add_rows(p.G[:2], [0, 0, 0]),
    ],
)
def test_a_refused_change_changes_nothing(call):
    problem = full_problem()
    solver = tallqp.Solver(problem)
    solver.solve()
    with pytest.raises(ValueError, match=r"^[qhPG]"):
        call(solver, problem)
    assert_optimal(problem, solver.solve())


@given(st.integers(0, 2**32))
def test_an_update_to_an_unrelated_problem_is_solved(seed):
    rng = np.random.default_rng(seed)
    shape = planted.random_shape(rng)
    first, second = (planted.with_optimum(rng, shape)[0].replace(lb=-1e3, ub=1e3) for _ in range(2))
    solver = tallqp.Solver(first)
    solver.solve()
    solver.update(
        **{name: getattr(second, name) for name in ("P", "q", "G", "h", "A", "b", "h_lower")}
    )
    assert_optimal(second, solver.solve())


@pytest.mark.parametrize("method", ["interior-newton", "sphere"])
def test_a_feasible_method_takes_added_rows_and_equalities(method):
    problem = problems.random_qp(1200, 3)
    solver = tallqp.Solver(problem.replace(G=problem.G[:600], h=problem.h[:600]), method=method)
    solver.add_rows(problem.G[600:], problem.h[600:])
    assert_optimal(problem, solver.solve())
    solver.add_rows([1, 0, 0], problem.start[0], h_lower=problem.start[0])
    assert solver.solve().x[0] == pytest.approx(problem.start[0])


def test_changes_are_refused_as_a_new_problem_would_be():
    solver = tallqp.Solver(problems.random_qp(50, 3), method="sphere")
    with pytest.raises(ValueError, match="no soft rows"):
        solver.add_rows([1, 0, 0], 1, penalty=1)
    with pytest.raises(ValueError, match="not positive semidefinite"):
        solver.update(P=np.diag([1e15, 1, -1]))
    with pytest.raises(ValueError, match="needs G itself"):
        solver.update(G=tallqp.RowOracle(print))


@given(st.integers(0, 2**32))
def test_a_degenerate_problem_gets_an_answer_after_any_small_change(seed):
    rng = np.random.default_rng(seed)
    problem = planted.with_optimum(rng)[0]
    solver = tallqp.Solver(problem)
    checks = {
        "optimal": assert_optimal,
        "infeasible": assert_infeasible,
        "unbounded": assert_unbounded,
    }
    for size in (1e-2, 1e-2):
        solver.solve()
        move = size * rng.normal(size=problem.m) * rng.integers(2)
        q = problem.q * (1 + size * rng.normal(size=problem.n) * rng.integers(2))
        changes = {"q": q, "h": problem.h + move, "h_lower": problem.h_lower + move}
        solver.update(**changes)
        result = solver.solve()
        checks[result.status](problem.replace(**changes), result)
