"""Times sums of losses: awkward data, growth with m, threads, CVaR, and large sources.

Each part can be run alone, by its name. Times include the set-up, on one thread unless it says so.
"""

from __future__ import annotations

import argparse
import resource
import tempfile
import time
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any

import measure

import numpy as np

import loss_workloads as workloads
import tallqp
from tallqp import Problem

AWKWARD_ROWS = 200_000


def solved(problem: Problem, threads: int = 1, **options: Any) -> tallqp.Result:
    result = problem.solve(threads=threads, **options)
    if result.status != "optimal":
        raise SystemExit(f"tallqp failed:\n{result}")
    return result


def awkward() -> None:
    measure.print_row("workload", "time", "unreduced", "speed-up", header=True)
    for name, make in workloads.LOSSES.items():
        problem = make(AWKWARD_ROWS)
        seconds, result = measure.timed(partial(solved, problem), 0.5)
        slow, whole = measure.timed(partial(problem.solve, threads=1, rule="all", time_limit=5), 0)
        more = "" if whole.status == "optimal" else "over "
        if not more and not np.isclose(whole.objective, result.objective, 1e-7, 1e-9):
            raise SystemExit(f"{name}: {result.objective} differs from {whole.objective}")
        cells = (
            measure.duration(seconds),
            more + measure.duration(slow),
            f"{more}{slow / seconds:.0f}",
        )
        measure.print_row(name, *cells)


def _one_size(m: int) -> tuple[float, float, float]:
    problem = workloads.quantile(workloads.linear_data, 0.9, m)
    Path("/proc/self/clear_refs").write_text("5")  # Resets the peak.
    before = _kilobytes("VmRSS")
    solved(problem)
    extra = (_kilobytes("VmHWM") - before) * 1024 / problem.G.nbytes
    one, two = (measure.timed(partial(solved, problem, threads), 3)[0] for threads in (1, 2))
    return one, two, extra


def _kilobytes(field: str) -> int:
    lines = Path("/proc/self/status").read_text().splitlines()
    return next(int(line.split()[1]) for line in lines if line.startswith(field))


def growth() -> None:
    heads = ("samples × 20", "time", "ns a sample", "gain from two threads", "extra memory")
    measure.print_row(*heads, header=True)
    for m in (1_000_000, 3_000_000, 10_000_000):
        one, two, extra = measure.isolated(partial(_one_size, m), 300) or (np.nan,) * 3
        cells = (
            measure.duration(one),
            f"{one / m * 1e9:.0f}",
            f"{one / two:.2f}",
            f"{extra:.0%} of G",
        )
        measure.print_row(f"{m:,}", *cells)


def _by_cvqp(problem: Problem, level: float) -> Callable[[], Any]:
    import cvqp
    from scipy import sparse

    (budget,), n = problem.budgets, problem.n - 1
    assert problem.P is not None
    rows = sparse.csr_matrix(np.vstack([np.ones(n), np.eye(n)]))
    sides = np.r_[1, np.zeros(n)], np.r_[1, np.full(n, np.inf)]
    data = problem.P[:n, :n], problem.q[:n], np.ascontiguousarray(budget.G[:, :n]), rows, *sides
    return lambda: cvqp.solve(*data, level, budget.limit).x


def _by_clarabel(problem: Problem, level: float) -> Callable[[], Any]:
    import cvxpy as cp

    (budget,), n = problem.budgets, problem.n - 1
    assert problem.P is not None
    w = cp.Variable(n, nonneg=True)
    cost = cp.quad_form(w, cp.psd_wrap(problem.P[:n, :n])) / 2 + problem.q[:n] @ w
    rules = [cp.sum(w) == 1, cp.cvar(budget.G[:, :n] @ w, level) <= budget.limit]
    return lambda: (cp.Problem(cp.Minimize(cost), rules).solve("CLARABEL"), w.value)[1]


