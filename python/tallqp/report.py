"""Tables and plots that compare methods and rules. The plots need matplotlib."""

from __future__ import annotations

import time
from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from ._keywords import Options
from ._problem import Problem
from ._result import Result
from ._timing import tables
from ._timing.measure import benchmark
from ._timing.trials import VERDICTS, Benchmark, Timing, Trial

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

__all__ = [
    "Benchmark",
    "Run",
    "Timing",
    "Trial",
    "benchmark",
    "compare",
    "plot_comparison",
    "plot_convergence",
    "plot_gain",
    "plot_performance_profile",
    "plot_set_size_sweep",
    "plot_working_set",
    "sweep_set_size",
    "table",
]

_DEFAULT_CASES = {
    "auto": {},
    **{f"cr-mpc, {rule}": {"method": "cr-mpc", "rule": rule} for rule in ("r", "jot", "ffk-cwh")},
    "affine-scaling": {"method": "affine-scaling"},
    "unreduced": {"method": "mehrotra", "rule": "all"},
}


@dataclass(frozen=True)
class Run:
    """One timed solve.

    Attributes
    ----------
    label
        Its name in tables and plots.
    result
        Its outcome.
    seconds
        The whole call's time.
    """

    label: str
    result: Result
    seconds: float

    @property
    def concluded(self) -> bool:
        """Whether it ended with a verdict, rather than at a limit or in failure."""
        return self.result.status in VERDICTS

    @property
    def mean_working_set(self) -> float:
        """The rows that an iteration used, on average."""
        return float(np.mean([record.working_set_size for record in self.result.history] or [0]))


Runs = Result | Iterable[Run] | Mapping[str, Result]


def compare(
    problem: Problem,
    cases: Mapping[str, Mapping[str, Any]] | None = None,
    x0: ArrayLike | None = None,
    **options: Unpack[Options],
) -> list[Run]:
    """Solves a problem once for each case. For times to quote, use `benchmark`.

    Parameters
    ----------
    problem
        The problem.
    cases
        Options by label; by default some methods and rules, and the unreduced method.
    x0
        A starting point.
    **options
        Those that all cases share.
    """
    runs = []
    for label, own in (_DEFAULT_CASES if cases is None else cases).items():
        start = time.perf_counter()
        settings: dict[str, Any] = {**options, **own}
        result = problem.solve(x0, **settings)
        runs.append(Run(label, result, time.perf_counter() - start))
    return runs


def sweep_set_size(
    problem: Problem, sizes: Iterable[int], x0: ArrayLike | None = None, **options: Unpack[Options]
) -> dict[int, Run]:
    """A run for each size of the working set.

    Parameters
    ----------
    problem
        The problem.
    sizes
        With rule="jot" they are that rule's cap.
    x0
        A starting point.
    **options
        By default method="cr-mpc" and rule="most-active".
    """
    options = {"method": "cr-mpc", "rule": "most-active", **options}
    key = "max_working_set" if options["rule"] == "jot" else "working_set_size"
    return {size: compare(problem, {str(size): {key: size}}, x0, **options)[0] for size in sizes}


def _as_runs(runs: Runs) -> list[Run]:
    if isinstance(runs, Result):
        runs = {runs.method: runs}
    if isinstance(runs, Mapping):
        return [Run(label, r, r.setup_time + r.solve_time) for label, r in runs.items()]
    return list(runs)


