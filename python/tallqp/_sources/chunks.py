"""A problem's rows, cut as its Dask array G is."""

from __future__ import annotations

import math
import re
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from .._arrays import is_lazy, require_known_chunks, vector
from .._problem import Problem
from .oracle_calls import OutOfTimeError


class Chunk(NamedTuple):
    """Its parts may be delayed."""

    G: Any
    #: The sides and the prices that the problem has, by name.
    vectors: dict[str, Any]
    first: int
    size: int


def _blocks(name: str, side: Any, chunks: tuple[int, ...]) -> list[Any]:
    """A side cut as G's rows are."""
    if side is None or np.ndim(side) == 0:
        return [side if side is None else vector(name, side, 1)[0]] * len(chunks)
    if not is_lazy(side):
        return np.split(vector(name, side, sum(chunks), "rows in G"), np.cumsum(chunks)[:-1])
    return list(side.to_delayed(optimize_graph=False))


def _aligned(name: str, side: Any, chunks: tuple[int, ...]) -> Any:
    require_known_chunks(name, side)
    if side.shape not in ((sum(chunks),), (sum(chunks), 1)):
        raise ValueError(f"{name} has shape {side.shape}, but there are {sum(chunks)} rows in G")
    return side.reshape(-1).rechunk((chunks,))


def cut(problem: Problem) -> list[Chunk]:
    from dask.base import optimize

    G, n = problem.G, problem.n
    require_known_chunks("G", G)
    if G.ndim != 2 or G.shape[1] != n:
        raise ValueError(
            f"G must have a column for each of the {n} entries of q, but its shape is {G.shape}"
        )
    if problem.h is None and problem.h_lower is None:
        raise ValueError("G is given without h or h_lower")
    G = G.rechunk({1: -1})
    sizes = G.chunks[0]
    vectors = {"h": problem.h, "h_lower": problem.h_lower} | problem._prices()
    lazy = {
        name: _aligned(name, side, sizes)
        for name, side in vectors.items()
        if is_lazy(side) and side.ndim
    }
    # Optimised, so that a slice reads no more than it keeps; together, so that they share tasks.
    G, *sides = optimize(G, *lazy.values())
    vectors |= zip(lazy, sides, strict=True)
    blocks = {name: _blocks(name, values, sizes) for name, values in vectors.items()}
    firsts = np.cumsum((0, *sizes[:-1])).tolist()
    return [
        Chunk(rows, {name: parts[k] for name, parts in blocks.items()}, firsts[k], sizes[k])
        for k, rows in enumerate(G.to_delayed(optimize_graph=False).ravel())
    ]


def deadline_for(time_limit: float | None) -> float:
    return time.time() + (math.inf if time_limit is None else time_limit)


@contextmanager
def on_chunk(first: int, deadline: float) -> Iterator[None]:
    """For a worker's task. Its errors name rows by their places in the whole G."""
    if time.time() > deadline:
        raise OutOfTimeError
    try:
        yield
    except ValueError as error:
        shifted = re.sub(r"(?<=\[)\d+", lambda at: str(int(at[0]) + first), str(error))
        raise ValueError(shifted) from None
