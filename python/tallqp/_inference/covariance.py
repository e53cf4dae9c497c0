"""The coefficients' covariance at one or more quantiles, by a sandwich or the bootstrap."""

from __future__ import annotations

import threading
import warnings
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Protocol

import numpy as np
from numpy.typing import NDArray
from scipy.stats import norm
from statsmodels.regression import quantile_regression
from statsmodels.tools.sm_exceptions import EstimationWarning

from .. import _core
from .._arrays import Array, is_sparse, require_memory
from .._progress import Progress
from .gram import Gram, weighted_gram
from .samples import Samples, warn_unless_optimal

Columns = NDArray[np.intp]

KERNELS = quantile_regression.kernels
BANDWIDTHS = {
    "hsheather": quantile_regression.hall_sheather,
    "bofinger": quantile_regression.bofinger,
    "chamberlain": quantile_regression.chamberlain,
}

#: A block of so many columns of an inverse stays in the cache.
_COLUMNS_AT_ONCE = 256


class Covariance(Protocol):
    """Fits are numbered by their places among the quantiles."""

    #: Its degrees of freedom.
    freedom: float

    def variances(self, fit: int) -> Array: ...

    def between(self, first: int, second: int, columns: Columns) -> Array: ...


@dataclass
class Density:
    """Of the residuals at zero, by a kernel."""

    samples: Samples
    q: float
    coefficients: Array
    kernel: str
    rule: str

    @property
    def residuals(self) -> Array:
        return self.samples.residuals(self.coefficients)

    def slopes(self) -> Array:
        """Of each sample's loss, and zero on the fit."""
        return np.where(self.residuals > 0, self.q, (self.residuals < 0) * (self.q - 1))

    @cached_property
    def bandwidth(self) -> float:
        """The rule's share of the samples, in the units of a normal law of the residuals' scale."""
        samples, q = self.samples, self.q
        share = BANDWIDTHS[self.rule](samples.effective_size, q)
        while share >= min(q, 1 - q):
            share /= 2
        low, high = samples.quantiles(self.residuals, [0.25, 0.75])
        deviations = samples.y - np.average(samples.y, weights=samples.weights)
        deviation = np.sqrt(np.average(deviations**2, weights=samples.weights))
        normal_quartiles = 1.34  # Their distance.
        scale = min(deviation, (high - low) / normal_quartiles)
        return float(scale * (norm.ppf(q + share) - norm.ppf(q - share)))

    @cached_property
    def sparsity(self) -> float:
        """Its inverse, or NaN where it has no estimate."""
        if not self.bandwidth > 0:
            return np.nan
        heights = KERNELS[self.kernel](self.residuals / self.bandwidth)
        height = np.average(heights, weights=self.samples.weights)
        return float(self.bandwidth / height) if height > 0 else np.nan


class Sandwich:
    """(X'WX)⁻¹ X'W·diag(ψᵢψⱼ)·WX (X'WX)⁻¹ times both sparsities, where ψ is the slope of the loss.
    For errors that are identically distributed, ψᵢψⱼ is replaced by its expectation.
    """

    def __init__(self, samples: Samples, densities: list[Density], is_iid: bool) -> None:
        self._samples, self._densities, self._is_iid = samples, densities, is_iid
        self.freedom = float(len(samples) - samples.X.shape[1])

    @cached_property
    def _gram(self) -> Gram:
        return Gram(self._samples.X, self._samples.weights)

    def _middle(self, first: int, second: int) -> Any:
        a, b = self._densities[first], self._densities[second]
        if np.isnan(a.sparsity):
            message = (
                f"the residuals at q={a.q:g} are so often equal, or so few, that they have no "
                'density there, and the standard errors are NaN; use vcov="bootstrap"'
            )
            warnings.warn(message, EstimationWarning, stacklevel=2)
        products: Any = min(a.q, b.q) - a.q * b.q
        if not self._is_iid:
            # A sample on the fit is on neither side, so it counts as the average one.
            products = (first == second) * (a.residuals == 0) * products + a.slopes() * b.slopes()
        middle = weighted_gram(self._gram.rows, self._samples.weights**2 * products)
        return middle * (a.sparsity * b.sparsity)

    def variances(self, fit: int) -> Array:
        middle, n = self._middle(fit, fit), self._samples.X.shape[1]
        blocks = np.split(np.arange(n), range(_COLUMNS_AT_ONCE, n, _COLUMNS_AT_ONCE))
        parts = [(u * (middle @ u)).sum(axis=0) for u in map(self._gram.influences, blocks)]
        return np.concatenate(parts)

    def between(self, first: int, second: int, columns: Columns) -> Array:
        require_memory("the covariance", (len(columns), len(columns)))
        middle, found = self._middle(first, second), np.empty((len(columns), len(columns)))
        for start in range(0, len(columns), _COLUMNS_AT_ONCE):
            block = slice(start, start + _COLUMNS_AT_ONCE)
            sums = middle @ self._gram.influences(columns[block])
            found[:, block] = self._gram.coefficients(sums)[columns]
        return found


