"""Quantile regression with standard errors, tests and formulas, on statsmodels' own classes."""

from __future__ import annotations

from collections.abc import Mapping
from numbers import Integral
from typing import Any, Self

import numpy as np

try:
    import pandas as pd
    import patsy
    from statsmodels.regression import quantile_regression
    from statsmodels.regression.linear_model import RegressionResultsWrapper
except ImportError as error:
    raise ImportError(
        "tallqp.statsmodels needs statsmodels: install tallqp's `statsmodels` extra"
    ) from error

from ._arrays import Array, is_sparse, real_array
from ._estimators.columns import aliased_columns
from ._estimators.samples import checked_weights
from ._inference import arguments
from ._inference.covariance import BANDWIDTHS, KERNELS, Covariance, Density, Sandwich, bootstrap
from ._inference.formulas import SparseCoding, sparse_codings, sparse_design
from ._inference.gram import Gram, spans_ones
from ._inference.process import QuantRegProcess
from ._inference.results import Errors, QuantRegResults
from ._inference.samples import Samples, warn_unless_optimal
from ._options import check_values

__all__ = ["QuantReg", "QuantRegProcess", "QuantRegResults", "quantreg"]

_DESCRIPTIONS = {
    "robust": "Standard errors are by a sandwich.",
    "iid": "Standard errors take the errors to be identically distributed.",
    "bootstrap": "Standard errors are by {replicates} replicates of the bootstrap.",
    "cluster": "Standard errors are by {replicates} replicates of the bootstrap of whole groups.",
}


