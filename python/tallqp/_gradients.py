"""The derivatives of a solution. The core finds the vectors, and the matrices follow from them."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ._arrays import Array, require_memory
from ._budget import Budget
from ._problem import VECTORS
from ._result import Result


def _sparse_row_gradient(multipliers: Array, of_sides: Array, of_q: Array, x: Array) -> Any:
    """Only a row with a multiplier, or one that binds, has any."""
    from scipy import sparse

    is_used = (multipliers != 0) | (of_sides != 0)
    block = np.outer(multipliers[is_used], of_q) - np.outer(of_sides[is_used], x)
    starts = len(x) * np.append(0, np.cumsum(is_used))
    columns = np.tile(np.arange(len(x)), len(block))
    return sparse.csr_array((block.ravel(), columns, starts), shape=(len(is_used), len(x)))


class _BudgetGradients(Budget):
    """Its G has a full row for each violated one, and is formed when it is read."""

    def __getattr__(self, name: str) -> Any:
        if name != "G" or "_factors" not in vars(self):
            raise AttributeError(name)
        return vars(self).setdefault("G", _sparse_row_gradient(*vars(self)["_factors"]))


@dataclass(eq=False, repr=False)
class Gradients:
    """The gradient of dx'x with respect to each array of a problem, by its name and in its shape.

    Those for the matrices are formed when they are read.

    Attributes
    ----------
    q
        For the linear cost.
    h, b, lb, ub, h_lower
        For the sides and bounds; zero for those that the problem lacks.
    penalty, quadratic_penalty, penalty_lower, quadratic_penalty_lower, max_slope
        For the prices; None for those that the problem lacks.
    budgets
        For each budget, one whose parts are their gradients. Its G is sparse.
    degenerate
        Whether the binding sides are dependent, or leave x undetermined. No derivative need exist
        then. These are the ones with the surplus sides dropped and the loose directions held.
    """

    q: Array
    h: Array
    b: Array
    lb: Array
    ub: Array
    h_lower: Array
    penalty: Array | None
    quadratic_penalty: Array | None
    penalty_lower: Array | None
    quadratic_penalty_lower: Array | None
    max_slope: Array | None
    budgets: list[Budget]
    degenerate: bool
    _x: Array
    _z: Array
    _y: Array

    @cached_property
    def P(self) -> Array:
        """Symmetric, as a change of P is."""
        require_memory("the gradient for P", (2 * len(self._x), len(self._x)))
        half = np.outer(self.q, self._x / 2)
        return half + half.T

    @cached_property
    def A(self) -> Array:
        """For the equalities' rows."""
        require_memory("the gradient for A", (2 * len(self._y), len(self._x)))
        return np.outer(self._y, self.q) - np.outer(self.b, self._x)

    @cached_property
    def G_sparse(self) -> Any:
        """A SciPy array of the rows that are not zero."""
        return _sparse_row_gradient(self._z, self.h + self.h_lower, self.q, self._x)

    @cached_property
    def G(self) -> Array:
        """Dense; `G_sparse` takes far less room."""
        require_memory("the gradient for G", (len(self._z), len(self._x)))
        left = np.column_stack([self._z, -self.h - self.h_lower])
        return np.asarray(left @ np.array([self.q, self._x]))

    def __repr__(self) -> str:
        kind = "a degenerate" if self.degenerate else "a"
        return f"<tallqp.Gradients at {kind} solution: {len(self.q)} variables, {len(self.h)} rows>"


def gradients_from_core(
    result: Result, vectors: list[Array], budgets: list[Any], degenerate: bool
) -> Gradients:
    """The core leaves a vector empty if the problem lacks it."""
    x = result.x
    m, n = len(result.z), len(x)
    sizes = {"h": m, "h_lower": m, "b": 0, "lb": n, "ub": n}
    found: dict[str, Any] = {
        name: values if len(values) else np.zeros(sizes[name]) if name in sizes else None
        for name, values in zip(VECTORS, vectors, strict=True)
    }
    prices = () if result.budget_multipliers is None else result.budget_multipliers
    of_q = found["q"]
    of_budgets: list[Budget] = []
    for (h, penalty, limit), z, price in zip(budgets, result.budget_z or (), prices, strict=True):
        own = _BudgetGradients(None, h, penalty, price * of_q - limit * x, limit)
        del vars(own)["G"]
        vars(own)["_factors"] = z, h, of_q, x
        of_budgets.append(own)
    return Gradients(
        **found, budgets=of_budgets, degenerate=degenerate, _x=x, _z=result.z, _y=result.y
    )
