"""Runs the rounds of a benchmark."""

from __future__ import annotations

import gc
import math
import operator
import sys
import time
from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .._cones import count_cones
from .._keywords import Options
from .._options import check_values
from .._problem import Problem
from .._progress import Progress
from .._result import Profile, Result
from .cases import BASELINE, Cases, standard_cases, unreduced_forms
from .machine import describe_machine, describe_versions
from .peers import Peer, limited_blas, require_installed
from .trials import VERDICTS, Benchmark, Trial

#: Seconds. A first call that is shorter pays for cold caches, so it is not counted.
_BRIEF = 0.2
#: Seconds that a run takes at least, by repeating its call. Some clocks tick only so often.
_LEAST_RUN = 0.05 if sys.platform == "win32" else 0.002


@dataclass
class _Runner:
    """One case on one model."""

    call: Callable[[], Any]
    describe: Callable[[list[Any]], dict[str, Any]]
    clock: Callable[[], float]
    calls: int = 0  # In a run; zero before the first.

    def run(self) -> dict[str, Any]:
        """The fields of a trial."""
        is_first, self.calls = self.calls == 0, self.calls or 1
        was_collecting = gc.isenabled()
        gc.disable()
        try:
            wall, processor = time.perf_counter(), self.clock()
            outcomes = [self.call() for _ in range(self.calls)]
            processor, wall = self.clock() - processor, time.perf_counter() - wall
        finally:
            if was_collecting:
                gc.enable()
        if is_first and wall < _BRIEF:
            self.calls = math.ceil(_LEAST_RUN / wall)
            return self.run()
        times = {"processor_seconds": processor / self.calls, "wall_seconds": wall / self.calls}
        return {"calls": self.calls, **times, **self.describe(outcomes)}


class _Model:
    """One problem, and the cases that are still to be run on it."""

    def __init__(
        self, name: str, problem: Problem, x0: Any, cases: Cases, found: Benchmark
    ) -> None:
        self.name, self.problem, self.found = name, problem, found
        self.results: dict[str, Result] = found.results.setdefault(name, {})
        self.runners = {label: self._of_ours(label, x0, own) for label, own in cases.items()}
        found.unreduced[name] = unreduced_forms(cases)

    def _of_ours(self, label: str, x0: Any, options: Mapping[str, Any]) -> _Runner:
        def describe(results: list[Result]) -> dict[str, Any]:
            result = self.results[label] = results[-1]
            profiles = [each.profile for each in results if each.profile]
            parts = (
                dict(zip(Profile._fields, np.mean(profiles, axis=0).tolist(), strict=True))
                if profiles
                else {}
            )
            if parts:
                parts["assembled_rows"] = profiles[-1].assembled_rows
            return {
                "status": str(result.status),
                "objective": result.objective,
                "iterations": result.iterations,
                "error": max(result.primal_residual, result.dual_residual, result.duality_gap),
                **parts,
            }

        # On one thread, another library's idle threads must not be charged to the solve.
        is_alone = options["threads"] == 1 and not self.problem._is_remote()
        clock = time.thread_time if is_alone else time.process_time
        return _Runner(lambda: self.problem.solve(x0, **options), describe, clock)

    def add_peer(self, name: str, options: dict[str, Any]) -> None:
        try:
            peer = Peer(name, self.problem, options)
        except ValueError as error:
            return self._refuse(name, error)

        def describe(points: list[Any]) -> dict[str, Any]:
            verified = (result for result in self.results.values() if result.status in VERDICTS)
            reference = next(verified, None) or self.problem.solve(**options)
            status, objective, error = peer.judge(points[-1], reference)
            return {"status": status, "objective": objective, "iterations": None, "error": error}

        self.found.options[name] = peer.settings
        self.runners[name] = _Runner(peer.solve, describe, time.process_time)
        return None

    def _refuse(self, label: str, error: ValueError) -> None:
        self.found.refusals.setdefault(self.name, {})[label] = str(error)

    def run(self, label: str, repeat: int) -> None:
        runner = self.runners.pop(label)
        try:
            fields = runner.run()
        except ValueError as error:
            return self._refuse(label, error)
        m, n = self.problem.m + count_cones(self.problem.cones), self.problem.n
        self.found.trials.append(Trial(self.name, m, n, label, repeat, **fields))
        if fields["status"] in (*VERDICTS, "unchecked"):
            self.runners[label] = runner
        return None


