"""A first look: one minimax fit, solved with and without constraint reduction."""

from __future__ import annotations

import time

from .. import problems
from .._keywords import Options

_RUNS: dict[str, Options] = {"reduced": {"rule": "tuned"}, "unreduced": {"rule": "all"}}


def run_demo() -> bool:
    """Prints the comparison. True if both solves were optimal."""
    problem = problems.data_fit(m=40_000, n=100)
    print(
        f"Minimax fit of {problem.n - 1} sines and cosines to {problem.m // 2:,} noisy samples: "
        f"{problem.n} variables, {problem.m:,} rows\n"
    )
    print(
        f"{'':10} {'status':>8} {'objective':>12} {'iterations':>10} {'mean rows':>10} {'time':>9}"
    )
    seconds, solved = [], True
    for label, options in _RUNS.items():
        start = time.perf_counter()
        result = problem.solve(**options)
        seconds.append(time.perf_counter() - start)
        rows = sum(record.working_set_size for record in result.history) / result.iterations
        solved = solved and result.status == "optimal"
        print(
            f"{label:10} {result.status:>8} {result.objective:12.9f} {result.iterations:10} "
            f"{rows:10,.0f} {seconds[-1]:7.3f} s",
            flush=True,
        )
    print(f"\nConstraint reduction was {seconds[1] / seconds[0]:.0f} times faster.")
    return solved
