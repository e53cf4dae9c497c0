"""Linear estimators for scikit-learn, for many samples and dense or sparse features.

Each also takes `bounds`, a pair (lower, upper) or a scipy.optimize.Bounds, and `constraints`, one
or more scipy.optimize.LinearConstraint. They hold for `coef_`; an entry or a column more than there
are features stands for the intercept.

After a fit, `aliased_` is true for each feature that the intercept and the features before it span.

Without limits, and on data that are not tall, the two machines hand over to scikit-learn's own.
"""

from __future__ import annotations

from numbers import Real
from typing import Any, ClassVar, Self, cast

import numpy as np

try:
    from sklearn import linear_model, metrics, svm
    from sklearn.base import BaseEstimator, RegressorMixin
    from sklearn.utils.class_weight import compute_class_weight
    from sklearn.utils.multiclass import check_classification_targets
    from sklearn.utils.validation import check_is_fitted, validate_data
except ImportError as error:
    raise ImportError(
        "tallqp.sklearn needs scikit-learn 1.7 or later: install tallqp's `sklearn` extra"
    ) from error

from ._adapters.linprog import translated_options
from ._arrays import Array, is_sparse, real_array
from ._estimators.columns import FindsAliases
from ._estimators.fits import Fit, minimax
from ._estimators.liblinear import is_tall
from ._estimators.samples import Limits, checked_limits, checked_weights, safe_unit

__all__ = ["LinearSVC", "LinearSVR", "MinimaxRegressor", "QuantileRegressor"]

_LIMITS = dict.fromkeys(("bounds", "constraints"), "no_validation")


def _samples(model: Any, X: Any, y: Any, sample_weight: Any) -> tuple[Any, Any, Array, Limits]:
    model._validate_params()
    is_numeric = isinstance(model, RegressorMixin)
    X, y = validate_data(model, X, y, accept_sparse="csr", dtype=np.float64, y_numeric=is_numeric)
    m, features = X.shape
    limits = checked_limits(
        model.bounds, model.constraints, features, features + bool(model.fit_intercept)
    )
    weights = checked_weights("sample_weight", sample_weight, m)
    model._note_design(X, bool(model.fit_intercept), weights > 0)
    return X, real_array("y", y) if is_numeric else y, weights, limits


def _keep(model: Any, parameters: Array, iterations: int) -> None:
    features = model.n_features_in_
    model.coef_ = parameters[..., :features].copy()
    model.intercept_ = parameters[..., features].copy()[()] if model.fit_intercept else 0.0
    model.n_iter_ = max(iterations, 1)


def _predict(model: Any, X: Any) -> Any:
    check_is_fitted(model)
    X = validate_data(model, X, accept_sparse=["csr", "csc", "coo"], reset=False)
    return X @ model.coef_.T + model.intercept_


def _machine(model: Any, X: Any, limits: Limits, penalty: str) -> Fit:
    """As in LIBLINEAR, the intercept is penalised too, over `intercept_scaling`."""
    scales = np.ones(len(limits.lb))
    scales[X.shape[1] :] = 1 / model.intercept_scaling
    options = {"max_iter": model.max_iter, "verbose": bool(model.verbose)}
    if penalty == "l1":
        return Fit(X, limits, options, lasso=scales)
    return Fit(X, limits, options, ridge=scales**2)


def _hand_over(model: Any, kind: Any, X: Any, y: Any, weights: Array) -> Any:
    """Fits the model with scikit-learn's class of that kind."""
    given = {name: getattr(model, name) for name in kind().get_params()}
    seed = 0 if model.random_state is None else model.random_state
    if is_sparse(X):  # LIBLINEAR takes no other indices.
        X = type(X)((X.data, X.indices.astype(np.int32), X.indptr.astype(np.int32)), X.shape)
    fitted = kind(**given | {"dual": "auto", "random_state": seed}).fit(X, y, weights)
    model.coef_, model.intercept_, model.n_iter_ = fitted.coef_, fitted.intercept_, fitted.n_iter_
    return model


