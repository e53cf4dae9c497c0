import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import loss_workloads
import tallqp
from loss_truth import assert_cannot_be_met, assert_solves
from tallqp import problems
from tallqp._sources import dask as _dask
from tallqp._sources import dask_losses
from truth import assert_infeasible, assert_optimal


def chunked(problem, rows=7000, **changes):
    lazy = {"G": da.from_array(problem.G, (rows, 7)), "h": da.from_array(problem.h, 5000)}
    return problem.replace(**lazy | changes)


@pytest.mark.parametrize("scheduler", ["synchronous", "threads"])
@pytest.mark.parametrize("make", [problems.random_qp, problems.random_lp])
def test_chunks_give_the_in_memory_answer(make, scheduler):
    problem = make(50_000, 10)
    problem = problem.replace(h_lower=problem.h - 3.1)
    with dask.config.set(scheduler=scheduler):
        result = chunked(problem).solve()
    assert result.x == pytest.approx(problem.solve().x, abs=1e-9)
    assert result.rounds <= 12
    assert result.z.nnz <= 10
    result.z = result.z.toarray()
    assert_optimal(problem, result)


def test_a_chunk_returns_no_more_rows_when_it_is_larger(monkeypatch):
    sizes, merge = [], _dask._merge
    monkeypatch.setattr(
        _dask,
        "_merge",
        lambda quota, *parts: sizes.extend(len(part[0]) for part in parts) or merge(quota, *parts),
    )
    assert chunked(problems.random_lp(200_000, 5), rows=100_000).solve().status == "optimal"
    assert max(sizes) <= 460


def test_infeasibility_is_proved_in_the_whole_arrays_rows():
    problem = problems.random_qp(30_000, 6).replace(h_lower=-np.inf)
    problem.h_lower[29_000], problem.h[29_000], problem.G[29_000] = (
        problem.h[5] + 1,
        np.inf,
        problem.G[5],
    )
    result = chunked(problem).solve()
    assert ("h_lower", 29_000) in result.certificate.conflicts
    result.certificate.z = result.certificate.z.toarray()
    assert_infeasible(problem, result)


def chunked_losses(problem, rows=7000):
    vectors = {"h": problem.h, "h_lower": problem.h_lower} | problem._prices()
    lazy = {name: da.from_array(v, 5000) for name, v in vectors.items() if v is not None}
    return problem.replace(G=da.from_array(problem.G, (rows, 7)), **lazy)


@pytest.mark.parametrize(
    "name", ["sorted by target", "rare dummies", "discrete", "huber", "svm", "hard and soft rows"]
)
def test_soft_chunks_give_the_in_memory_answer(name):
    problem = loss_workloads.LOSSES[name](40_000)
    result, expected = chunked_losses(problem).solve(), problem.solve()
    assert result.objective == pytest.approx(expected.objective, 1e-10)
    assert result.rounds <= 12
    result.z, violations = dask.compute(result.z, result.violations)
    assert_solves(problem, result)
    assert violations == pytest.approx(
        np.maximum(
            problem.G @ result.x - problem.h,
            0 if problem.h_lower is None else np.maximum(problem.h_lower - problem.G @ result.x, 0),
        ),
        abs=1e-9,
    )


def test_workers_return_sums_and_a_small_share_of_their_rows(monkeypatch):
    sizes, answer = [], dask_losses._answer
    monkeypatch.setattr(
        dask_losses, "_answer", lambda *task: sizes.append((found := answer(*task)).size) or found
    )
    problem = loss_workloads.fit(loss_workloads.linear_data(1_000_000, 4), penalty=1)
    with dask.config.set(scheduler="synchronous"):
        assert chunked_losses(problem, 250_000).solve().status == "optimal"
    assert sum(sizes) < 0.35 * problem.G.size


