"""Second-order cones. It prints that section of docs/performance.md, and the array's table of
docs/papers.md.

Usage: python bench/cones.py [peers | sizes | array ...]
"""

from __future__ import annotations

import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import measure

import clarabel
import numpy as np
from scipy import sparse

import tallqp
from tallqp import Cones, problems

LIMIT = 60.0


def enclosing_ball(k: int, n: int) -> tallqp.Problem:
    points, radius = np.random.default_rng(0).standard_t(8, (k, n)), np.eye(n + 1)[-1]
    return tallqp.Problem(None, radius, cones=[Cones(np.eye(n, n + 1), points, radius)])


def uncertain_rows(k: int, n: int) -> tallqp.Problem:
    rng = np.random.default_rng(0)
    rows = Cones(0.2 * rng.normal(size=(k, 4, n)), 0, rng.normal(size=(k, n)), 1)
    return tallqp.Problem(None, rng.normal(size=n), cones=[rows])


def tracking_limit(days: int, assets: int) -> tallqp.Problem:
    """The best mean return within a distance of an index's daily returns."""
    returns = np.random.default_rng(0).normal(4e-4, 0.01, (days, assets))
    near = Cones(returns, returns.mean(axis=1), d=1e-3 * np.sqrt(days))
    return tallqp.Problem(None, -returns.mean(axis=0), A=np.ones(assets), b=1, lb=0, cones=[near])


WORKLOADS: dict[str, Callable[[], tallqp.Problem]] = {
    "low-delay filter": partial(problems.low_delay_lowpass, 8000, 51),
    "array": partial(problems.exact_array_pattern, -22),
    "enclosing ball": partial(enclosing_ball, 50_000, 8),
    "uncertain rows": partial(uncertain_rows, 10_000, 30),
    "tracking limit": partial(tracking_limit, 10_000, 100),
}


def conic_form(problem: tallqp.Problem) -> tuple[Any, ...]:
    """As Clarabel takes it."""
    n, (cones,) = problem.n, problem.cones
    F, f = cones.F, cones.f
    if np.iscomplexobj(F):
        F, f = (np.concatenate([z.real, z.imag], axis=1) for z in (F, f))
    c = np.zeros((1, n)) if cones.c is None else cones.c
    k, r = max(len(F), len(f)), F.shape[1]
    F, f, c, d = (np.broadcast_to(part, (k, *part.shape[1:])) for part in (F, f, c, cones.d))
    rows = [np.concatenate([-c[:, None], F], axis=1).reshape(-1, n)]
    sides, kinds = [np.c_[d, f].ravel()], [clarabel.SecondOrderConeT(1 + r)] * k
    if problem.b is not None:
        rows, sides = [*rows, problem.A], [*sides, problem.b]
        kinds.append(clarabel.ZeroConeT(problem.p))
    if problem.lb is not None:
        rows, sides = [*rows, -np.eye(n)], [*sides, -problem.lb]
        kinds.append(clarabel.NonnegativeConeT(n))
    P = sparse.csc_matrix((n, n) if problem.P is None else np.triu(problem.P))
    return P, problem.q, sparse.csc_matrix(np.vstack(rows)), np.concatenate(sides), kinds


def by_clarabel(*data: Any) -> float:
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.max_threads = False, 1
    return float(clarabel.DefaultSolver(*data, settings).solve().obj_val)


def seconds_of(problem: tallqp.Problem, **options: Any) -> tuple[float, tallqp.Result]:
    seconds, result = measure.timed(partial(problem.solve, threads=1, time_limit=LIMIT, **options))
    return seconds if result.status == "optimal" else np.inf, result


def peers() -> None:
    titles = "problem", "k × r × n", "tallqp", "unreduced", "Clarabel", "speed-up"
    measure.print_row(*titles, header=True)
    for name, make in WORKLOADS.items():
        problem = make()
        seconds, result = seconds_of(problem)
        call = partial(measure.timed, partial(by_clarabel, *conic_form(problem)))
        peer, cost = measure.isolated(call, LIMIT) or (np.inf, np.inf)
        peer = peer if np.isclose(cost, result.objective, rtol=1e-4, atol=0) else np.inf
        k, size = (result.cone_z or [])[0].shape
        times = map(measure.duration, [seconds, seconds_of(problem, rule="all")[0], peer])
        shape = f"{k:,} × {size - 1:,} × {problem.n}"
        gain = f"{peer / seconds:.0f}" if np.isfinite(peer) else "–"
        measure.print_row(name, shape, *times, gain)


def sizes() -> None:
    measure.print_row("points in 5 dimensions", "time", "iterations", "ns a cone", header=True)
    for k in (100_000, 1_000_000, 10_000_000):
        problem = enclosing_ball(k, 5)
        seconds_of(problem)  # A virtual machine's first use of its memory can outlast the solve.
        seconds, result = seconds_of(problem)
        each = f"{1e9 * seconds / k:.0f}"
        measure.print_row(f"{k:,}", measure.duration(seconds), result.iterations, each)


def array() -> None:
    titles = "form", "time", "iterations", "sidelobe energy", "worst sidelobe"
    measure.print_row(*titles, header=True)
    exact = problems.exact_array_pattern(-22)
    for name, problem in {"108,360 rows": problems.array_pattern(-22), "301 cones": exact}.items():
        seconds, result = seconds_of(problem)
        worst = 20 * np.log10(abs(exact.cones[0].F @ result.x).max())
        measure.print_row(
            name, measure.duration(seconds), result.iterations, f"{result.objective:.8f}",
            f"{worst:.5f} dB",
        )  # fmt: skip


if __name__ == "__main__":
    parts: list[Callable[[], None]] = [peers, sizes, array]
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
            print()
