"""Solves many problems of one shape."""

from __future__ import annotations

import re
from collections.abc import Iterable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._batch_result import BatchResult
from .._budget import Budget
from .._cones import Cones
from .._keywords import Options
from .._memory import raises_too_large
from .._options import OPTIONS, check_values
from .._problem import FIELDS
from .._result import Status
from .borrowing import hold
from .crossing import spare_memory
from .listed_multipliers import ListedMultipliers
from .stack import Stack

#: Multipliers for no more rows than this, over all problems, are formed at once: 4 MB.
_FEW_MULTIPLIERS = 2**18


#: Smaller arrays are copied for a later reading of the multipliers, which the caller's changes then
#: cannot spoil.
_MOST_COPIED_BYTES = 2**25


def calls_python(options: dict[str, Any]) -> bool:
    """Whether a solve would call a function of the user's, which a batch cannot."""
    return options.get("callback") is not None or callable(options.get("rule"))


def solve_stack(stack: Stack, options: dict[str, Any], may_list: bool = False) -> BatchResult:
    """If it `may_list` multipliers, the result may go on needing the stack's arrays."""
    if calls_python(options):
        raise ValueError("a batch takes no callback, and no function as its rule")
    check_values(options)
    first, settings = stack.first, {**options, **({"threads": 1} if options.get("verbose") else {})}
    spare_memory(first, settings)
    is_soft = bool(first._prices())
    lists = (
        may_list and is_soft and stack.count * first.m > _FEW_MULTIPLIERS
        and not ("G" in stack.own or first.budgets or first.cones)
    )  # fmt: skip
    rows = 0 if lists else first.m
    widths = {"x": first.n, "z": rows, "y": first.p, "z_box": first.n}
    widths |= {"violations": rows if is_soft else 0, "numbers": 9}
    tables = tuple(stack.table(name, width) for name, width in widths.items())
    _held = hold(stack.arrays)
    whole, listed = _core.solve_batch(stack.arrays, settings, stack.count, tables, lists)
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
    batch = BatchResult(
        np.array(list(Status), str)[status], x, z, y, z_box,
        violations if is_soft else None, np.array(OPTIONS["method"].choices)[method],
        iterations, objective, primal, dual, gap, setup_time, solve_time, whole,
    )  # fmt: skip
    if lists:
        batch._postpone_rows(first.m, ListedMultipliers(stack, x, objective, listed))
    return batch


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

    Problems that share G and have many soft rows share their work too. Their `z` and `violations`
    are formed when first read. Until then, do not change a table of sides or prices in place, or a
    G of over 32 MB.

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
    stack = Stack(given, budgets, cones)
    batch = solve_stack(stack, dict(options), may_list=True)
    if "z" not in vars(batch):
        stack.copy_shared_rows(_MOST_COPIED_BYTES)
    return batch
