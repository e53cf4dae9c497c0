"""Measures a sparse G, a G on disk, and a G that exists only as tasks on a Dask cluster."""

from __future__ import annotations

import argparse
import resource
import tempfile
from functools import partial
from pathlib import Path
from typing import Any

import measure

import numpy as np
import qpsolvers
from scipy import sparse

import tallqp
from tallqp import Problem

PEER_LIMIT = 60


def sparse_rows() -> None:
    m, n, rng = 10**6, 100, np.random.default_rng(0)
    G = sparse.random_array(
        (m, n), density=0.02, format="csr", rng=rng, data_sampler=rng.standard_normal
    )
    h, q = G @ rng.random(n) + rng.uniform(1, 2, m), rng.normal(size=n)
    peers = ("piqp", "clarabel", "highs")
    measure.print_row(
        "1,000,000 × 100 at 2%", "tallqp", "PIQP", "Clarabel", "HiGHS", "speed-up", header=True
    )
    for name, P in (("QP", sparse.diags(rng.random(n))), ("LP", sparse.diags(np.zeros(n)))):
        problem = Problem(P, q, G, h)
        seconds, result = measure.timed(partial(problem.solve, threads=1))
        if not measure.is_right(problem, result.x, measure.dual_bound(problem, result), 1e-7):
            raise SystemExit(f"tallqp's answer is wrong:\n{result}")
        times: list[float] = []
        for peer in peers:
            call = partial(
                qpsolvers.solve_qp, sparse.csc_matrix(P), q, sparse.csc_matrix(G), h, solver=peer
            )
            outcome = measure.isolated(
                partial(measure.timed, call, 0), min([PEER_LIMIT, *(3 * t for t in times)])
            )
            right = outcome is not None and measure.is_right(problem, outcome[1], result.objective)
            times.append(outcome[0] if outcome and right else np.inf)
        measure.print_row(
            name,
            *map(measure.duration, (seconds, *times)),
            f"{min(*times, PEER_LIMIT) / seconds:.0f}",
        )


def solve_under_cap(folder: Path, cap: int) -> tuple[float, float, str]:
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    problem = tallqp.read(folder)
    seconds, result = measure.timed(partial(problem.solve, threads=1))
    return (
        seconds,
        measure.timed(partial(np.matmul, problem.G, problem.q.astype(problem.G.dtype)))[0],
        result.status,
    )


def on_disk() -> None:
    m, n, cap, block = 8 * 10**6, 100, 10**9, 10**5
    measure.print_row("file", "cap on private memory", "status", "time", "passes", header=True)
    for dtype in (np.float64, np.float32):
        with tempfile.TemporaryDirectory() as name:
            folder, rng = Path(name), np.random.default_rng(0)
            G = np.lib.format.open_memmap(folder / "G.npy", "w+", dtype, (m, n))
            for start in range(0, m, block):
                G[start : start + block] = rng.standard_normal((block, n), np.float32)
            np.save(folder / "h.npy", rng.uniform(1, 2, m))
            np.save(folder / "q.npy", rng.normal(size=n))
            outcome = measure.isolated(partial(solve_under_cap, folder, cap), 600)
            assert outcome is not None
            seconds, one_pass, status = outcome
            size = f"{G.nbytes / 1e9:.1f} GB of {np.dtype(dtype)}"
            measure.print_row(
                size,
                f"{cap / 1e9:.0f} GB",
                status,
                measure.duration(seconds),
                f"{seconds / one_pass:.1f}",
            )


def cluster() -> None:
    import dask.array as da
    from distributed import Client, LocalCluster

    m, n, chunk, limit = 10**8, 20, 10**6, "1GB"
    rng = da.random.default_rng(0)
    G = rng.standard_normal((m, n), chunks=(chunk, n), dtype=np.float32)
    h = rng.uniform(1, 2, m, chunks=chunk)
    q = np.random.default_rng(0).normal(size=n)
    local: dict[str, Any] = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit=limit, **local) as workers,
        Client(workers),
    ):
        seconds, result = measure.timed(partial(tallqp.solve, None, q, G, h), 0)
        one_pass, worst = measure.timed(lambda: (G @ result.x - h).max().compute(), 0)
    measure.print_row(
        "m × n", "workers", "status", "rounds", "time", "passes", "worst violation", header=True
    )
    cells = measure.duration(seconds), f"{seconds / one_pass:.1f}", f"{worst:.0e}"
    measure.print_row(f"{m:,} × {n}", f"2 of {limit}", result.status, result.rounds, *cells)


def main() -> None:
    parts = {"sparse": sparse_rows, "disk": on_disk, "cluster": cluster}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    for name in parser.parse_args().only:
        print(f"\n## {name}\n")
        parts[name]()


if __name__ == "__main__":
    main()
