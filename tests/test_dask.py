import dask
import dask.array as da
import numpy as np
import pytest
from distributed import Client, LocalCluster

import tallqp
from tallqp import problems
from tallqp._sources import dask as _dask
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