def test_soft_chunks_have_certificates_limits_and_errors():
    problem = loss_workloads.monotone_quantile(20_000)
    assert chunked_losses(problem).solve(time_limit=0).status == "time_limit"
    assert chunked_losses(problem).solve(max_iter=2).status == "iteration_limit"
    assert chunked_losses(problem.replace(q=-1e5 * np.eye(15)[0])).solve().status == "unbounded"
    assert chunked_losses(problem.replace(lb=1, ub=0)).solve().status == "infeasible"
    problem.h[-1], problem.h_lower[-1], problem.G[-1] = -1, -np.inf, problem.G[-500]
    result = chunked_losses(problem).solve()
    assert ("h", problem.m - 1) in result.certificate.conflicts
    result.certificate.z = result.certificate.z.toarray()
    assert_cannot_be_met(problem, result)
    problem.penalty[15_000] = -1
    with pytest.raises(ValueError, match=r"penalty\[15000\] is -1"):
        chunked_losses(problem).solve()


def test_faults_and_limits():
    problem = problems.random_qp(30_000, 6)
    assert chunked(problem).solve(time_limit=0).status == "time_limit"
    with pytest.raises(ValueError, match="h has shape"):
        chunked(problem, h=da.ones(5)).solve()
    with pytest.raises(ValueError, match="needs G itself"):
        tallqp.Solver(chunked(problem))
    problem.G[23_456, 4] = np.nan
    with pytest.raises(ValueError, match=r"G\[23456, 4\] is nan"):
        chunked(problem).solve()


@pytest.mark.filterwarnings("ignore")  # distributed warns about the worker that this test removes.
def test_a_cluster_survives_the_loss_of_a_worker():
    G = da.random.default_rng(0).standard_normal((200_000, 8), chunks=(20_000, 8))
    q = np.arange(8.0)
    expected = tallqp.solve(None, q, G.compute(), 1).x
    settings = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    with LocalCluster(n_workers=2, threads_per_worker=1, **settings) as cluster, Client(cluster):
        victim, killed = cluster.workers[0].process.process, []

        def kill_once(record):
            if not killed:
                killed.append(victim._process.kill())

        result = tallqp.solve(None, q, G.persist(), 1, callback=kill_once)
    assert killed
    assert result.rounds > 1
    assert result.x == pytest.approx(expected, abs=1e-9)


def test_a_slice_of_the_columns_reads_only_those():
    class Store:
        values, shape, dtype, ndim = (
            np.random.default_rng(0).normal(size=(400, 50)),
            (400, 50),
            float,
            2,
        )
        widest = 0

        def __getitem__(self, key):
            Store.widest = max(Store.widest, self.values[key].shape[1])
            return self.values[key]

    G = da.from_array(Store(), chunks=(100, 50), name=False, meta=np.empty((0, 0)))[:, :3]
    assert tallqp.solve(None, np.ones(3), G, 1).status == "optimal"
    assert Store.widest == 3


def test_unknown_chunk_sizes_are_named():
    G, h = da.ones((40, 2), chunks=10), da.ones(40, chunks=10)
    masked = tallqp.Problem(None, [1, 1], G[h > 0], 1)
    assert "rows on demand" in repr(masked)
    for problem in (masked, tallqp.Problem(None, [1, 1], G, h[h > 0])):
        with pytest.raises(ValueError, match="compute_chunk_sizes"):
            problem.solve()


def test_soft_chunks_start_at_x0_and_never_end_worse():
    problem = loss_workloads.fit(loss_workloads.linear_data(50_000, 4), penalty=1)
    best, lazy = problem.solve(), chunked_losses(problem)
    assert (lazy.solve(best.x, time_limit=0).x == best.x).all()
    # Any later, and the last point would pass at √tol, which ranks above a lower cost.
    for limit in (0, 3, best.iterations - 4):
        result = lazy.solve(best.x, max_iter=limit)
        assert result.objective == pytest.approx(best.objective, rel=1e-12)
    with pytest.raises(ValueError, match=r"x0\[0\] is nan"):
        lazy.solve(np.nan)
    with pytest.raises(ValueError, match="vertex needs G itself"):
        lazy.solve(vertex=True)


def test_lazy_violations_do_not_follow_an_edited_x():
    problem = loss_workloads.fit(loss_workloads.linear_data(5000, 4), penalty=1)
    result = chunked_losses(problem).solve()
    result.x[:] = 0
    assert np.asarray(result.violations) == pytest.approx(problem.solve().violations, abs=1e-9)
