from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

class TooLargeError(MemoryError, ValueError): ...

_Hooks = tuple[
    Callable[[bytes, NDArray[np.float64]], bool] | None,
    Callable[[int, NDArray[np.float64], float, float], NDArray[np.intp]] | None,
]

class Solver:
    def __init__(
        self, arrays: tuple[Any, ...], options: Mapping[str, Any], hooks: _Hooks, /
    ) -> None: ...
    def solve(self, x0: NDArray[np.float64] | None, /) -> tuple[Any, ...]: ...
    def update(self, arrays: tuple[Any, ...], /) -> None: ...
    def add_rows(self, arrays: tuple[Any, ...], /) -> None: ...

def solve(
    arrays: tuple[Any, ...],
    options: Mapping[str, Any],
    hooks: _Hooks,
    x0: NDArray[np.float64] | None,
    /,
) -> tuple[Any, ...]: ...
def solve_if_plain(
    arrays: tuple[Any, ...], options: Mapping[str, Any], /
) -> tuple[Any, ...] | None: ...
def solve_on_demand(
    arrays: tuple[Any, ...],
    options: Mapping[str, Any],
    hooks: _Hooks,
    x0: NDArray[np.float64] | None,
    oracle: Callable[[NDArray[np.float64]], tuple[Any, Any, bool] | None],
    /,
) -> tuple[Any, ...]: ...
def solve_in_chunks(
    arrays: tuple[Any, ...],
    options: Mapping[str, Any],
    hooks: _Hooks,
    m: int,
    ask: Callable[[NDArray[np.float64]], list[NDArray[np.float64]]],
    /,
) -> tuple[tuple[Any, ...], NDArray[np.intp]]: ...
def answer_query(
    arrays: tuple[Any, ...], first: int, query: NDArray[np.float64], /
) -> NDArray[np.float64]: ...
def nearest_rows(
    arrays: tuple[Any, ...], quota: int, /
) -> tuple[NDArray[np.intp], NDArray[np.float64]]: ...
def validate(arrays: tuple[Any, ...], rows: bool, /) -> None: ...
def describe_options() -> list[tuple[str, Any, str, list[str]]]: ...
def require_memory_for_order(n: int, /) -> None: ...
def usable_memory() -> float: ...