def cvar() -> None:
    level, limit = 0.95, 0.02
    measure.print_row(
        "scenarios × assets", "solver", "time", "objective", "CVaR / limit", header=True
    )
    for m, n in ((20_000, 40), (200_000, 40), (50_000, 200)):
        problem = workloads.cvar_limited(m, n, ((level, limit),))
        solvers: dict[str, Callable[[], Any]] = {
            "tallqp": partial(lambda p: solved(p).x[:-1], problem),
            "cvqp": _by_cvqp(problem, level),
            "Clarabel": _by_clarabel(problem, level),
        }
        for name, solve in solvers.items():
            if (found := measure.isolated(partial(measure.timed, solve), 30)) is None:
                measure.print_row(f"{m:,} × {n}", name, "over 30 s", "–", "–")
                continue
            x = np.append(found[1], 0)
            risk = np.sort(problem.budgets[0].G @ x)[round(level * m) :].mean() / limit
            cells = (
                measure.duration(found[0]),
                f"{measure.objective(problem, x):.6e}",
                f"{risk:.6f}",
            )
            measure.print_row(f"{m:,} × {n}", name, *cells)


def _targets(X: Any) -> Any:
    """Noise that a block's own entries give, so that no second random stream is needed."""
    return X[:, 1:].sum(axis=1) + np.tan(1e4 * X[:, 1]) / 10


def _with_ones(block: Any) -> Any:
    block[:, 0] = 1
    return block


def _from_file(folder: Path, cap: int) -> tuple[float, str]:
    X, y = (np.load(folder / name, mmap_mode="r") for name in ("X.npy", "y.npy"))
    resource.setrlimit(resource.RLIMIT_DATA, (cap, cap))
    start = time.perf_counter()
    result = workloads.fit((X, y), penalty=0.1, penalty_lower=0.9).solve(threads=1)
    return time.perf_counter() - start, result.status


def on_disk(m: int = 8_000_000, n: int = 40, cap: int = 10**9) -> None:
    measure.print_row("file", "cap on private memory", "status", "time", header=True)
    with tempfile.TemporaryDirectory() as name:
        folder, rng = Path(name), np.random.default_rng(0)
        X = np.lib.format.open_memmap(folder / "X.npy", "w+", float, (m, n))
        for block in np.array_split(X, 40):
            block[:] = _with_ones(rng.standard_normal(block.shape))
        np.save(
            folder / "y.npy", np.concatenate([_targets(block) for block in np.array_split(X, 40)])
        )
        seconds, status = measure.isolated(partial(_from_file, folder, cap), 600) or (np.inf, "–")
    measure.print_row(
        f"{8e-9 * m * n:.1f} GB", f"{cap / 1e9:.0f} GB", status, measure.duration(seconds)
    )


def on_a_cluster(m: int = 100_000_000, n: int = 10) -> None:
    import dask.array as da
    from distributed import Client, LocalCluster

    X = (
        da.random.default_rng(0)
        .standard_normal((m, n), chunks=(1_000_000, n))
        .map_blocks(_with_ones)
    )
    y = X.map_blocks(_targets, drop_axis=1, dtype=float)
    settings: dict[str, Any] = {
        "host": "127.0.0.1",
        "dashboard_address": "127.0.0.1:0",
        "worker_dashboard_address": "127.0.0.1:0",
    }
    measure.print_row("m × n", "workers", "status", "rounds", "time", header=True)
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, memory_limit="1GB", **settings) as cluster,
        Client(cluster),
    ):
        start = time.perf_counter()
        result = workloads.fit((X, y), penalty=0.1, penalty_lower=0.9).solve()
        cells = result.status, result.rounds, measure.duration(time.perf_counter() - start)
    measure.print_row(f"{m:,} × {n}", "2 of 1 GB", *cells)


PARTS: dict[str, Callable[[], None]] = {
    "awkward": awkward,
    "growth": growth,
    "cvar": cvar,
    "disk": on_disk,
    "dask": on_a_cluster,
}


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(PARTS))
    names = parser.parse_args().parts or list(PARTS)
    if unknown := set(names) - set(PARTS):
        parser.error(f"unknown part {min(unknown)!r}")
    for name in names:
        PARTS[name]()
        print()


if __name__ == "__main__":
    main()
