"""When a linear machine is left to scikit-learn's own solver, which forms no normal matrix."""

from __future__ import annotations

from typing import Any, Literal

import numpy as np

from .. import _core
from .._arrays import is_sparse

#: With fewer features an exact fit is never much slower.
_LEAST_FEATURES = 128

#: Nanoseconds for each entry and each sample: twice LIBLINEAR's least time on a hinge, shared among
#: our iterations.
_FOR_AN_ENTRY, _FOR_A_SAMPLE = 20, 300

#: The same on sparse data for each kind of machine, as a multiple of that.
_ON_SPARSE_DATA = {"squared": 0.12, "hinge": 0.9, "tube": 0.7, "l1": 3.0}

#: Nanoseconds to factor a full block, over the cube of its order.
_FOR_A_FACTOR = 0.01


def _coupled_features(X: Any) -> int:
    """All but those that are the rarest in each of their samples, as a factor's levels are.

    Such features share no sample, so they cost a factorisation little. The rest may fill in.
    """
    counts = np.bincount(X.indices, minlength=X.shape[1])
    ranks = np.argsort(np.argsort(counts, kind="stable"))[X.indices]
    lengths = np.diff(X.indptr)
    rarest = np.minimum.reduceat(ranks, X.indptr[:-1][lengths > 0])
    is_coupled = np.zeros(X.shape[1], bool)
    is_coupled[X.indices[ranks != np.repeat(rarest, lengths[lengths > 0])]] = True
    return int(is_coupled.sum())


def is_tall(X: Any, kind: Literal["squared", "hinge", "tube", "l1"]) -> bool:
    """Whether an iteration on X, which is dense or CSR, costs no more than a few passes over it."""
    m, n = X.shape
    entries = X.nnz if is_sparse(X) else X.size
    if n < _LEAST_FEATURES or not entries:
        return True
    affordable = _FOR_AN_ENTRY * entries + _FOR_A_SAMPLE * m
    affordable *= _ON_SPARSE_DATA[kind] if is_sparse(X) else 1
    dense, sparse = _core.iteration_times(n, m, entries, kind == "squared" and is_sparse(X))
    if min(dense, sparse) > affordable:
        return False
    if dense < sparse or not is_sparse(X) or sparse + _FOR_A_FACTOR * n**3 <= affordable:
        return True
    return bool(sparse + _FOR_A_FACTOR * _coupled_features(X) ** 3 <= affordable)
