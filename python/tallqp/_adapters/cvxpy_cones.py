"""CVXPY's second-order cones, which come as the rows of one matrix, and their duals."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, compressed, core_rows


def _places(sizes: list[int]) -> list[Any]:
    """For each size of cone: the rows of all such, a line for each cone."""
    lengths = np.array(sizes, np.intp)
    starts = np.cumsum(lengths) - lengths
    return [starts[lengths == size, None] + np.arange(size) for size in np.unique(lengths)]


def as_cones(rows: Any, sides: Array, sizes: list[int]) -> tuple[tuple[Any, ...], ...]:
    """As the core takes them, where sides − rows @ x lies in cones of these sizes."""
    rows = compressed("the cones", rows).tocsr()
    return tuple(
        (
            core_rows(rows[own[:, 1:].ravel()]), sides[own[:, 1:]],
            core_rows(-rows[own[:, 0]]), sides[own[:, 0]],
        )
        for own in _places(sizes)
    )  # fmt: skip


def joined_duals(cone_z: list[Array], sizes: list[int]) -> Array:
    duals = np.empty(sum(sizes))
    for own, z in zip(_places(sizes), cone_z, strict=True):
        duals[own] = z
    return duals
