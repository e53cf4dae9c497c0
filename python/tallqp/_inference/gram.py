"""The matrix X'WX of a design, dense or sparse: its inverse, and the columns that others span."""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import linalg, sparse

from .._arrays import Array, is_sparse, require_memory

#: Keeps the factor of nearly dependent columns well above the rounding of their Gram matrix.
_SHIFT = 1e-12
#: What the rounding of a Gram matrix may leave of the square of a unit column that others span.
_DEPENDENT = 1e-11
#: Beside the largest weight in a combination of unit columns.
_NOISE = 1e-6


def weighted_gram(rows: Any, weights: Array) -> Any:
    if is_sparse(rows):
        return (rows.T @ (sparse.diags_array(weights) @ rows)).tocsr()
    return rows.T @ (weights[:, None] * rows)


def _whitening(X: Array, weights: Array) -> Array:
    """An upper triangular B, for which XB has about orthonormal columns."""
    largest = np.maximum(X.max(axis=0), -X.min(axis=0))
    scales = 1 / np.where(largest > 0, largest, 1)
    gram = weighted_gram(X * scales, weights)
    lengths = np.sqrt(np.where(np.diag(gram) > 0, np.diag(gram), 1))
    unit = np.eye(len(gram))
    factor = linalg.cholesky(gram / np.outer(lengths, lengths) + _SHIFT * len(gram) * unit)
    return np.asarray((scales / lengths)[:, None] * linalg.solve_triangular(factor, unit))


def _sparse_basis(X: Any, weights: Array) -> Any:
    """Whitens the columns that are mostly filled, such as a year and its square, and scales all."""
    m, n = X.shape
    is_full = 2 * np.bincount(X.indices, minlength=n) > m
    largest = abs(X).max(axis=0).toarray().ravel()
    scales = 1 / np.where(largest > 0, largest, 1)
    lengths = np.sqrt((X @ sparse.diags_array(scales)).power(2).T @ weights)
    basis = sparse.diags_array(np.where(is_full, 0, scales / np.where(lengths > 0, lengths, 1)))
    if is_full.any():
        places = sparse.eye_array(n, format="csc")[:, is_full]
        block = sparse.csr_array(_whitening((X @ places).toarray(), weights))
        basis = basis + places @ block @ places.T
    return sparse.csr_array(basis)


def _disjoint_columns(gram: Any) -> NDArray[np.bool_]:
    """Many columns of which no two share a row, such as the dummies of the largest factor."""
    is_free, is_chosen = gram.diagonal() > _DEPENDENT, np.zeros(gram.shape[0], bool)
    for j in np.argsort(np.diff(gram.indptr), kind="stable"):
        if is_free[j]:
            is_chosen[j] = True
            is_free[gram.indices[gram.indptr[j] : gram.indptr[j + 1]]] = False
    return is_chosen


class Gram:
    """It works on `rows`, which are XB for an upper triangular basis B, since X'WX itself would
    square the condition of raw data. The disjoint columns of a sparse X have a diagonal block, and
    only the Schur complement of the others is dense.
    """

    def __init__(self, X: Any, weights: Array) -> None:
        self._basis = (_sparse_basis if is_sparse(X) else _whitening)(X, weights)
        self.rows = X @ self._basis
        gram = sparse.csr_array(weighted_gram(self.rows, weights))
        is_disjoint = _disjoint_columns(gram) if is_sparse(X) else np.zeros(X.shape[1], bool)
        self._disjoint, rest = np.flatnonzero(is_disjoint), np.flatnonzero(~is_disjoint)
        require_memory("the Gram matrix beside the largest factor", (2 * len(rest), len(rest)))
        self._inverses = sparse.diags_array(1 / gram.diagonal()[self._disjoint])
        coupling = gram[rest][:, self._disjoint]
        schur = (gram[rest][:, rest] - coupling @ self._inverses @ coupling.T).toarray()
        factor, order, rank = schur, np.arange(1, len(rest) + 1), 0
        if len(rest) and schur.diagonal().max() > _DEPENDENT:
            factor, order, rank, _ = linalg.lapack.dpstrf(schur, _DEPENDENT)
        self._factor = np.asfortranarray(factor[:rank, :rank])
        self._independent, self._dependent = np.split(rest[order - 1], [rank])
        self._coupling, self._gram = coupling[order[:rank] - 1], gram

    def _solve(self, right: Array) -> Array:
        """In the basis. The dependent columns get no part."""
        solution, own = np.zeros_like(right), right[self._disjoint]
        left = right[self._independent] - self._coupling @ (self._inverses @ own)
        if len(left):
            left = linalg.cho_solve((self._factor, False), left, check_finite=False)
        solution[self._independent] = left
        solution[self._disjoint] = self._inverses @ (own - self._coupling.T @ left)
        return solution

    def coefficients(self, sums: Array) -> Array:
        """(X'WX)⁻¹X'v, given `rows`'v."""
        return np.asarray(self._basis @ self._solve(sums))

    def influences(self, columns: NDArray[np.intp]) -> Array:
        """The u for which `rows` @ u are those columns of X(X'WX)⁻¹."""
        picked: Any = self._basis[columns]
        return self._solve((picked.toarray() if is_sparse(picked) else picked).T)

    def aliased(self) -> NDArray[np.bool_]:
        """Which columns those before them span. B changes no such relation."""
        is_aliased = self._gram.diagonal() == 0
        dependent = self._dependent[~is_aliased[self._dependent]]
        null = -self._solve(self._gram[:, dependent].toarray()).T
        null[np.arange(len(null)), dependent] = 1
        # Eliminating from the last column backwards leaves each combination its own last one.
        null /= np.abs(null).max(axis=1, keepdims=True, initial=0)
        is_open = np.ones(len(null), bool)
        for j in np.flatnonzero((np.abs(null) > _NOISE).any(axis=0))[::-1]:
            having = np.flatnonzero(is_open & (np.abs(null[:, j]) > _NOISE))
            if len(having):
                pivot = having[np.abs(null[having, j]).argmax()]
                is_aliased[j], is_open[pivot], others = True, False, having[having != pivot]
                null[others] -= np.outer(null[others, j] / null[pivot, j], null[pivot])
        return np.asarray(is_aliased)


def spans_ones(X: Any) -> bool:
    """Whether the columns of a sparse X add up to an intercept, as a full set of dummies does."""
    ones = np.ones(X.shape[0])
    return bool(
        Gram(sparse.hstack([X, sparse.csr_array(ones[:, None])], "csr"), ones).aliased()[-1]
    )
