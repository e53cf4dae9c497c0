"""A batch's arrays as the core takes them."""

from __future__ import annotations

import copy
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

import numpy as np

from .._arrays import Array, is_lazy, is_sparse, real_array, require_memory
from .._budget import Budget
from .._cones import Cones
from .._oracle import RowOracle
from .._problem import FIELDS, MATRICES, PRICES, Problem

ROW_VECTORS = tuple(name for name, kind in FIELDS.items() if kind in ("side", "price"))

#: The core converts a table of sides or prices of these types one problem at a time.
_CONVERTED = tuple(map(np.dtype, ("f8", "f4", "i8", "i4", "u1", "?")))


@dataclass(frozen=True)
class Factored:
    """Problem k's prices are `prices`, or their row k, with the first `rows` times `factors[k]`.

    All of a batch's have the same `rows`.
    """

    prices: Array
    factors: Array
    rows: int

    def __len__(self) -> int:
        return len(self.factors)

    def __getitem__(self, k: int) -> Array:
        own = np.array(self.prices[k] if self.prices.ndim == 2 else self.prices)
        own[: self.rows] *= self.factors[k]
        return own


def has_batch_axis(name: str, value: Any) -> bool:
    return bool(np.ndim(value) == (3 if name in MATRICES else 2))


def _as_array(name: str, value: Any) -> Any:
    if value is None or is_sparse(value) or isinstance(value, Factored):
        return value
    is_converted = (
        name in ROW_VECTORS and type(value) is np.ndarray and value.ndim == 2
        and value.dtype in _CONVERTED and value.flags.aligned
    )  # fmt: skip
    return value if is_converted else real_array(name, value, True)


class Stack:
    """`first` is the first problem. `own` has the arrays that differ, with their leading axes."""

    def __init__(
        self,
        given: dict[str, Any],
        budgets: Iterable[Budget] | None = None,
        cones: Iterable[Cones] | None = None,
    ) -> None:
        if isinstance(given.get("G"), RowOracle) or is_lazy(given.get("G")):
            raise ValueError("a batch needs G itself, not a RowOracle or a Dask array")
        given = {name: _as_array(name, value) for name, value in given.items()}
        stacked = {
            name: value
            for name, value in given.items()
            if isinstance(value, Factored)
            or (type(value) is np.ndarray and has_batch_axis(name, value))
        }
        self.count = _common_length(stacked)
        firsts = {name: _first(name, value) for name, value in stacked.items()}
        self.first = Problem(**given | firsts, budgets=budgets or (), cones=cones or ())
        self.own = {
            name: self._laid_out(name, value) for name, value in stacked.items() if len(value) != 1
        }
        arrays = dict(zip((*FIELDS, "budgets", "cones"), self.first._arrays(), strict=True))
        for name, value in self.own.items():
            is_factored = isinstance(value, Factored)
            arrays[name] = (
                (value.prices, value.factors[:, None], value.rows) if is_factored else value
            )
        self.arrays = tuple(arrays.values())

    def _laid_out(self, name: str, values: Any) -> Any:
        """Nothing that has an entry for each row of G is expanded or copied."""
        if isinstance(values, Factored):
            return values
        if name in MATRICES:
            return real_array(name, values)
        length = len(getattr(self.first, name))
        if name in PRICES and values.shape[1] == 1:
            return Factored(np.ones(length), np.array(values[:, 0], np.float64), length)
        if name in ROW_VECTORS:
            return np.broadcast_to(values, (self.count, length))
        return np.ascontiguousarray(np.broadcast_to(real_array(name, values), (self.count, length)))

    def problem(self, k: int) -> Problem:
        return self.first.replace(**{name: values[k] for name, values in self.own.items()})

    def copy_shared_rows(self, most_bytes: int) -> None:
        """Lets go of the caller's G and shared sides and prices, unless copies would take more."""
        shared = {
            name: value
            for name in ("G", *ROW_VECTORS)
            if name not in self.own and (value := getattr(self.first, name)) is not None
        }
        if sum(8 * value.size for value in shared.values()) <= most_bytes:
            self.first = self.first.replace(**copy.deepcopy(shared))

    def table(self, name: str, columns: int) -> Array:
        require_memory(name, (self.count, columns))
        return np.empty((self.count, columns))


def _common_length(stacked: dict[str, Any]) -> int:
    lengths = {name: len(value) for name, value in stacked.items() if len(value) != 1}
    if len(set(lengths.values())) > 1:
        listed = ", ".join(f"{name} has {length}" for name, length in lengths.items())
        raise ValueError(f"the leading axes must have one length, but {listed}")
    return next(iter(lengths.values()), 1)


def _first(name: str, values: Any) -> Any:
    first = values[0] if len(values) else np.zeros(values.shape[1:])
    # One entry stands for all of a problem's, as a scalar does.
    return first[0] if first.shape == (1,) and name != "q" else first
