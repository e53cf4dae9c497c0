"""One solve's calls of a row oracle."""

from __future__ import annotations

from typing import Any

import numpy as np

from .._arrays import Array, matrix, vector
from .._oracle import RowOracle


class OutOfTimeError(Exception):
    """Raised by a library oracle that gave up at the time limit."""


class OracleCalls:
    """Checks the oracle's answers, and keeps their labels."""

    def __init__(self, oracle: RowOracle) -> None:
        self._function = oracle.function
        self._includes_worst = oracle._includes_worst
        self._labels: list[Any] = []
        self._count = 0

    def __call__(self, x: Array) -> tuple[Any, Array, bool] | None:
        try:
            answer = self._function(x)
        except OutOfTimeError:
            return None
        if answer is None:
            return np.empty((0, len(x))), np.empty(0), True
        if not isinstance(answer, tuple | list) or len(answer) not in (2, 3):
            raise ValueError(
                f"the oracle must return (G_rows, h_rows), not {type(answer).__name__}"
            )
        G = matrix("the oracle's G", answer[0], len(x))
        h = vector("the oracle's h", answer[1], len(G), "rows in its G")
        if len(answer) == 3 and len(G):
            self._labels.append(np.array(answer[2], ndmin=1))
            if len(self._labels[-1]) != len(G):
                raise ValueError(
                    f"the oracle gave {len(self._labels[-1])} labels for {len(G)} rows"
                )
        self._count += len(G)
        return G, h, self._includes_worst

    def labels(self, origins: Any) -> Any:
        """Those of the rows with the given places among all rows returned."""
        if not self._labels:
            return None
        if sum(map(len, self._labels)) != self._count:
            raise ValueError("the oracle must give labels on every call or on none")
        return np.concatenate(self._labels)[origins]
