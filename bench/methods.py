"""Times each paper's method alone, from no starting point, beside the unreduced `mehrotra`.

A cell gives the speed-up and the iterations. A dash marks a run without a proved optimum.
"""

from __future__ import annotations

import statistics
from functools import partial

import measure

from workloads import FLAT, HEADLINE

METHODS = ("auto", "cr-mpc", "affine-scaling", "interior-newton", "sphere")
TIME_LIMIT = 15.0


def main() -> None:
    gains: dict[str, list[float]] = {method: [] for method in METHODS}
    measure.print_row("workload", *METHODS, header=True)
    for name, make in (HEADLINE | FLAT).items():
        problem, cells = make(), []
        solve = partial(problem.solve, threads=1, time_limit=TIME_LIMIT)
        unreduced = measure.timed(partial(solve, method="mehrotra", rule="all"))[0]
        for method, found in gains.items():
            seconds, result = measure.timed(partial(solve, method=method))
            if measure.is_right(problem, result.x, measure.dual_bound(problem, result)):
                found.append(unreduced / seconds)
                cells.append(f"{found[-1]:.1f} ({result.iterations})")
            else:
                cells.append("–")
        measure.print_row(name, *cells)
    means = [f"{statistics.geometric_mean(found):.1f}" for found in gains.values()]
    measure.print_row("geometric mean", *means)


if __name__ == "__main__":
    main()
