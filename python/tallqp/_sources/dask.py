"""A Dask array as a row oracle: chunks are scanned where they live, and only the best rows move."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._arrays import Array, real_array
from .._oracle import RowOracle
from .._problem import Problem
from .._result import Conflict, Result
from .chunks import cut, deadline_for, on_chunk

#: Slacks, one-sided rows, their sides, and labels: twice the row's index, plus 1 for a lower side.
Found = tuple[Array, Array, Array, Any]
_FAN_IN = 16


def _scan_chunk(
    G: Any, sides: dict[str, Any], first: int, query: tuple[Array, int, float]
) -> Found:
    x, quota, deadline = query
    with on_chunk(first, deadline):
        chunk = Problem(None, x, G, **sides)
        rows, slacks = _core.nearest_rows(chunk._arrays(), quota)
    found = real_array("G", chunk.G[rows])
    upper = np.full(len(rows), np.inf) if chunk.h is None else chunk.h[rows]
    lower = np.full(len(rows), -np.inf) if chunk.h_lower is None else chunk.h_lower[rows]
    values = found @ x
    flipped = values - lower < upper - values
    found[flipped] *= -1
    return slacks, found, np.where(flipped, -lower, upper), 2 * (rows + first) + flipped


def _merge(quota: int, *parts: Found) -> Found:
    slacks, G, h, labels = (np.concatenate(column) for column in zip(*parts, strict=True))
    kept = np.argsort(slacks, kind="stable")[:quota]
    return slacks[kept], G[kept], h[kept], labels[kept]


def chunk_oracle(problem: Problem, time_limit: float | None) -> RowOracle:
    from dask.delayed import delayed

    chunks, deadline = cut(problem), deadline_for(time_limit)
    quota = 50 * problem.n + 200

    def nearest_rows(x: Array) -> Any:
        parts = [delayed(_scan_chunk)(*chunk[:3], (x, quota, deadline)) for chunk in chunks]
        while len(parts) > 1:
            groups = range(0, len(parts), _FAN_IN)
            parts = [delayed(_merge)(quota, *parts[at : at + _FAN_IN]) for at in groups]
        return parts[0].compute()[1:]

    oracle = RowOracle(nearest_rows)
    oracle._includes_worst = True
    return oracle


def to_whole_rows(result: Result, m: int) -> Result:
    """Restates multipliers of the rows used as a sparse vector over all of G's rows."""
    from scipy import sparse

    labels = np.empty(0, np.int64) if result.labels is None else result.labels
    rows, flipped = np.divmod(labels, 2)

    def on_all_rows(z: Array) -> Any:
        used = z != 0
        return sparse.coo_array((np.where(flipped, -z, z)[used], (rows[used],)), shape=(m,))

    result.z, result.labels, result.G, result.h = on_all_rows(result.z), None, None, None
    if (proof := result.certificate) is not None:
        proof.z = on_all_rows(proof.z)
        proof.conflicts = [
            Conflict("h_lower" if flipped[at] else "h", int(rows[at]))
            if side == "h"
            else Conflict(side, at)
            for side, at in proof.conflicts
        ]
    return result