def _prices(C: float, weights: Array, shares: Array | float) -> Array:
    with np.errstate(over="ignore"):
        prices = C * (weights * shares)
    if not np.all((prices >= 0) & (prices < np.finfo(float).max / 2)):
        raise ValueError("C times a sample's weight and its class's must be finite, and at least 0")
    return prices


class QuantileRegressor(FindsAliases, linear_model.QuantileRegressor):  # type: ignore[misc]
    """scikit-learn's QuantileRegressor, for one level or several.

    Parameters
    ----------
    quantile
        A level between 0 and 1, or a sequence. Then `coef_` has a row, and `predict` a column, for
        each, and `score` is the mean D² of the pinball losses.
    alpha
        The weight of the 1-norm of `coef_`.
    fit_intercept
        Whether the model has one.
    solver
        Any of scikit-learn's names; it changes nothing.
    solver_options
        Any of `tallqp.Options`.
    bounds, constraints
        Limits on `coef_`, as described above.
    noncrossing
        Whether a higher level must never predict less than a lower one on a training sample.

    Attributes
    ----------
    coef_, intercept_
        The linear model.
    aliased_
        For each feature, whether the intercept and the features before it span it.
    n_iter_
        The most iterations of any solve.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **linear_model.QuantileRegressor._parameter_constraints,
        **_LIMITS,
        "quantile": [Real, "array-like"],
        "noncrossing": ["boolean"],
    }

    def __init__(
        self, *, quantile: Any = 0.5, alpha: float = 1.0, fit_intercept: bool = True,
        solver: str = "highs", solver_options: dict[str, Any] | None = None, bounds: Any = None,
        constraints: Any = None, noncrossing: bool = False,
    ) -> None:  # fmt: skip
        super().__init__(
            quantile=quantile, alpha=alpha, fit_intercept=fit_intercept, solver=solver,
            solver_options=solver_options,
        )  # fmt: skip
        self.bounds, self.constraints, self.noncrossing = bounds, constraints, noncrossing

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, weights, limits = _samples(self, X, y, sample_weight)
        given = real_array("quantile", self.quantile)
        if given.ndim > 1 or not given.size or not np.all((given > 0) & (given < 1)):
            raise ValueError(
                f"quantile must be one or more numbers between 0 and 1, not {self.quantile!r}"
            )
        levels, places = np.unique(given, return_inverse=True)
        weights = weights / safe_unit(weights)  # One unit of cost for all levels.
        lasso = np.zeros(len(limits.lb))
        lasso[: X.shape[1]] = self.alpha * weights.sum()
        unit, options = safe_unit(y), translated_options(self.solver, self.solver_options or {})
        fit, y = Fit(X, limits.over(unit), options, lasso=lasso), y / unit
        parameters = fit.quantiles(y, weights, levels, self.noncrossing)
        _keep(self, unit * parameters[places.reshape(given.shape)], fit.iterations)
        return self

    def predict(self, X: Any) -> Any:
        return _predict(self, X)

    def score(self, X: Any, y: Any, sample_weight: Any = None) -> float:
        if np.ndim(self.quantile) == 0:
            return float(super().score(X, y, sample_weight))
        scores = [
            metrics.d2_pinball_score(y, column, sample_weight=sample_weight, alpha=level)
            for level, column in zip(self.quantile, self.predict(X).T, strict=True)
        ]
        return float(np.mean(scores))


class LinearSVC(FindsAliases, svm.LinearSVC):  # type: ignore[misc]
    """scikit-learn's LinearSVC.

    Parameters
    ----------
    penalty
        "l1" or "l2".
    loss
        "hinge" or "squared_hinge".
    C
        The weight of the losses.
    multi_class
        "crammer_singer" has no loss of one row a sample, and is left to scikit-learn.
    class_weight
        A dict, "balanced" or None.
    fit_intercept, intercept_scaling
        The intercept is penalised too, over that scale.
    max_iter, verbose
        They go to the solver.
    tol, dual, random_state
        They change nothing where the data are tall, as the optimum is then exact.
    bounds, constraints
        Limits on `coef_`, as described above.

    Attributes
    ----------
    coef_, intercept_
        The linear model.
    aliased_
        For each feature, whether the intercept and the features before it span it.
    n_iter_
        The most iterations of any solve.
    classes_
        The labels.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **svm.LinearSVC._parameter_constraints,
        **_LIMITS,
    }

    def __init__(
        self, penalty: str = "l2", loss: str = "squared_hinge", *, dual: bool | str = "auto",
        tol: float = 1e-4, C: float = 1.0, multi_class: str = "ovr", fit_intercept: bool = True,
        intercept_scaling: float = 1, class_weight: Any = None, verbose: int = 0,
        random_state: Any = None, max_iter: int = 1000, bounds: Any = None, constraints: Any = None,
    ) -> None:  # fmt: skip
        super().__init__(
            penalty, loss, dual=dual, tol=tol, C=C, multi_class=multi_class,
            fit_intercept=fit_intercept, intercept_scaling=intercept_scaling,
            class_weight=class_weight, verbose=verbose, random_state=random_state,
            max_iter=max_iter,
        )  # fmt: skip
        self.bounds, self.constraints = bounds, constraints

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        if self.multi_class == "crammer_singer":
            if self.bounds is not None or self.constraints is not None:
                raise ValueError("bounds and constraints need multi_class='ovr'")
            _samples(self, X, y, sample_weight)
            super().fit(X, y, sample_weight)
            return self
        X, y, weights, limits = _samples(self, X, y, sample_weight)
        check_classification_targets(y)
        self.classes_, labels = np.unique(y, return_inverse=True)
        if len(self.classes_) < 2:
            raise ValueError("at least 2 classes are needed, but the samples have only one class")
        if not (limits or self._is_ours(X)):
            return cast(Self, _hand_over(self, svm.LinearSVC, X, y, weights))
        with np.errstate(divide="ignore"):
            by_class = compute_class_weight(
                self.class_weight, classes=self.classes_, y=y, sample_weight=weights
            )
        # A bootstrap may leave a class no weight, for which "balanced" has no finite factor.
        by_class = np.where(np.bincount(labels, weights) > 0, by_class, 0)
        fit, is_binary = _machine(self, X, limits, self.penalty), len(self.classes_) == 2
        parameters = []
        for label in range(is_binary, len(self.classes_)):
            is_own = labels == label
            # Against several classes, LIBLINEAR weights only the one class.
            shares = np.where(is_own, by_class[label], by_class[0] if is_binary else 1)
            problem = fit.problem(
                np.where(is_own, 1, -np.inf), np.where(is_own, np.inf, -1),
                _prices(self.C, weights, shares), is_squared=self.loss == "squared_hinge",
            )  # fmt: skip
            parameters.append(fit.parameters(problem))
        _keep(self, np.array(parameters), fit.iterations)
        return self

    def _is_ours(self, X: Any) -> bool:
        if self.penalty == "l1":
            return self.loss == "hinge" or is_tall(X, "l1")  # LIBLINEAR lacks the first.
        return is_tall(X, "hinge" if self.loss == "hinge" else "squared")


