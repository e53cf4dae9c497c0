"""A formula's design as a sparse matrix. patsy chooses the columns, but would fill in an array."""

from __future__ import annotations

from typing import Any

import numpy as np
import pandas as pd
import patsy
from patsy.categorical import categorical_to_int
from scipy import sparse

#: A factor with more columns than this leaves most of a design zero.
_MOST_DENSE_LEVELS = 100


def _products_by_row(a: Any, b: Any) -> Any:
    """Each column of `a` times each of `b`. Those of `a` change fastest, as in patsy."""
    lengths = np.diff(a.indptr)
    ends = np.cumsum(lengths * np.diff(b.indptr), dtype=np.int64)
    starts = np.concatenate([[0], ends])
    rows = np.repeat(np.arange(a.shape[0]), np.diff(starts))
    in_b, in_a = np.divmod(np.arange(len(rows)) - starts[rows], lengths[rows])
    in_a, in_b = in_a + a.indptr[rows], in_b + b.indptr[rows]
    columns = a.indices[in_a] + a.shape[1] * b.indices[in_b].astype(np.int64)
    shape = a.shape[0], a.shape[1] * b.shape[1]
    return sparse.csr_array((a.data[in_a] * b.data[in_b], columns, starts), shape)


class SparseCoding:
    """How a table's rows become those of the design."""

    def __init__(self, design: Any) -> None:
        self.names: list[str] = design.column_names
        self._factors = design.factor_infos
        self._blocks = [
            [(factor, self._contrast(block, factor)) for factor in block.factors]
            for blocks in design.term_codings.values()
            for block in blocks
        ]

    @staticmethod
    def _contrast(block: Any, factor: Any) -> Any:
        contrast = block.contrast_matrices.get(factor)
        return None if contrast is None else sparse.csr_array(contrast.matrix)

    def rows(self, table: Any) -> Any:
        """A row with a missing value has NaN."""
        values = {factor: self._evaluate(info, table) for factor, info in self._factors.items()}
        m = len(next(iter(values.values())))
        is_missing, parts = np.zeros(m, bool), []
        for block in self._blocks:
            part = sparse.csr_array(np.ones((m, 1)))
            for factor, contrast in block:
                own = values[factor]
                is_missing |= np.isnan(own).any(axis=1) if contrast is None else own < 0
                columns = sparse.csr_array(own) if contrast is None else contrast[own]
                part = _products_by_row(part, columns)
            parts.append(part)
        X, missing = sparse.hstack(parts, "csr"), np.flatnonzero(is_missing)
        return X + sparse.csr_array((missing * np.nan, (missing, 0 * missing)), X.shape)

    @staticmethod
    def _evaluate(info: Any, table: Any) -> Any:
        values = info.factor.eval(info.state, table)
        if info.type == "categorical":
            return np.asarray(categorical_to_int(values, info.categories, patsy.NAAction()))
        return np.asarray(values, float).reshape(-1, info.num_columns)


def sparse_codings(formula: Any, table: Any, environment: Any) -> list[SparseCoding] | None:
    """For the response and the design, or None if statsmodels is to build them, or to refuse."""
    try:
        designs = patsy.incr_dbuilders(formula, lambda: iter([table]), environment)
    except patsy.PatsyError:
        return None
    widths = [
        np.prod([contrast.matrix.shape[1] for contrast in block.contrast_matrices.values()])
        for blocks in designs[1].term_codings.values()
        for block in blocks
    ]
    return list(map(SparseCoding, designs)) if max(widths, default=0) > _MOST_DENSE_LEVELS else None


def sparse_design(exog: Any) -> tuple[Any, list[Any] | None, Any] | None:
    """The rows of a sparse matrix or of a table with sparse columns, its names and its index."""
    if sparse.issparse(exog):
        if exog.ndim != 2 or exog.dtype.kind not in "biuf":
            raise ValueError("a sparse exog must be a matrix of real numbers")
        X, names, index = sparse.csr_array(exog, dtype=float, copy=True), None, None
    elif isinstance(exog, pd.DataFrame) and any(isinstance(t, pd.SparseDtype) for t in exog.dtypes):
        columns = (sparse.csc_array(own.to_numpy(float)[:, None]) for _, own in exog.items())
        X, names, index = sparse.hstack(list(columns), "csr"), list(exog.columns), exog.index
    else:
        return None
    X.sum_duplicates()
    return sparse.csr_array(X), names, index
