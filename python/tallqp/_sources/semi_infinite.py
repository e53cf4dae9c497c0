"""Constraints a(t)'x ≤ b(t) for every t in an interval or a box."""

from __future__ import annotations

import itertools
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from .._arrays import Array, matrix, vector
from .._oracle import RowOracle

_MOST_SAMPLES = 10**7
_HALVINGS = 32


class SemiInfinite(RowOracle):
    """Stands in for G and h: a(t)'x ≤ b(t) for every t of an interval or a box.

    The solution satisfies the constraint on a grid and at the slack's local minima, which are
    sought from each local minimum on the grid. A dip that leaves no trace on the grid goes unseen.
    The result's `labels` are the points t of the rows used.

    Parameters
    ----------
    function
        Takes k points, of shape (k,) on an interval and (k, d) in a box, and returns `(a, b)` of
        shapes (k, n) and (k,). For several constraints at each point, stack their blocks of k rows.
    lower, upper
        The interval's ends, or the box's corners.
    samples
        The number of grid points along each axis.
    """

    _includes_worst = True

    def __init__(
        self,
        function: Callable[[Array], tuple[ArrayLike, ArrayLike]],
        lower: ArrayLike,
        upper: ArrayLike,
        samples: int | None = None,
    ) -> None:
        super().__init__(self._nearest_rows)
        self._constraint = function
        self._is_interval = np.ndim(lower) == 0
        self._lower = vector("lower", lower, None)
        dimension = len(self._lower)
        self._upper = vector("upper", upper, dimension, "entries in lower")
        if not (
            dimension
            and np.all(self._lower < self._upper)
            and np.isfinite(self._upper - self._lower).all()
        ):
            raise ValueError("lower and upper must be finite, with lower below upper")
        if samples is None:
            samples = 2049 if dimension == 1 else max(3, round(20_000 ** (1 / dimension)))
        if samples < 2 or max(samples, 3) ** dimension > _MOST_SAMPLES:
            raise ValueError(
                f"samples must be at least 2, with at most {_MOST_SAMPLES} grid points"
            )
        self._shape = (samples,) * dimension
        self._spacing = (self._upper - self._lower) / (samples - 1)
        axes = np.linspace(self._lower, self._upper, samples).T
        self._grid = np.stack(np.meshgrid(*axes, indexing="ij"), axis=-1).reshape(-1, dimension)
        self._stencil = np.array(list(itertools.product((0, -1, 1), repeat=dimension)))
        self._grid_rows: tuple[Array, Array] | None = None

    def _rows(self, points: Array, n: int) -> tuple[Array, Array]:
        """a and b, indexed by constraint and then by point."""
        a, b = self._constraint(points[:, 0].copy() if self._is_interval else points.copy())
        a = matrix("a(t)", a, n)
        b = vector("b(t)", b, len(a), "rows in a(t)")
        if len(a) == 0 or len(a) % len(points):
            raise ValueError(f"a(t) has {len(a)} rows for {len(points)} points")
        if (bad := ~np.isfinite(a).all(axis=1) | np.isnan(b)).any():
            raise ValueError(
                f"a(t) or b(t) is not finite at t = {points[bad.argmax() % len(points)]}"
            )
        return a.reshape(-1, len(points), n), b.reshape(-1, len(points))

    def _local_minima(self, slacks: Array) -> tuple[Any, ...]:
        """The constraints and grid points at which the slack is lowest along every axis."""
        cube = slacks.reshape(-1, *self._shape)
        lowest = np.isfinite(cube)
        for axis in range(1, cube.ndim):
            with np.errstate(invalid="ignore"):
                steps = np.diff(cube, axis=axis, prepend=np.inf, append=np.inf)
            # Strict on one side only, so that a level stretch counts once.
            lowest &= (np.delete(steps, -1, axis) < 0) & (np.delete(steps, 0, axis) >= 0)
        return np.nonzero(lowest.reshape(slacks.shape))

    def _refine(self, x: Array, kinds: Any, points: Array) -> Array:
        """A pattern search that halves its step around each point."""
        every = np.arange(len(points))
        for halving in range(_HALVINGS):
            step = self._spacing * 0.5 ** (halving + 1)
            for _ in range(1 if self._is_interval else 2):
                trials = np.clip(points[:, None] + step * self._stencil, self._lower, self._upper)
                a, b = self._rows(trials.reshape(-1, points.shape[1]), len(x))
                slacks = (b - a @ x).reshape(-1, *trials.shape[:2])[kinds, every]
                points = trials[every, slacks.argmin(axis=1)]
        return points

    def _nearest_rows(self, x: Array) -> tuple[Array, Array, Array] | None:
        n = len(x)
        self._grid_rows = a, b = self._grid_rows or self._rows(self._grid, n)
        slacks = b - a @ x
        kinds, places = self._local_minima(slacks)
        if len(kinds) == 0:
            return None
        points = self._refine(x, kinds, self._grid[places])
        # Violated grid points too, well spread, while x is still far off.
        far_kinds, far_places = np.nonzero(slacks < 0)
        stride = len(far_kinds) // (4 * n + 20) + 1
        kinds = np.concatenate([kinds, far_kinds[::stride]])
        points = np.concatenate([points, self._grid[far_places[::stride]]])
        a, b = (rows[kinds, np.arange(len(kinds))] for rows in self._rows(points, n))
        kept = np.argsort(b - a @ x)[: 10 * n + 100]
        return a[kept], b[kept], points[kept, 0] if self._is_interval else points[kept]
