"""Derivatives of solutions, against differences and closed forms."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import tallqp
from tallqp import Budget, Problem, Solver

PRICES = {
    "hard": {},
    "linear": {"penalty": 0.3},
    "uneven": {"penalty": 0.3, "penalty_lower": 0.2, "quadratic_penalty": 1},
    "squares": {"quadratic_penalty": 1, "quadratic_penalty_lower": 2},
    "huber": {"quadratic_penalty": 2, "penalty": 0.05, "max_slope": 0.4},
}


def random_problem(rng, kind, is_linear=False, m=30, n=6):
    root = rng.normal(size=(n, n))
    return Problem(
        None if is_linear else root @ root.T + np.eye(n), 8 * rng.normal(size=n),
        rng.normal(size=(m, n)), rng.uniform(0.3, 1, m), rng.normal(size=(1, n)), [0.05],
        -rng.uniform(0.1, 2, n), rng.uniform(0.1, 2, n), h_lower=-rng.uniform(0.3, 1, m),
        **{name: value * rng.uniform(1, 2, m) for name, value in PRICES[kind].items()},
    )  # fmt: skip


def gradients(problem, dx, **options):
    solver = Solver(problem, **options)
    assert solver.solve().status == "optimal"
    return solver.gradients(dx)


def slope(vary, dx, step=1e-6):
    return dx @ (vary(step).solve(tol=1e-11).x - vary(-step).solve(tol=1e-11).x) / (2 * step)


@given(seed=st.integers(0, 2**32), kind=st.sampled_from(list(PRICES)), is_linear=st.booleans())
def test_every_array_against_differences(seed, kind, is_linear):
    rng = np.random.default_rng(seed)
    problem, dx = random_problem(rng, kind, is_linear), rng.normal(size=6)
    found = gradients(problem, dx)
    assert not found.degenerate
    for name in ("P", "q", "G", "h", "A", "b", "lb", "ub", "h_lower", *PRICES[kind])[is_linear:]:
        old = getattr(problem, name)
        change = rng.normal(size=old.shape)
        change = change + change.T if name == "P" else change
        expected = slope(lambda t, n=name, o=old, c=change: problem.replace(**{n: o + t * c}), dx)
        assert np.sum(getattr(found, name) * change) == pytest.approx(expected, 1e-4, 1e-5), name


@given(seed=st.integers(0, 2**32))
def test_a_budget_against_differences(seed):
    rng = np.random.default_rng(seed)
    budget = Budget(
        rng.normal(size=(20, 4)), rng.uniform(size=20), rng.uniform(1, 2, 20), rng.normal(size=4), 2
    )
    problem = Problem(np.eye(4), 9 * rng.normal(size=4), budgets=[budget])
    dx = rng.normal(size=4)
    (found,) = gradients(problem, dx).budgets
    for name in ("G", "h", "penalty", "a", "limit"):
        old = getattr(budget, name)
        change = rng.normal(size=np.shape(old))

        def vary(t, name=name, old=old, change=change):
            return problem.replace(budgets=[budget.replace(**{name: old + t * change})])

        total = (getattr(found, name) * change).sum()
        assert total == pytest.approx(slope(vary, dx, 1e-5), 1e-3, 1e-4), name


@given(seed=st.integers(0, 2**32), kind=st.sampled_from(["hard", "linear"]))
def test_units_change_nothing(seed, kind):
    rng = np.random.default_rng(seed)
    p, dx = random_problem(rng, kind), rng.normal(size=6)
    units, rows = 10.0 ** rng.integers(-6, 7, 6), 10.0 ** rng.integers(-4, 5, 30)
    scaled = p.replace(
        P=p.P * np.outer(units, units), q=p.q * units, G=p.G * np.outer(rows, units), A=p.A * units,
        h=p.h * rows, h_lower=p.h_lower * rows, lb=p.lb / units, ub=p.ub / units,
        penalty=None if kind == "hard" else p.penalty / rows,
    )  # fmt: skip
    expected, found = gradients(p, dx), gradients(scaled, dx * units)
    assert not found.degenerate
    assert found.q * units == pytest.approx(expected.q, abs=1e-6)
    assert found.h * rows == pytest.approx(expected.h, abs=1e-6)


@pytest.mark.parametrize("kind", ["hard", "linear"])
@pytest.mark.parametrize("seed", range(5))
def test_an_unpolished_solution_gives_the_same(seed, kind):
    problem, dx = random_problem(np.random.default_rng(seed), kind), np.ones(6)
    rough = gradients(problem, dx, method="mehrotra", polish=False)
    assert np.allclose(rough.G, gradients(problem, dx).G, atol=1e-4)


def test_a_large_sparse_gradient_has_the_binding_rows():
    problem = tallqp.problems.random_qp(50_000, 10)
    found = gradients(problem.replace(G=sparse.csr_array(problem.G)), np.ones(10))
    assert 0 < found.G_sparse.nnz <= 100
    assert np.allclose(found.G_sparse.toarray(), gradients(problem, np.ones(10)).G, atol=1e-9)


def test_least_squares_in_raw_units_even_with_an_exact_fit():
    rng = np.random.default_rng(0)
    X = np.column_stack([1e4 + rng.normal(size=5000), 1e-5 * rng.normal(size=5000), np.ones(5000)])
    for y in (np.zeros(5000), rng.normal(size=5000)):
        found = gradients(
            Problem(None, np.zeros(3), X, y, h_lower=y, quadratic_penalty=1), [1, 0, 0]
        )
        assert np.allclose(found.h + found.h_lower, np.linalg.pinv(X)[0], rtol=0, atol=1e-9)


def test_a_quantile_moves_with_the_samples_that_it_passes_through():
    rng = np.random.default_rng(0)
    X, y = rng.normal(size=(50_000, 3)), rng.normal(size=50_000)
    found = gradients(Problem(None, np.zeros(3), X, y, h_lower=y, penalty=1), [1, 2, 3])
    assert np.count_nonzero(found.h + found.h_lower) == 3
    assert (found.h + found.h_lower) @ X == pytest.approx([1, 2, 3])


def test_degenerate_solutions_are_flagged_and_finite():
    twice = gradients(Problem([[1]], [-2], A=[[1], [1]], b=[1, 1]), [1])
    assert (twice.degenerate, twice.b.sum()) == (True, pytest.approx(1))
    flat = gradients(Problem(np.diag([2.0, 0]), [1, 0]), [1, 1])
    assert (flat.degenerate, flat.q.tolist()) == (True, pytest.approx([-0.5, 0]))


def test_rows_that_were_added_and_a_changed_result():
    solver = Solver(Problem(np.eye(2), [-3, -3], [[1, 0]], 1))
    solver.add_rows([[0, 2]], 1)
    result = solver.solve()
    result.x[:], result.z[:], result.z_box[:] = 7, -result.z, np.nan
    found = solver.gradients([1, 1])
    assert found.h == pytest.approx([1, 0.5])
    assert np.allclose(found.G, [[-1, -0.5], [-0.5, -0.25]])


def test_gradients_need_a_current_optimum():
    solver = Solver(Problem([[1]], [1], lb=0, ub=1))
    with pytest.raises(ValueError, match="there was none"):
        solver.gradients([1])
    solver.solve()
    for dx, message in (([1, 2], "dx has 2 entries"), ([np.nan], r"dx\[0\] is nan")):
        with pytest.raises(ValueError, match=message):
            solver.gradients(dx)
    solver.update(lb=2)
    with pytest.raises(ValueError, match="no change since"):
        solver.gradients([1])
    solver.solve()
    with pytest.raises(ValueError, match="it ended as infeasible"):
        solver.gradients([1])
