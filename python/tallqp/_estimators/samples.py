"""What a caller hands to an estimator, checked and laid out as rows."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint

from .._arrays import ABSENT_SIDE, Array, is_sparse, real_array, vector


def checked_weights(name: str, given: Any, count: int) -> Array:
    if given is None:
        return np.ones(count)
    if real_array(name, given).ndim > 1:
        raise ValueError(f"{name} must be a scalar or a flat array")
    weights = vector(name, given, count, "samples")
    if (bad := ~(np.isfinite(weights) & (weights >= 0))).any():
        at = int(bad.argmax())
        raise ValueError(f"{name}[{at}] is {weights[at]}, but it must be finite and not negative")
    if not weights.any():
        raise ValueError(f"{name} is zero for every sample, so there is nothing to fit")
    return weights


def safe_unit(values: Array) -> float:
    """A power of two, and 1 unless the solver might take a target or a price for infinite."""
    largest_exponent = 60  # Leaves room for a tube below the 1e20 at which sides are absent.
    exponent = np.frexp(max(values.max(), -values.min()))[1]
    return float(np.ldexp(1.0, max(exponent - largest_exponent, 0)))


@dataclass(frozen=True)
class Limits:
    """On the parameters: the coefficients, and then the intercept if there is one."""

    lb: Array
    ub: Array
    rows: Array
    lower: Array
    upper: Array

    def __bool__(self) -> bool:
        return bool(len(self.rows) or np.isfinite([self.lb, self.ub]).any())

    def over(self, unit: float) -> Limits:
        """For the parameters in another unit."""

        def divided(sides: Array) -> Array:
            return np.where(np.abs(sides) < ABSENT_SIDE, sides / unit, sides)

        lb, ub, lower, upper = map(divided, (self.lb, self.ub, self.lower, self.upper))
        return Limits(lb, ub, self.rows, lower, upper)


def _box(bounds: Any, features: int, n: int) -> list[Array]:
    if isinstance(bounds, Bounds):
        bounds = [side[0] if side.size == 1 else side for side in (bounds.lb, bounds.ub)]
    if bounds is None:
        bounds = None, None
    if not hasattr(bounds, "__len__") or len(bounds) != 2:
        raise ValueError("bounds must be a pair (lower, upper), or a scipy.optimize.Bounds")
    box = [np.full(n, -np.inf), np.full(n, np.inf)]
    for k, side in enumerate(bounds):
        if side is not None:
            count = n if np.size(side) == n and np.ndim(side) else features
            box[k][:count] = vector(f"bounds[{k}]", side, count, "features")
    return box


def checked_limits(bounds: Any, constraints: Any, features: int, n: int) -> Limits:
    if not isinstance(constraints, list | tuple):
        constraints = [] if constraints is None else [constraints]
    rows, lower, upper = [np.empty((0, n))], [np.empty(0)], [np.empty(0)]
    for constraint in constraints:
        if not isinstance(constraint, LinearConstraint):
            raise ValueError(
                "constraints must be one or more scipy.optimize.LinearConstraint, "
                f"not {type(constraint).__name__}"
            )
        matrix = real_array("constraints", constraint.A)
        if matrix.shape[1] not in (features, n):
            raise ValueError(
                f"constraints has {matrix.shape[1]} columns, but there are {features} features"
            )
        rows.append(np.pad(matrix, ((0, 0), (0, n - matrix.shape[1]))))
        lower.append(constraint.lb)
        upper.append(constraint.ub)
    lb, ub = _box(bounds, features, n)
    return Limits(lb, ub, np.vstack(rows), np.concatenate(lower), np.concatenate(upper))


def design(X: Any, has_intercept: bool, below: Any) -> Any:
    """X, perhaps with a column of ones, over some more rows."""
    m, features = X.shape
    if not has_intercept and not below.shape[0]:
        return X
    if is_sparse(X):
        if has_intercept:
            X = sparse.hstack([X, sparse.csr_array(np.ones((m, 1)))], "csr")
        return sparse.vstack([X, sparse.csr_array(below)], "csr") if below.shape[0] else X
    rows = np.empty((m + below.shape[0], features + has_intercept))
    rows[:m, :features], rows[:m, features:], rows[m:] = X, 1, real_array("rows", below)
    return rows
