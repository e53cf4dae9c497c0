"""The soft rows of a Dask array. Workers return sums, and the few rows near their kinks."""

from __future__ import annotations

from typing import Any

import numpy as np

from .. import _core
from .._arrays import Array
from .._problem import Problem
from .._result import Conflict, Result
from .chunks import cut, deadline_for, on_chunk
from .oracle_calls import OutOfTimeError


def _answer(G: Any, vectors: dict[str, Any], first: int, query: Array, deadline: float) -> Array:
    with on_chunk(first, deadline):
        chunk = Problem(None, np.zeros(G.shape[1]), G, **vectors)
        return _core.answer_query(chunk._arrays(), first, query)


def _row_values(G: Any, vectors: dict[str, Any], x: Array, seen: tuple[Any, Array]) -> Array:
    """z and the violations as two rows. `seen` has some rows' places and their two values."""
    found = _core.assess_rows(Problem(None, x, G, **vectors)._arrays())[:-1].reshape(2, -1)
    found[:, seen[0]] = seen[1]
    return found


class DaskLosses:
    """One solve's calls of the workers."""

    def __init__(self, problem: Problem, time_limit: float | None) -> None:
        self._chunks = [chunk for chunk in cut(problem) if chunk.size]
        self._deadline = deadline_for(time_limit)
        self._m = problem.m
        self.rounds = 0

    def __call__(self, query: Array) -> list[Array]:
        from dask.base import compute
        from dask.delayed import delayed

        self.rounds += 1
        tasks = [delayed(_answer)(*chunk[:3], query, self._deadline) for chunk in self._chunks]
        try:
            # A scheduler may hand back arrays that lie unaligned in its messages.
            return [np.require(answer, float, ["C", "A"]) for answer in compute(*tasks)]
        except OutOfTimeError:
            return []

    def to_whole_rows(self, result: Result, rows: Any) -> Result:
        """From values for `rows` alone to Dask arrays over all rows, computed only if used."""
        import dask.array as da
        from dask.delayed import delayed
        from scipy import sparse

        violations = np.zeros(len(rows)) if result.violations is None else result.violations
        # The caller may edit x before these are computed.
        x, seen, parts = result.x.copy(), np.array([result.z, violations]), []
        for G, vectors, first, size in self._chunks:
            own = slice(*np.searchsorted(rows, [first, first + size]))
            part = delayed(_row_values)(G, vectors, x, (rows[own] - first, seen[:, own]))
            parts.append(da.from_delayed(part, (2, size), float))
        whole = da.concatenate(parts, axis=1)
        result.z, result.violations, result.rounds = whole[0], whole[1], self.rounds
        if (proof := result.certificate) is not None:
            used = proof.z != 0
            proof.z = sparse.coo_array((proof.z[used], (rows[used],)), shape=(self._m,))
            proof.conflicts = [
                Conflict(side, int(rows[at]) if side in ("h", "h_lower") else at)
                for side, at in proof.conflicts
            ]
        return result
