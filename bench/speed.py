"""Times tallqp beside its own unreduced method, DAQP, PIQP, CVXOPT, quadprog, and a
cutting-plane loop around DAQP.

Each runs on one thread with no starting point, set-up included. Every answer is checked. A dash
marks a solver that failed, was wrong, or took over 2 s and five times as long as the best peer.
"""

from __future__ import annotations

import argparse
import json
import math
import statistics
from functools import partial
from pathlib import Path
from typing import Any

import measure

from peers import PEERS, RIVALS
from tallqp import Problem
from workloads import SUITES


def time_rivals(problem: Problem, optimum: float) -> dict[str, float]:
    times: dict[str, float] = {}
    for name, prepare in RIVALS.items():
        limit = min(60, max(2, 5 * min(times.values(), default=math.inf))) + 1
        outcome = measure.isolated(partial(measure.timed, prepare(problem), 0.5), limit)
        right = outcome is not None and measure.is_right(problem, outcome[1], optimum)
        times[name] = outcome[0] if outcome and right else math.inf
    return times


def time_checked(problem: Problem, **options: Any) -> tuple[float, float]:
    """tallqp's time and the optimum, which its multipliers have to prove."""
    seconds, result = measure.timed(lambda: problem.solve(None, threads=1, **options))
    if not measure.is_right(problem, result.x, measure.dual_bound(problem, result), 1e-7):
        raise SystemExit(f"tallqp's answer is wrong:\n{result}")
    return seconds, result.objective


def compare(name: str, problem: Problem) -> dict[str, float]:
    seconds, optimum = time_checked(problem)
    vector = problem.q.astype(problem.G.dtype)
    one_pass = measure.timed(lambda: problem.G @ vector, 0.2)[0]
    unreduced = time_checked(problem, rule="all")[0]
    rivals = time_rivals(problem, optimum)
    fastest = min(60, *(rivals[peer] for peer in PEERS))
    best = min(unreduced, *rivals.values())
    measure.print_row(
        name,
        f"{problem.m:,} × {problem.n:,}",
        measure.duration(seconds),
        f"{seconds / one_pass:.1f}",
        measure.duration(unreduced),
        f"{measure.duration(fastest)}, {min(PEERS, key=rivals.__getitem__)}",
        measure.duration(rivals["DAQP loop"]),
        f"{fastest / seconds:.1f}",
        f"{best / seconds:.1f}",
    )
    return {"tallqp": seconds, "unreduced": unreduced, "fastest peer": fastest, "best rival": best}


def main() -> None:
    everything = {name: make for suite in SUITES.values() for name, make in suite.items()}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("names", nargs="*", help=f"suites ({', '.join(SUITES)}) or workloads")
    parser.add_argument("--json", type=Path, help="also save the times here")
    arguments = parser.parse_args()
    chosen = {}
    for name in arguments.names or ["headline"]:
        if name not in SUITES and name not in everything:
            parser.error(f"unknown name {name!r}; the workloads are {', '.join(everything)}")
        chosen.update(SUITES.get(name) or {name: everything[name]})

    heads = ("workload", "m × n", "tallqp", "passes", "unreduced", "fastest peer", "DAQP loop")
    measure.print_row(*heads, "gain on peer", "gain on best", header=True)
    times = {name: compare(name, make()) for name, make in chosen.items()}
    for rival in ("fastest peer", "unreduced", "best rival"):
        ratios = [row[rival] / row["tallqp"] for row in times.values()]
        mean = statistics.geometric_mean(ratios)
        print(f"\n{rival}: geometric mean {mean:.1f}x, least {min(ratios):.2f}x")
    if arguments.json:
        arguments.json.write_text(json.dumps(times, indent=1))


if __name__ == "__main__":
    main()
