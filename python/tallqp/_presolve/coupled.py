"""Substitutes out variables that only name an expression, and that P couples to others.

For quad_form(M @ x - y, W), CVXPY adds t with M x - t = y. The core's rules leave such a t alone
unless W is diagonal.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .._arrays import ABSENT_SIDE, Array, compressed
from .model import SparseModel, is_full


class CoupledNames:
    """The given model's point is lift @ x + offset, for a point x of `model`."""

    def __init__(self, given: SparseModel, rows: Any, columns: Any, pivots: Array) -> None:
        self.given, self._rows, self._columns, self._pivots = given, rows, columns, pivots
        assert given.b is not None
        self._kept_rows = np.setdiff1d(np.arange(len(given.b)), self._rows)
        self.kept = kept = np.setdiff1d(np.arange(len(given.q)), self._columns)
        identity = sparse.eye_array(len(given.q), format="csc")
        placed = identity[:, self._columns] @ sparse.diags_array(self._pivots)
        rest = sparse.csr_array(given.A[:, kept])
        lift = identity[:, kept] - placed @ rest[self._rows]
        self._lift = lift = lift.toarray() if is_full(lift.nnz, lift.shape) else lift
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
        return np.asarray(self._lift @ x + (0 if is_ray else self._offset))

    def lift_multipliers(
        self, z: Array, z_box: Array, lifted_x: Array | None
    ) -> tuple[Array, Array]:
        """z is for the rows of G and then of A. A conflict has no point."""
        given, m = self.given, self.given.G.shape[0]
        y, box = np.zeros(given.A.shape[0]), np.zeros(len(given.q))
        y[self._kept_rows], box[self.kept] = z[m:], z_box
        if lifted_x is not None:
            y[self._rows] = -(given.P @ lifted_x + given.q)[self._columns] * self._pivots
        return np.concatenate([z[:m], y]), box


def _find_names(model: SparseModel) -> CoupledNames | None:
    if model.A.shape[0] == 0 or model.P.nnz == np.count_nonzero(model.P.diagonal()):
        return None
    A = sparse.csc_array(model.A)
    is_name = (np.diff(A.indptr) == 1) & (np.diff(model.G.tocsc().indptr) == 0)
    is_name &= np.diff(model.P.indptr) > (model.P.diagonal() != 0)
    for bound in (model.lb, model.ub):
        is_name &= bound is None or np.abs(bound) >= ABSENT_SIDE
    columns = np.flatnonzero(is_name)
    rows, pivots = A.indices[A.indptr[columns]], A.data[A.indptr[columns]]
    # Only the modelling layer's own pivots, ±1, are sure to be harmless. One a row is enough.
    unit = np.flatnonzero(np.abs(pivots) == 1)
    picked = unit[np.unique(rows[unit], return_index=True)[1]][: len(model.q) - 1]
    return (
        CoupledNames(model, rows[picked], columns[picked], pivots[picked]) if len(picked) else None
    )


def substitutions(model: SparseModel) -> list[CoupledNames]:
    """Each works on the model that the one before it leaves."""
    most_levels = 3  # Of names for names. A longer chain is a recursion, which would fill in.
    found: list[CoupledNames] = []
    while len(found) < most_levels and (names := _find_names(found[-1].model if found else model)):
        found.append(names)
    return found