def table(runs: Runs | Benchmark, baseline: str | None = None) -> str:
    """A Markdown table that is also aligned as plain text.

    Parameters
    ----------
    runs
        Runs, results by label, or one result. A benchmark gives the text of `tallqp compare`.
    baseline
        The label of one run. The table then shows how many times faster each is than that.
    """
    if isinstance(runs, Benchmark):
        if baseline is not None:
            raise ValueError("a benchmark's baseline is its case 'unreduced'")
        return tables.benchmark_table(runs)
    runs = _as_runs(runs)
    rows = [["run", "status", "objective", "iterations", "mean working set", "seconds"]]
    for run in runs:
        result = run.result
        numbers = f"{result.objective:.10g}", str(result.iterations), f"{run.mean_working_set:.0f}"
        rows.append([run.label, str(result.status), *numbers, f"{run.seconds:.3g}"])
    if baseline is not None:
        base = next((run for run in runs if run.label == baseline), None)
        if base is None:
            raise ValueError(f"no run is labelled {baseline!r}")
        rows[0].append("speed-up")
        at_least = "" if base.concluded else ">"
        for row, run in zip(rows[1:], runs, strict=True):
            row.append(f"{at_least}{base.seconds / run.seconds:.3g}x" if run.concluded else "-")
    return tables.markdown(rows)


def _pyplot() -> Any:
    try:
        from matplotlib import pyplot
    except ImportError as error:
        raise ImportError("plots need matplotlib: install tallqp's `plot` extra") from error
    return pyplot


def _new_axes(count: int) -> list[Axes]:
    size = (5.0 * count, 3.6)
    return list(
        _pyplot().subplots(1, count, figsize=size, layout="constrained", squeeze=False)[1][0]
    )


def _figure_of(axes: Axes) -> Figure:
    figure = axes.get_figure(root=True)
    assert figure is not None
    return figure


def _plot_history(runs: Runs, axes: Axes | None, label: str, fields: tuple[str, ...]) -> Figure:
    axes = _new_axes(1)[0] if axes is None else axes
    for run in _as_runs(runs):
        values = [max(getattr(record, name) for name in fields) for record in run.result.history]
        shown = [value if value > 0 else np.nan for value in values]
        axes.plot(range(1, len(shown) + 1), shown, marker=".", label=run.label)
    axes.locator_params(axis="x", integer=True)
    axes.set(xlabel="iteration", ylabel=label, yscale="log")
    axes.grid(alpha=0.3)
    axes.legend()
    return _figure_of(axes)


def plot_convergence(runs: Runs, axes: Axes | None = None) -> Figure:
    """The largest of the three residuals at each iteration.

    Parameters
    ----------
    runs
        Runs, results by label, or one result.
    axes
        Where to draw; a new figure by default.
    """
    fields = ("primal_residual", "dual_residual", "duality_gap")
    return _plot_history(runs, axes, "largest relative residual", fields)


def plot_working_set(runs: Runs, axes: Axes | None = None) -> Figure:
    """The size of the working set at each iteration.

    Parameters
    ----------
    runs
        Runs, results by label, or one result.
    axes
        Where to draw; a new figure by default.
    """
    return _plot_history(runs, axes, "rows in the working set", ("working_set_size",))


def plot_comparison(runs: Runs, axes: Iterable[Axes] | None = None) -> Figure:
    """Time, iterations and the working set of each run. Hatching marks one without a verdict.

    Parameters
    ----------
    runs
        Runs, results by label, or one result.
    axes
        Three to draw on; a new figure by default.
    """
    runs = _as_runs(runs)
    timing, counting, sizes = _new_axes(3) if axes is None else axes
    style: dict[str, Any] = {
        "color": [_color(k) for k in range(len(runs))],
        "hatch": ["" if run.concluded else "///" for run in runs],
        "log": True,
    }
    places = range(len(runs))
    timing.barh(places, [run.seconds for run in runs], **style)
    counting.barh(places, [run.result.iterations for run in runs], **style)
    timing.set(xlabel="seconds", yticks=places, yticklabels=[run.label for run in runs])
    counting.set(xlabel="iterations", yticks=[])
    timing.invert_yaxis()
    counting.invert_yaxis()
    sizes.set_prop_cycle(color=style["color"])
    figure = plot_working_set(runs, sizes)
    sizes.set_xscale("log")
    sizes.legend().remove()  # The bars have the same colours, and the labels.
    return figure


