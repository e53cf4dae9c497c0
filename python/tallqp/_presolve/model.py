"""A problem with hard rows and sparse matrices, and the tests of an answer to it."""

from __future__ import annotations

from dataclasses import dataclass, fields
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._arrays import Array, core_sparse
from .._result import Certificate, Conflict


@dataclass(frozen=True, eq=False)
class SparseModel:
    """Its matrices are compressed by rows or by columns, and its shapes fit."""

    P: Any
    q: Array
    G: Any
    h: Array | None
    A: Any
    b: Array | None
    lb: Array | None
    ub: Array | None
    h_lower: Array | None = None

    def arrays(self) -> tuple[Any, ...]:
        return core_sparse(tuple(getattr(self, field.name) for field in fields(self)))

    def measure(
        self, x: Array, z: Array, z_box: Array, stayed: NDArray[np.bool_], tol: float
    ) -> tuple[float, float, float, float]:
        """The objective and the three residuals. z is for the rows of G and then of A."""
        return _core.measure_sparse(self.arrays(), x, z, z_box, stayed, tol)

    def conflict(self, z: Array) -> Certificate | None:
        """The certificate that these multipliers make, if they prove anything."""
        m, origin = self.G.shape[0], np.zeros(len(self.q))
        if crossed := self._crossed_sides():
            return Certificate(origin, np.zeros(m), np.zeros(len(z) - m), origin.copy(), crossed)
        margin, z_box = _core.prove_sparse_conflict(self.arrays(), z)
        if not margin > 0:
            return None
        parts = z[:m] / margin, z[m:] / margin, z_box / margin
        names = ("h", "h_lower"), ("b", "b"), ("ub", "lb")
        conflicts = [
            Conflict(upper if part[at] > 0 else lower, at)
            for part, (upper, lower) in zip(parts, names, strict=True)
            for at in np.flatnonzero(part).tolist()
        ]
        return Certificate(origin, *parts, conflicts)

    def descent(self, ray: Array) -> Certificate | None:
        """The same for a ray."""
        rate = _core.prove_sparse_descent(self.arrays(), ray)
        z, y, z_box = map(np.zeros, (self.G.shape[0], self.A.shape[0], len(self.q)))
        return Certificate(ray / rate, z, y, z_box, []) if rate > 0 else None

    def _crossed_sides(self) -> list[Conflict]:
        for names in (("lb", "ub"), ("h_lower", "h")):
            lower, upper = (getattr(self, name) for name in names)
            if lower is not None and upper is not None and (lower > upper).any():
                return [Conflict(name, int(np.argmax(lower > upper))) for name in names]
        return []


def is_full(entries: int, shape: tuple[int, int]) -> bool:
    """Whether a dense matrix is the quicker form, at no more than three times the memory."""
    return 4 * entries >= shape[0] * shape[1]
