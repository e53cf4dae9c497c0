"""The method for small QPs, by itself: no later attempt may cover for it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import tallqp
from tallqp import Problem
from truth import assert_infeasible, assert_optimal

SEEDS = st.integers(0, 2**32 - 1)


def planted(seed, n=None, ties=0):
    """A QP with every kind of side, and its solution. `ties` rows bind without a multiplier."""
    rng = np.random.default_rng(seed)
    n = n or int(rng.integers(1, 40))
    m, p, x = int(rng.integers(n, 4 * n + 2)), int(rng.integers(0, n // 4 + 1)), rng.normal(size=n)
    root = rng.normal(size=(n, n))
    P = root @ root.T + 0.1 * np.eye(n) if rng.random() < 0.7 else np.diag(rng.uniform(0.1, 2, n))
    C = np.vstack([rng.normal(size=(m + p, n)), np.eye(n)])
    lower, upper = C @ x - rng.uniform(0.1, 2, len(C)), C @ x + rng.uniform(0.1, 2, len(C))
    lower[rng.random(len(C)) < 0.4] = -np.inf
    z = np.zeros(len(C))
    z[m : m + p] = rng.normal(size=p)
    places = rng.permutation(np.r_[:m, m + p : len(C)])
    binding = rng.integers(0, n - p + 1)
    z[places[:binding]] = rng.uniform(0.5, 2, binding) * rng.choice([-1, 1], binding)
    upper[z > 0], lower[z < 0] = (C @ x)[z > 0], (C @ x)[z < 0]
    tied = places[binding : binding + ties]
    upper[tied] = (C @ x)[tied]
    problem = Problem(
        P, -P @ x - C.T @ z, C[:m], upper[:m], C[m : m + p], (C @ x)[m : m + p],
        lower[m + p :], upper[m + p :], h_lower=lower[:m],
    )  # fmt: skip
    return problem, x


def alone(solve, capsys):
    result = solve()
    tried = [line for line in capsys.readouterr().out.splitlines() if line.startswith("trying")]
    assert tried == ["trying the method for small QPs"]
    return result


@pytest.mark.parametrize("n", [1, 2, 7, 15, 16, 17, 32, 33, 60])
def test_it_finds_planted_solutions_of_every_width(n, capsys):
    for seed in range(10):
        problem, x = planted(seed, n)
        result = alone(lambda problem=problem: problem.solve(verbose=True), capsys)
        assert_optimal(problem, result, 1e-12)
        assert result.x == pytest.approx(x, abs=1e-9)


def test_it_needs_no_particular_units(capsys):
    for seed in range(40):
        (problem, x), rng = planted(seed), np.random.default_rng(seed)
        units, rows = 10 ** rng.uniform(-9, 9, problem.n), 10 ** rng.uniform(-9, 9, problem.m)
        restated = Problem(
            problem.P * np.outer(units, units), problem.q * units,
            np.asfortranarray(rows[:, None] * problem.G * units), rows * problem.h,
            lb=problem.lb / units, ub=problem.ub / units, h_lower=rows * problem.h_lower,
            **({"A": problem.A * units, "b": problem.b} if problem.p else {}),
        )  # fmt: skip
        result = alone(lambda restated=restated: restated.solve(verbose=True), capsys)
        assert result.x * units == pytest.approx(x, abs=1e-8)


@given(SEEDS, st.integers(1, 30))
def test_ties_and_copies_of_rows_leave_the_solution_right(seed, ties):
    problem, x = planted(seed, ties=ties)
    twice = {name: np.concatenate([getattr(problem, name)] * 2) for name in ("G", "h", "h_lower")}
    result = problem.replace(**twice).solve()
    assert result.status == "optimal"
    assert result.x == pytest.approx(x, abs=1e-6)


@pytest.mark.parametrize("seed", range(5))
def test_a_long_loop_keeps_to_the_cold_solutions(seed, capsys):
    (problem, x), rng = planted(seed, 20), np.random.default_rng(seed)
    solver = tallqp.Solver(problem, verbose=True)
    for step in range(300):
        changes = {"q": problem.q + rng.normal(size=20), "ub": x + rng.uniform(0.01, 1, 20)}
        changes["ub"][rng.random(20) < 0.2] = np.inf  # An active side may vanish.
        if step % 50 == 49:
            changes |= {"P": 1.1 * problem.P, "G": 2 * problem.G}
            changes |= {"h": 2 * problem.h, "h_lower": 2 * problem.h_lower}
        solver.update(**changes)
        problem = problem.replace(**changes)
        result = alone(solver.solve, capsys)
        assert result.x == pytest.approx(problem.solve(method="mehrotra").x, abs=1e-6)


@pytest.mark.parametrize("size", [1e-6, 1e-11, 0])
def test_a_solution_far_shorter_than_the_unconstrained_one_is_exact(size, capsys):
    for seed in range(10):
        rng = np.random.default_rng(seed)
        G, x, room = rng.normal(size=(200, 12)), rng.normal(size=12), rng.uniform(0.1, 1, 200)
        room[:12] = 0
        q = -size * x - G[:12].T @ rng.uniform(1, 2, 12)
        problem = Problem(np.eye(12), q, G, size * (G @ x + room) + (size == 0) * room)
        result = alone(lambda problem=problem: problem.solve(verbose=True), capsys)
        assert result.x == pytest.approx(size * x, rel=1e-8, abs=1e-25)


def test_a_loop_goes_on_after_a_conflict():
    problem, x = planted(3, 12)
    solver = tallqp.Solver(problem)
    closed = problem.replace(lb=x + 50, ub=x + 51)
    for now in (problem, closed, problem, closed, closed, problem):
        solver.update(lb=now.lb, ub=now.ub)
        (assert_optimal if now is problem else assert_infeasible)(now, solver.solve())


@pytest.mark.parametrize("size", [1e6, 1e12, 1e20])
def test_units_that_suit_only_the_hessian_hide_no_conflict(size):
    G = np.array([[size, 1, 0], [-size, -1, 0], [0, 0, 1]])
    result = tallqp.solve(np.eye(3), [0, 0, -5], G, [1, -1.001, 1])
    assert result.status == "infeasible"


def test_limits_and_the_callback_stop_it_with_a_measured_point():
    problem, seen = tallqp.problems.random_qp(200, 20), []
    assert problem.solve(callback=seen.append).iterations == len(seen) > 3
    assert seen[-1].x == pytest.approx(problem.solve().x, abs=1e-9)
    for status, count, options in (
        ("iteration_limit", 2, {"max_iter": 2}),
        ("stopped", 3, {"callback": lambda record: record.iteration == 3}),
        ("time_limit", 0, {"time_limit": 0}),
    ):
        result = problem.solve(**options)
        assert (result.status, result.iterations) == (status, count)
        x = result.x
        assert result.objective == pytest.approx(x @ problem.P @ x / 2 + problem.q @ x)
