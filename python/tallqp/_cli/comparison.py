"""`tallqp compare`: every method and rule on one model, beside the unreduced method."""

from __future__ import annotations

import inspect
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

from .. import problems, report
from .._arrays import Array
from .._files import read
from .._problem import Problem

_SIZES = {"m": 20_000, "n": 50, "p": 10}
#: Those that need no data of the caller's.
GENERATORS: dict[str, Callable[..., problems.Generated]] = {
    name: getattr(problems, name)
    for name in problems.__all__
    if name not in ("Generated", "minimax_fit")
}
BASELINE = "unreduced"
_CASES: dict[str, dict[str, Any]] = {
    "auto": {},
    **{
        f"{method}, {rule}": {"method": method, "rule": rule}
        for method, rules in {
            "mehrotra": ("tuned", "most-active"),
            "cr-mpc": ("tuned", "r", "jot", "ffk-cwh"),
            "affine-scaling": ("tuned", "jot"),
            "interior-newton": ("tuned",),
            "sphere": ("tuned",),
            "active-set": ("tuned",),
        }.items()
        for rule in rules
    },
}
#: The second is for a P that the first refuses.
_BASELINES = [{"method": method, "rule": "all"} for method in ("mehrotra", "interior-newton")]
#: A shorter run is repeated, since a first call pays for cold caches.
_BRIEF_SECONDS = 0.2


def load(model: str, sizes: Mapping[str, int], max_bytes: int) -> Problem:
    """A file or, if there is none of that name, a generator with these arguments."""
    if Path(model).exists():
        if sizes:
            raise ValueError(f"{model} is a file, so it takes no {' or '.join(sizes)}")
        return read(model, max_bytes=max_bytes)
    generator = GENERATORS.get(model.replace("-", "_"))
    if generator is None:
        raise ValueError(f"{model} is neither a file nor one of {', '.join(GENERATORS)}")
    parameters = inspect.signature(generator).parameters
    if unknown := [name for name in sizes if name not in parameters]:
        raise ValueError(f"the generator {model} takes no {' or '.join(unknown)}")
    return generator(**{name: v for name, v in {**_SIZES, **sizes}.items() if name in parameters})


def _time(problem: Problem, label: str, x0: Array | None, options: Mapping[str, Any]) -> report.Run:
    (run,) = report.compare(problem, {label: options}, x0)
    if run.seconds < _BRIEF_SECONDS:
        again = [report.compare(problem, {label: options}, x0)[0] for _ in range(2)]
        run = min(run, *again, key=lambda each: each.seconds)
    return run


def run_cases(
    problem: Problem, x0: Array | None, options: Mapping[str, Any], progress: bool
) -> tuple[list[report.Run], dict[str, list[str]]]:
    """The runs, and for each refusal the cases that gave it."""
    runs: list[report.Run] = []
    refusals: dict[str, list[str]] = {}
    for label, own in [*_CASES.items(), *((BASELINE, own) for own in _BASELINES)]:
        if runs and runs[-1].label == BASELINE:
            break
        if progress:
            print(f"running {label}", file=sys.stderr, flush=True)
        try:
            runs.append(_time(problem, label, x0, {**options, **own}))
        except ValueError as error:
            refusals.setdefault(str(error), []).append(
                label if label != BASELINE else "mehrotra, all"
            )
    if not runs:
        raise ValueError(next(iter(refusals)))
    return runs, refusals
