"""Solves many problems of one shape."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._arrays import Array, is_lazy, is_sparse, real_array, require_memory
from .._batch_result import BatchResult
from .._budget import Budget
from .._cones import Cones
from .._keywords import Options
from .._memory import raises_too_large
from .._options import OPTIONS, check_values
from .._oracle import RowOracle
from .._problem import FIELDS, MATRICES, Problem
from .._result import Status
from .borrowing import hold
from .crossing import spare_memory


def has_batch_axis(name: str, value: Any) -> bool:
    return bool(np.ndim(value) == (3 if name in MATRICES else 2))


class Stack:
    """A batch's arrays as the core takes them. `first` has those of the first problem."""

    def __init__(
        self,
        given: dict[str, Any],
        budgets: Iterable[Budget] | None = None,
        cones: Iterable[Cones] | None = None,
    ) -> None:
        if isinstance(given.get("G"), RowOracle) or is_lazy(given.get("G")):
            raise ValueError("a batch needs G itself, not a RowOracle or a Dask array")
        given = {
            name: value if value is None or is_sparse(value) else real_array(name, value, True)
            for name, value in given.items()
        }
        stacked = {
            name: value
            for name, value in given.items()
            if type(value) is np.ndarray and has_batch_axis(name, value)
        }
        self.count = _common_length(stacked)
        firsts = {name: _first(name, value) for name, value in stacked.items()}
        self.first = Problem(**given | firsts, budgets=budgets or (), cones=cones or ())
        arrays = dict(zip((*FIELDS, "budgets", "cones"), self.first._arrays(), strict=True))
        self.own = {name for name, value in stacked.items() if len(value) != 1}
        for name in self.own:
            values = real_array(name, stacked[name])
            if name not in MATRICES:
                values = np.broadcast_to(values, (self.count, len(arrays[name])))
            arrays[name] = values if name in MATRICES else np.ascontiguousarray(values)
        self.arrays = tuple(arrays.values())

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


def solve_stack(stack: Stack, options: dict[str, Any]) -> BatchResult:
    if options.get("callback") is not None or callable(options.get("rule")):
        raise ValueError("a batch takes no callback, and no function as its rule")
    check_values(options)
    first, settings = stack.first, {**options, **({"threads": 1} if options.get("verbose") else {})}
    spare_memory(first, settings)
    widths = {"x": first.n, "z": first.m, "y": first.p, "z_box": first.n}
    widths |= {"violations": first.m if first._prices() else 0, "numbers": 9}
    tables = tuple(stack.table(name, width) for name, width in widths.items())
    _held = hold(stack.arrays)
    whole = _core.solve_batch(stack.arrays, settings, stack.count, tables)
    for k, result in whole.items():
        if len(result.x) == 0:
            # A message opens with the array at fault. A shared one spoils every problem.
            culprit = re.split(r"\W", result.message)[0]
            if culprit not in stack.own and (
                culprit in FIELDS or not stack.own or _all_alike(whole, stack.count)
            ):
                raise ValueError(result.message)
            for table in tables[:-1]:
                table[k] = np.nan
            tables[-1][k, 3:7] = np.nan
    x, z, y, z_box, violations, numbers = tables
    status, method, iterations = numbers[:, :3].T.astype(np.int64)
    objective, primal, dual, gap, setup_time, solve_time = numbers[:, 3:].T.copy()
    return BatchResult(
        np.array(list(Status), str)[status], x, z, y, z_box,
        violations if first._prices() else None, np.array(OPTIONS["method"].choices)[method],
        iterations, objective, primal, dual, gap, setup_time, solve_time, whole,
    )  # fmt: skip


def _all_alike(whole: dict[int, Any], count: int) -> bool:
    return len(whole) == count and len({result.message for result in whole.values()}) == 1


@raises_too_large
def solve_batch(
    P: Any,
    q: ArrayLike,
    G: Any = None,
    h: ArrayLike | None = None,
    A: Any = None,
    b: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    *,
    h_lower: ArrayLike | None = None,
    penalty: ArrayLike | None = None,
    quadratic_penalty: ArrayLike | None = None,
    penalty_lower: ArrayLike | None = None,
    quadratic_penalty_lower: ArrayLike | None = None,
    max_slope: ArrayLike | None = None,
    budgets: Iterable[Budget] | None = None,
    cones: Iterable[Cones] | None = None,
    **options: Unpack[Options],
) -> BatchResult:
    """`solve` for many problems of one shape.

    The limits hold for each problem. One whose own values are malformed ends in `numerical_error`,
    with the cause in its message and NaN for its numbers. Wrong shapes, and malformed shared
    values, raise ValueError.

    Parameters
    ----------
    P, q, G, h, A, b, lb, ub, h_lower
        As in `Problem`. Any may have a leading axis; the others are shared.
    penalty, quadratic_penalty, penalty_lower, quadratic_penalty_lower, max_slope
        The prices of soft rows, likewise.
    budgets, cones
        They are shared.
    **options
        Any of `Options` but `callback`.
    """
    prices = penalty, quadratic_penalty, penalty_lower, quadratic_penalty_lower, max_slope
    given = dict(zip(FIELDS, (P, q, G, h, A, b, lb, ub, h_lower, *prices), strict=True))
    return solve_stack(Stack(given, budgets, cones), dict(options))
