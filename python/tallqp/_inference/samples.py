"""The samples of a quantile regression, and its fits."""

from __future__ import annotations

import warnings
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from statsmodels.tools.sm_exceptions import ConvergenceWarning, IterationLimitWarning

from .._arrays import Array
from .._estimators.samples import safe_unit
from .._problem import Problem
from .._solving.priced import Answer, solve_at_prices
from .._solving.stack import Factored

#: Roundings of a residual's terms. Within so many, the fit passes through the sample.
_ON_THE_FIT = 1e3


@dataclass
class Samples:
    """Those with a weight, on the columns that are not aliased. The largest weight is 1."""

    X: Any
    y: Array
    weights: Array
    #: The last fit's coefficients and residuals. To keep those of every quantile would take much.
    _last: tuple[Array, Array] | None = field(default=None, init=False)

    def __len__(self) -> int:
        return len(self.y)

    @cached_property
    def effective_size(self) -> float:
        """Kish's."""
        return float(self.weights.sum() ** 2 / (self.weights @ self.weights))

    @cached_property
    def _usual_response(self) -> float:
        return float(np.median(np.abs(self.y[self.y != 0]))) if self.y.any() else 0.0

    def fit(self, levels: Array, weights: Array, options: dict[str, Any]) -> list[Answer]:
        """For each level. `weights` may have a row for each."""
        unit = safe_unit(self.y)
        y = self.y if unit == 1 else self.y / unit
        prices = {
            "penalty": Factored(weights, 1 - levels, len(y)),
            "penalty_lower": Factored(weights, levels, len(y)),
        }
        problem = Problem(None, np.zeros(self.X.shape[1]), self.X, y, h_lower=y)
        return [fit._replace(x=unit * fit.x) for fit in solve_at_prices(problem, prices, options)]

    def residuals(self, coefficients: Array) -> Array:
        """Exactly zero on the fit, where rounding would choose a side."""
        if (last := self._last) is not None and last[0] is coefficients:
            return last[1]
        residuals: Array = self.y - self.X @ coefficients
        # A coefficient of zero comes with the rounding of a usual response.
        terms = abs(self.X) @ np.abs(coefficients) + self._usual_response
        residuals[np.abs(residuals) <= _ON_THE_FIT * np.finfo(float).eps * terms] = 0
        self._last = coefficients, residuals
        return residuals

    def quantiles(self, values: Array, levels: Any) -> Array:
        """Interpolated, as NumPy's are, which these equal for equal weights."""
        if self.weights.min() == 1:
            return np.asarray(np.quantile(values, levels))
        order: NDArray[np.intp] = np.argsort(values)
        weights = self.weights[order]
        middles = np.cumsum(weights) - weights / 2 - weights[0] / 2
        return np.asarray(np.interp(np.asarray(levels) * middles[-1], middles, values[order]))


def warn_unless_optimal(what: str, status: str, message: str, stacklevel: int) -> None:
    if status != "optimal":
        kind = IterationLimitWarning if status == "iteration_limit" else ConvergenceWarning
        warnings.warn(f"{what} ended as {status}: {message}", kind, stacklevel=stacklevel + 1)
