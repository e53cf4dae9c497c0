"""The options, as the core declares them."""

from __future__ import annotations

import difflib
from typing import Any, NamedTuple

from . import _core


class Option(NamedTuple):
    name: str
    default: Any
    meaning: str
    choices: list[str]


OPTIONS = {row[0]: Option(*row) for row in _core.describe_options()}


class UnknownOptionError(TypeError, ValueError):
    """A TypeError like any unexpected keyword, and a ValueError like any other bad option."""


def check_names(options: dict[str, Any]) -> None:
    if options.keys() <= OPTIONS.keys():
        return
    name = next(name for name in options if name not in OPTIONS)
    known = [*OPTIONS, "callback"]
    close = difflib.get_close_matches(name, known, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(known)}"
    raise UnknownOptionError(f"unknown option {name!r}; {hint}")
