"""Sets `auto` beside `rule="all"` on seeded problems of every family, of sizes from barely tall up.

It exits with an error if `auto` leaves a problem unsolved that the unreduced method solves.
"""

from __future__ import annotations

import argparse
import math
import statistics
from functools import partial

import measure

import numpy as np

import curves
from tallqp import Problem, problems
from workloads import shuffled

FAMILIES: dict[str, curves.Family] = {
    **curves.FAMILIES,
    "random-qp": lambda m, n, seed: problems.random_qp(m, n, seed=seed),
    "random-lp": lambda m, n, seed: problems.random_lp(m, n, seed=seed),
    "noisy-fit": lambda m, n, seed: problems.data_fit(m, n, seed=seed),
}


def draw(family: curves.Family, seed: int) -> Problem:
    """From 10 to 120 variables with 4 to 300 rows each. Every third has its rows shuffled."""
    rng = np.random.default_rng(seed)
    n = round(math.exp(rng.uniform(math.log(10), math.log(120))))
    problem = family(4 * round(n * math.exp(rng.uniform(0, math.log(75)))), n, seed)
    return shuffled(problem) if seed % 3 == 2 else problem


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("families", nargs="*", default=list(FAMILIES))
    parser.add_argument("--seeds", type=int, default=30, help="problems of each family")
    arguments = parser.parse_args()
    heads = ("family", "solved", "unreduced solved", "mean share of time", "worst", "its seed")
    measure.print_row(*heads, header=True)
    lost = []
    for name in arguments.families:
        shares, solved, reference = {}, 0, 0
        for seed in range(arguments.seeds):
            solve = partial(draw(FAMILIES[name], seed).solve, None, threads=1)
            seconds, ours = measure.timed(solve, 0.05)
            unreduced_seconds, unreduced = measure.timed(partial(solve, rule="all"), 0.05)
            solved += ours.status == "optimal"
            reference += unreduced.status == "optimal"
            if unreduced.status == "optimal":
                shares[seed] = seconds / unreduced_seconds
                lost += [f"{name} {seed}"] * (ours.status != "optimal")
        mean, worst = (
            statistics.geometric_mean(shares.values()),
            max(shares, key=shares.__getitem__),
        )
        cells = (solved, reference, f"{mean:.2f}", f"{shares[worst]:.2f}", worst)
        measure.print_row(name, *map(str, cells))
    if lost:
        raise SystemExit(f"only the unreduced method solves {', '.join(lost)}")


if __name__ == "__main__":
    main()
