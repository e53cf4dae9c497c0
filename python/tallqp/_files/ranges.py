"""Model files hold every row as lower ≤ row ≤ upper. This converts to and from that form."""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from .._arrays import ABSENT_SIDE, Array, is_sparse, sparse_entries
from .._problem import Problem


def is_large_and_sparse(matrix: Any) -> bool:
    return is_sparse(matrix) and math.prod(matrix.shape) >= max(10**7, 4 * matrix.nnz)


def from_ranges(
    P: Any,
    q: Array,
    rows: Any,
    lower: Array,
    upper: Array,
    names: Sequence[str] | None,
    **rest: Any,
) -> Problem:
    """Rows with equal sides become A. G is dense unless that would be large and mostly zeros."""
    from scipy import sparse

    rows = sparse.csr_array(rows)
    equal = (lower == upper) & np.isfinite(upper)
    G, A = rows[~equal], rows[equal]
    if not is_large_and_sparse(G):
        G = G.toarray()
    if names is not None:
        rest["row_names"] = [name for name, flag in zip(names, equal, strict=True) if not flag]
        rest["equality_names"] = [name for name, flag in zip(names, equal, strict=True) if flag]
    if G.shape[0]:
        rest |= {"G": G, "h": upper[~equal]}
        rest["h_lower"] = lower[~equal] if np.any(lower[~equal] != -np.inf) else None
    if A.shape[0]:
        rest |= {"A": A, "b": upper[equal]}
    return Problem(P, q, **rest)


def full_side(side: Array | None, count: int, absent: float) -> Array:
    return (
        np.full(count, absent)
        if side is None
        else np.where(np.abs(side) >= ABSENT_SIDE, absent, side)
    )


def to_ranges(problem: Problem, format_name: str) -> tuple[Any, Array, Array]:
    """The rows of G and then of A as one sparse matrix, and their lower and upper sides."""
    from scipy import sparse

    if prices := problem._prices():
        raise ValueError(f"{format_name} cannot hold soft rows ({', '.join(prices)}); use .npz")
    for name in ("budgets", "cones"):
        if getattr(problem, name):
            raise ValueError(f"{format_name} cannot hold {name}; use .npz")
    blocks = [np.empty((0, problem.n)) if M is None else M for M in problem._matrices()[1:]]
    rows = sparse.vstack([sparse_entries("G", sparse.coo_array(M)) for M in blocks], format="csc")
    b = np.empty(0) if problem.b is None else problem.b
    lower = np.concatenate([full_side(problem.h_lower, problem.m, -np.inf), b])
    return rows, lower, np.concatenate([full_side(problem.h, problem.m, np.inf), b])


def upper_triangle(problem: Problem) -> list[tuple[int, int, float]]:
    """The entries of P, made exactly symmetric."""
    from scipy import sparse

    if (P := problem._matrices()[0]) is None:
        return []
    half = sparse.triu(sparse.csr_array(P + P.T) / 2, format="csr").tocoo()
    return list(zip(half.row.tolist(), half.col.tolist(), half.data.tolist(), strict=True))
