"""The caller's functions that the core calls during a solve."""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._arrays import Array
from .._result import RuleState, unpack_iterations


def _relay_rule(rule: Callable[[RuleState], Any]) -> Callable[..., NDArray[np.intp]]:
    def relay(iteration: int, slacks: Array, error: float, mu: float) -> NDArray[np.intp]:
        picked = np.asarray(rule(RuleState(iteration, slacks, error, mu)))
        if picked.dtype == bool and picked.shape == slacks.shape:
            return np.flatnonzero(picked)
        if picked.ndim != 1 or (picked.size and picked.dtype.kind not in "iu"):
            raise ValueError(
                f"the rule must return row indices or a mask of {len(slacks)} booleans, "
                f"not an array of {picked.dtype} with shape {picked.shape}"
            )
        return picked.astype(np.intp)

    return relay


def print_line(line: str) -> None:
    """Takes the core's verbose output."""
    print(line, flush=True)


def take_hooks(options: dict[str, Any]) -> tuple[Any, Any]:
    """The callback and the rule as the core calls them. Removes both from `options`."""
    callback = options.pop("callback", None)
    rule = _relay_rule(options.pop("rule")) if callable(options.get("rule")) else None
    if callback is None:
        return None, rule
    if not callable(callback):
        raise ValueError(f"option callback must be callable, not {callback!r}")
    return lambda record, x: bool(callback(unpack_iterations(record, x)[0])), rule