def _color(index: int) -> Any:
    """Ten strong colours, then their pale twins."""
    return _pyplot().get_cmap("tab20")((2 * index + index // 10) % 20)


def plot_set_size_sweep(
    sweeps: Mapping[str, Mapping[int, Run]], axes: Iterable[Axes] | None = None
) -> Figure:
    """Time and iterations against set size. A cross marks a run that did not reach the optimum.

    Parameters
    ----------
    sweeps
        Results of `sweep_set_size`, by label.
    axes
        Two to draw on; a new figure by default.
    """
    timing, counting = _new_axes(2) if axes is None else axes
    for label, sweep in sweeps.items():
        sizes, runs = np.array(list(sweep)), sweep.values()
        failed = np.array([run.result.status != "optimal" for run in runs])
        seconds, iterations = np.array([(run.seconds, run.result.iterations) for run in runs]).T
        for panel, values in ((timing, seconds), (counting, iterations)):
            (line,) = panel.plot(sizes, np.where(failed, np.nan, values), marker="o", label=label)
            panel.plot(sizes[failed], values[failed], "x", color=line.get_color())
    for panel, label in ((timing, "seconds"), (counting, "iterations")):
        panel.set(xscale="log", xlabel="size of the working set", ylabel=label)
        panel.set_ylim(bottom=0)
        panel.grid(alpha=0.3)
    timing.legend()
    return _figure_of(timing)


def _style(index: int) -> dict[str, Any]:
    return {"color": _color(index), "linestyle": ("-", "--", ":")[index // 10 % 3]}


def _literal(label: str) -> str:
    """So that matplotlib sees no formula in it."""
    return label.replace("$", r"\$")


def plot_performance_profile(found: Benchmark, axes: Axes | None = None) -> Figure:
    """Dolan and Moré's profile: the share of models that each case solves within a factor of the
    least time.

    Parameters
    ----------
    found
        A benchmark of several models.
    axes
        Where to draw; a new figure by default.
    """
    axes = _new_axes(1)[0] if axes is None else axes
    ratios = tables.ratios_to_fastest(found)
    widest = 2 * max((r for own in ratios.values() for r in own if r < np.inf), default=1)
    for index, (case, own) in enumerate(ratios.items()):
        factors = np.unique([1, *filter(np.isfinite, own), widest])
        shares = (np.array(own) <= factors[:, None]).mean(axis=1)
        axes.step(factors, shares, where="post", label=_literal(case), **_style(index))
    axes.set(xscale="log", xlim=(1, widest), ylim=(-0.02, 1.02))
    axes.set(xlabel="time over the least", ylabel="share of the models")
    axes.grid(alpha=0.3)
    axes.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1))
    return _figure_of(axes)


def plot_gain(found: Benchmark, axes: Axes | None = None) -> Figure:
    """Each case's gain over its own method on all rows, against the rows for each variable.

    Parameters
    ----------
    found
        A benchmark of several models.
    axes
        Where to draw; a new figure by default.
    """
    axes = _new_axes(1)[0] if axes is None else axes
    timings = found.timings()
    for index, case in enumerate(dict.fromkeys(timing.case for timing in timings)):
        points = sorted(
            (timing.m / timing.n, timing.gain)
            for timing in timings
            if timing.case == case and timing.gain and found.unreduced[timing.model][case] != case
        )
        if points:
            axes.plot(*np.transpose(points), marker="o", label=_literal(case), **_style(index))
    axes.axhline(1, color="black", linewidth=0.8)
    axes.set(xscale="log", yscale="log", xlabel="m / n", ylabel="gain over all rows")
    axes.grid(alpha=0.3)
    if axes.get_legend_handles_labels()[0]:
        axes.legend(fontsize="x-small", loc="upper left", bbox_to_anchor=(1, 1))
    return _figure_of(axes)
