"""G sparse, on disk, or generated on demand."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import planted
import tallqp
from tallqp import problems
from truth import assert_infeasible, assert_optimal, assert_unbounded

generators = st.integers(0, 2**32).map(np.random.default_rng)


def sparse_problem(m=30_000, n=40):
    rng = np.random.default_rng(0)
    G = sparse.csr_array(rng.standard_normal((m, n)) * (rng.random((m, n)) < 0.05))
    return tallqp.Problem(np.eye(n), 10 * rng.normal(size=n), G, G @ np.ones(n) + rng.random(m))


@pytest.mark.parametrize("method", ["auto", "cr-mpc"])
@pytest.mark.parametrize("index_type", [np.int32, np.int64])
def test_sparse_equals_dense(method, index_type):
    problem = sparse_problem()
    problem.G.indices, problem.G.indptr = (
        part.astype(index_type) for part in (problem.G.indices, problem.G.indptr)
    )
    assert problem.replace().G is problem.G
    expected = problem.replace(G=problem.G.toarray()).solve().x
    assert problem.solve(method=method).x == pytest.approx(expected, abs=1e-9)


@given(generators)
def test_planted_outcomes_with_a_sparse_g(rng):
    outcomes = {
        assert_optimal: planted.with_optimum(rng)[0],
        assert_infeasible: planted.infeasible(rng),
        assert_unbounded: planted.unbounded(rng),
    }
    for check, problem in outcomes.items():
        check(problem, problem.replace(G=sparse.csr_array(problem.G)).solve())


def test_rows_can_be_added_to_a_sparse_g():
    problem = sparse_problem()
    solver = tallqp.Solver(problem.replace(G=problem.G[:25_001], h=problem.h[:25_001]))
    solver.solve()
    solver.add_rows(problem.G[25_001:], problem.h[25_001:])
    assert_optimal(problem, solver.solve())


def test_faults_in_a_sparse_g_are_named():
    problem = sparse_problem()
    row = np.searchsorted(problem.G.indptr, 40_000, side="right") - 1
    problem.G.data[40_000] = np.nan
    with pytest.raises(ValueError, match=rf"G\[{row}, {problem.G.indices[40_000]}\] is nan"):
        problem.solve()
    problem.G.indices[-1] = 99
    with pytest.raises(ValueError, match="column 99 of 40"):
        problem.solve()


@pytest.mark.skipif(sys.platform != "linux", reason="relies on Linux's limit on private memory")
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_a_file_is_solved_in_a_third_of_its_size(tmp_path, dtype):
    problem = problems.random_lp(400_000, 100)
    problem = problem.replace(G=problem.G.astype(dtype))
    for name in ("q", "G", "h"):
        np.save(tmp_path / f"{name}.npy", getattr(problem, name))
    script = f"""
