"""A limit on a sum of losses."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

from ._arrays import core_rows, is_lazy, real_array, row_matrix, vector
from ._oracle import RowOracle


@dataclass(frozen=True, eq=False)
class Budget:
    """The constraint a'x + Σ penalty·max(Gx − h, 0) ≤ limit: a limit on a CVaR or a 1-norm.

    The data are checked when a `Problem` takes the budget.

    Parameters
    ----------
    G
        The rows: dense, sparse or memory-mapped. It is not copied.
    h
        Where each row's loss starts, or a scalar for all.
    penalty
        Each row's weight, or a scalar for all.
    a
        The linear part; None is zero.
    limit
        The right-hand side.
    """

    G: Any
    h: Any
    penalty: Any = 1.0
    a: Any = None
    limit: Any = 0.0

    def replace(self, **changes: Any) -> Budget:
        """A budget with the given parts replaced, sharing the others.

        Parameters
        ----------
        **changes
            Any of the constructor's arguments.
        """
        return replace(self, **changes)


def _checked(budget: Budget, name: str, n: int) -> Budget:
    if not isinstance(budget, Budget):
        raise ValueError(f"{name} must be a tallqp.Budget, not {type(budget).__name__}")
    if isinstance(budget.G, RowOracle) or is_lazy(budget.G):
        raise ValueError(f"{name}.G must be an array, not a RowOracle or a Dask array")
    G = row_matrix(f"{name}.G", budget.G, n)
    if (limit := real_array(f"{name}.limit", budget.limit)).size != 1:
        raise ValueError(f"{name}.limit must be one number, but its shape is {limit.shape}")
    return Budget(
        G,
        vector(f"{name}.h", budget.h, G.shape[0], "rows in its G"),
        vector(f"{name}.penalty", budget.penalty, G.shape[0], "rows in its G"),
        None if budget.a is None else vector(f"{name}.a", budget.a, n, "variables"),
        limit.item(),
    )


def checked_budgets(budgets: Iterable[Budget] | Budget | None, n: int) -> tuple[Budget, ...]:
    """With arrays that the core can view. One budget stands for a list of it."""
    if budgets is None or isinstance(budgets, Budget):
        budgets = [] if budgets is None else [budgets]
    if not isinstance(budgets, Iterable):
        raise ValueError(f"budgets must be a sequence of Budget, not {type(budgets).__name__}")
    return tuple(_checked(budget, f"budgets[{k}]", n) for k, budget in enumerate(budgets))


def core_budgets(budgets: Iterable[Budget]) -> tuple[tuple[Any, ...], ...]:
    return tuple((core_rows(b.G), b.h, b.penalty, b.a, b.limit) for b in budgets)
