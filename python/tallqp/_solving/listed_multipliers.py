"""The multipliers of a batch's soft rows, formed when they are asked for."""

from __future__ import annotations

import numpy as np
from numpy.typing import NDArray

from .. import _core
from .._arrays import Array, is_sparse
from .stack import ROW_VECTORS, Factored, Stack

_SAMPLED_ROWS = 64

#: Of the terms of a cost. Far above their rounding, and far below any change that would matter.
_SAME_COST = 1e-11


class ListedMultipliers:
    """A row that is not `listed` has the slope of its cost for its multiplier.

    That needs the stack's arrays. Any that are too large to copy are the caller's, and if they have
    changed, the rows' cost or a sample of them will show it.
    """

    def __init__(
        self, stack: Stack, x: Array, objective: Array,
        listed: dict[int, tuple[NDArray[np.intp], Array]],
    ) -> None:  # fmt: skip
        self._stack, self._x, self.listed = stack, x.copy(), listed
        self._places = np.linspace(0, stack.first.m - 1, _SAMPLED_ROWS).astype(np.intp)
        self._sample = self._sampled()
        P, q = stack.own.get("P", stack.first._matrices()[0]), stack.own.get("q", stack.first.q)
        self._cost, self._terms = {}, {}
        for k in listed:
            own_q, own_P = q[k] if "q" in stack.own else q, P[k] if "P" in stack.own else P
            cost, terms = own_q @ x[k], np.abs(own_q) @ np.abs(x[k])
            if own_P is not None:
                cost += x[k] @ (own_P @ x[k]) / 2
                terms += np.abs(x[k]) @ (abs(own_P) @ np.abs(x[k]))
            self._cost[k], self._terms[k] = objective[k] - cost, abs(objective[k]) + terms

    def _sampled(self) -> list[Array]:
        stack = self._stack
        G = stack.first.G[self._places]
        parts = [G.toarray() if is_sparse(G) else G]
        for name in ROW_VECTORS:
            values = stack.own.get(name, getattr(stack.first, name))
            if values is not None:
                parts.append(
                    (values.prices if isinstance(values, Factored) else values)[..., self._places]
                )
        return parts

    def rows_of(self, k: int) -> Array:
        """Problem k's z and violations, as two rows."""
        x, (rows, multipliers) = self._x[k], self.listed[k]
        found = _core.assess_rows(self._stack.problem(k).replace(q=x)._arrays())
        values = found[:-1].reshape(2, -1)
        values[0, rows] = multipliers
        terms = (
            self._terms[k] + np.abs(values[0]).sum() * (np.abs(self._sample[0]) @ np.abs(x)).max()
        )
        is_same = all(
            np.array_equal(now, then, equal_nan=True)
            for now, then in zip(self._sampled(), self._sample, strict=True)
        )
        if not (is_same and abs(found[-1] - self._cost[k]) <= _SAME_COST * terms):
            raise RuntimeError(
                "z and violations are formed when they are first read, but G, a side or a price "
                "has changed since the solve; read them before changing it, or pass a copy"
            )
        return values
