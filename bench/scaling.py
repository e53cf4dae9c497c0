"""Measures threads, growth with m, memory, and re-solves."""

from __future__ import annotations

import argparse
import multiprocessing
import resource
from functools import partial
from pathlib import Path
from typing import Any

import measure

import daqp
import numpy as np

import tallqp
from peers import daqp_arrays
from tallqp import Problem, problems
from workloads import HEADLINE


def time_beside_a_twin(problem: Problem) -> float:
    """A one-thread solve's time while another process solves a copy over and over."""
    context = multiprocessing.get_context("fork")
    started = context.Event()

    def keep_solving() -> None:
        twin = problem.replace(G=problem.G.copy())
        while True:
            twin.solve(threads=1)
            started.set()

    child = context.Process(target=keep_solving)
    child.start()
    try:
        started.wait(60)
        return measure.timed(partial(problem.solve, threads=1), 0.2)[0]
    finally:
        child.kill()
        child.join()


def threads() -> None:
    measure.print_row("workload", "gain from two threads", "ceiling", header=True)
    for name, make in HEADLINE.items():
        problem = make()
        # Interleaved, so that a noisy spell hits all alike.
        rounds = [
            [measure.timed(partial(problem.solve, threads=k), 0.2)[0] for k in (1, 2)]
            + [time_beside_a_twin(problem)]
            for _ in range(7)
        ]
        one, two, crowded = np.median(rounds, axis=0)
        gains = (f"{gain:.2f}" for gain in (one / two, 2 * one / crowded))
        measure.print_row(name, *gains)


def time_and_memory(problem: Problem) -> tuple[float, float]:
    """To be called in a fresh child, whose peak memory starts from what it inherited."""
    before = int(Path("/proc/self/statm").read_text().split()[1]) * resource.getpagesize()
    problem.solve(threads=1)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024
    return measure.timed(partial(problem.solve, threads=1))[0], peak - before


def growth() -> None:
    measure.print_row("m × n", "time", "ns a row", "extra memory", "share of G", header=True)
    for m, n in ((3 * 10**6, 20), (10**7, 20), (10**6, 100), (4 * 10**6, 100)):
        problem = problems.random_qp(m, n)
        outcome = measure.isolated(partial(time_and_memory, problem), 120)
        assert outcome is not None
        seconds, extra = outcome
        cells = (
            f"{seconds / m * 1e9:.0f}",
            f"{extra / 1e6:.0f} MB",
            f"{extra / problem.G.nbytes:.0%}",
        )
        measure.print_row(f"{m:,} × {n}", measure.duration(seconds), *cells)


def resolve_gain(problem: Problem, name: str) -> float:
    """A cold solve's time over a re-solve's, after each entry of an array changes by up to 1%."""
    rng, gains = np.random.default_rng(0), []
    solver = tallqp.Solver(problem, threads=1)
    solver.solve()

    def resolve(change: dict[str, Any]) -> tallqp.Result:
        solver.update(**change)
        return solver.solve()

    for _ in range(5 if problem.G.size > 1e5 else 51):
        old = getattr(problem, name)
        change = {name: old * rng.uniform(0.99, 1.01, len(old))}
        warm_time, warm = measure.timed(partial(resolve, change), 0)
        cold_time, cold = measure.timed(partial(problem.replace(**change).solve, threads=1), 0)
        if warm.status != cold.status or not np.isclose(warm.objective, cold.objective, 1e-7, 1e-7):
            raise SystemExit(f"the re-solve differs:\n{warm}\n{cold}")
        gains.append(cold_time / warm_time)
    return float(np.median(gains))


def resolves() -> None:
    measure.print_row("workload", "gain after q changes", "gain after h changes", header=True)
    for name, make in HEADLINE.items():
        problem = make()
        measure.print_row(name, *(f"{resolve_gain(problem, array):.1f}" for array in "qh"))


def control_sequence(horizon: int, scenarios: int, steps: int = 200) -> list[Problem]:
    """Robust control of a cart: limits on force, and on speed under each sampled model."""
    rng = np.random.default_rng(0)
    accumulate = 0.1 * np.tri(horizon)
    travel = accumulate @ accumulate
    P = travel.T @ travel + 0.1 * accumulate.T @ accumulate + 0.01 * np.eye(horizon)
    speeds = [accumulate * rng.uniform(0.8, 1.2, horizon) for _ in range(scenarios)]
    G = np.vstack([np.eye(horizon), *speeds])
    G = np.vstack([G, -G])
    drift = np.repeat([0, 1, 0, -1], np.tile([horizon, horizon * scenarios], 2))
    position, speed, sequence = 8.0, 0.0, []
    for _ in range(steps):
        coasting = position + speed * accumulate.sum(axis=1)
        q = travel.T @ coasting + 0.1 * speed * accumulate.sum(axis=0)
        sequence.append(Problem(P, q, G, 1 - drift * speed))
        speed += 0.1 * sequence[-1].solve().x[0]
        position += 0.1 * speed
    return sequence


def follow_with_tallqp(sequence: list[Problem]) -> list[Any]:
    solver, points = tallqp.Solver(sequence[0], threads=1), []
    for problem in sequence:
        solver.update(q=problem.q, h=problem.h)
        points.append(solver.solve().x)
    return points


def follow_with_daqp(sequence: list[Problem]) -> list[Any]:
    model, points = daqp.Model(), []
    model.setup(sequence[0].P, sequence[0].q, *daqp_arrays(sequence[0]))
    model.settings = {"primal_tol": 1e-8}
    for problem in sequence:
        model.update(f=problem.q, bupper=problem.h)
        points.append(model.solve()[0].copy())
    return points


def control() -> None:
    measure.print_row("m × n", "tallqp, a step", "warm DAQP, a step", header=True)
    horizon = 20
    for scenarios in (1, 30, 1000):
        sequence = control_sequence(horizon, scenarios)
        ours, theirs = (
            measure.timed(partial(f, sequence)) for f in (follow_with_tallqp, follow_with_daqp)
        )
        if not np.allclose(ours[1], theirs[1], atol=1e-4):
            raise SystemExit("the two solvers disagree")
        times = (measure.duration(seconds / len(sequence)) for seconds, _ in (ours, theirs))
        measure.print_row(f"{sequence[0].m:,} × {horizon}", *times)


def main() -> None:
    parts = {part.__name__: part for part in (threads, growth, resolves, control)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--only", nargs="+", choices=list(parts), default=list(parts))
    for name in parser.parse_args().only:
        print(f"\n## {name}\n")
        parts[name]()


if __name__ == "__main__":
    main()