class Bootstrap:
    """Each replicate multiplies the weight of each group by an exponential draw: Rubin's Bayesian
    bootstrap. Unlike resampling, that never loses the few samples of a rare dummy.
    """

    def __init__(self, draws: Array, groups: int, residuals: int) -> None:
        #: By quantile, replicate and column.
        self.draws = draws
        self.freedom = float(min(groups - 1, residuals))
        # For a mean of so many groups, this makes the variance unbiased.
        self._factor = (groups + 1) / (groups - 1) / (draws.shape[1] - 1)

    def _deviations(self, fit: int) -> Array:
        return np.asarray(self.draws[fit] - self.draws[fit].mean(axis=0))

    def variances(self, fit: int) -> Array:
        return np.asarray(self._factor * (self._deviations(fit) ** 2).sum(axis=0))

    def between(self, first: int, second: int, columns: Columns) -> Array:
        require_memory("the covariance", (len(columns), len(columns)))
        a, b = (self._deviations(fit)[:, columns] for fit in (first, second))
        return np.asarray((self._factor * a.T) @ b)


#: Replicates that are solved together share their work, and their weights are held meanwhile.
_REPLICATES_AT_A_TIME = 10, 25
_WEIGHTS_AT_A_TIME = 2**23


def bootstrap(
    samples: Samples, levels: Array, groups: Columns | None, replicates: int,
    rng: np.random.Generator, progress: bool | None, options: dict[str, Any],
) -> Bootstrap:  # fmt: skip
    """`groups` are numbered from zero. Threads share the replicates, which changes no result."""
    count = len(samples) if groups is None else int(groups.max()) + 1
    require_memory("the replicates", (len(levels), replicates, samples.X.shape[1]))
    draws = np.empty((len(levels), replicates, samples.X.shape[1]))
    seeds = np.random.SeedSequence(rng.integers(2**63, size=2).tolist()).spawn(replicates)
    failures: dict[str, str] = {}
    size = int(np.clip(_WEIGHTS_AT_A_TIME // len(samples), *_REPLICATES_AT_A_TIME))
    if is_sparse(samples.X):  # Sparse fits share little, and each may take seconds.
        size = 1
    chunks = np.array_split(np.arange(replicates), -(-replicates // size))
    is_over = threading.Event()

    def replicate(chunk: NDArray[np.intp]) -> int:
        weights = np.empty((len(chunk), len(samples)))
        for row, k in zip(weights, chunk, strict=True):
            factors = np.random.default_rng(seeds[k]).standard_exponential(count)
            np.multiply(samples.weights, factors if groups is None else factors[groups], out=row)
        for place, q in enumerate(levels):
            if is_over.is_set():
                break
            answers = samples.fit(np.full(len(chunk), q), weights, options | {"threads": 1})
            draws[place, chunk] = [answer.x for answer in answers]
            failures.update((answer.status, answer.message) for answer in answers)
        return int(chunk[-1]) + 1

    shown = Progress(progress)
    pool = ThreadPoolExecutor(_core.threads_for(options.get("threads") or 0))
    try:
        for done in pool.map(replicate, chunks):
            shown.show_bar(f"{replicates} replicates", done, replicates)
    finally:
        is_over.set()
        pool.shutdown(cancel_futures=True)
        shown.end()
    for status, message in failures.items():
        warn_unless_optimal("a replicate", status, message, stacklevel=3)
    return Bootstrap(draws, count, len(samples) - samples.X.shape[1])
