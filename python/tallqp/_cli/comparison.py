"""`tallqp compare`: the models that its arguments name, and its picture."""

from __future__ import annotations

import inspect
import itertools
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING

from .. import problems, report
from .._files import read
from .._problem import Problem

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_SIZES = {"m": 20_000, "n": 50, "p": 10}
#: Those that need no data of the caller's.
GENERATORS: dict[str, Callable[..., problems.Generated]] = {
    name: getattr(problems, name)
    for name in problems.__all__
    if name not in ("Generated", "minimax_fit")
}


def _load(model: str, sizes: Mapping[str, int], max_bytes: int) -> Problem:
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


def load(
    models: Sequence[str], sizes: Mapping[str, Sequence[int]], max_bytes: int
) -> dict[str, Problem]:
    """Each model in each combination of the sizes. A name has those that vary."""
    loaded = {}
    for model, values in itertools.product(models, itertools.product(*sizes.values())):
        own = dict(zip(sizes, values, strict=True))
        varied = (f"{key}={value}" for key, value in own.items() if len(sizes[key]) > 1)
        loaded[" ".join([model, *varied])] = _load(model, own, max_bytes)
    return loaded


def draw(found: report.Benchmark) -> Figure:
    (model, results), *others = found.results.items()
    if others:
        profile, gains = report._new_axes(2)
        report.plot_performance_profile(found, profile)
        figure = report.plot_gain(found, gains)
        figure.set_size_inches(13, 4.2)
        return figure
    seconds = {timing.case: timing.seconds for timing in found.timings() if timing.model == model}
    runs = [report.Run(case, result, seconds[case]) for case, result in results.items()]
    return report.plot_comparison(runs)
