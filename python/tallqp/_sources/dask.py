"""A Dask array as a row oracle: chunks are scanned where they live, and only the best rows move."""

from __future__ import annotations

import math
import re
import time
from typing import Any

import numpy as np

from .. import _core
from .._arrays import Array, is_lazy, real_array, vector
from .._oracle import RowOracle
from .._problem import Problem, row_matrix
from .._result import Conflict, Result
from .consultation import OutOfTimeError

#: Slacks, one-sided rows, their sides, and labels: twice the row's index, plus 1 for a lower side.
Found = tuple[Array, Array, Array, Any]
_FAN_IN = 16


def _scan_chunk(G: Any, h: Any, h_lower: Any, first: int, query: tuple[Array, int, float]) -> Found:
    x, quota, deadline = query
    if time.time() > deadline:
        raise OutOfTimeError
    try:
        chunk = Problem(None, x, row_matrix(G, len(x)), h, h_lower=h_lower)
        rows, slacks = _core.nearest_rows(chunk._arrays(), quota)
    except ValueError as error:
        shifted = re.sub(r"(?<=\[)\d+", lambda at: str(int(at[0]) + first), str(error), count=1)
        raise ValueError(shifted) from None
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


def _blocks(name: str, side: Any, chunks: tuple[int, ...]) -> list[Any]:
    """A side cut as G's rows are."""
    if side is None or np.ndim(side) == 0:
        return [side if side is None else vector(name, side, 1)[0]] * len(chunks)
    if not is_lazy(side):
        return np.split(vector(name, side, sum(chunks), "rows in G"), np.cumsum(chunks)[:-1])
    if side.shape not in ((sum(chunks),), (sum(chunks), 1)):
        raise ValueError(f"{name} has shape {side.shape}, but there are {sum(chunks)} rows in G")
    # Unoptimised, so that G and h still share the tasks that they have in common.
    return list(side.reshape(-1).rechunk((chunks,)).to_delayed(optimize_graph=False))


def chunk_oracle(problem: Problem, time_limit: float | None) -> RowOracle:
    from dask.delayed import delayed

    G, n = problem.G, problem.n
    if any(math.isnan(size) for size in G.shape):
        raise ValueError("G's chunk sizes are unknown; call G.compute_chunk_sizes() first")
    if G.ndim != 2 or G.shape[1] != n:
        raise ValueError(
            f"G must have a column for each of the {n} entries of q, but its shape is {G.shape}"
        )
    if problem.h is None and problem.h_lower is None:
        raise ValueError("G is given without h or h_lower")
    G = G.rechunk({1: -1})
    sizes = G.chunks[0]
    sides = (_blocks(name, getattr(problem, name), sizes) for name in ("h", "h_lower"))
    firsts = np.cumsum((0, *sizes[:-1])).tolist()
    chunks = list(zip(G.to_delayed(optimize_graph=False).ravel(), *sides, firsts, strict=True))
    quota = 50 * n + 200
    deadline = time.time() + (math.inf if time_limit is None else time_limit)

    def nearest_rows(x: Array) -> Any:
        parts = [delayed(_scan_chunk)(*chunk, (x, quota, deadline)) for chunk in chunks]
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

    def spread(z: Array) -> Any:
        used = z != 0
        return sparse.coo_array((np.where(flipped, -z, z)[used], (rows[used],)), shape=(m,))

    result.z, result.labels, result.G, result.h = spread(result.z), None, None, None
    if (proof := result.certificate) is not None:
        proof.z = spread(proof.z)
        proof.conflicts = [
            Conflict("h_lower" if flipped[at] else "h", int(rows[at]))
            if side == "h"
            else Conflict(side, at)
            for side, at in proof.conflicts
        ]
    return result
