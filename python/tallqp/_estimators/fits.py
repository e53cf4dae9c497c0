"""The problems behind the estimators."""

from __future__ import annotations

import warnings
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import lsqr
from sklearn.exceptions import ConvergenceWarning

from .._arrays import Array, is_sparse
from .._problem import Problem
from .._result import Result
from .._solving.once import solve
from .._solving.priced import Answer, solve_at_prices
from .._solving.stack import Factored
from .columns import orthonormal_basis
from .samples import Limits, design, safe_unit

#: A change in the predictions below this share of their spread is the solver's noise.
_NOISE = 1e-9

#: Beside the largest weight.
_FADED = 1e-6


class Fit:
    """A linear model's rows: the samples, one for each parameter in a 1-norm, and the constraints.

    `ridge` and `lasso` have a weight for each parameter.
    """

    def __init__(
        self, X: Any, limits: Limits, options: dict[str, Any], *, ridge: Array | None = None,
        lasso: Array | None = None,
    ) -> None:  # fmt: skip
        self._limits, self._options = limits, options
        self._m, self.n = X.shape[0], len(limits.lb)
        self._P = None if ridge is None else sparse.diags_array(ridge, format="csr")
        lasso = np.zeros(self.n) if lasso is None else lasso
        self._shrunk = np.flatnonzero(lasso)
        self._lasso = lasso[self._shrunk]
        self._lasso_rows = range(self._m, self._m + len(self._shrunk))
        units = sparse.eye_array(self.n, format="csr")[self._shrunk]
        below = sparse.vstack([units, sparse.csr_array(limits.rows)])
        self._G = design(X, self.n > X.shape[1], below)
        self.iterations = 0

    def problem(
        self, lower: Array, upper: Array, prices: Array, *, is_squared: bool = False
    ) -> Problem:
        """A prediction outside its sides costs its price times the distance, or the square."""
        limits, zeros = self._limits, np.zeros(len(self._shrunk))
        hard = np.full(len(limits.rows), np.inf)
        unit = safe_unit(prices)
        linear = np.concatenate([0 * prices if is_squared else prices, self._lasso, hard]) / unit
        squared = np.concatenate([2 * prices, zeros, hard]) / unit if is_squared else None
        return Problem(
            None if self._P is None else self._P / unit,
            np.zeros(self.n), self._G, np.concatenate([upper, zeros, limits.upper]),
            lb=limits.lb, ub=limits.ub, h_lower=np.concatenate([lower, zeros, limits.lower]),
            penalty=linear, quadratic_penalty=squared,
        )  # fmt: skip

    def parameters(self, problem: Problem) -> Array:
        result = self._solve(problem)
        return self._tidied(problem, result.x, result.z[self._lasso_rows])

    def quantiles(self, y: Array, weights: Array, levels: Array, ordered: bool) -> Array:
        """The parameters for each level. If `ordered`, no counted sample's prediction falls."""
        problem = self.problem(y, y, weights)
        prices = {
            name: Factored(problem.penalty, factors, self._m)
            for name, factors in (("penalty", 1 - levels), ("penalty_lower", levels))
        }
        answers = solve_at_prices(problem, prices, self._options, self._lasso_rows)
        for answer in answers:
            _require_optimum(answer, stacklevel=4)
            self.iterations = max(self.iterations, answer.iterations)
        apart = np.array([self._tidied(problem, answer.x, answer.z) for answer in answers])
        if not ordered:
            return apart
        predictions = (self._G @ apart.T)[: self._m][weights > 0]
        if np.all(np.diff(predictions) >= -_NOISE * np.ptp(predictions)):
            return apart
        problems = [
            problem.replace(**{name: values[k] for name, values in prices.items()})
            for k in range(len(levels))
        ]
        return self._jointly(problems, weights > 0)

    def _solve(self, problem: Problem) -> Result:
        result = _solve(problem, self._options)
        self.iterations = max(self.iterations, result.iterations)
        return result

    def _tidied(self, problem: Problem, x: Array, z: Array) -> Array:
        """People count the zeros that a 1-norm gives, and test signs against bounds.

        `z` has the multipliers of the 1-norm's rows.
        """
        x = x.copy()
        at_kink = self._shrunk[
            (np.abs(z) < problem.penalty[self._lasso_rows]) & (x[self._shrunk] != 0)
        ]
        if len(at_kink):
            largest = abs(self._G[: self._m, at_kink]).max(axis=0)
            largest = largest.toarray().ravel() if is_sparse(largest) else largest
            effects = largest * np.abs(x[at_kink])
            targets = np.where(problem.h < np.inf, problem.h, problem.h_lower)[: self._m]
            x[at_kink[effects <= _NOISE * np.std(targets)]] = 0
        return np.clip(x, self._limits.lb, self._limits.ub)

    def _jointly(self, problems: list[Problem], counted: Any) -> Array:
        k, limits, samples = len(problems), self._limits, self._G[: self._m]
        # Predictions cross first at outliers, and among correlated columns only an orthonormal
        # basis shows the solver which those are. It would cost a sparse matrix its sparsity.
        if is_sparse(samples):
            rows, basis = self._G, sparse.eye_array(self.n)
        else:
            basis, rank = orthonormal_basis(samples)
            rows = self._G @ basis
            rows[: self._m, rank:] = 0
        rows = sparse.csr_array(rows)
        steps = sparse.eye_array(k - 1, k) - sparse.eye_array(k - 1, k, k=1)
        order = sparse.kron(steps, rows[: self._m][counted], "csr")
        box = sparse.block_diag([sparse.csr_array(basis)] * k, "csr")
        level, hard = np.zeros(order.shape[0]), np.full(order.shape[0] + box.shape[0], np.inf)

        def joined(name: str, *last: Array) -> Array:
            return np.concatenate([*(getattr(problem, name) for problem in problems), *last])

        result = self._solve(
            Problem(
                None, np.zeros(k * self.n),
                sparse.vstack([sparse.block_diag([rows] * k, "csr"), order, box], "csr"),
                joined("h", level, np.tile(limits.ub, k)),
                h_lower=joined("h_lower", level - np.inf, np.tile(limits.lb, k)),
                penalty=joined("penalty", hard), penalty_lower=joined("penalty_lower", hard),
            )
        )  # fmt: skip
        slopes = result.z[: k * rows.shape[0]].reshape(k, -1)[:, self._lasso_rows]
        return np.array(list(map(self._tidied, problems, np.split(box @ result.x, k), slopes)))


