"""Rows that are generated on demand."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from ._arrays import Array


class RowOracle:
    """Stands in for G and h, and names rows on demand.

    The result holds the rows that were used as `G` and `h`, their multipliers as `z`, and their
    `labels`.

    Parameters
    ----------
    function
        Takes x, and returns `(G_rows, h_rows)`: the rows that x violates most or comes nearest to.
        It must return a violated row whenever there is one, since `optimal` rests on its word;
        otherwise it may return no rows, or None. A third array may give each row a label.
    """

    #: Whether the rows returned always include those that x violates most.
    _includes_worst = False

    def __init__(self, function: Callable[[Array], Any]) -> None:
        if not callable(function):
            raise TypeError(f"RowOracle takes a function, not {type(function).__name__}")
        self.function = function
