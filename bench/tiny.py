"""Times tiny problems beside DAQP: the whole call from Python, and the part of it that is spent in
C or C++ by each solver's own clock. Each figure is a mean over five seeded QPs.
"""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import measure

import daqp
import numpy as np

import tallqp
from peers import daqp_arrays

SIZES = [(10, 10), (30, 10), (80, 12), (80, 20), (50, 50), (500, 5), (100, 100)]


def microseconds(call: Callable[[], Any], inner: Callable[[Any], float]) -> tuple[float, float]:
    """Of a call, and of its inner part. One call is too short to time by itself."""
    rounds = []
    for _ in range(15):
        start = time.perf_counter()
        for _ in range(50):
            value = call()
        rounds.append(((time.perf_counter() - start) / 50, inner(value)))
    whole, inside = 1e6 * np.median(rounds, axis=0)
    return whole, inside


def compare(problem: tallqp.Problem) -> tuple[float, ...]:
    P, q = problem.P, problem.q
    G, h, lower, kinds = daqp_arrays(problem)
    theirs = daqp.solve(P, q, G, h, lower, kinds.copy(), primal_tol=1e-8)[0]
    if not np.allclose(tallqp.solve(P, q, G, h).x, theirs, atol=1e-5):
        raise SystemExit("the two solvers disagree")
    ours = microseconds(lambda: tallqp.solve(P, q, G, h), lambda r: r.setup_time + r.solve_time)
    peers = microseconds(
        lambda: daqp.solve(P, q, G, h, lower, kinds.copy(), primal_tol=1e-8),
        lambda r: r[3]["setup_time"] + r[3]["solve_time"],
    )
    return ours[0], peers[0], ours[1], peers[1]


def main() -> None:
    heads = ("m × n", "tallqp", "DAQP", "tallqp, in C++", "DAQP, in C")
    measure.print_row(*heads, header=True)
    for m, n in SIZES:
        times = [compare(tallqp.problems.random_qp(m, n, seed=seed)) for seed in range(5)]
        measure.print_row(f"{m:,} × {n}", *(f"{mean:.1f} µs" for mean in np.mean(times, axis=0)))


if __name__ == "__main__":
    main()