def _require_optimum(result: Result | Answer, stacklevel: int) -> None:
    """Short of one, it warns."""
    if result.status == "infeasible":
        raise ValueError("no coefficients satisfy both the bounds and the constraints")
    if result.status != "optimal":
        message = f"the fit ended as {result.status}: {result.message}"
        warnings.warn(message, ConvergenceWarning, stacklevel=stacklevel)


def _solve(problem: Problem, options: dict[str, Any]) -> Result:
    result = solve(problem, **options)
    _require_optimum(result, stacklevel=6)
    return result


def minimax(
    X: Any, y: Array, weights: Array, limits: Limits, options: dict[str, Any]
) -> tuple[Array, Result]:
    """The parameters with the least largest weighted error."""
    weights = weights / weights.max()
    # Samples whose weights have faded hardly ever bind, and would mislead the solver on the size
    # of the error. They join some decades at a time.
    least = _FADED
    while (is_faded := (weights < least) & (weights > 0)).any():
        kept = weights >= least
        x, result = _minimax(X[kept], y[kept], weights[kept], limits, options)
        features = X.shape[1]
        errors = weights * np.abs(X @ x[:features] + x[features:].sum() - y)
        if errors[is_faded].max() <= errors[kept].max():
            return x, result
        least *= _FADED
    return _minimax(X, y, weights, limits, options)


def _minimax(
    X: Any, y: Array, weights: Array, limits: Limits, options: dict[str, Any]
) -> tuple[Array, Result]:
    m, n, used = X.shape[0], len(limits.lb), weights > 0
    # The last variable is that error. Rows take only their weights' powers of two, which leaves the
    # samples' own digits untouched, and the rest goes into its column.
    fractions, powers = np.frexp(weights)
    widths, factors = (
        np.divide(0.5, fractions, out=np.zeros(m), where=used),
        np.ldexp(1.0, powers - 1),
    )
    last = np.concatenate([-widths, widths, np.zeros(len(limits.rows))])
    features = X.shape[1]
    if is_sparse(X):
        rows = sparse.diags_array(factors) @ design(X, n > features, np.empty((0, n)))
        rows = sparse.vstack([rows, rows, sparse.csr_array(limits.rows)], "csr")
        G = sparse.hstack([rows, sparse.csr_array(last[:, None])], "csr")
    else:
        G = np.empty((len(last), n + 1))
        np.multiply(X, factors[:, None], out=G[:m, :features])
        G[:m, features:] = factors[:, None]
        G[m : 2 * m] = G[:m]
        G[2 * m :, :n], G[:, n] = limits.rows, last
    absent = np.full(m, np.inf)
    problem = Problem(
        None, np.append(np.zeros(n), 1), G,
        np.concatenate([np.where(used, factors * y, np.inf), absent, limits.upper]),
        h_lower=np.concatenate([-absent, np.where(used, factors * y, -np.inf), limits.lower]),
        lb=np.append(limits.lb, -np.inf), ub=np.append(limits.ub, np.inf),
    )  # fmt: skip
    result = _solve(problem, options)
    x = np.clip(result.x[:n], limits.lb, limits.ub)
    noise = _NOISE * np.ptp(y[used])
    if not limits and result.x[n] <= noise * weights[used].min():
        # An exact fit may be one of many. The shortest does not depend on the samples' order.
        rows = design(X[used], n > features, np.empty((0, n)))
        shortest = lsqr(rows, y[used], atol=0, btol=0, conlim=0, iter_lim=4 * n)[0]
        x = shortest if np.abs(rows @ shortest - y[used]).max() <= noise else x
    return x, result
