import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.linalg import null_space

import curves
import tallqp
from tallqp import Problem, problems
from truth import infeasibility, kkt_error, multipliers, stack


def solve(problem, x0=None, **options):
    return problem.solve(x0, method="interior-newton", **options)


def assert_local_minimum(problem, result):
    assert result.status in ("local_optimum", "optimal")
    assert kkt_error(problem, result) < 2e-8
    s = stack(problem)
    held = s.C[(np.abs(multipliers(result)) > 1e-9) | (s.lower == s.upper)]
    free = null_space(held) if len(held) else np.eye(problem.n)
    assert np.linalg.eigvalsh(free.T @ s.P @ free).min(initial=0) > -1e-7


@pytest.mark.parametrize("variant", [1, 2])
@pytest.mark.parametrize("p", [0, 10, 45])
def test_convex_problems_give_the_planted_solution(variant, p):
    problem = problems.more_toraldo(50, p, unbounded_above=0.1)
    result = solve(problem, newton_variant=variant)
    assert result.status == "optimal"
    assert result.x == pytest.approx(problem.solution, abs=1e-7)
    assert result.iterations < 30


@pytest.mark.parametrize("condition", [1e6, 1e9])
@pytest.mark.parametrize("negative", [0, 0.1])
@pytest.mark.parametrize("p", [10, 50, 90])
def test_nearly_dependent_equalities(condition, negative, p):
    problem = problems.more_toraldo(100, p, condition, negative)
    result = solve(problem)
    assert result.status in ("local_optimum", "optimal")
    assert kkt_error(problem, result) < 2e-8
    assert result.iterations < 60


@pytest.mark.parametrize("variant", [1, 2])
def test_indefinite_problems_descend_through_the_interior(variant):
    problem, seen = problems.more_toraldo(60, 20, negative=0.2), []
    result = solve(problem, newton_variant=variant, callback=seen.append)
    assert result.status == "local_optimum"
    assert_local_minimum(problem, result)
    assert np.all(np.diff([record.objective for record in seen]) < 1e-12)
    assert all(np.all((record.x > 0) & (record.x < 1)) for record in seen)
    assert all(infeasibility(problem, record.x) < 1e-10 for record in seen)


@given(st.integers(0, 2**32))
def test_random_indefinite_problems_with_rows(seed):
    rng = np.random.default_rng(seed)
    n, m, p = rng.integers(2, 12), rng.integers(0, 15), rng.integers(0, 2)
    P, G, A, x = (
        rng.normal(size=(n, n)),
        rng.normal(size=(m, n)),
        rng.normal(size=(p, n)),
        rng.random(n),
    )
    problem = Problem(
        P + P.T, rng.normal(size=n), G, G @ x + rng.random(m), A, A @ x, -1, 2, h_lower=G @ x - 3
    )
    assert_local_minimum(problem, solve(problem))


@pytest.mark.parametrize("variant", [1, 2])
@pytest.mark.parametrize(("n", "negative"), [(5, 1.0), (20, 0.3), (40, 0.1)])
@pytest.mark.parametrize("with_equalities", [False, True])
def test_tall_indefinite_problems(variant, n, negative, with_equalities):
    problem, seen = problems.indefinite_qp(100_000, n, negative, seed=n), []
    if with_equalities:
        problem = problem.replace(A=np.ones(n), b=problem.start.sum())
    result = solve(problem, newton_variant=variant, callback=seen.append)
    assert result.status == "local_optimum"
    assert_local_minimum(problem, result)
    assert max(record.working_set_size for record in seen) < 2000
    assert np.all(np.diff([record.objective for record in seen]) < 1e-12)
    assert all((problem.G @ record.x < problem.h + 1e-12).all() for record in seen)


def test_it_leaves_a_saddle_point():
    result = solve(Problem(np.diag([1.0, -1]), [0, 0], lb=-1, ub=1), x0=[0, 0])
    assert result.status == "local_optimum"
    assert np.abs(result.x) == pytest.approx([0, 1])


def test_fixed_variables_and_dependent_equalities():
    problem = Problem(
        -np.eye(3), [0.1, 0, 0], A=[[1, 1, 0], [2, 2, 0]], b=[1, 2], lb=[0, 0, 2], ub=[1, 1, 2]
    )
    assert_local_minimum(problem, solve(problem))


@pytest.mark.parametrize("seed", range(4))
def test_it_converges_where_many_more_rows_are_tight_than_needed(seed):
    problem = curves.convex_regression(50, seed)
    assert_local_minimum(problem, solve(problem))


def test_a_saddle_point_is_never_called_a_local_optimum():
    # No interior: the only way off the saddle at the origin is along x1 = x2.
    problem = Problem([[0, -1], [-1, 0]], [0, 0], [[1, -1], [-1, 1]], 0, lb=0, ub=1)
    result = solve(problem)
    assert result.status != "local_optimum" or result.x == pytest.approx([1, 1])


@pytest.mark.parametrize(
    "problem",
    [
        Problem(np.diag([1.0, -1]), [0, 0], lb=[-1, 0]),
        Problem([[0, -1, 0], [-1, 0, 0], [0, 0, 1]], [0, 0, 1], A=[1, -2, 1], b=1, lb=0),
        Problem([[0, -1], [-1, 0]], [0, 0], lb=[1, 0], ub=[2, np.inf]),
    ],
)
def test_it_detects_unboundedness(problem):
    result = solve(problem)
    assert result.status == "unbounded"
    far = result.x + 1e7 * result.certificate.x
    assert infeasibility(problem, far) < 1e-8
    assert far @ (problem.P @ far / 2 + problem.q) < -1e6


def test_other_methods_point_here():
    with pytest.raises(ValueError, match="interior-newton"):
        tallqp.solve(-np.eye(2), [0, 0], lb=0, ub=1)
