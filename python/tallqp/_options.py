"""The options, as the core declares them."""

from __future__ import annotations

import difflib
from collections.abc import Mapping
from typing import Any, NamedTuple

from . import _core


class Option(NamedTuple):
    name: str
    default: Any
    meaning: str
    choices: list[str]


OPTIONS = {row[0]: Option(*row) for row in _core.describe_options()}
_KNOWN = dict.fromkeys((*OPTIONS, "callback"))


class UnknownOptionError(TypeError, ValueError):
    """A TypeError like any unexpected keyword, and a ValueError like any other bad option."""


def check_names(options: Mapping[str, Any]) -> None:
    if options.keys() <= _KNOWN.keys():
        return
    name = next(name for name in options if name not in _KNOWN)
    close = difflib.get_close_matches(name, _KNOWN, n=1)
    hint = f"did you mean {close[0]!r}?" if close else f"the options are {', '.join(_KNOWN)}"
    raise UnknownOptionError(f"unknown option {name!r}; {hint}")


def check_values(options: Mapping[str, Any]) -> None:
    """For a caller that reads options before the core does."""
    check_names(options)
    _core.check_options({name: value for name, value in options.items() if not callable(value)})
