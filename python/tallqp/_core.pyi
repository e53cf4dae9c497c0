from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._result import Certificate, Result, Status

class TooLargeError(MemoryError, ValueError):
    """The work cannot fit in memory."""

_Hooks = tuple[
    Callable[[bytes, NDArray[np.float64]], bool] | None,
    Callable[[int, NDArray[np.float64], float, float], NDArray[np.intp]] | None,
]

class Solver:
    def __init__(
        self,
        arrays: tuple[Any, ...],
        options: Mapping[str, Any],
        hooks: _Hooks,
        is_modelled: bool,
        /,
    ) -> None: ...
    def presolved_result(self) -> Result | None: ...
    def solve(self, x0: NDArray[np.float64] | None, /) -> Result: ...
    def update(self, arrays: tuple[Any, ...], /) -> None: ...
    def set_options(self, options: Mapping[str, Any], hooks: _Hooks, /) -> None: ...
    def update_if_plain(self, changes: dict[str, Any], n: int, m: int, p: int, /) -> bool: ...
    def gradients(self, dx: NDArray[np.float64], /) -> tuple[Any, list[Any], list[Any], bool]: ...
    def add_rows(self, arrays: tuple[Any, ...], /) -> None: ...

def make_results_like(
    blank: Result, statuses: tuple[Status, ...], certify: Callable[..., Certificate], /
) -> None: ...
def solve(
    arrays: tuple[Any, ...],
    options: Mapping[str, Any],
    hooks: _Hooks,
    x0: NDArray[np.float64] | None,
    /,
) -> Result: ...
def solve_if_plain(arrays: tuple[Any, ...], options: Mapping[str, Any], /) -> Result | None: ...
def solve_batch(
    arrays: tuple[Any, ...],
    options: Mapping[str, Any],
    count: int,
    tables: tuple[Any, ...],
    lists_multipliers: bool,
    /,
) -> tuple[dict[int, Result], dict[int, tuple[NDArray[np.intp], NDArray[np.float64]]]]: ...
def differentiate_batch(
    arrays: tuple[Any, ...],
    optima: tuple[Any, ...],
    cotangents: tuple[Any, ...],
    threads: int,
    tables: tuple[Any, ...],
    /,
) -> None: ...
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
    x0: NDArray[np.float64] | None,
    m: int,
    ask: Callable[[NDArray[np.float64]], list[NDArray[np.float64]]],
    /,
) -> tuple[Result, NDArray[np.intp]]: ...
def answer_query(
    arrays: tuple[Any, ...], first: int, query: NDArray[np.float64], /
) -> NDArray[np.float64]: ...
def assess_rows(arrays: tuple[Any, ...], /) -> NDArray[np.float64]: ...
def nearest_rows(
    arrays: tuple[Any, ...], quota: int, /
) -> tuple[NDArray[np.intp], NDArray[np.float64]]: ...
def validate(arrays: tuple[Any, ...], rows: bool, /) -> None: ...
def describe_fields() -> dict[str, str]: ...
def describe_build() -> tuple[str, str]: ...
def describe_options() -> list[tuple[str, Any, str, list[str]]]: ...
def check_options(options: Mapping[str, Any], /) -> None: ...
def iteration_times(n: int, m: int, entries: float, is_smooth: bool, /) -> tuple[float, float]: ...
def limit_kernel_width(size: int, /) -> None: ...
def limit_dense_retry(variables: int, /) -> int: ...
def threads_for(wanted: int, /) -> int: ...
def usable_memory() -> float: ...
