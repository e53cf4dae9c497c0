"""Timing and checking that the benchmarks share. Import it before NumPy."""

from __future__ import annotations

import os

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import multiprocessing
import statistics
import time
from collections.abc import Callable
from typing import Any, TypeVar

import numpy as np

from tallqp import Problem

Value = TypeVar("Value")


def timed(call: Callable[[], Value], budget: float = 1.0) -> tuple[float, Value]:
    """The median time of as many calls as fit in the budget, and the last call's value."""
    samples: list[float] = []
    deadline = time.perf_counter() + budget
    while True:
        start = time.perf_counter()
        value = call()
        samples.append(time.perf_counter() - start)
        if time.perf_counter() > deadline or len(samples) == 500:
            return statistics.median(samples), value


def isolated(call: Callable[[], Value], limit: float) -> Value | None:
    """The call's value from a child process, or None if it fails or outlasts the limit."""
    context = multiprocessing.get_context("fork")
    inbox, outbox = context.Pipe(duplex=False)

    def relay() -> None:
        try:
            outbox.send(call())
        except Exception:  # Peers refuse problems in many ways, such as an LP for quadprog.
            outbox.send(None)

    child = context.Process(target=relay)
    child.start()
    try:
        return inbox.recv() if inbox.poll(limit) else None
    finally:
        child.kill()
        child.join()


def objective(problem: Problem, x: Any) -> float:
    return float(problem.q @ x + (0 if problem.P is None else x @ problem.P @ x / 2))


def is_right(problem: Problem, x: Any, optimum: float, tol: float = 1e-6) -> bool:
    """Whether x is feasible, each row on its own scale, and as good as the optimum."""
    if x is None:
        return False
    excess = problem.G @ x - problem.h
    rows = abs(problem.G[excess > 0])
    feasible = np.all(excess[excess > 0] <= tol * (rows @ (1 + np.abs(x))))
    if problem.A is not None:
        feasible &= np.all(
            np.abs(problem.A @ x - problem.b) <= tol * abs(problem.A) @ (1 + np.abs(x))
        )
    return bool(feasible) and objective(problem, x) <= optimum + tol * (1 + abs(optimum))


def dual_bound(problem: Problem, result: Any) -> float:
    """A lower bound on the optimum from the result's multipliers, or -inf if they prove none."""
    curved = 0 * problem.q if problem.P is None else problem.P @ result.x
    terms = [curved, problem.q, problem.G.T @ result.z]
    value = -result.x @ curved / 2 - problem.h @ result.z
    if problem.A is not None:
        terms.append(problem.A.T @ result.y)
        value -= problem.b @ result.y
    stationary = np.abs(sum(terms)).max() <= 1e-7 * (1 + np.abs(terms).max())
    return float(value) if stationary and result.z.min() >= 0 else -np.inf


def duration(seconds: float) -> str:
    if seconds == np.inf:
        return "–"
    return f"{seconds:.3g} s" if round(seconds, 3) >= 1 else f"{seconds * 1e3:.3g} ms"


def print_row(*cells: object, header: bool = False) -> None:
    """One line of a Markdown table."""
    print("| " + " | ".join(map(str, cells)) + " |", flush=True)
    if header:
        print("|---" + "|--:" * (len(cells) - 1) + "|")
