"""How the columns of a design depend on each other."""

from __future__ import annotations

from functools import cached_property
from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg

from .._arrays import Array, is_sparse, require_memory

#: Rounding of the data and of a factorisation leaves this much of a unit column that others span.
_DEPENDENT = 1e-13

#: The weight of a column that is zero in a sample, so that an entry in any units stands out.
_UNSEEN = 1e100

#: With more features, and few entries for each, the search for aliases may outlast the fit.
_MOST_SEARCHED_AT_ONCE = 128

#: Times the square of the features.
_ENTRIES_THAT_OUTLAST_IT = 20


def _unit_columns(X: Array) -> tuple[Array, Array]:
    """X with columns of length one or zero, and the factors that make it so."""
    largest = np.abs(X).max(axis=0)
    factors = 1 / np.where(largest > np.finfo(float).tiny, largest, 1)
    factors /= np.maximum(np.linalg.norm(X * factors, axis=0), 1)
    return X * factors, factors


def orthonormal_basis(X: Array) -> tuple[Array, int]:
    """An invertible B, and X's rank. So many columns of XB are orthonormal, and the rest zero."""
    n = X.shape[1]
    unit, factors = _unit_columns(X)
    R, order = linalg.qr(np.linalg.qr(unit, mode="r"), mode="r", pivoting=True)
    rank = int(np.count_nonzero(np.abs(np.diag(R)) > _DEPENDENT))
    upper = np.eye(n)
    upper[:rank] = R[:rank]
    basis = np.empty((n, n))
    basis[order] = linalg.solve_triangular(upper, np.eye(n))
    # The solver's scaling would take a column of rounding noise for data. So a combination's noise
    # is cleared, and the others are mixed, since beside dummies they are noise in most rows.
    null = basis[:, rank:]
    null[np.abs(null) <= _DEPENDENT * np.abs(null).max(axis=0)] = 0
    rotation = np.linalg.qr(np.random.default_rng(0).normal(size=(rank, rank)))[0]
    basis[:, :rank] = basis[:, :rank] @ rotation
    return factors[:, None] * basis, rank


def _combinations(sample: Array) -> tuple[NDArray[np.bool_], Array]:
    """Which columns the earlier ones span, and for each the weights that cancel it."""
    n = sample.shape[1]
    unit, factors = _unit_columns(sample)
    R = np.asarray(np.linalg.qr(unit, mode="r"))
    is_spanned = np.zeros(n, bool)
    rank = 0
    for j in range(n):
        is_spanned[j] = rank == len(R) or abs(R[rank, rank]) <= _DEPENDENT
        if not is_spanned[j]:
            rank += 1
        elif rank < len(R):
            R = linalg.qr_delete(np.eye(len(R)), R, rank, which="col", check_finite=False)[1]
    weights = np.eye(n)[:, is_spanned]
    if rank and rank < n:
        weights[~is_spanned] = -np.linalg.lstsq(unit[:, ~is_spanned], unit[:, is_spanned], 0)[0]
    return is_spanned, factors[:, None] * weights


def aliased_columns(X: Any, has_intercept: bool, counted: NDArray[np.bool_]) -> NDArray[np.bool_]:
    """Which columns are, on the counted rows, combinations of the intercept and those before them.

    A sample of the rows decides, unless other rows tell its combinations apart. Those then join it.
    """
    features = X.shape[1]
    rows = np.flatnonzero(counted)
    rng, enough = np.random.default_rng(0), 2 * features + 24
    picked = rng.choice(rows, min(enough, len(rows)), replace=False)
    while True:
        require_memory("the search for aliased features", (len(picked) + features, features))
        sample = X[picked].toarray() if is_sparse(X) else X[picked]
        is_aliased, weights = _combinations(
            np.c_[np.ones((len(picked), int(has_intercept))), sample]
        )
        if not is_aliased.any() or len(picked) == len(rows):
            return is_aliased[-features:]
        # One mix of the combinations shows nearly every row that breaks any.
        mix = weights @ rng.uniform(1, 2, weights.shape[1])
        mix[-features:][~sample.any(axis=0)] = _UNSEEN
        offset = mix[0] if has_intercept else 0
        misses = np.abs(X @ mix[-features:] + offset)
        noise = features * max(misses[picked].max(), _DEPENDENT / np.sqrt(len(picked)))
        breaking = np.flatnonzero((misses > noise) & counted)
        if not len(breaking):
            return is_aliased[-features:]
        joining = rng.choice(breaking, min(len(picked), len(breaking)), replace=False)
        picked = np.append(picked, joining)


class FindsAliases:
    """Gives an estimator its `aliased_`."""

    def _note_design(self, X: Any, has_intercept: bool, counted: NDArray[np.bool_]) -> None:
        features, entries = X.shape[1], X.nnz if is_sparse(X) else X.size
        for stale in ("aliased_", "_design"):
            vars(self).pop(stale, None)
        if features > _MOST_SEARCHED_AT_ONCE and entries < _ENTRIES_THAT_OUTLAST_IT * features**2:
            self._design = X.copy(), has_intercept, counted
        else:
            self.aliased_ = aliased_columns(X, has_intercept, counted)

    @cached_property
    def aliased_(self) -> NDArray[np.bool_]:
        """For each feature, whether the intercept and the features before it span it."""
        found = aliased_columns(*self._design)
        del self._design
        return found
