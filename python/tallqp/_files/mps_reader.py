"""MPS and QPS, in free or fixed columns."""

from __future__ import annotations

import io
import math
import re
import warnings
from array import array
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import ABSENT_SIDE
from .._problem import Problem
from .ranges import from_ranges

_NUMBER = re.compile(r"([+-]?(?:\d+(?:\.\d*)?|\.\d+))(?:[eEdD]([+-]?\d+)|([+-]\d+))?", re.ASCII)
_FIXED_FIELDS = ((1, 3), (4, 12), (14, 22), (24, 36), (39, 47), (49, 61))
_UNSUPPORTED = {"QCMATRIX", "CSECTION", "SOS", "SETS", "INDICATORS", "GENCONS", "PWLOBJ"}
_WITH_ARGUMENT = {"NAME", "OBJSENSE", "OBJNAME", "QSECTION", "QCMATRIX", "CSECTION"}
#: Gurobi and CPLEX declare rows under the last two as well. A number may follow LAZYCONS.
_ROW_SECTIONS = ("ROWS", "LAZYCONS", "USERCUTS")
_PULP_SENSE = re.compile(r"\s*\*\s*SENSE:\s*(MAX|MIN)(?:IMI[SZ]E)?", re.IGNORECASE)
_LONGEST_LINE = 65_536
_OBJECTIVE, _SPARE = -1, -2


class _LineError(ValueError):
    def __init__(self, line: int, cause: str) -> None:
        super().__init__(f"line {line}: {cause}")
        self.line = line


def _number(token: str, side: bool = False) -> float:
    """A side may be infinite; a coefficient may not."""
    if match := _NUMBER.fullmatch(token):
        value = float(f"{match[1]}e{match[2] or match[3] or 0}")
    elif token.lower().lstrip("+-") in ("inf", "infinity"):
        value = float(token)
    else:
        raise ValueError(f"{token[:40]!r} is not a number")
    if side:
        return math.copysign(math.inf, value) if abs(value) >= ABSENT_SIDE else value
    if math.isinf(value):
        raise ValueError(f"the coefficient {token[:40]} is infinite")
    return value


def _fixed_fields(line: str) -> list[str]:
    if any(line[at : at + 1].strip() for at in (0, 3, 12, 13, 22, 23, 36, 37, 38, 47, 48)):
        raise ValueError("the fields are not in the fixed format's columns")
    return [field for start, stop in _FIXED_FIELDS if (field := line[start:stop].strip())]


class _Entries:
    """A sparse matrix's entries, which remember their lines."""

    def __init__(self) -> None:
        self.rows, self.columns, self.lines = array("q"), array("q"), array("q")
        self.values = array("d")

    def add(self, row: int, column: int, value: float, line: int) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.values.append(value)
        self.lines.append(line)

    def summed(self, shape: tuple[int, int]) -> Any:
        from scipy import sparse

        places = np.asarray(self.rows), np.asarray(self.columns)
        # SciPy 1.13.0 sums repeated entries only on this way.
        return sparse.coo_array((np.asarray(self.values), places), shape=shape).tocsr()

    def matrix(self, shape: tuple[int, int]) -> Any:
        rows, columns, matrix = np.asarray(self.rows), np.asarray(self.columns), self.summed(shape)
        if matrix.nnz < len(rows):
            repeats = np.ones(len(rows), bool)
            repeats[np.unique(rows * shape[1] + columns, return_index=True)[1]] = False
            raise _LineError(self.lines[int(repeats.argmax())], "this entry was given before")
        return matrix


