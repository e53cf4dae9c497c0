"""Problems that break the usual assumptions, with known answers."""

import numpy as np
import pytest

import planted
import tallqp
from planted import orthogonal_to
from tallqp import Problem, problems
from truth import assert_infeasible, assert_optimal, assert_unbounded

I3, inf = np.eye(3), np.inf
CONE = np.exp(1j * np.linspace(0, 2 * np.pi, 30_000))

SOLVABLE = {
    "no constraints": (Problem(2 * I3, [2, -4, 0]), [-1, 2, 0]),
    "no cost or constraints": (Problem(None, [0, 0, 0]), [0, 0, 0]),
    "zero rows": (Problem(I3, [1, 1, 1], 0 * I3, [0, 1, -1e-17], 0 * I3, 0), [-1, -1, -1]),
    "a single feasible point": (
        Problem(I3, [5, 5, 5], np.r_[-I3, [[1, 1, 1]]], [-1, -2, -3, 6]),
        [1, 2, 3],
    ),
    "an equality as two rows": (
        Problem(I3, [0, 0, 0], [[1, 1, 1], [-1, -1, -1]], [3, -3]),
        [1, 1, 1],
    ),
    "a row with equal sides": (Problem(I3, [0, 0, 0], [1, 2, 2], 9, h_lower=9), [1, 2, 2]),
    "fixed variables": (Problem(I3, [1, 1, 1], lb=[2, -inf, 0], ub=[2, inf, 0]), [2, -1, 0]),
    "more equalities than variables": (
        Problem(None, [1, 1, 1], A=np.tile(I3, (50, 1)), b=7),
        [7, 7, 7],
    ),
    "every row active": (
        Problem(None, [0, 0, 1], np.c_[CONE.real, CONE.imag, -np.ones(30_000)], 2),
        [0, 0, -2],
    ),
    "stand-ins for no limit": (
        Problem(I3, [-2, -2, -2], [1, 1, 1], 3, lb=-1e19, ub=[1e9, 1e15, 1e30]),
        [1, 1, 1],
    ),
    "a stand-in that binds": (Problem(None, [-1, 1, 1], lb=0, ub=1e12), [1e12, 0, 0]),
    "small beside large": (Problem(I3, [0, 0, 0], -I3, [-1e7, -1, -1e-4]), [1e7, 1, 1e-4]),
    "costs far apart": (Problem(None, [1e8, -1, -1e-3], lb=0, ub=[5, 6, 7]), [0, 6, 7]),
    "a tiny cost": (Problem(1e-14 * I3, [-1e-14, 0, 2e-14], lb=-1), [1, 0, -1]),
    "a tiny region": (Problem(None, [1, 1, -1], I3, 2e-10, h_lower=1e-10), [1e-10, 1e-10, 2e-10]),
    "a distant solution": (Problem(I3, [0, 0, 0], [[-1e-9, 0, 0]], [-1]), [1e9, 0, 0]),
    "rows beyond float's range": (
        Problem(I3, [-5, -5, -5], np.diag([1e-60, 1, 1e19]), [1e-60, 1, 1e19]),
        [1, 1, 1],
    ),
}


@pytest.mark.parametrize("name", SOLVABLE)
def test_each_component_is_right(name):
    problem, solution = SOLVABLE[name]
    result = problem.solve()
    assert result.status == "optimal"
    assert result.x == pytest.approx(solution, rel=1e-7, abs=1e-13)


def test_equalities_as_pairs_of_rows_get_one_multiplier_a_pair():
    rng = np.random.default_rng(0)
    A, b, q = rng.normal(size=(10, 30)), rng.normal(size=10), rng.normal(size=30)
    free = np.full(10, inf)
    G, h, h_lower = (
        np.r_[A[:5], -3 * A[:5], A[5:], A[5:]],
        np.r_[b[:5], -3 * b[:5], b[5:], free[5:]],
        np.r_[-free, -free[5:], b[5:]],
    )
    problem = Problem(np.eye(30), q, G, h, lb=-1, h_lower=h_lower)
    result = problem.solve()
    assert_optimal(problem, result, tol=1e-13)
    assert np.count_nonzero(result.z) == 10


def test_a_rank_deficient_lp():
    base = problems.random_lp(2000, 5)
    problem = base.replace(q=np.tile(base.q, 3), G=np.tile(base.G, 3))
    assert problem.solve().objective == pytest.approx(base.solve().objective, abs=1e-9)


def test_a_column_that_few_rows_touch():
    problem = problems.random_lp(50_000, 6)
    problem.G[:, 0], problem.q[0] = 0, -1
    problem.G[777, 0] = 1e-3
    problem.h += 5
    assert_optimal(problem, problem.solve())


def test_inactive_multipliers_are_exactly_zero():
    problem = problems.random_qp(3000, 20).replace(lb=0.4, ub=0.8)
    problem = problem.replace(h=problem.h + 3)
    result = problem.solve()
    assert_optimal(problem, result, tol=1e-13)
    assert not result.z[problem.h - problem.G @ result.x > 1e-9].any()
    assert set(result.x[result.z_box != 0]) == {0.4, 0.8}


@pytest.mark.parametrize("method", ["auto", "mehrotra", "cr-mpc"])
def test_conflicts_name_the_rows_to_blame(method):
    problem = problems.random_qp(20_000, 10).replace(h_lower=-inf)
    problem.G[15_000] = problem.G[7] + problem.G[4321]
    problem.h[15_000], problem.h_lower[15_000] = inf, problem.h[7] + problem.h[4321] + 1e-3
    problem.h[np.setdiff1d(np.arange(20_000), [7, 4321])] += 1e3
    result = problem.solve(method=method)
    assert_infeasible(problem, result)
    assert result.certificate.conflicts == [("h", 7), ("h", 4321), ("h_lower", 15_000)]
    assert "h_lower[15000]" in repr(result)
    assert result.objective == inf