class QuantReg(quantile_regression.QuantReg):  # type: ignore[misc]
    """statsmodels' QuantReg, with exact fits.

    Parameters
    ----------
    endog
        The response.
    exog
        The design: an array, a table, a SciPy sparse matrix, or a table with sparse columns.
    weights
        Each sample's loss is multiplied by its own. For the standard errors they are sampling
        weights, so their scale does not matter.
    **kwargs
        statsmodels' `missing` and `hasconst`.

    Attributes
    ----------
    aliased
        The names of the columns that those before them span, on the samples with a weight.
    """

    def __init__(self, endog: Any, exog: Any, *, weights: Any = None, **kwargs: Any) -> None:
        if exog is None or not np.shape(exog) or 0 in np.shape(exog):
            raise ValueError("exog must have a sample and a column")
        self._coding: SparseCoding | None = None
        if (found := sparse_design(exog)) is None:
            super().__init__(endog, exog, **kwargs)
        else:
            self._take_sparse(endog, *found, kwargs)
        if self.endog.ndim != 1:
            raise ValueError(f"endog must have one column, but its shape is {self.endog.shape}")
        entries = self.exog.data if is_sparse(self.exog) else self.exog
        for name, values in ("endog", self.endog), ("exog", entries):
            if not np.isfinite(real_array(name, values)).all():
                raise ValueError(f'{name} has NaN or infinity; missing="drop" leaves out the NaN')
        if weights is not None:
            weights = arguments.of_samples(self.data, "weights", weights)
            self.weights = checked_weights("weights", weights, len(self.endog))
            self._init_keys.append("weights")
        self._find_rank()

    def _take_sparse(self, endog: Any, X: Any, names: Any, index: Any, kwargs: Any) -> None:
        """statsmodels takes no sparse design, so one column stands in, with its missing values."""
        marks = np.ones((X.shape[0], 1))
        if kwargs.get("missing", "none") != "none":
            marks[np.searchsorted(X.indptr, np.flatnonzero(np.isnan(X.data)), "right") - 1] = np.nan
        if (
            index is None
            and isinstance(endog, pd.Series | pd.DataFrame)
            and len(endog) == len(marks)
        ):
            index = endog.index
        super().__init__(endog, marks if index is None else pd.DataFrame(marks, index), **kwargs)
        if dropped := getattr(self.data, "missing_row_idx", []):
            X = X[np.delete(np.arange(X.shape[0]), dropped)]
        self.exog = self.wexog = self.data.exog = X
        least, most = (ends.toarray().ravel() for ends in (X.min(axis=0), X.max(axis=0)))
        constants = np.flatnonzero((least == most) & (most != 0))
        self.data.const_idx = int(constants[0]) if len(constants) else None
        if names is None:
            names = [f"x{j}" for j in range(1, X.shape[1] + 1 - len(constants[:1]))]
            if len(constants):
                names.insert(constants[0], "const")
        self.data.xnames = names
        has_constant = kwargs.get("hasconst")
        if has_constant is None:
            has_constant = len(constants) > 0 or (np.isfinite(X.data).all() and spans_ones(X))
        self.k_constant = self.data.k_constant = int(has_constant)

    def _counted(self) -> Any:
        weights = getattr(self, "weights", None)
        return np.ones(len(self.endog), bool) if weights is None else weights > 0

    def _find_rank(self) -> None:
        counted = self._counted()
        self.nobs = float(np.count_nonzero(counted))
        self._is_aliased = (
            Gram(self.exog, counted.astype(float)).aliased()
            if is_sparse(self.exog)
            else aliased_columns(real_array("exog", self.exog), False, counted)
        )
        self.rank = int(np.count_nonzero(~self._is_aliased))
        if self.rank == 0:
            raise ValueError("exog is zero for every sample, so there is nothing to fit")

    @property
    def aliased(self) -> list[Any]:
        return [self.exog_names[j] for j in np.flatnonzero(self._is_aliased)]

    @classmethod
    def from_formula(
        cls, formula: Any, data: Any, subset: Any = None, drop_cols: Any = None, **kwargs: Any
    ) -> Self:
        """A model from a formula. With a factor of over 100 levels, its design is sparse.

        Parameters
        ----------
        formula, data, subset, drop_cols
            As in statsmodels.
        **kwargs
            Those of `QuantReg`, and `eval_env`. `weights` may name a column of the data.
        """
        if isinstance(formula, str) and formula.strip().find("~") < 1:
            raise ValueError(f"the formula {formula!r} has no response before a ~")
        depth = kwargs.pop("eval_env", None)
        depth = 1 if depth is None else depth
        if isinstance(depth, Mapping) or depth == -1:
            environment = patsy.EvalEnvironment([depth if isinstance(depth, Mapping) else {}])
        else:
            environment = patsy.EvalEnvironment.capture(depth)
            depth = depth + 1 if isinstance(depth, int) else depth
        table = data if subset is None else data.loc[subset]
        kwargs["weights"] = arguments.column_of(table, "weights", kwargs.get("weights"))
        codings = sparse_codings(formula, table, environment) if drop_cols is None else None
        if codings is None:
            model: Self = super().from_formula(
                formula, table, None, drop_cols, eval_env=depth, **kwargs
            )
            return model
        index, (response, design) = getattr(table, "index", None), codings
        endog = pd.DataFrame(response.rows(table).toarray(), index, response.names)
        missing = kwargs.pop("missing", "drop")
        model = cls(
            endog, design.rows(table), missing="raise" if missing == "none" else missing, **kwargs
        )
        model.data.xnames, model.data.frame = design.names, table
        model.formula, model._coding = formula, design
        return model

    def __getstate__(self) -> dict[str, Any]:
        """patsy's objects cannot be pickled, so the coding is found again when it is needed."""
        return vars(self) | {"_coding": None}

    def _sparse_rows(self, exog: Any, transform: bool) -> tuple[Any, Any] | None:
        """The design at new samples, and their index. None if statsmodels can give them."""
        is_coded = hasattr(self, "formula") and not hasattr(self.data, "model_spec")
        if exog is not None and transform and is_coded:
            if self._coding is None:
                callers = patsy.EvalEnvironment.capture(2)
                designs = patsy.incr_dbuilders(self.formula, lambda: [self.data.frame], callers)
                self._coding = SparseCoding(designs[1])
            table = arguments.as_table(exog)
            return self._coding.rows(table), table.index
        found = sparse_design(exog)
        return None if found is None else (found[0], found[2])

    def predict(self, params: Any, exog: Any = None) -> Any:
        """`exog`, or the model's own, times `params`."""
        rows = self.exog if exog is None else exog
        return rows @ np.asarray(params) if is_sparse(rows) else super().predict(params, exog)

    def _samples(self) -> Samples:
        counted, weights = self._counted(), getattr(self, "weights", None)
        X = self.exog if is_sparse(self.exog) else real_array("exog", self.exog)
        X = X[:, ~self._is_aliased] if self._is_aliased.any() else X
        X = X if is_sparse(X) else np.ascontiguousarray(X)
        y, weights = real_array("endog", self.endog), counted * 1.0 if weights is None else weights
        if not counted.all():
            X, y, weights = X[counted], y[counted], weights[counted]
        return Samples(X, y, weights / weights.max())

    def fit(
        self, q: Any = 0.5, vcov: str = "robust", kernel: str = "epa", bandwidth: str = "hsheather",
        max_iter: int = 1000, p_tol: float = 1e-6, *, groups: Any = None, replicates: int = 200,
        seed: Any = None, progress: bool | None = None, **options: Any,
    ) -> Any:  # fmt: skip
        """Returns a `QuantRegResults`, or for a list of quantiles a `QuantRegProcess`.

        Parameters
        ----------
        q
            A quantile between 0 and 1, or a list of them.
        vcov
            "robust" and "iid" are statsmodels' sandwiches. "bootstrap" draws weights for the
            samples, and "cluster" for the `groups`.
        kernel, bandwidth
            As in statsmodels, for the density of the residuals.
        max_iter
            The limit of each solve.
        p_tol
            It changes nothing, since the fit is exact.
        groups
            A label for each sample, or the name of a column of the formula's data.
        replicates, seed
            Of the bootstrap. The seed is what `numpy.random.default_rng` takes.
        progress
            Whether a bootstrap shows a bar on standard error. By default it does after two seconds.
        **options
            Any of `tallqp.Options`.
        """
        levels, options = arguments.checked_levels(q), options | {"max_iter": max_iter}
        arguments.require_one_of("vcov", vcov, _DESCRIPTIONS)
        arguments.require_one_of("kernel", kernel, KERNELS)
        arguments.require_one_of("bandwidth", bandwidth, BANDWIDTHS)
        check_values(options)
        if (groups is None) == (vcov == "cluster"):
            raise ValueError('vcov="cluster" needs groups, and no other vcov takes them')
        if groups is not None:
            labels = arguments.of_samples(self.data, "groups", groups)
            groups = arguments.numbered_groups(labels[self._counted()])
        if not isinstance(replicates, Integral) or replicates < 2:
            raise ValueError(f"replicates must be an integer of at least 2, not {replicates!r}")
        if self.nobs <= self.rank:
            raise ValueError(
                f"{self.nobs:.0f} samples are too few for {len(self.exog_names)} columns"
            )
        samples, rng = self._samples(), np.random.default_rng(seed)
        densities = []
        answers = samples.fit(levels, samples.weights, options)
        for level, answer in zip(levels.tolist(), answers, strict=True):
            warn_unless_optimal(f"the fit at q={level:g}", answer.status, answer.message, 2)
            densities.append(Density(samples, level, answer.x, kernel, bandwidth))
        covariance: Covariance = (
            Sandwich(samples, densities, vcov == "iid")
            if vcov in ("robust", "iid")
            else bootstrap(samples, levels, groups, replicates, rng, progress, options)
        )
        description = _DESCRIPTIONS[vcov].format(replicates=replicates)
        fits = [
            self._result(
                Errors(covariance, place, density, description), vcov, answers[place].iterations
            )
            for place, density in enumerate(densities)
        ]
        return QuantRegProcess(fits, covariance) if np.ndim(q) else fits[0]

    def _result(self, errors: Errors, vcov: str, iterations: int) -> Any:
        params: Array = np.zeros(len(self._is_aliased))
        params[~self._is_aliased] = errors.density.coefficients
        result = QuantRegResults(self, params, errors)
        result.cov_type, result.iterations = vcov, iterations
        result.history = {"params": [params], "mse": []}
        return RegressionResultsWrapper(result)


#: `QuantReg.from_formula`, under the name that `statsmodels.formula.api` gives it.
quantreg = QuantReg.from_formula