class _Parser:
    def __init__(self, split: Callable[[str], list[str]]) -> None:
        self.split = split
        self.line = 0
        self.name: str | None = None
        self.sense = "minimize"
        self.objective: str | None = None
        self.rows: dict[str, int] = {}
        self.kinds: list[str] = []
        self.columns: dict[str, int] = {}
        self.column = ""
        self.only_bounded: list[str] = []
        self.sides: dict[str, dict[int, float]] = {"RHS": {}, "RANGES": {}}
        self.lb: dict[int, float] = {}
        self.ub: dict[int, float] = {}
        self.entries, self.costs, self.triangle, self.square = (_Entries() for _ in range(4))
        self.set_names: dict[str, str] = {}
        self.ignored_sets: set[str] = set()
        self.section = ""
        self.handlers: dict[str, Callable[[list[str]], None]] = {
            "NAME": self.read_name,
            "OBJSENSE": self.read_sense,
            "OBJNAME": self.read_objective_name,
            **dict.fromkeys(_ROW_SECTIONS, self.read_row),
            "COLUMNS": self.read_column,
            "RHS": self.read_side,
            "RANGES": self.read_side,
            "BOUNDS": self.read_bound,
            **dict.fromkeys(("QUADOBJ", "QSECTION", "QMATRIX"), self.read_curvature),
        }

    def read(self, text: str) -> _Parser:
        for line in io.StringIO(text):
            self.line += 1
            try:
                self.read_line(line.rstrip())
            except ValueError as error:
                raise _LineError(self.line, str(error)) from None
        if self.section != "ENDATA":
            raise _LineError(max(self.line, 1), "the file ends without ENDATA; is it cut short?")
        return self

    def read_line(self, line: str) -> None:
        if len(line) > _LONGEST_LINE:
            raise ValueError(f"it is longer than {_LONGEST_LINE} characters")
        words = line.split()
        if not self.section and (stated := _PULP_SENSE.fullmatch(line)):
            self.read_sense([stated[1]])
            return
        if not words or line[0] in "*\x1a" or words[0] == "*":
            return
        keyword = words[0].upper()
        known = keyword in self.handlers or keyword in _UNSUPPORTED or keyword == "ENDATA"
        takes_rest = keyword in _WITH_ARGUMENT and (not line[0].isspace() or not self.section)
        if keyword == "LAZYCONS" and self.section in _ROW_SECTIONS:
            self.begin(keyword, [])
        elif known and (len(words) == 1 or takes_rest):
            self.begin(keyword, words[1:])
        elif self.section in ("", "NAME") or (
            len(words) == 1 and not self.section.startswith("OBJ")
        ):
            if self.section != "ENDATA":
                raise ValueError(f"{words[0][:40]!r} is not a section of an MPS file")
        elif self.section != "ENDATA":
            fields = self.split(line) if len(words) > 1 else words
            # In fixed columns a blank name stands for the one above.
            if self.section == "COLUMNS" and len(fields) in (2, 4) and line[:14].isspace():
                fields = [*filter(None, [self.column]), *fields]
            self.handlers[self.section](fields)

    def begin(self, keyword: str, arguments: list[str]) -> None:
        if keyword in _UNSUPPORTED:
            raise ValueError(f"{keyword} is not supported: tallqp solves continuous LPs and QPs")
        if keyword == "QSECTION" and arguments and arguments[0] != self.objective:
            raise ValueError("quadratic constraints are not supported")
        # Some writers put the quadratic part after a first ENDATA, under a second NAME.
        if keyword in (*_ROW_SECTIONS, "COLUMNS") and self.columns:
            raise ValueError(f"{keyword} comes after the columns were read")
        self.section = keyword
        if arguments and keyword != "QSECTION":
            self.handlers[keyword](arguments)

    def read_name(self, fields: list[str]) -> None:
        self.name = self.name or " ".join(fields)

    def read_sense(self, fields: list[str]) -> None:
        if not re.fullmatch("(MAX|MIN)(IMI[SZ]E)?", " ".join(fields).upper()):
            raise ValueError(f"the sense must be MAX or MIN, not {' '.join(fields)[:40]!r}")
        self.sense = "maximize" if fields[0].upper().startswith("MAX") else "minimize"

    def read_objective_name(self, fields: list[str]) -> None:
        if self.rows:
            raise ValueError("OBJNAME must come before ROWS")
        self.objective = fields[0]

    def read_row(self, fields: list[str]) -> None:
        fields = self.without_comment(fields, 2)
        kind = fields[0].upper()
        if len(fields) != 2 or kind not in ("N", "L", "G", "E"):
            raise ValueError("a row needs a type, N, L, G or E, and then a name")
        if fields[1] in self.rows:
            raise ValueError(f"row {fields[1]!r} is declared twice")
        if kind == "N":
            self.objective = self.objective or fields[1]
            self.rows[fields[1]] = _OBJECTIVE if fields[1] == self.objective else _SPARE
        else:
            self.rows[fields[1]] = len(self.kinds)
            self.kinds.append(kind)

    def without_comment(self, fields: list[str], start: int) -> list[str]:
        for at in range(start, len(fields)):
            if (
                fields[at][0] == "$"
                and fields[at] not in self.rows
                and fields[at] not in self.columns
            ):
                return fields[:at]
        return fields

    @staticmethod
    def look_up(table: dict[str, int], name: str, kind: str) -> int:
        if name not in table:
            raise ValueError(f"{kind} {name[:40]!r} was not declared")
        return table[name]

    def read_column(self, fields: list[str]) -> None:
        fields = self.without_comment(fields, 3)
        if (
            len(fields) > 1
            and fields[1].upper().strip("'\"") == "MARKER"
            and fields[1] not in self.rows
        ):
            raise ValueError("integer variables are not supported")
        if len(fields) not in (3, 5):
            raise ValueError("expected a column and then one or two pairs of a row and a value")
        self.column = fields[0]
        column = self.columns.setdefault(self.column, len(self.columns))
        for name, token in zip(fields[1::2], fields[2::2], strict=True):
            row, value = self.look_up(self.rows, name, "row"), _number(token)
            if row != _SPARE:
                (self.costs if row == _OBJECTIVE else self.entries).add(
                    max(row, 0), column, value, self.line
                )

    def is_first_set(self, name: str) -> bool:
        """A file may offer several sets of sides, of which the first counts."""
        if not name or self.set_names.setdefault(self.section, name) == name:
            return True
        self.ignored_sets.add(f"{self.section} set {name!r}")
        return False

    def read_side(self, fields: list[str]) -> None:
        fields = self.without_comment(fields, 2)
        if not 2 <= len(fields) <= 5:
            raise ValueError("expected one or two pairs of a row and a value")
        named = len(fields) % 2
        for name, token in zip(fields[named::2], fields[named + 1 :: 2], strict=True):
            row = self.look_up(self.rows, name, "row")
            value = _number(token, side=row != _OBJECTIVE)
            if row == _SPARE or not self.is_first_set(fields[0] if named else ""):
                continue
            if self.sides[self.section].setdefault(row, value) != value:
                raise ValueError(f"row {name!r} has two values in {self.section}")

    def read_bound(self, fields: list[str]) -> None:
        kind, *rest = self.without_comment(fields, 3)
        kind = kind.upper()
        if kind in ("BV", "LI", "UI", "SC", "SI"):
            raise ValueError(f"bound type {kind} is not supported: variables must be continuous")
        if kind not in ("UP", "LO", "FX", "FR", "MI", "PL"):
            raise ValueError(f"{kind[:40]!r} is not a type of bound")
        value = math.nan
        if (
            kind in ("UP", "LO", "FX")
            or len(rest) == 3
            or (rest[1:] and rest[1] not in self.columns and rest[0] in self.columns)
        ):
            value = _number(rest.pop(), side=True)
        if len(rest) not in (1, 2):
            raise ValueError("expected a type of bound, a set, a column and a value")
        if not self.is_first_set("".join(rest[:-1])):
            return
        # OR-Tools names a variable that has no entries only here.
        if len(rest) == 2 and rest[1] not in self.columns:
            self.only_bounded.append(rest[1])
            self.columns[rest[1]] = len(self.columns)
        column = self.look_up(self.columns, rest[-1], "column")
        if kind in ("LO", "FX", "FR", "MI"):
            self.lb[column] = value if kind in ("LO", "FX") else -math.inf
        if kind in ("UP", "FX", "FR", "PL"):
            self.ub[column] = value if kind in ("UP", "FX") else math.inf

    def read_curvature(self, fields: list[str]) -> None:
        if len(fields) not in (3, 5):
            raise ValueError("expected two columns and a value")
        i = self.look_up(self.columns, fields[0], "column")
        for name, token in zip(fields[1::2], fields[2::2], strict=True):
            j = self.look_up(self.columns, name, "column")
            entries = self.square if self.section == "QMATRIX" else self.triangle
            entries.add(i, j, _number(token), self.line)

    def refuse_both_triangles(self) -> None:
        """Repeats add up. But readers disagree on an entry that comes with its mirror image."""
        seen: set[tuple[int, int]] = set()
        entries = self.triangle
        for i, j, line in zip(entries.rows, entries.columns, entries.lines, strict=True):
            if i != j and (j, i) in seen:
                raise _LineError(line, "this entry was given before, as its mirror image")
            seen.add((i, j))

    def hessian(self) -> Any:
        from scipy import sparse

        shape = (len(self.columns),) * 2
        triangle, square = self.triangle.summed(shape), self.square.summed(shape)
        self.refuse_both_triangles()
        if square.nnz:
            places = np.asarray(self.square.rows), np.asarray(self.square.columns)
            unequal = ~np.isclose(square[places[::-1]], square[places], rtol=1e-6, atol=0)
            if unequal.any():
                raise _LineError(
                    self.square.lines[int(unequal.argmax())],
                    "QMATRIX lacks this entry's mirror image",
                )
        total = triangle + (sparse.triu(triangle, 1) + sparse.tril(triangle, -1)).T + square
        return total if total.nnz else None

    def row_sides(self) -> tuple[Any, Any]:
        lower, upper = np.full((2, len(self.kinds)), [[-np.inf], [np.inf]])
        for row, kind in enumerate(self.kinds):
            side = self.sides["RHS"].get(row, 0.0)
            width = self.sides["RANGES"].get(row, 0.0 if kind == "E" else math.inf)
            if kind == "G" or (kind == "E" and width > 0):
                lower[row], upper[row] = (
                    side,
                    side + abs(width) if math.isfinite(width) else math.inf,
                )
            else:
                lower[row], upper[row] = (
                    side - abs(width) if math.isfinite(width) else -math.inf,
                    side,
                )
        return lower, upper

    def problem(self) -> Problem:
        n = len(self.columns)
        if n == 0:
            raise _LineError(self.line, "the file has no columns")
        if self.objective is not None and self.rows.get(self.objective) != _OBJECTIVE:
            raise _LineError(self.line, f"OBJNAME names {self.objective!r}, which is not an N row")
        for ignored in sorted(self.ignored_sets):
            warnings.warn(f"{ignored} is ignored: only the first set is read", stacklevel=4)
        if self.only_bounded:
            message = f"{self.only_bounded[0]!r} has bounds, but is in no row and has no cost"
            warnings.warn(message, stacklevel=4)
        lb, ub = np.zeros(n), np.full(n, np.inf)
        ub[list(self.ub)] = list(self.ub.values())
        if freed := [j for j in np.flatnonzero(ub < 0).tolist() if j not in self.lb]:
            lb[freed] = -np.inf
            warnings.warn(
                f"{list(self.columns)[freed[0]]} has a negative upper bound and no lower one, so "
                "it is free below; some solvers keep 0 there",
                stacklevel=4,
            )
        lb[list(self.lb)] = list(self.lb.values())
        sign, P = (-1 if self.sense == "maximize" else 1), self.hessian()
        return from_ranges(
            None if P is None else sign * P,
            sign * self.costs.matrix((1, n)).toarray()[0],
            self.entries.matrix((len(self.kinds), n)),
            *self.row_sides(),
            [name for name, row in self.rows.items() if row >= 0],
            lb=lb,
            ub=ub,
            constant=0.0 - self.sides["RHS"].get(_OBJECTIVE, 0.0),
            sense=self.sense,
            name=self.name,
            variable_names=list(self.columns),
        )


def parse(text: str) -> Problem:
    """Fixed columns matter only where names hold spaces, and such a file fails as a free one."""
    try:
        parser = _Parser(str.split).read(text)
    except _LineError as free:
        try:
            parser = _Parser(_fixed_fields).read(text)
        except _LineError as fixed:
            raise (fixed if fixed.line > free.line else free) from None
    return parser.problem()