def test_a_certificate_has_no_row_to_spare():
    problem = problems.tangent_sphere(5000, 6).replace(h=-1)
    result = problem.solve()
    assert_infeasible(problem, result)
    rows = np.flatnonzero(result.certificate.z)
    assert len(rows) == 7
    for left_out in range(7):
        kept = np.delete(rows, left_out)
        assert tallqp.solve(np.eye(6), np.zeros(6), problem.G[kept], -1).status == "optimal"


@pytest.mark.parametrize(
    "problem",
    [
        Problem(I3, [0, 0, 0], [[0, 0, 0]], -1e-6),
        Problem(I3, [0, 0, 0], A=[[1, 1, 0], [3, 3, 0]], b=[1, 3.001]),
        Problem(I3, [0, 0, 0], A=[1, 1, 1], b=3.000001, ub=1),
        # The cost falls without limit too, but there is no point to start from.
        Problem(None, [-1, 0, 0], [[0, 1, 1], [0, -1, -1]], [1, -1.01]),
    ],
)
def test_infeasible(problem):
    assert_infeasible(problem, problem.solve())


@pytest.mark.parametrize(
    ("sides", "conflicts"),
    [
        ({"lb": [0, 2, 0], "ub": 1}, [("lb", 1), ("ub", 1)]),
        ({"G": I3, "h": 1, "h_lower": [0, 0, 2]}, [("h_lower", 2), ("h", 2)]),
    ],
)
def test_crossed_sides_are_infeasible(sides, conflicts):
    result = tallqp.solve(I3, [0, 0, 0], **sides)
    assert (result.status, result.certificate.conflicts) == ("infeasible", conflicts)


@pytest.mark.parametrize("method", ["auto", "mehrotra", "cr-mpc"])
@pytest.mark.parametrize(
    "problem",
    [
        Problem(None, [0, 1, 0]),
        Problem(np.ones((3, 3)), [1, 0, 0], ub=[0, inf, 0]),
        Problem(None, [0, 0, -1], np.c_[CONE.real, CONE.imag, np.zeros(30_000)], 1),
    ],
)
def test_unbounded(problem, method):
    assert_unbounded(problem, problem.solve(method=method))


@pytest.mark.parametrize(
    "problem",
    [
        Problem(np.diag([1, 1e-13]), [0, -1]),
        Problem(None, [0, -1], [[1, 1e-10], [-1, 0]], [1, 0]),
        Problem(np.eye(2), [0, 0], [[1, -1e-9], [-1, 0]], [-1, 0]),
        Problem(None, [0, 0], [[1, 1], [-1, 0], [0, -1]], [0.3, -0.1, -0.2]),
    ],
)
def test_a_near_miss_is_not_taken_for_a_proof(problem):
    assert problem.solve().status not in ("infeasible", "unbounded")


def test_a_wide_lp_is_solved_through_its_dual():
    rng = np.random.default_rng(0)
    n = 200_000  # An n × n matrix would take 320 GB.
    A, q = rng.normal(size=(4, n)), rng.uniform(1, 2, n)
    ub = np.where(rng.random(n) < 0.5, 0.1, inf)
    result = tallqp.solve(None, q, A[:1], 3, A[1:], [5, -5, 2], 0, ub, h_lower=2)
    assert result.status == "optimal"
    assert A @ result.x == pytest.approx([2, 5, -5, 2])
    reduced = q + A.T @ np.r_[result.z, result.y]
    assert reduced + result.z_box == pytest.approx(0, abs=1e-9)
    assert np.all(result.x[reduced > 1e-9] == 0)
    assert np.all(result.x[reduced < -1e-9] == 0.1)


def largest_working_set(result):
    return max(step.working_set_size for step in result.history)


@pytest.mark.parametrize("linear", [False, True])
@pytest.mark.parametrize(("m", "n"), [(120_000, 3), (40_000, 10), (10_000, 60)])
def test_many_rows_that_leave_no_interior_stay_out_of_the_pool(m, n, linear):
    rng = np.random.default_rng(n)
    G, x = rng.normal(size=(m, n)), rng.normal(size=n)
    pinning = np.arange(m) < m // 2
    G[pinning, n // 2 :] = 0
    h = G @ x + rng.random(m) * ~pinning
    problem = Problem(None if linear else np.eye(n), rng.normal(size=n), G, h)
    result = problem.solve()
    assert_optimal(problem, result)
    assert result.x[: n // 2] == pytest.approx(x[: n // 2], abs=1e-7)
    assert largest_working_set(result) < m // 4


@pytest.mark.parametrize("n", [3, 10, 40])
def test_many_rows_along_a_ray_stay_out_of_the_pool(n):
    rng, m = np.random.default_rng(n), 400_000 // n
    ray = np.append(rng.integers(-2, 3, n - 1), 1.0)
    G = orthogonal_to(rng.normal(size=(m, n)), ray)
    problem = Problem(None, rng.normal(size=n) / n - ray, G, rng.exponential(size=m))
    result = problem.solve()
    assert_unbounded(problem, result)
    assert largest_working_set(result) < m // 4


def test_rounding_along_a_flat_direction_is_taken_for_neither_a_ray_nor_a_solution():
    flat = planted.with_optimum(np.random.default_rng(6494))[0]
    assert flat.solve().status in ("optimal", "inaccurate")
    rng = np.random.default_rng(5080)
    conflicting = planted.duplicated(rng, planted.infeasible(rng))
    assert_infeasible(conflicting, conflicting.solve())
