"""The tall problem that the core's presolve finds in a model, and the way back from it."""

from __future__ import annotations

from typing import Any

import numpy as np
from scipy import sparse

from .. import _core
from .._arrays import Array, is_sparse
from .._budget import Budget
from .._problem import PRICES, Problem
from .._result import Certificate, Result
from .model import SparseModel, is_full

#: The core's groups of rows. Those of the budgets follow.
_ROWS, _EQUALITIES, _SQUARES, _BUDGETS = range(4)

#: Forming M'M squares M's condition. A pivot below this share of its diagonal entry has lost half
#: of its digits.
_LEAST_PIVOT = 1e-7


def _is_well_conditioned(gram: Array) -> bool:
    used = np.flatnonzero(np.diag(gram) > 0)
    units = np.sqrt(np.diag(gram)[used])
    try:
        factor = np.linalg.cholesky(gram[np.ix_(used, used)] / np.outer(units, units))
    except np.linalg.LinAlgError:
        return False
    return bool(np.all(np.diag(factor) ** 2 > _LEAST_PIVOT))


class Tall:
    """Without `losses` it has no soft rows and no budgets. Without `eliminations` it is the model
    itself, with bounds for its rows of one entry. Raises `_core.OutOfTime` at the time limit.
    """

    def __init__(
        self,
        model: SparseModel,
        *,
        eliminations: bool = True,
        losses: bool = False,
        guesses: bool = False,
        vertex: bool = False,
        time_limit: float = np.inf,
    ) -> None:
        self._model, self._losses = model, losses
        self._core = _core.Presolve(
            model.arrays(), eliminations, losses, guesses, vertex, time_limit
        )
        kept = self._core.kept()
        self.n = max(len(kept), 1)
        #: The model's variables that come first in the tall problem.
        self.kept = kept[kept < len(model.q)]
        self.has_guessed = self._core.has_guessed()
        self._sizes = self._core.sizes()
        self._folded: tuple[Any, Array, Array] | None = None

    def build(self) -> Problem:
        """Raises TooLargeError before anything is made dense."""
        q, curvature, lb, ub = self._core.columns()
        given = self._model.P
        couplings = given[self.kept][:, self.kept] if given.nnz else given
        squares = self._sizes[_SQUARES][0]
        is_curved = bool(squares or couplings.nnz or curvature.any())
        m, p = self._sizes[_ROWS][0], self._sizes[_EQUALITIES][0]
        members = sum(count for count, _ in self._sizes[_BUDGETS:])
        _core.require_memory(self.n, m + members, p, is_curved)
        P = np.zeros((self.n, self.n)) if is_curved else None
        if P is not None:
            if couplings.nnz:
                P[: len(self.kept), : len(self.kept)] = couplings.toarray()
            np.fill_diagonal(P, curvature + np.minimum(P.diagonal(), 0))
        G, vectors = self._matrix(_ROWS), self._core.vectors(_ROWS)
        if P is not None and squares and not self._fold_squares(P, q):
            G = self._stacked(G, self._matrix(_SQUARES))
            vectors = list(map(np.append, vectors, self._core.vectors(_SQUARES)))
        h, h_lower, *prices = vectors
        is_soft = np.isfinite(prices[0]).any() or np.isfinite(prices[2]).any()
        used: dict[str, Any] = dict(zip(PRICES, prices, strict=True)) if is_soft else {}
        if is_soft and np.isinf(used["max_slope"]).all():
            del used["max_slope"]
        return Problem(
            P, q, G, h, self._core.dense_rows(_EQUALITIES), self._core.vectors(_EQUALITIES)[0],
            lb, ub, h_lower=None if np.isinf(h_lower).all() else h_lower,
            budgets=[self._budget(k) for k in range(_BUDGETS, len(self._sizes))], **used,
        )  # fmt: skip

    def _matrix(self, group: int) -> Any:
        count, entries = self._sizes[group]
        if is_full(entries, (count, self.n)):
            return self._core.dense_rows(group)
        return sparse.csr_array(self._core.sparse_rows(group), shape=(count, self.n))

    @staticmethod
    def _stacked(upper: Any, lower: Any) -> Any:
        if is_sparse(upper) or is_sparse(lower):
            return sparse.vstack([sparse.csr_array(upper), sparse.csr_array(lower)], format="csr")
        return np.vstack([upper, lower]) if len(upper) else lower

    def _budget(self, group: int) -> Budget:
        h, _, penalty, *_ = self._core.vectors(group)
        return Budget(self._matrix(group), h, penalty, *self._core.budget(group - _BUDGETS))

    def _fold_squares(self, P: Array, q: Array) -> bool:
        """Adds the squares to the cost, unless soft rows are needed to keep their digits."""
        rows = self._matrix(_SQUARES)
        centres, _, _, weights, *_ = self._core.vectors(_SQUARES)
        scaled = rows * np.sqrt(weights)[:, None]
        gram = scaled.T @ scaled
        total = P + (gram.toarray() if is_sparse(gram) else gram)
        if self._losses and len(weights) >= self.n and not _is_well_conditioned(total):
            return False
        P[:] = total
        q -= rows.T @ (weights * centres)
        self._folded = rows, centres, weights
        return True

    def lift_point(self, x: Array, is_ray: bool) -> Array:
        return self._core.lift_point(x, is_ray)

    def lift_multipliers(self, found: Result | Certificate, lifted_x: Array) -> tuple[Array, Array]:
        """z for the rows of G and then of A, and z_box. In a conflict the cost has no weight."""
        weight = 0.0 if isinstance(found, Certificate) else 1.0
        z, of_squares = np.split(found.z, [self._sizes[_ROWS][0]])
        if self._folded is not None:
            rows, centres, weights = self._folded
            of_squares = weight * weights * (rows @ found.x - centres)
        prices = () if found.budget_multipliers is None else found.budget_multipliers
        groups = [z, found.y, of_squares, *(found.budget_z or ())]
        return self._core.lift_multipliers(
            np.array([weight, *prices]), found.x, lifted_x, found.z_box, groups
        )
