"""Sums of losses: every price, from few rows to so many that a band is used."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import loss_workloads as workloads
import tallqp
from loss_truth import assert_cannot_be_met, assert_solves, objective, peer_objective
from random_losses import in_other_units, random_losses
from tallqp import Problem

seeds = st.integers(0, 2**32)


def rows_solved_on(result):
    return max(record.working_set_size for record in result.history if record.method != "auto")


@pytest.mark.parametrize(("m", "options"), [(40, {}), (40, {"rule": "all"}), (1200, {})])
@given(seed=seeds)
def test_every_price_equals_its_explicit_form(m, options, seed):
    problem = random_losses(seed, m)
    result = problem.solve(**options)
    assert_solves(problem, result)
    assert result.objective == pytest.approx(peer_objective(problem), 1e-6, 1e-6)


def test_a_solution_at_zero_keeps_no_rounding_from_the_bands_origin():
    problem = random_losses(2000, 1200)
    result = problem.solve()
    assert_solves(problem, result)
    assert not result.x.any()


@given(seeds)
def test_many_rows_in_any_units(seed):
    problem = random_losses(seed, 10_000)
    result = problem.solve()
    assert_solves(problem, result)
    restated, factor = in_other_units(problem, seed)
    again = restated.solve()
    assert again.status == "optimal"
    assert again.objective / factor == pytest.approx(result.objective, 1e-8, 1e-6)


@pytest.mark.parametrize("name", workloads.LOSSES)
def test_awkward_data_are_solved_on_a_band(name):
    problem = workloads.LOSSES[name](60_000)
    result = problem.solve()
    assert_solves(problem, result)
    assert rows_solved_on(result) < 8000
    assert result.iterations < 200


def test_an_extreme_quantile_of_many_samples():
    problem = workloads.one_sided_quantile(0.995, 400_000)
    result = problem.solve(threads=2)
    assert_solves(problem, result)
    assert np.mean(result.violations > 1e-9) == pytest.approx(0.995, abs=20 / 400_000)


def test_known_statistics_of_one_variable():
    y = np.random.default_rng(0).lognormal(size=30_001)

    def estimate(**prices):
        return workloads.fit((np.ones((len(y), 1)), y), **prices).solve().x[0]

    assert estimate(penalty=0.1, penalty_lower=0.9) == pytest.approx(np.quantile(y, 0.9), 1e-12)
    assert estimate(quadratic_penalty=3) == pytest.approx(y.mean(), 1e-12)
    assert estimate(penalty=1.0 * (y < 1)) == pytest.approx(np.median(y[y < 1]), abs=1e-4)
    huber = estimate(quadratic_penalty=1, max_slope=0.5)
    assert np.clip(huber - y, -0.5, 0.5).sum() == pytest.approx(0, abs=1e-8)
    expectile = estimate(quadratic_penalty=1, quadratic_penalty_lower=4)
    assert np.maximum(expectile - y, 0).sum() == pytest.approx(
        4 * np.maximum(y - expectile, 0).sum()
    )


def test_whole_weights_are_repeated_samples():
    X, y = workloads.linear_data(20_000, 5)
    weights = np.random.default_rng(0).integers(0, 4, len(y))
    weighted = workloads.fit((X, y), penalty=weights).solve()
    repeated = workloads.fit((X.repeat(weights, axis=0), y.repeat(weights)), penalty=1).solve()
    assert weighted.x == pytest.approx(repeated.x, abs=1e-9)
    assert not weighted.z[weights == 0].any()


def test_one_side_may_be_hard_and_the_other_soft():
    y = np.random.default_rng(0).normal(size=5000)
    above_all = workloads.fit((np.ones((5000, 1)), y), penalty=1, penalty_lower=np.inf).solve()
    below_all = workloads.fit((np.ones((5000, 1)), y), penalty_lower=1).solve()
    assert (above_all.x[0], below_all.x[0]) == pytest.approx((y.max(), y.min()))


@pytest.mark.parametrize("layout", ["sparse", "fortran", "float32", "mapped"])
def test_every_source_gives_the_same_answer(layout, tmp_path):
    X, y = workloads.linear_data(30_000, 6)
    X = X.astype(np.float32).astype(float)
    problem = workloads.fit((X, y), penalty=0.3, penalty_lower=0.7)
    np.save(tmp_path / "G.npy", X)
    G = {
        "sparse": sparse.csr_array(X),
        "fortran": np.asfortranarray(X),
        "float32": X.astype(np.float32),
        "mapped": np.load(tmp_path / "G.npy", mmap_mode="r"),
    }[layout]
    result = problem.replace(G=G).solve()
    assert_solves(problem, result)
    assert result.x == pytest.approx(problem.solve().x, abs=1e-10)
    assert rows_solved_on(result) < 1000


def test_hard_rows_among_losses_conflict():
    problem = workloads.monotone_quantile(20_000)
    problem.h[-1], problem.h_lower[-1], problem.G[-1] = -1, -np.inf, problem.G[-500]
    assert_cannot_be_met(problem, problem.solve())


@pytest.mark.parametrize("prices", [{"penalty": 1}, {"quadratic_penalty": 1, "max_slope": 1}])
def test_losses_that_grow_too_slowly_leave_the_cost_unbounded(prices):
    problem = workloads.fit(workloads.linear_data(5000, 3), **prices).replace(q=[0, 0, -5001])
    result = problem.solve()
    assert result.status == "unbounded"
    far = (objective(problem, result.x + t * result.certificate.x) for t in (1e7, 1e8))
    assert np.diff(list(far)) < -1e7
    assert problem.replace(q=[0, 0, -4800]).solve().status == "optimal"


def test_a_stopped_search_reports_its_point_truly():
    problem, seen = workloads.LOSSES["huber"](30_000), []
    result = problem.solve(max_iter=8, callback=seen.append)
    assert (result.status, len(seen)) == ("iteration_limit", 8)
    assert result.objective == pytest.approx(objective(problem, result.x))
    assert problem.solve(time_limit=0).status == "time_limit"


@pytest.mark.parametrize("path", ["level", "level through q", "C", "sides", "ties"])
def test_a_solver_follows_a_path(path):
    through_q = workloads.one_sided_quantile(0.5, 20_000)
    problem, changes = {
        "level": (
            workloads.LOSSES["median"](20_000),
            lambda t: {"penalty": 1 - t, "penalty_lower": t},
        ),
        "level through q": (through_q, lambda t: {"q": 2 * t * through_q.q}),
        "C": (workloads.svm(20_000), lambda t: {"penalty": 10 ** (6 * t - 4)}),
        "sides": (through_q, lambda t: {"h": through_q.h + t * through_q.G[:, 1] ** 2}),
        "ties": (
            workloads.LOSSES["discrete"](20_000),
            lambda t: {"penalty": 1 - t, "penalty_lower": t},
        ),
    }[path]
    solver = tallqp.Solver(problem)
    for t in (0.1, 0.15, 0.2, 0.5, 0.95, 0.9):
        solver.update(**changes(t))
        assert_solves(problem.replace(**changes(t)), solver.solve())


@pytest.mark.parametrize("change", ["level", "units", "weights"])
def test_a_solver_starts_afresh_after_a_large_change(change):
    problem = workloads.LOSSES["median"](50_000)
    first = {
        "level": {"penalty": 0.001, "penalty_lower": 0.999},
        "units": {"h": 1e4 * problem.h, "h_lower": 1e4 * problem.h},
        "weights": {"penalty": np.random.default_rng(0).lognormal(0, 3, problem.m)},
    }[change]
    solver = tallqp.Solver(problem.replace(**first))
    solver.solve()
    solver.update(**{name: getattr(problem, name) for name in first})
    result = solver.solve()
    assert_solves(problem, result)
    assert result.iterations <= problem.solve().iterations + 5


def steps_on_most_rows(problem):
    result = problem.solve(threads=1)
    assert_solves(problem, result)
    return sum(record.working_set_size > problem.m / 2 for record in result.history)


@pytest.mark.parametrize("name", ["mostly zero", "svm, rare and noisy class"])
def test_the_steps_through_ties_are_taken_on_a_sample(name):
    assert steps_on_most_rows(workloads.LOSSES[name](100_000)) <= 7


def test_a_lassos_rows_do_not_send_the_steps_to_all_rows():
    X, y = workloads.linear_data(50_000)
    G, h = np.r_[X, np.eye(19, 20)], np.r_[y, np.zeros(19)]
    problem = workloads.fit((G, h), penalty=np.r_[np.ones(len(y)), np.full(19, 5000)])
    assert steps_on_most_rows(problem) == 0


def test_rows_with_other_prices_can_be_added():
    X, y = workloads.linear_data(3000, 4)
    solver = tallqp.Solver(workloads.fit((X[:1000], y[:1000]), quadratic_penalty=1))
    solver.solve()
    solver.add_rows(X[1000:2000], y[1000:2000], h_lower=y[1000:2000], penalty=1, penalty_lower=2)
    solver.add_rows(X[2000:], y[2000:], h_lower=y[2000:], quadratic_penalty=3, max_slope=2)
    solver.add_rows([0, 0, 0, 1], -3)

    def thirds(*values):
        return np.repeat(values, [1000, 1000, 1000, 1])

    whole = Problem(
        None, np.zeros(4), np.vstack([X, [0, 0, 0, 1]]), np.r_[y, -3], h_lower=np.r_[y, -np.inf],
        penalty=thirds(0, 1, 0, np.inf), penalty_lower=thirds(0, 2, 0, np.inf),
        quadratic_penalty=thirds(1, 0, 3, 0), max_slope=thirds(np.inf, np.inf, 2, np.inf),
    )  # fmt: skip
    assert_solves(whole, solver.solve())


@pytest.mark.parametrize(
    ("prices", "message"),
    [
        ({"penalty_lower": [1, -1, 1]}, r"penalty_lower\[1\] is -1"),
        ({"quadratic_penalty_lower": [1, 1, np.nan]}, r"quadratic_penalty_lower\[2\] is nan"),
        ({"penalty": 1, "max_slope": [-2, 1, 1]}, r"max_slope\[0\] is -2"),
        ({"penalty": 1, "max_slope": [1, 1]}, "max_slope has 2 entries"),
        ({"max_slope": 1}, "no penalty makes any row soft"),
        ({"quadratic_penalty": 1, "max_slope": 1, "method": "affine-scaling"}, "no max_slope"),
    ],
)
def test_a_malformed_price_is_named(prices, message):
    with pytest.raises(ValueError, match=message):
        tallqp.solve(None, [0], np.ones((3, 1)), 1, h_lower=0, **prices)


def test_a_bad_entry_among_many_losses_is_named():
    problem = workloads.LOSSES["median"](30_000)
    problem.G[12_345, 7] = np.inf
    with pytest.raises(ValueError, match=r"G\[12345, 7\] is inf"):
        problem.solve()


@pytest.mark.parametrize("order", [1, -1], ids=["below", "above"])
def test_a_few_heavy_rows_at_either_end_reach_the_samples(order):
    rng, m = np.random.default_rng(0), 100_000
    X = rng.normal(size=(m, 8)) * np.logspace(0, 3, 8)
    y = np.append(X.sum(axis=1) + 10 * rng.standard_t(3, m), np.zeros(8))[::order]
    G, prices = np.vstack([X, np.eye(8)])[::order], np.repeat([0.5, m], [m, 8])[::order]
    result = tallqp.solve(None, np.zeros(8), G, y, h_lower=y, penalty=prices)
    assert result.status == "optimal"
    assert max(step.working_set_size for step in result.history) < m / 2