import resource, sys, tallqp._cli
used = int(open('/proc/self/statm').read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + {problem.G.nbytes // 3},) * 2)
sys.exit(tallqp._cli.main(['solve', {str(tmp_path)!r}, '--threads', '1']))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert f"objective   {problem.solve().objective:.9f}"[:-1] in done.stdout, done.stderr


def oracle_for(problem, count):
    """Returns the rows of least slack, two-sided ones as two rows."""
    lower = np.full(problem.m, -np.inf) if problem.h_lower is None else problem.h_lower
    G, h = np.vstack([problem.G, -problem.G]), np.concatenate([problem.h, -lower])
    usable = np.flatnonzero(np.isfinite(h))

    def nearest(x):
        rows = usable[np.argsort((h - G @ x)[usable])[:count]]
        return G[rows], h[rows], rows

    return problem.replace(G=tallqp.RowOracle(nearest), h=None, h_lower=None)


def with_rows_used(problem, result):
    return problem.replace(G=result.G, h=result.h, h_lower=None)


@pytest.mark.parametrize("count", [1, 50])
@pytest.mark.parametrize("make", [problems.random_qp, problems.random_lp])
def test_an_oracle_gives_the_in_memory_answer(make, count):
    problem = make(5000, 10)
    result = oracle_for(problem, count).solve()
    assert result.x == pytest.approx(problem.solve().x, abs=1e-9)
    assert_optimal(with_rows_used(problem, result), result)
    assert np.array_equal(result.G, problem.G[result.labels])
    assert len(result.G) < 600


@given(generators)
def test_planted_outcomes_through_an_oracle(rng):
    problem, x = planted.with_optimum(rng)
    result = oracle_for(problem, 30).solve()
    assert result.status == "optimal"
    assert result.objective == pytest.approx(x @ (problem.P @ x / 2 + problem.q), 1e-6, 1e-6)
    problem = planted.infeasible(rng)
    result = oracle_for(problem, 30).solve()
    assert_infeasible(with_rows_used(problem, result), result)
    problem = planted.unbounded(rng)
    assert_unbounded(problem, oracle_for(problem, 30).solve())


def test_limits_and_callbacks_count_over_all_rounds(capsys):
    problem, seen = oracle_for(problems.random_lp(2000, 8), 2), []
    limit = problem.solve().iterations - 3
    result = problem.solve(max_iter=limit, callback=seen.append, verbose=True)
    assert (result.status, result.iterations) == ("iteration_limit", limit)
    assert [record.iteration for record in seen] == [*range(1, limit + 1)]
    assert "round 2:" in capsys.readouterr().out
    assert problem.solve(time_limit=0).status == "time_limit"
    assert problem.solve(callback=lambda record: True).status == "stopped"


def interrupt(x):
    raise KeyboardInterrupt


@pytest.mark.parametrize(
    ("function", "error", "message"),
    [
        (lambda x: 1 / 0, ZeroDivisionError, "division"),
        (interrupt, KeyboardInterrupt, None),
        (lambda x: ([[1, np.nan]], [1]), ValueError, r"the oracle's G\[0, 1\] is nan"),
        (lambda x: ([[1, 1]], [np.nan]), ValueError, r"the oracle's h\[0\] is nan"),
        (lambda x: ([[1, 1, 1]], [1]), ValueError, "the oracle's G must be a matrix"),
        (lambda x: np.ones((2, 2)), ValueError, r"must return \(G_rows, h_rows\)"),
    ],
)
def test_an_oracles_fault_surfaces(function, error, message):
    with pytest.raises(error, match=message):
        tallqp.solve(np.eye(2), [1, 1], tallqp.RowOracle(function))


@pytest.mark.parametrize("degree", [3, 8])
def test_minimax_approximation_matches_chebyshevs_closed_form(degree):
    def error_within_bound(t):
        powers, bound = np.vander(t, degree, increasing=True), -np.ones((len(t), 1))
        return np.block([[powers, bound], [-powers, bound]]), np.r_[t**degree, -(t**degree)]

    result = tallqp.solve(
        None, np.eye(degree + 1)[-1], tallqp.SemiInfinite(error_within_bound, -1, 1, 200)
    )
    chebyshev = np.polynomial.chebyshev.cheb2poly(np.eye(degree + 1)[-1]) / 2 ** (degree - 1)
    assert result.status == "optimal"
    assert result.x == pytest.approx([*-chebyshev[:-1], 2.0 ** (1 - degree)], abs=1e-9)
    extremes = np.cos(np.pi * np.arange(degree + 1) / degree)
    assert np.abs(result.labels[result.z > 1e-6, None] - extremes).min(axis=1).max() < 1e-4


def test_a_constraint_over_a_box():
    def tangent_planes(t):
        (cos_a, cos_b), (sin_a, sin_b) = np.cos(t.T), np.sin(t.T)
        return np.column_stack([cos_a * cos_b, sin_a * cos_b, sin_b]), np.ones(len(t))

    ball = tallqp.SemiInfinite(tangent_planes, [0, -1.5], [2 * np.pi, 1.5], samples=30)
    assert tallqp.solve(np.eye(3), [-2, -3, -6], ball).x == pytest.approx(
        np.array([2, 3, 6]) / 7, abs=1e-5
    )


@pytest.mark.parametrize("count", [100, 200])
def test_clusters_of_neighbouring_rows_do_not_defeat_an_oracles_solve(count):
    problem = problems.chebyshev_approximation(20_000, 40)
    result = oracle_for(problem, count).solve()
    assert_optimal(with_rows_used(problem, result), result)
    assert result.objective == pytest.approx(problem.solve().objective, rel=1e-6)


def first_violated(G, h):
    def oracle(x):
        rows = np.flatnonzero(G @ x > h)[:1]
        return G[rows], h[rows]

    return tallqp.RowOracle(oracle)


@pytest.mark.parametrize("make", [problems.random_qp, problems.random_lp])
@pytest.mark.parametrize("seed", range(4))
def test_any_one_violated_row_is_enough(make, seed):
    problem = make(500, 8, seed=seed)
    result = problem.replace(G=first_violated(problem.G, problem.h), h=None).solve()
    assert result.status == "optimal"
    assert result.x == pytest.approx(problem.solve().x, abs=1e-8)


def test_an_oracle_that_only_repeats_itself_gets_no_claim():
    rng = np.random.default_rng(0)
    A, b = rng.normal(size=(20, 30)), rng.normal(size=20)
    hidden = first_violated(np.r_[A, -A, np.ones((1, 30))], np.r_[b, -b, -100])
    result = tallqp.solve(np.eye(30), np.zeros(30), hidden)
    assert result.status == "numerical_error"
    assert "give equalities as A and b" in result.message


@pytest.mark.parametrize("side", [1e13, 9e19])
@pytest.mark.parametrize("slope", [1, 1e-9])
def test_a_far_row_blocks_a_ray(side, slope):
    G, h = np.array([[0, 1], [0, -1], [slope, 0]]), np.array([1, 1, side])
    result = tallqp.solve(None, [-1, 0], first_violated(G, h))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(-side / slope)
