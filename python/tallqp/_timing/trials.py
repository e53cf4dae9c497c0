"""The runs of a benchmark, their medians, and their forms as data."""

from __future__ import annotations

import csv
import io
import json
import math
import statistics
from collections.abc import Sequence
from dataclasses import asdict, dataclass, field, fields
from typing import Any

import numpy as np

from .._result import Profile, Result
from .._users_text import spreadsheet_cell
from .cases import BASELINE

VERDICTS = ("optimal", "local_optimum", "infeasible", "unbounded")


@dataclass(frozen=True)
class Trial:
    """One timed run of one case on one model. Times are in seconds, for one solve.

    Attributes
    ----------
    model, m, n
        Its name, its rows and cones, and its variables.
    case
        The label of tallqp's options, or a peer's name.
    repeat
        The round, from 0.
    status
        tallqp's own. A peer's is `optimal` if its point passes the check, and otherwise `wrong`,
        `no_answer`, or `unchecked` where tallqp has no verdict to check it against.
    objective, iterations
        A peer has no count of iterations.
    error
        The verifier's largest residual. For a peer, its largest relative violation or difference
        from the optimal cost.
    calls
        How many solves in a row were timed, since one may be too short for the clock.
    processor_seconds, wall_seconds
        Of the whole call, with its set-up and verification.
    assembly, factorisation, scans, verification, assembled_rows
        As in a `Profile`; None for a peer.
    """

    model: str
    m: int
    n: int
    case: str
    repeat: int
    status: str
    objective: float
    iterations: int | None
    error: float
    calls: int
    processor_seconds: float
    wall_seconds: float
    assembly: float | None = None
    factorisation: float | None = None
    scans: float | None = None
    verification: float | None = None
    assembled_rows: int | None = None


@dataclass(frozen=True)
class Timing:
    """The runs of one case on one model, summed up.

    Attributes
    ----------
    model, m, n, case, status, objective, iterations
        As in its last `Trial`.
    repeats
        How many runs there were. One without a verdict is not repeated.
    seconds, lower_quartile, upper_quartile
        The median of the processor time, and its spread.
    wall_seconds
        The median of the time on the clock.
    profile
        The median of each part; None for a peer.
    speed_up
        How many times faster it is than the unreduced `mehrotra`. It is None without a verdict,
        and a lower bound if the slower one has none.
    gain
        The same beside its own method on all rows.
    """

    model: str
    m: int
    n: int
    case: str
    status: str
    objective: float
    iterations: int | None
    repeats: int
    seconds: float
    lower_quartile: float
    upper_quartile: float
    wall_seconds: float
    profile: Profile | None
    speed_up: float | None
    gain: float | None

    @property
    def concluded(self) -> bool:
        """Whether it ended with a verdict, rather than at a limit, in failure, or wrong."""
        return self.status in VERDICTS


def _median(trials: Sequence[Trial], name: str) -> Any:
    return statistics.median(getattr(trial, name) for trial in trials)


def _plain(value: Any) -> Any:
    """JSON has no infinity and no NaN."""
    if isinstance(value, Profile):
        value = value._asdict()
    if isinstance(value, dict):
        return {key: _plain(entry) for key, entry in value.items()}
    if isinstance(value, list):
        return list(map(_plain, value))
    if isinstance(value, np.generic):
        value = value.item()
    if isinstance(value, float) and not math.isfinite(value):
        return None
    return "a function" if callable(value) else value


@dataclass
class Benchmark:
    """What `benchmark` measured.

    Attributes
    ----------
    machine
        The processor, its cores, the kernels in use, the system, the compiler and the date.
    versions
        Of Python and of each package that took part.
    options
        For each case and peer, those that it ran with.
    unreduced
        For each model and case, the case that runs its method on all rows.
    trials
        Every run, in the order of running.
    refusals
        For each model, the reason of each case that would not take it.
    results
        For each model, the last result of each of tallqp's cases.
    """

    machine: dict[str, Any]
    versions: dict[str, str | None]
    options: dict[str, dict[str, Any]] = field(default_factory=dict)
    unreduced: dict[str, dict[str, str]] = field(default_factory=dict)
    trials: list[Trial] = field(default_factory=list)
    refusals: dict[str, dict[str, str]] = field(default_factory=dict)
    results: dict[str, dict[str, Result]] = field(default_factory=dict, repr=False)

    def timings(self) -> list[Timing]:
        """One for each model and case that ran."""
        groups: dict[tuple[str, str], list[Trial]] = {}
        for trial in self.trials:
            groups.setdefault((trial.model, trial.case), []).append(trial)
        return [self._sum_up(trials, groups) for trials in groups.values()]

    def _sum_up(self, trials: list[Trial], groups: dict[tuple[str, str], list[Trial]]) -> Timing:
        last = trials[-1]
        lower, seconds, upper = np.quantile(
            [trial.processor_seconds for trial in trials], [0.25, 0.5, 0.75]
        ).tolist()

        def ratio(case: str | None) -> float | None:
            slower = groups.get((last.model, case or ""))
            if slower is None or last.status not in VERDICTS:
                return None
            return float(_median(slower, "processor_seconds") / seconds)

        profile = None
        if last.assembled_rows is not None:
            parts = [_median(trials, name) for name in Profile._fields[:-1]]
            profile = Profile._make([*parts, last.assembled_rows])
        return Timing(
            last.model, last.m, last.n, last.case, last.status, last.objective, last.iterations,
            len(trials), seconds, lower, upper, _median(trials, "wall_seconds"), profile,
            ratio(BASELINE), ratio(self.unreduced.get(last.model, {}).get(last.case)),
        )  # fmt: skip

    def to_json(self) -> str:
        """The machine, the versions, the options, every run, and the medians."""
        document = {
            "machine": self.machine,
            "versions": self.versions,
            "options": self.options,
            "runs": list(map(asdict, self.trials)),
            "timings": list(map(asdict, self.timings())),
            "refusals": self.refusals,
        }
        return json.dumps(_plain(document))

    def to_csv(self) -> str:
        """A row for every run, each with its options, the machine and the versions."""
        shared = self.machine | {f"{name}_version": text for name, text in self.versions.items()}
        text = io.StringIO()
        writer = csv.writer(text)
        writer.writerow([*(part.name for part in fields(Trial)), "options", *shared])
        for trial in self.trials:
            options = json.dumps(_plain(self.options[trial.case]))
            cells = _plain([*asdict(trial).values(), options, *shared.values()])
            writer.writerow([spreadsheet_cell(c) if isinstance(c, str) else c for c in cells])
        return text.getvalue()
