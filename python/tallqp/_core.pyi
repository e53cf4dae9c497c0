from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from numpy.typing import NDArray

class TooLargeError(MemoryError, ValueError): ...

class Solver:
    def __init__(self, arrays: tuple[Any, ...], options: Mapping[str, Any], /) -> None: ...
    def solve(
        self,
        x0: NDArray[np.float64] | None,
        callback: Callable[[bytes, NDArray[np.float64]], bool] | None,
        /,
    ) -> tuple[Any, ...]: ...

def describe_options() -> list[tuple[str, Any, str, list[str]]]: ...
def require_memory_for_order(n: int, /) -> None: ...
def usable_memory() -> float: ...
