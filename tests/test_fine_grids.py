"""Rows that sample a curve or a surface, sparse rows, and flat optima."""

import numpy as np
import pytest
from scipy import sparse

import curves
import sweep
import tallqp
from tallqp import problems
from truth import assert_infeasible, assert_optimal, peer_objective


def log_of(problem, capsys, **options):
    result = problem.solve(verbose=True, **options)
    return result, capsys.readouterr().out


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize("family", curves.FAMILIES)
def test_every_family_is_solved_at_any_size_and_in_any_order(family, seed):
    problem = sweep.draw(curves.FAMILIES[family], seed)
    assert_optimal(problem, problem.solve(), 1e-7)


@pytest.mark.parametrize("family", ["band-pass", "weighted-filter", "spline", "monotone"])
def test_the_optimum_on_a_curve_is_a_peers(family, capsys):
    problem = curves.FAMILIES[family](6000, 36, 1)
    result, log = log_of(problem, capsys)
    assert "follow a curve" in log
    assert result.objective == pytest.approx(peer_objective(problem), rel=1e-6, abs=1e-7)


@pytest.mark.parametrize("make", [curves.spline_fit, curves.gaussian_fit, curves.band_pass])
def test_a_finer_grid_takes_neither_more_rows_nor_many_more_iterations(make):
    result = make(200_000, 50).solve()
    assert result.status == "optimal"
    assert result.iterations <= 60
    assert max(record.working_set_size for record in result.history) < 20 * 50


@pytest.mark.parametrize(
    "respell",
    [
        lambda p, half: p.replace(G=p.G[::-1], h=p.h[::-1]),
        lambda p, half: p.replace(G=sparse.csr_array(p.G)),
        lambda p, half: p.replace(G=np.asfortranarray(p.G)),
        lambda p, half: p.replace(G=-p.G, h=None, h_lower=-p.h),
        lambda p, half: p.replace(
            G=np.stack([p.G[:half], p.G[half:]], axis=1).reshape(p.m, -1),
            h=np.stack([p.h[:half], p.h[half:]], axis=1).ravel(),
        ),
    ],
    ids=["reversed", "sparse", "by columns", "lower sides", "interleaved"],
)
def test_a_curve_is_recognised_however_it_is_written(respell, capsys):
    problem = curves.band_pass(20_000, 40)
    result, log = log_of(respell(problem, problem.m // 2), capsys)
    assert "follow a curve" in log
    assert result.objective == pytest.approx(problem.solve(rule="all").objective, rel=1e-7)


@pytest.mark.parametrize("n", [12, 50])
@pytest.mark.parametrize("count", [1, 40])
def test_outliers_between_the_knots_are_found(n, count):
    problem = curves.band_pass(30_000, n)
    h = problem.h.copy()
    outliers = np.random.default_rng(count).choice(problem.m, count)
    h[outliers] -= 0.7
    result = problem.replace(h=h).solve()
    assert_optimal(problem.replace(h=h), result)
    assert result.z[outliers].any()


def test_a_bad_entry_between_the_knots_is_named():
    problem = curves.band_pass(30_000, 40)
    problem.G[12_345, 7] = np.nan
    with pytest.raises(ValueError, match="12345"):
        problem.solve()


@pytest.mark.parametrize("n", [12, 50])
def test_a_ripple_just_below_the_least_is_infeasible(n):
    problem = curves.band_pass(20_000, n)
    ub = np.append(np.full(n - 1, np.inf), 0.999 * problem.solve().objective)
    assert_infeasible(problem.replace(ub=ub), problem.replace(ub=ub).solve())


def test_the_tails_of_splines_do_not_set_the_units():
    problem = curves.spline_surface(40_000, 65, 1)
    result = problem.solve()
    assert_optimal(problem, result)
    assert result.iterations < 100


def test_a_working_set_that_does_not_settle_gives_way_to_every_row(capsys):
    cases = [sweep.shuffled(curves.gaussian_fit(1600, 60, seed)) for seed in range(6)]
    outcomes = [log_of(problem, capsys) for problem in cases]
    assert any("taking every row" in log for _, log in outcomes)
    for problem, (result, _) in zip(cases, outcomes, strict=True):
        assert_optimal(problem, result, 1e-7)


@pytest.mark.parametrize("method", ["auto", "cr-mpc", "affine-scaling"])
@pytest.mark.parametrize("full_rows", [0, 2, 900])
def test_sparse_rows_among_full_ones(method, full_rows):
    rng = np.random.default_rng(full_rows)
    G = rng.normal(size=(6000, 80))
    G[full_rows:] *= rng.random((6000 - full_rows, 80)) < 0.05
    problem = tallqp.Problem(
        np.eye(80), 10 * rng.normal(size=80), G, rng.uniform(1, 2, 6000), np.ones((1, 80)), [1.0]
    )
    assert_optimal(problem, problem.solve(method=method))


def test_a_control_loop_against_its_limit_stays_with_the_active_set():
    # The room between the sides shrinks to far less than x, and with it the verifier's gauge.
    problem = problems.random_qp(30, 5)
    G = np.vstack([np.eye(5), -np.eye(5), np.tri(5), -np.tri(5)])
    solver = tallqp.Solver(tallqp.Problem(problem.P, problem.q, G, np.ones(20)))
    for room in np.logspace(0, -9, 40):
        centre = G @ np.arange(1.0, 6)
        h = centre + room * np.linspace(1, 2, 20)
        solver.update(h=h)
        result = solver.solve()
        assert_optimal(tallqp.Problem(problem.P, problem.q, G, h), result)
        assert result.method == "active-set"


def test_a_surface_with_a_flat_optimum_mostly_settles_without_every_row():
    """Which rows join depends on rounding, and now and then all of them do."""
    settled = []
    for seed in range(8):
        problem = curves.spline_surface(40_000, 65, seed)
        result = problem.solve(threads=1)
        assert_optimal(problem, result, 1e-7)
        settled.append(max(record.working_set_size for record in result.history) < problem.m / 2)
    assert np.mean(settled) >= 0.6
