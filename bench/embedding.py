"""What an embedder waits for: the compiler, a control loop's worst step, and a time limit. It
prints that section of docs/performance.md.

Usage: python bench/embedding.py [compiling | steps | limits ...]
"""

from __future__ import annotations

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import Any

import measure

import numpy as np

import tallqp
from scaling import control_sequence

EXAMPLES = Path(__file__).resolve().parent.parent / "cpp/examples"
ROUNDS = 9


def compiling() -> None:
    minimal = (EXAMPLES / "minimal.cpp").read_text(encoding="utf-8")
    sources = {
        "compiled.hpp": (EXAMPLES / "realtime.cpp").read_text(encoding="utf-8"),
        "core.hpp": minimal.replace("tallqp.hpp", "core.hpp").replace("::solve", "::core::solve"),
        "tallqp.hpp": minimal,
    }
    measure.print_row("header", "compile time", "memory", header=True)
    for header, code in sources.items():
        with tempfile.TemporaryDirectory() as folder:
            Path(folder, "main.cpp").write_text(code, encoding="utf-8")
            flags = ["-std=c++17", "-O2", "-DNDEBUG", f"-I{tallqp.get_include()}"]
            with subprocess.Popen(["g++", *flags, "-c", "main.cpp"], cwd=folder) as compiler:
                _, status, used = os.wait4(compiler.pid, 0)
        if status != 0:
            raise SystemExit(f"{header} does not compile")
        seconds = measure.duration(used.ru_utime + used.ru_stime)
        measure.print_row(f"`{header}`", seconds, f"{used.ru_maxrss / 1e6:.1f} GB")


def step_times(sequence: list[tallqp.Problem], **options: Any) -> tuple[Any, Any]:
    """Each step's microseconds in the core and its status. The time is the median
    over rounds of the same loop, which leaves out the system's interruptions.
    """
    rounds = []
    for _ in range(ROUNDS):
        solver, results = tallqp.Solver(sequence[0], threads=1, **options), []
        solver.solve()
        for problem in sequence[1:]:
            solver.update(q=problem.q, h=problem.h)
            results.append(solver.solve())
        rounds.append([1e6 * (result.setup_time + result.solve_time) for result in results])
    return np.median(rounds, axis=0), np.array([str(result.status) for result in results])


def disturbed(scenarios: int) -> list[tallqp.Problem]:
    """Every tenth state is a random one, and every fiftieth is too fast to brake in time."""
    sequence = control_sequence(20, scenarios)
    rng, fast = np.random.default_rng(0), np.asarray(sequence[60].h)
    for k in range(10, len(sequence), 10):
        h = 1 + 1.5 * (fast - 1) if k % 50 == 0 else sequence[k].h
        sequence[k] = sequence[k].replace(q=rng.normal(size=20), h=h)
    return sequence


def steps() -> None:
    titles = "median", "worst, if optimal", "worst, if infeasible"
    measure.print_row("m × n", *titles, header=True)
    for scenarios in (1, 30, 1000):
        sequence = disturbed(scenarios)
        times, statuses = step_times(sequence)
        worst = (times[statuses == status].max() for status in ("optimal", "infeasible"))
        cells = (f"{value:,.0f} µs" for value in (np.median(times), *worst))
        measure.print_row(f"{sequence[0].m:,} × 20", *cells)


def limits() -> None:
    measure.print_row("m × n", "time limit", "worst step", header=True)
    for scenarios, limit in ((1, 20), (1, 100), (30, 100), (1000, 2000)):
        sequence = disturbed(scenarios)
        times, _ = step_times(sequence, time_limit=limit / 1e6)
        measure.print_row(f"{sequence[0].m:,} × 20", f"{limit:,} µs", f"{times.max():,.0f} µs")


if __name__ == "__main__":
    parts: list[Callable[[], None]] = [compiling, steps, limits]
    for part in parts:
        if part.__name__ in sys.argv[1:] or not sys.argv[1:]:
            part()
            print()
