"""Running out of memory, wherever it happens, is the error that callers are told to catch."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from typing import ParamSpec, TypeVar

from ._core import TooLargeError

_Arguments = ParamSpec("_Arguments")
_Value = TypeVar("_Value")


def raises_too_large(function: Callable[_Arguments, _Value]) -> Callable[_Arguments, _Value]:
    @wraps(function)
    def guarded(*arguments: _Arguments.args, **keywords: _Arguments.kwargs) -> _Value:
        try:
            return function(*arguments, **keywords)
        except TooLargeError:
            raise
        except MemoryError as error:
            raise TooLargeError(f"the solver ran out of memory: {error}") from error

    return guarded
