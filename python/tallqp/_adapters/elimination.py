"""Substitutes out the variables that a modelling layer adds to name an expression.

For sum_squares(M @ x - y), CVXPY adds t with M x - t = y. Dense work grows with the cube of the
number of variables, so the solver must never see t.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import Array
from .._problem import Problem

#: Forming M'M squares M's condition. A pivot below this share of its diagonal entry has lost half
#: of its digits.
_LEAST_PIVOT = 1e-7


def _is_well_conditioned(gram: Any) -> bool:
    gram = gram.toarray() if sparse.issparse(gram) else gram
    used = np.flatnonzero(np.diag(gram) > 0)
    units = np.sqrt(np.diag(gram)[used])
    try:
        factor = np.linalg.cholesky(gram[np.ix_(used, used)] / np.outer(units, units))
    except np.linalg.LinAlgError:
        return False
    return bool(np.all(np.diag(factor) ** 2 > _LEAST_PIVOT))


def _dense_if_full(matrix: Any) -> Any:
    return matrix.toarray() if 4 * matrix.nnz > np.prod(matrix.shape) else matrix


class Elimination:
    """A free variable that appears in one equality and in no inequality is that equality's value.

    The full point is lift @ x + offset, for a point x of `problem`. With `allow_soft_rows`, squares
    whose sum would lose too many digits become soft rows below G's.
    """

    def __init__(
        self, P: Any, q: Array, G: Any, h: Array, A: Any, b: Array, lb: Array, ub: Array,
        allow_soft_rows: bool,
    ) -> None:  # fmt: skip
        A, G = sparse.csc_array(A, copy=True), sparse.csc_array(G, copy=True)
        A.eliminate_zeros()
        G.eliminate_zeros()
        alone = (np.diff(A.indptr) == 1) & (np.diff(G.indptr) == 0) & np.isinf(lb) & np.isinf(ub)
        columns = np.flatnonzero(alone)
        rows, pivots = A.indices[A.indptr[columns]], A.data[A.indptr[columns]]
        # Only the modelling layer's own pivots, ±1, are sure to be harmless. One a row is enough.
        unit = np.flatnonzero(np.abs(pivots) == 1)
        picked = unit[np.unique(rows[unit], return_index=True)[1]][: len(q) - 1]
        self._rows, self._columns, self._pivots = rows[picked], columns[picked], pivots[picked]
        self._P, self._q = P, q
        self._kept_rows = np.setdiff1d(np.arange(len(b)), self._rows)
        kept = np.setdiff1d(np.arange(len(q)), self._columns)

        identity = sparse.eye_array(len(q), format="csc")
        placed = identity[:, self._columns] @ sparse.diags_array(
            self._pivots, shape=(len(picked),) * 2
        )
        A_kept = A[:, kept].tocsr()
        self._lift = identity[:, kept] - placed @ A_kept[self._rows]
        self._offset = placed @ b[self._rows]
        G = G[:, kept]
        rest = (A_kept[self._kept_rows], b[self._kept_rows], lb[kept], ub[kept])
        cost = self._substituted(P, q)
        squares = self._find_squares()
        tall = len(squares) >= len(kept)
        if not (allow_soft_rows and tall) or _is_well_conditioned(cost[0]):
            self.problem = Problem(*cost, _dense_if_full(G), h, *rest)
            return
        others = np.ones(len(q))
        others[squares] = 0
        weights = P.diagonal()[squares]
        targets = -q[squares] / weights - self._offset[squares]
        self.problem = Problem(
            *self._substituted(sparse.diags_array(others) @ P, others * q),
            _dense_if_full(sparse.vstack([G, self._lift.tocsr()[squares]], format="csr")),
            np.concatenate([h, targets]),
            *rest,
            h_lower=np.concatenate([np.full(len(h), -np.inf), targets]),
            quadratic_penalty=np.concatenate([np.full(len(h), np.inf), weights]),
        )

    def _substituted(self, P: Any, q: Array) -> tuple[Any, Array]:
        lift = _dense_if_full(self._lift)
        return lift.T @ (P @ lift) if P.nnz else None, lift.T @ (q + P @ self._offset)

    def _find_squares(self) -> Any:
        """The eliminated variables whose only quadratic cost is their own square."""
        entries = np.asarray((self._P != 0).sum(axis=0)).ravel()
        return self._columns[((entries == 1) & (self._P.diagonal() > 0))[self._columns]]

    def restore(self, x: Array, y: Array) -> tuple[Array, Array, float]:
        """The full point, the multipliers of all equalities, and the objective."""
        full = self._lift @ x + self._offset
        curved = self._P @ full
        multipliers = np.empty(len(self._rows) + len(y))
        multipliers[self._kept_rows] = y
        multipliers[self._rows] = -(curved + self._q)[self._columns] * self._pivots
        return full, multipliers, float(full @ (curved / 2 + self._q))
