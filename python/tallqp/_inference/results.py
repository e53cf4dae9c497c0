"""The result at one quantile."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from statsmodels.regression import quantile_regression

from .._arrays import Array, is_sparse, real_array
from .._users_text import escaped
from .covariance import Bootstrap, Covariance, Density

#: A summary names no more aliased columns than this.
_MOST_NAMED = 20


@dataclass
class Errors:
    """What the standard errors of one fit come from."""

    covariance: Covariance
    place: int
    density: Density
    description: str


class QuantRegResults(quantile_regression.QuantRegResults):  # type: ignore[misc]
    """statsmodels' QuantRegResults, as `QuantReg.fit` returns it.

    Parameters
    ----------
    model, params
        The `QuantReg`, and its coefficients.

    Attributes
    ----------
    q, iterations
        The quantile, and the solver's iterations.
    cov_type
        The `vcov` of the fit.
    aliased
        The names of the columns that those before them span. Their coefficients are 0, and their
        standard errors NaN.
    bootstrap_params
        The coefficients of each replicate, in a row; None for a sandwich.
    """

    def __init__(self, model: Any, params: Array, _errors: Errors) -> None:
        super().__init__(model, params)
        del self.normalized_cov_params  # With thousands of columns it is large, so it waits.
        self._errors, self._is_kept, self._nobs = _errors, ~model._is_aliased, model.nobs
        self._description = _errors.description
        self.cov_kwds = {"description": _errors.description}
        self.df_resid_inference = _errors.covariance.freedom
        self.q, self.aliased = _errors.density.q, model.aliased

    @property
    def nobs(self) -> float:
        return float(self._nobs)

    @cached_property
    def normalized_cov_params(self) -> Array:
        kept, place = np.flatnonzero(self._is_kept), self._errors.place
        found = self._errors.covariance.between(place, place, np.arange(len(kept)))
        if not self.aliased:
            return found
        whole = np.zeros((len(self.params), len(self.params)))
        whole[np.ix_(kept, kept)] = found
        return whole

    @cached_property
    def bse(self) -> Array:
        errors = np.full(len(self.params), np.nan)
        errors[self._is_kept] = np.sqrt(self._errors.covariance.variances(self._errors.place))
        return errors

    @cached_property
    def bootstrap_params(self) -> Array | None:
        if not isinstance(covariance := self._errors.covariance, Bootstrap):
            return None
        draws = np.zeros((covariance.draws.shape[1], len(self.params)))
        draws[:, self._is_kept] = covariance.draws[self._errors.place]
        return draws

    @cached_property
    def bandwidth(self) -> float:
        return self._errors.density.bandwidth

    @cached_property
    def sparsity(self) -> float:
        return self._errors.density.sparsity

    @cached_property
    def prsquared(self) -> float:
        density = self._errors.density
        samples = density.samples

        def loss(residuals: Array) -> float:
            return float(samples.weights @ (residuals * (self.q - (residuals < 0))))

        whole = loss(samples.y - samples.quantiles(samples.y, self.q))
        return 1 - loss(density.residuals) / whole if whole > 0 else np.nan

    @cached_property
    def eigenvals(self) -> Array:
        """Of the columns that are not aliased. Those of a sparse design are not sought."""
        X = self._errors.density.samples.X
        return np.full(1, np.nan) if is_sparse(X) else np.linalg.svd(X, compute_uv=False) ** 2

    @cached_property
    def condition_number(self) -> float:
        with np.errstate(divide="ignore"):
            return float(np.sqrt(self.eigenvals[0] / self.eigenvals[-1]))

    def predict(self, exog: Any = None, transform: bool = True) -> Any:
        """The fitted quantiles at `exog`, which goes through the formula if `transform`."""
        found = self.model._sparse_rows(exog, transform)
        if found is None:
            return super().predict(exog, transform)
        rows, index = found
        return rows @ self.params if index is None else pd.Series(rows @ self.params, index)

    def get_prediction(self, exog: Any = None, transform: bool = True, **kwargs: Any) -> Any:
        """As `predict` for `exog` and `transform`, with intervals; `kwargs` are statsmodels'."""
        if (found := self.model._sparse_rows(exog, transform)) is not None:
            exog, transform = real_array("exog", found[0]), False
            kwargs.setdefault("row_labels", found[1])
        elif exog is None:
            exog, transform = real_array("exog", self.model.exog), False
            kwargs.setdefault("row_labels", self.model.data.row_labels)
        return super().get_prediction(exog, transform, **kwargs)

    def get_robustcov_results(self, *args: Any, **kwargs: Any) -> Any:
        """Refuses any `args` and `kwargs`, since its formulas are those of least squares."""
        raise ValueError('a quantile regression gets other errors from fit, as by vcov="cluster"')

    def summary(
        self, yname: str | None = None, xname: list[str] | None = None, title: str | None = None,
        alpha: float = 0.05,
    ) -> Any:  # fmt: skip
        """statsmodels' tables for `yname`, `xname`, `title` and `alpha`, with notes on the fit."""
        summary = super().summary(yname, xname, title, alpha)
        for row in summary.tables[0]:
            if row[0].data.strip() == "Method:":
                row[1].data = "Interior Point"
        notes = [f"The quantile is {self.q:g}. {self._description}", *aliasing_notes(self.aliased)]
        summary.add_extra_txt([*notes, *filter(None, [summary.extra_txt])])
        return summary

    def remove_data(self) -> None:
        """Drops the samples, once all that a summary or a test needs has been found."""
        for name, member in vars(QuantRegResults).items():
            if isinstance(member, cached_property):
                getattr(self, name)
        self.__dict__.pop("_errors", None)
        super().remove_data()


def aliasing_notes(aliased: list[Any]) -> list[str]:
    names = ", ".join(escaped(str(name)) for name in aliased[:_MOST_NAMED])
    more = f", and {len(aliased) - _MOST_NAMED} more" if len(aliased) > _MOST_NAMED else ""
    return [f"Aliased with earlier columns, and so not estimated: {names}{more}."] * bool(aliased)