class LinearSVR(FindsAliases, svm.LinearSVR):  # type: ignore[misc]
    """scikit-learn's LinearSVR.

    Parameters
    ----------
    epsilon
        An error up to this costs nothing.
    loss
        "epsilon_insensitive" or "squared_epsilon_insensitive".
    C
        The weight of the losses.
    fit_intercept, intercept_scaling
        The intercept is penalised too, over that scale.
    max_iter, verbose
        They go to the solver.
    tol, dual, random_state
        They change nothing where the data are tall, as the optimum is then exact.
    bounds, constraints
        Limits on `coef_`, as described above.

    Attributes
    ----------
    coef_, intercept_
        The linear model.
    aliased_
        For each feature, whether the intercept and the features before it span it.
    n_iter_
        The most iterations of any solve.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **svm.LinearSVR._parameter_constraints,
        **_LIMITS,
    }

    def __init__(
        self, *, epsilon: float = 0.0, tol: float = 1e-4, C: float = 1.0,
        loss: str = "epsilon_insensitive", fit_intercept: bool = True,
        intercept_scaling: float = 1.0, dual: bool | str = "auto", verbose: int = 0,
        random_state: Any = None, max_iter: int = 1000, bounds: Any = None, constraints: Any = None,
    ) -> None:  # fmt: skip
        super().__init__(
            epsilon=epsilon, tol=tol, C=C, loss=loss, fit_intercept=fit_intercept,
            intercept_scaling=intercept_scaling, dual=dual, verbose=verbose,
            random_state=random_state, max_iter=max_iter,
        )  # fmt: skip
        self.bounds, self.constraints = bounds, constraints

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        X, y, weights, limits = _samples(self, X, y, sample_weight)
        if not 0 <= self.epsilon < np.inf:
            raise ValueError(f"epsilon must be finite and not negative, but it is {self.epsilon}")
        unit, is_squared = safe_unit(y), self.loss == "squared_epsilon_insensitive"
        if not (limits or is_tall(X, "squared" if is_squared else "tube")):
            return cast(Self, _hand_over(self, svm.LinearSVR, X, y, weights))
        fit = _machine(self, X, limits.over(unit), "l2")
        problem = fit.problem(
            (y - self.epsilon) / unit, (y + self.epsilon) / unit,
            _prices(self.C, weights, 1 if is_squared else 1 / unit), is_squared=is_squared,
        )  # fmt: skip
        parameters = unit * fit.parameters(problem)
        _keep(self, parameters, fit.iterations)
        self.intercept_ = parameters[-1:].copy() if self.fit_intercept else 0.0
        return self


class MinimaxRegressor(FindsAliases, RegressorMixin, BaseEstimator):  # type: ignore[misc]
    """The linear fit whose largest absolute error is least.

    Parameters
    ----------
    fit_intercept
        Whether the model has one.
    bounds, constraints
        Limits on `coef_`, as described above.
    solver_options
        Any of `tallqp.Options`.

    Attributes
    ----------
    coef_, intercept_
        The linear model.
    aliased_
        For each feature, whether the intercept and the features before it span it.
    n_iter_
        The most iterations of any solve.
    max_error_
        That error.
    """

    _parameter_constraints: ClassVar[dict[str, Any]] = {
        **_LIMITS,
        "fit_intercept": ["boolean"],
        "solver_options": [dict, None],
    }

    def __init__(
        self, *, fit_intercept: bool = True, bounds: Any = None, constraints: Any = None,
        solver_options: dict[str, Any] | None = None,
    ) -> None:  # fmt: skip
        self.fit_intercept, self.solver_options = fit_intercept, solver_options
        self.bounds, self.constraints = bounds, constraints

    def fit(self, X: Any, y: Any, sample_weight: Any = None, error_weight: Any = None) -> Self:
        """Fits the model.

        Parameters
        ----------
        X, y
            The samples and their targets.
        sample_weight
            In scikit-learn it counts repetitions, so here only its zeros matter.
        error_weight
            It multiplies each sample's error.
        """
        X, y, counts, limits = _samples(self, X, y, sample_weight)
        weights = checked_weights("error_weight", error_weight, len(y))
        weights = checked_weights(
            "error_weight times sample_weight", weights * (counts > 0), len(y)
        )
        unit, options = safe_unit(y), self.solver_options or {}
        parameters, result = minimax(X, y / unit, weights, limits.over(unit), options)
        _keep(self, unit * parameters, result.iterations)
        self.max_error_ = float(np.max(weights * np.abs(X @ self.coef_ + self.intercept_ - y)))
        return self

    def predict(self, X: Any) -> Any:
        return _predict(self, X)

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.sparse = True
        tags.regressor_tags.poor_score = True  # R² is not what it minimises.
        return tags
