"""Names that a text format can hold."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Collection, Sequence
from itertools import count
from typing import NamedTuple

from .._problem import Problem


class Spelling(NamedTuple):
    """What all readers of a format take for a name."""

    format_name: str
    mend: Callable[[str], str]
    most_bytes: int
    #: Completes "names cannot".
    rule: str


def _clipped(name: str, most_bytes: int) -> str:
    return name.encode()[:most_bytes].decode(errors="ignore")


def _without_controls(text: str) -> str:
    return re.sub(r"[\x00-\x1f\x7f-\x9f\ud800-\udfff]", "_", text)


def unused_name(name: str, taken: Collection[str]) -> str:
    while name in taken:
        name += "_"
    return name


def title_of(problem: Problem, spelling: Spelling) -> str:
    title = _without_controls(" ".join((problem.name or "").split()))
    return _clipped(title, spelling.most_bytes).strip()


def _mended(given: list[str], kind: str, spelling: Spelling) -> list[str]:
    taken: set[str] = set()
    for name in given:
        if name in taken:
            raise ValueError(
                f"two {kind}s are named {name!r}, which {spelling.format_name} cannot hold"
            )
        taken.add(name)
    names = []
    for k, name in enumerate(given):
        mended = stem = _clipped(spelling.mend(_without_controls(name)), spelling.most_bytes)
        endings = (f"_{number}" for number in count(k))
        while mended != name and mended in taken:
            ending = next(endings)
            mended = _clipped(stem, spelling.most_bytes - len(ending)) + ending
        taken.add(mended)
        names.append(mended)
    if names != given:
        old, new = next(pair for pair in zip(given, names, strict=True) if pair[0] != pair[1])
        warnings.warn(
            f"{spelling.format_name} names cannot {spelling.rule}, or pass {spelling.most_bytes} "
            f"bytes; so the {kind} {old[:40]!r} is written as {new[:40]!r}, and others likewise",
            stacklevel=5,
        )
    return names


def writable_names(problem: Problem, spelling: Spelling) -> tuple[list[str], list[str], str]:
    """Those of the variables, of the rows of G and then A, and of the objective."""

    def names(given: Sequence[str] | None, prefix: str, size: int) -> list[str]:
        return [f"{prefix}{k}" for k in range(size)] if given is None else list(given)

    columns = _mended(names(problem.variable_names, "x", problem.n), "variable", spelling)
    rows = names(problem.row_names, "G", problem.m) + names(problem.equality_names, "A", problem.p)
    rows = _mended(rows, "row", spelling)
    return columns, rows, unused_name("OBJ", rows)
