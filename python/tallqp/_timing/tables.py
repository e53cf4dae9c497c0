"""A benchmark as text."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from .._result import Profile
from .._users_text import escaped
from .cases import BASELINE
from .trials import Benchmark, Timing


def _aligned(rows: Sequence[Sequence[str]]) -> list[list[str]]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    lines = [[cell.ljust(width) for cell, width in zip(row, widths, strict=True)] for row in rows]
    lines.insert(1, ["-" * width for width in widths])
    return lines


def markdown(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join(f"| {' | '.join(line)} |" for line in _aligned(rows))


def _columns(rows: Sequence[Sequence[str]]) -> str:
    return "\n".join("  ".join(line).rstrip() for line in _aligned(rows))


def _ratio(value: float | None, slower: Timing | None) -> str:
    if value is None or slower is None:
        return "-"
    return f"{'' if slower.concluded else '>'}{value:.3g}x"


def _outcomes(found: Benchmark, model: str, timings: dict[str, Timing]) -> str:
    rows = [["run", "status", "objective", "iterations", "mean working set", "seconds", "speed-up"]]
    for case, timing in timings.items():
        counts = ["-", "-"]
        if result := found.results[model].get(case):
            sizes = [record.working_set_size for record in result.history]
            counts = [str(timing.iterations), f"{np.mean(sizes or [0]):.0f}"]
        times = f"{timing.seconds:.3g}", _ratio(timing.speed_up, timings.get(BASELINE))
        rows.append([escaped(case), timing.status, f"{timing.objective:.10g}", *counts, *times])
    return markdown(rows)


def _details(found: Benchmark, model: str, timings: dict[str, Timing]) -> str:
    parts = Profile._fields[:-1]
    rows = [["run", "median", "quartiles", "runs", "own gain", *parts, "other", "rows assembled"]]
    for case, timing in timings.items():
        split = ["-"] * (len(parts) + 2)
        if timing.profile:
            shares = [seconds / timing.wall_seconds for seconds in timing.profile[:-1]]
            split = [f"{share:.0%}" for share in (*shares, max(1 - sum(shares), 0))]
            split.append(f"{timing.profile.assembled_rows:,}")
        spread = f"{timing.lower_quartile:.3g} to {timing.upper_quartile:.3g}"
        gain = _ratio(timing.gain, timings.get(found.unreduced[model].get(case, "")))
        rows.append(
            [escaped(case), f"{timing.seconds:.3g}", spread, str(timing.repeats), gain, *split]
        )
    return (
        "Processor seconds, their parts, and the gain over the same method on all rows:\n\n"
        + _columns(rows)
    )


def _notes(found: Benchmark, model: str, timings: dict[str, Timing]) -> list[str]:
    reasons: dict[str, list[str]] = {}
    for case, reason in found.refusals.get(model, {}).items():
        reasons.setdefault(f"Left out ({{}}): {reason}", []).append(case)
    for case, result in found.results[model].items():
        if not timings[case].concluded:
            reasons.setdefault(f"No verdict ({{}}): {result.message}", []).append(case)
    return [escaped(text.replace("{}", "; ".join(cases), 1)) for text, cases in reasons.items()]


def ratios_to_fastest(found: Benchmark) -> dict[str, list[float]]:
    """For each case and each model, its time over the least; infinite without a verdict."""
    seconds = {(t.model, t.case): t.seconds for t in found.timings() if t.concluded}
    least: dict[str, float] = {}
    for (model, _), own in seconds.items():
        least[model] = min(least.get(model, np.inf), own)
    return {
        case: [seconds.get((model, case), np.inf) / least.get(model, 1) for model in found.results]
        for case in dict.fromkeys(trial.case for trial in found.trials)
    }


def _performance_profile(found: Benchmark) -> str:
    factors = (1, 2, 4, 10, 100)
    rows = [["run", *(f"{factor}x" for factor in factors), "solved"]]
    for case, ratios in ratios_to_fastest(found).items():
        shares = [np.mean(np.array(ratios) <= factor) for factor in factors]
        rows.append([escaped(case), *(f"{s:.0%}" for s in (*shares, np.isfinite(ratios).mean()))])
    return "The share of the models solved within a factor of the fastest:\n\n" + _columns(rows)


def benchmark_table(found: Benchmark) -> str:
    parts = []
    every = found.timings()
    for model in found.results:
        timings = {timing.case: timing for timing in every if timing.model == model}
        title = escaped(model)
        if first := next(iter(timings.values()), None):
            parts.append(f"{title}: {first.n:,} variables, {first.m:,} rows")
            parts += [_outcomes(found, model, timings), _details(found, model, timings)]
        else:
            parts.append(f"{title}: nothing takes it")
        parts += _notes(found, model, timings)
    if len(found.results) > 1:
        parts.append(_performance_profile(found))
    machine = found.machine
    versions = ", ".join(f"{name} {version}" for name, version in found.versions.items())
    parts.append(f"{machine['processor']}, {machine['kernels']} kernels; {versions}")
    return "\n\n".join(parts)
