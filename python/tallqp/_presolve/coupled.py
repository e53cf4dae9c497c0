"""Substitutes out variables that only name an expression, and that P couples to others.

For quad_form(M @ x - y, W), CVXPY adds t with M x - t = y. The core's rules leave such a t alone
unless W is diagonal.
"""

from __future__ import annotations

import numpy as np
from scipy import sparse

from .._arrays import Array, compressed
from .model import SparseModel, dense_if_full


class CoupledNames:
    """The given model's point is lift @ x + offset, for a point x of `model`."""

    def __init__(self, given: SparseModel) -> None:
        self.given = self.model = given
        self.kept = np.arange(len(given.q))
        if given.A.shape[0] == 0 or given.P.nnz == np.count_nonzero(given.P.diagonal()):
            return
        A = sparse.csc_array(given.A)
        is_name = (np.diff(A.indptr) == 1) & (np.diff(given.G.tocsc().indptr) == 0)
        is_name &= np.diff(given.P.indptr) > (given.P.diagonal() != 0)
        for bound in (given.lb, given.ub):
            is_name &= bound is None or np.abs(bound) >= 1e20
        columns = np.flatnonzero(is_name)
        rows, pivots = A.indices[A.indptr[columns]], A.data[A.indptr[columns]]
        # Only the modelling layer's own pivots, ±1, are sure to be harmless. One a row is enough.
        unit = np.flatnonzero(np.abs(pivots) == 1)
        picked = unit[np.unique(rows[unit], return_index=True)[1]][: len(given.q) - 1]
        self._rows, self._columns, self._pivots = rows[picked], columns[picked], pivots[picked]
        if len(picked):
            self._substitute(A)

    def _substitute(self, A: sparse.csc_array) -> None:
        given = self.given
        assert given.b is not None
        self._kept_rows = np.setdiff1d(np.arange(len(given.b)), self._rows)
        self.kept = kept = np.setdiff1d(self.kept, self._columns)
        identity = sparse.eye_array(len(given.q), format="csc")
        placed = identity[:, self._columns] @ sparse.diags_array(self._pivots)
        rest = A[:, kept].tocsr()
        self._lift = lift = dense_if_full(identity[:, kept] - placed @ rest[self._rows])
        self._offset = placed @ given.b[self._rows]
        self.model = SparseModel(
            compressed("P", lift.T @ (given.P @ lift)),
            lift.T @ (given.q + given.P @ self._offset),
            compressed("G", given.G[:, kept]),
            given.h,
            compressed("A", rest[self._kept_rows]),
            given.b[self._kept_rows],
            None if given.lb is None else given.lb[kept],
            None if given.ub is None else given.ub[kept],
            given.h_lower,
        )

    def lift_point(self, x: Array, is_ray: bool) -> Array:
        return x if self.model is self.given else self._lift @ x + (0 if is_ray else self._offset)

    def lift_multipliers(
        self, z: Array, z_box: Array, lifted_x: Array | None
    ) -> tuple[Array, Array]:
        """z is for the rows of G and then of A. A conflict has no point."""
        given, m = self.given, self.given.G.shape[0]
        if self.model is given:
            return z, z_box
        y, box = np.zeros(given.A.shape[0]), np.zeros(len(given.q))
        y[self._kept_rows], box[self.kept] = z[m:], z_box
        if lifted_x is not None:
            y[self._rows] = -(given.P @ lifted_x + given.q)[self._columns] * self._pivots
        return np.concatenate([z[:m], y]), box