def _for_nonconvex(cases: Cases, problem: Problem, options: Mapping[str, Any]) -> Cases:
    """`mehrotra` refuses a P that is not convex, so there the baseline is `interior-newton`."""
    try:
        problem.solve(**{**options, "max_iter": 0})
    except ValueError as error:
        if "interior-newton" in str(error):
            whole = {**cases[BASELINE], "method": "interior-newton"}
            return {label: own for label, own in cases.items() if own != whole} | {BASELINE: whole}
    return cases


def benchmark(
    problems: Problem | Mapping[str, Problem],
    cases: Cases | Iterable[str] | None = None,
    x0: ArrayLike | Mapping[str, ArrayLike] | None = None,
    *,
    repeats: int = 5,
    against: Iterable[str] = (),
    progress: bool | None = None,
    **options: Unpack[Options],
) -> Benchmark:
    """Times cases and peers in interleaved rounds, so that a drift of the machine falls on all.

    Parameters
    ----------
    problems
        One, or several by name.
    cases
        Options by label. Or the names of methods, each of which then runs with its rules and on
        all rows, beside the unreduced `mehrotra`. By default every method.
    x0
        A starting point for tallqp's cases, or one for each problem by its name.
    repeats
        The rounds.
    against
        Peers, by their names in qpsolvers. Their answers are checked.
    progress
        Whether to show it on standard error. By default it shows after two seconds.
    **options
        Those that all cases share. `threads` is 1 by default.
    """
    if operator.index(repeats) < 1:
        raise ValueError(f"repeats must be at least 1, not {repeats}")
    named = (
        problems
        if isinstance(problems, Mapping)
        else {getattr(problems, "name", "") or "problem": problems}
    )
    if not named or not all(isinstance(problem, Problem) for problem in named.values()):
        raise TypeError("benchmark takes a tallqp.Problem, or some by name")
    peers = list(dict.fromkeys([against] if isinstance(against, str) else against))
    require_installed(peers)
    is_standard = not isinstance(cases, Mapping)
    if not isinstance(cases, Mapping):
        cases = (
            standard_cases()
            if cases is None
            else standard_cases([cases] if isinstance(cases, str) else cases)
        )
    if twice := cases.keys() & peers:
        raise ValueError(f"{min(twice)!r} is both a case and a peer")
    shared: dict[str, Any] = {"threads": 1, **options}
    settings = {label: {"profile": True, **shared, **own} for label, own in cases.items()}
    for own in settings.values():
        check_values(own)
    found = Benchmark(describe_machine(), describe_versions(peers), dict(settings))
    shown = Progress(progress)
    with limited_blas(shared["threads"]):
        for name, problem in named.items():
            start = x0.get(name) if isinstance(x0, Mapping) else x0
            suited = _for_nonconvex(settings, problem, shared) if is_standard else settings
            model = _Model(name, problem, start, suited, found)
            for peer in peers:
                model.add_peer(peer, shared)
            labels = list(model.runners)
            for repeat in range(repeats):
                # Back and forth, so that no case always follows the same one.
                for label in labels[:: -1 if repeat % 2 else 1]:
                    if label in model.runners:
                        shown.show(f"running {label} on {name}, round {repeat + 1} of {repeats}")
                        model.run(label, repeat)
    shown.end()
    if not found.trials and found.refusals:
        raise ValueError(next(reason for own in found.refusals.values() for reason in own.values()))
    return found
