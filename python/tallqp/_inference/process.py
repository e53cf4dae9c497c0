"""The results at several quantiles."""

from __future__ import annotations

import math
from collections.abc import Iterable, Iterator
from itertools import combinations_with_replacement
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from statsmodels.iolib.summary2 import summary_col
from statsmodels.stats.contrast import ContrastResults

from .._arrays import Array, require_memory
from ..report import _literal, _pyplot
from .covariance import Bootstrap, Columns, Covariance
from .results import aliasing_notes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

#: More do not fit on a page.
_MOST_PANELS = 36


class QuantRegProcess:
    """What `QuantReg.fit` returns for a list of quantiles.

    `process[0.9]` is the `QuantRegResults` at that quantile, and `process[0]` the first. A loop
    gives them all.

    Attributes
    ----------
    q
        The quantiles, in the order given.
    model, aliased
        As in each result.
    """

    def __init__(self, _fits: list[Any], _covariance: Covariance) -> None:
        self._fits, self._covariance = _fits, _covariance
        self.q: Array = np.array([fit.q for fit in _fits])
        self.model, self.aliased = _fits[0].model, _fits[0].aliased

    def __len__(self) -> int:
        return len(self._fits)

    def __iter__(self) -> Iterator[Any]:
        return iter(self._fits)

    def __getitem__(self, key: float) -> Any:
        if isinstance(key, int | np.integer):
            return self._fits[key]
        # Quantiles from arange or linspace are off by some roundings.
        nearest = int(np.abs(self.q - key).argmin())
        if not math.isclose(self.q[nearest], key):
            raise KeyError(f"no fit has q={key}")
        return self._fits[nearest]

    def __repr__(self) -> str:
        return f"<tallqp.statsmodels.QuantRegProcess: q = {', '.join(f'{q:g}' for q in self.q)}>"

    def _table(self, columns: Iterable[Any], index: Any) -> Any:
        return pd.DataFrame(np.column_stack(list(columns)), index, pd.Index(self.q, name="q"))

    @property
    def params(self) -> pd.DataFrame:
        """A row for each coefficient, and a column for each quantile."""
        return self._table((fit.params for fit in self), self.model.exog_names)

    @property
    def bse(self) -> pd.DataFrame:
        """Their standard errors."""
        return self._table((fit.bse for fit in self), self.model.exog_names)

    @property
    def tvalues(self) -> pd.DataFrame:
        """The coefficients over those."""
        return self._table((fit.tvalues for fit in self), self.model.exog_names)

    @property
    def pvalues(self) -> pd.DataFrame:
        """Of the two-sided tests that each is zero."""
        return self._table((fit.pvalues for fit in self), self.model.exog_names)

    def conf_int(self, alpha: float = 0.05) -> pd.DataFrame:
        """Each interval by itself at level 1 − `alpha`, under "lower" and "upper"."""
        if not 0 < alpha < 1:
            raise ValueError(f"alpha must be between 0 and 1, not {alpha}")
        ends = np.array([fit.conf_int(alpha) for fit in self])
        lower, upper = (self._table(ends[..., end], self.model.exog_names) for end in (0, 1))
        return pd.concat({"lower": lower, "upper": upper}, axis=1)

    def predict(self, exog: Any = None, transform: bool = True) -> pd.DataFrame:
        """A column for each quantile; `exog` and `transform` are as for one."""
        columns = [fit.predict(exog, transform) for fit in self]
        index = self.model.data.row_labels if exog is None else getattr(columns[0], "index", None)
        return self._table(columns, index)

    def summary(self, **settings: Any) -> Any:
        """The fits side by side, by statsmodels' `summary_col`, which takes the `settings`."""
        usual = {
            "model_names": [f"q={q:.12g}" for q in self.q],
            "include_r2": False,
            "info_dict": {"Pseudo R-squared": lambda fit: f"{fit.prsquared:.4f}"},
        }
        summary = summary_col(self._fits, **usual | settings)
        for note in (self._fits[0].cov_kwds["description"], *aliasing_notes(self.aliased)):
            summary.add_text(note)
        return summary

    def _places(self, columns: Any) -> Columns:
        names = self.model.exog_names
        if columns is None:
            return np.flatnonzero(~self.model._is_aliased)
        places = {name: place for place, name in enumerate(names)}
        wanted = list(dict.fromkeys([columns] if isinstance(columns, str) else columns))
        for name in wanted:
            if name not in places:
                raise ValueError(f"the model has no column {name!r}")
            if self.model._is_aliased[places[name]]:
                raise ValueError(f"the column {name!r} is aliased, so it has no estimate")
        return np.array([places[name] for name in wanted], np.intp)

    def _slopes(self, columns: Any) -> Columns:
        places, constant = self._places(columns), self.model.data.const_idx
        if columns is None and constant is not None:
            places = places[places != constant]
        if columns is None and self.model.k_constant and (
            constant is None or self.model._is_aliased[constant]
        ):  # fmt: skip
            raise ValueError("several columns make up the intercept, so name the slopes in columns")
        if len(self) < 2 or not len(places):
            raise ValueError("a test of equal slopes needs two quantiles and a slope")
        return places

    def test_equal_slopes(self, columns: Any = None) -> Any:
        """Koenker and Bassett's Wald test that the slopes are the same at every quantile.

        It returns what statsmodels' `f_test` does, with `fvalue` and `pvalue`.

        Parameters
        ----------
        columns
            The names of the slopes. By default all but the intercept and the aliased columns.
        """
        places, k = self._slopes(columns), len(self)
        count, freedom = (k - 1) * len(places), self._covariance.freedom
        if isinstance(self._covariance, Bootstrap):
            freedom = min(freedom, self._covariance.draws.shape[1] - 1)
        if count > freedom:
            raise ValueError(
                f"the test has {count} restrictions, but the samples, groups or replicates allow "
                f"{freedom:.0f}; name fewer columns, or fit fewer quantiles"
            )
        require_memory("the covariance of the slopes", (3 * k * len(places), k * len(places)))
        kept = (np.cumsum(~self.model._is_aliased) - 1)[places]
        joint = np.empty((k, len(places), k, len(places)))
        for i, j in combinations_with_replacement(range(k), 2):
            joint[i, :, j] = self._covariance.between(i, j, kept)
            joint[j, :, i] = joint[i, :, j].T
        steps = np.diff(self.params.to_numpy()[places].T, axis=0).ravel()
        covariance = np.diff(np.diff(joint, axis=0), axis=2).reshape(count, count)
        if not np.all(np.diag(covariance) > 0):
            raise ValueError(
                "a change of slope has no standard error, as with many equal responses"
            )
        errors = np.sqrt(np.diag(covariance))
        correlation, steps = covariance / np.outer(errors, errors), steps / errors
        weights, _, count, _ = np.linalg.lstsq(correlation, steps, rcond=None)
        # Hotelling's law allows for the noise in an estimated covariance.
        rest = freedom - count + 1
        return ContrastResults(
            F=float(steps @ weights * rest / (count * freedom)), df_denom=rest, df_num=int(count)
        )

    def plot(self, columns: Any = None, alpha: float = 0.05) -> Figure:
        """Draws each coefficient against the quantile, with its pointwise band.

        Parameters
        ----------
        columns
            Their names. By default all that are not aliased.
        alpha
            The band's level is 1 − alpha.
        """
        places, order = self._places(columns), np.argsort(self.q)
        if not 0 < len(places) <= _MOST_PANELS:
            raise ValueError(f"a plot takes 1 to {_MOST_PANELS} columns; name those that you want")
        ends, params = self.conf_int(alpha), self.params
        across = math.ceil(math.sqrt(len(places))) if len(places) > 3 else len(places)
        down = math.ceil(len(places) / across)
        figure: Figure = _pyplot().figure(figsize=(3.2 * across, 2.6 * down), layout="constrained")
        for panel, place in enumerate(places, 1):
            axes = figure.add_subplot(down, across, panel)
            lower, upper = (ends[end].iloc[place, order] for end in ("lower", "upper"))
            axes.plot(self.q[order], params.iloc[place, order].to_numpy(), marker=".")
            axes.fill_between(self.q[order], lower, upper, alpha=0.25, linewidth=0)
            axes.set(title=_literal(str(params.index[place])), xlabel="quantile", xlim=(0, 1))
            axes.grid(alpha=0.3)
        return figure
