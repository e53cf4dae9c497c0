"""Substitutes out the variables that a modelling layer adds to name an expression.

For sum_squares(M @ x - y), CVXPY adds t with M x - t = y. Dense work grows with the cube of the
number of variables, so the solver must never see t.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from ._arrays import Array
from ._problem import Problem


class Elimination:
    """A free variable that appears in one equality and in no inequality is that equality's value.

    The full point is lift @ x + offset, for a point x of `problem`.
    """

    def __init__(
        self, P: Any, q: Array, G: Any, h: Array, A: Any, b: Array, lb: Array, ub: Array
    ) -> None:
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
        lift = (
            self._lift.toarray() if 4 * self._lift.nnz > np.prod(self._lift.shape) else self._lift
        )
        G = G[:, kept]
        self.problem = Problem(
            lift.T @ (P @ lift) if P.nnz else None,
            lift.T @ (q + P @ self._offset),
            G.toarray() if 4 * G.nnz > np.prod(G.shape) else G,
            h, A_kept[self._kept_rows], b[self._kept_rows], lb[kept], ub[kept],
        )  # fmt: skip

    def restore(self, x: Array, y: Array) -> tuple[Array, Array, float]:
        """The full point, the multipliers of all equalities, and the objective."""
        full = self._lift @ x + self._offset
        curved = self._P @ full
        multipliers = np.empty(len(self._rows) + len(y))
        multipliers[self._kept_rows] = y
        multipliers[self._rows] = -(curved + self._q)[self._columns] * self._pivots
        return full, multipliers, float(full @ (curved / 2 + self._q))
