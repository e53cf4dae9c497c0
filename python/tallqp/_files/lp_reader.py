"""The LP format of CPLEX, as PuLP, Pyomo, HiGHS, Gurobi and people write it."""

from __future__ import annotations

import math
import re
import warnings
from array import array
from typing import Any, NoReturn

import numpy as np

from .._arrays import ABSENT_SIDE
from .._problem import Problem
from .ranges import from_ranges

#: Few readers take a row with two sides. So it is written twice, first with this after its name.
LOWER_HALF = "~lower"

_SECTIONS = {
    "minimize": r"min(?:imi[sz]e|imum)?",
    "maximize": r"max(?:imi[sz]e|imum)?",
    "rows": r"subject[ \t]+to|such[ \t]+that|s\.t\.?|st\.?|lazy[ \t]+constraints(?:[ \t]+\d$)?",
    "bounds": r"bounds?",
    "unsupported": r"general[ \t]+constraints|gen(?:erals?)?|integers?|bin(?:ary|aries)?"
    r"|semi(?:s|-continuous)?|sos|pwlobj|user[ \t]+cuts|scenario",
    "end": r"end",
}
KEYWORD = "|".join(f"(?P<{name}>{words})" for name, words in _SECTIONS.items())

# Every repetition is possessive, so that no text takes more than linear time.
_NUMBER = r"(?:[0-9]++\.?+[0-9]*+|\.[0-9]++)(?:[eE][+-]?+[0-9]++)?+"
_LETTER = r"[^\s\x00-\x1f+\-*^<>=:\[\]−–≤≥]"
_NAME = rf"(?![0-9,;/]|\.[0-9]){_LETTER}(?:{_LETTER}|\[[^\s\[\]]*+\])*+"
#: Gurobi sets blanks around every name, and allows signs inside one.
_GUROBI_NAME = r"[^\s0-9+\-*^<>=:\[\]]\S*+"
_GUROBI_MARK = re.compile(r"^\\ LP format - for model browsing", re.MULTILINE)
_TITLE = re.compile(r"^\\(?:\* (.*) \*\\| Model (.*)| ?Problem name: (.*))$", re.MULTILINE)

_HEADING = re.compile(rf"^[^\S\n]*+(?:{KEYWORD})(?![^\s:])", re.IGNORECASE | re.MULTILINE)
_USED_AS_NAME = re.compile(r"[^\S\n]*+(?:[<>=*^+-]|free\b|:[^\S\n]*+\S)", re.IGNORECASE)
_LABEL = re.compile(r"\s*+([^\s:<>=]++)[^\S\n]*+:")
_RELATION = re.compile(r"\s*+(<=|=<|>=|=>|==?|<|>)")
_SIDE = re.compile(rf"\s*+([+-]?)\s*+({_NUMBER}|inf(?:inity)?(?!{_LETTER}))", re.IGNORECASE)
_FREE = re.compile(r"\s++free(?!\S)", re.IGNORECASE)
_OPENING = re.compile(r"\s*+([+-]?)\s*+\[")
_CLOSING = re.compile(rf"\s*+\](?:\s*+/\s*+({_NUMBER}))?")
_SQUARED = re.compile(r"\s*+\^\s*+2(?![0-9.])")
_TIMES = re.compile(r"\s*+\*")
_COLON = re.compile(r"[^\S\n]*+:")
_LINE_END = re.compile(r"[^\S\n]*+$", re.MULTILINE)
_WORD = re.compile(r"\s*+(\S{0,40})")
_BLANKS = re.compile(r"\s*+")
_MIRRORED = {"<": ">", ">": "<", "=": "="}


class _Parser:
    def __init__(self, text: str) -> None:
        head = text[:1000]
        title = _TITLE.search(head)
        self.title = next(filter(None, title.groups()), None) if title else None
        self.is_gurobi = bool(_GUROBI_MARK.search(head))
        name = _GUROBI_NAME if self.is_gurobi else _NAME
        self.name = re.compile(rf"\s*+({name})")
        self.term = re.compile(rf"\s*+((?:[+-]\s*+)*+)({_NUMBER})?+\s*+({name})?+")
        self.text = re.sub(r"\\[^\n]*+", "", text).rstrip("\x1a \t\n")
        self.at, self.stop = 0, len(self.text)
        self.sense, self.constant = "", 0.0
        self.columns: dict[str, int] = {}
        self.costs = array("q"), array("d")
        self.products = array("d"), array("q"), array("q")
        self.entries, self.starts = (array("q"), array("d")), array("q", [0])
        self.sides = array("d"), array("d")
        self.labels: list[str | None] = []
        self.bounds: tuple[dict[int, float], dict[int, float]] = {}, {}

    def take(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        if match := pattern.match(self.text, self.at, self.stop):
            self.at = match.end()
        return match

    def peek(self, pattern: re.Pattern[str]) -> re.Match[str] | None:
        return pattern.match(self.text, self.at, self.stop)

    def next_word(self) -> str:
        return (self.peek(_WORD) or ("", ""))[1]

    def fail(self, cause: str) -> NoReturn:
        raise ValueError(f"line {self.text.count(chr(10), 0, self.at) + 1}: {cause}")

    def expected(self, what: str) -> NoReturn:
        if not (word := self.next_word()):
            self.fail(f"expected {what}, but the section ends")
        self.take(_BLANKS)
        if word.startswith(";"):
            self.fail("a statement ends in ';' as in lp_solve's own format, which is not supported")
        self.fail(f"expected {what}, not {word!r}")

    def headings(self) -> list[re.Match[str]]:
        """A variable or a row may be named like a section."""
        found: list[re.Match[str]] = []
        for match in _HEADING.finditer(self.text):
            is_sense = match.lastgroup in ("minimize", "maximize")
            is_first_of_rows = match.lastgroup == "rows" and len(found) == 1
            if is_sense:
                is_heading = not found or bool(_LINE_END.match(self.text, match.end()))
            else:
                is_heading = is_first_of_rows or not _USED_AS_NAME.match(self.text, match.end())
            if is_heading:
                found.append(match)
        return found

    def parse(self) -> Problem:
        headings = self.headings()
        first = headings[0] if headings else None
        if not first or first.lastgroup not in ("minimize", "maximize"):
            self.expected("Minimize or Maximize")
        if self.text[: first.start()].strip():
            self.expected("Minimize or Maximize")
        stops = [*(heading.start() for heading in headings[1:]), len(self.text)]
        for heading, stop in zip(headings, stops, strict=True):
            self.at, self.stop = heading.end(), stop
            self.take(_COLON)
            self.read_section(heading.lastgroup or "", heading[0].strip())
        if headings[-1].lastgroup != "end":
            self.fail("the file ends without End; is it cut short?")
        if not self.columns:
            self.fail("the file has no variables")
        return self.problem()

    def read_section(self, kind: str, word: str) -> None:
        if kind in ("minimize", "maximize"):
            if self.sense or self.next_word().lower() == "multi-objectives":
                self.fail("several objectives are not supported")
            self.sense = kind
            self.take(_LABEL)
            self.constant = self.read_sum(self.costs, may_be_curved=True)
            if self.next_word():
                self.expected("+, - or Subject To")
        while self.next_word():
            if kind == "rows":
                self.read_row()
            elif kind == "bounds":
                self.read_bound()
            elif kind == "end":
                self.expected("nothing after End")
            else:
                self.fail(f"{word} is not supported: tallqp solves continuous LPs and QPs")

    def column(self, name: str) -> int:
        return self.columns.setdefault(name, len(self.columns))

    def take_term(self, is_first: bool) -> tuple[float, str | None] | None:
        """A coefficient and its variable, if any."""
        match = self.term.match(self.text, self.at, self.stop)
        assert match is not None
        signs, number, name = match.groups()
        if not (signs or (is_first and (number or name))):
            return None
        if not (number or name):
            self.at = match.end(1)
            self.expected("a number or a variable")
        self.at = match.end(3 if name else 2)
        value = float(number) if number else 1.0
        if value == math.inf or (name and name.lower() in ("inf", "infinity", "nan")):
            self.fail(f"the term {match[0].strip()[:40]!r} is not finite")
        return -value if signs.count("-") % 2 else value, name

    def read_sum(self, entries: tuple[array[int], array[float]], may_be_curved: bool) -> float:
        """Returns its constant."""
        constant, is_first = 0.0, True
        while True:
            if (opening := self.peek(_OPENING)) and (is_first or opening[1]):
                self.at = opening.end()
                if not may_be_curved:
                    self.fail("quadratic constraints are not supported")
                self.read_products(-1.0 if opening[1] == "-" else 1.0)
            elif not may_be_curved and self.text.startswith(" ->", self.at):
                self.fail("indicator constraints are not supported")
            elif term := self.take_term(is_first):
                if term[1] is None:
                    constant += term[0]
                else:
                    entries[0].append(self.column(term[1]))
                    entries[1].append(term[0])
            else:
                return constant
            is_first = False

    def read_products(self, sign: float) -> None:
        values, lefts, rights = self.products
        first = len(values)
        while term := self.take_term(len(values) == first):
            value, left = term
            if left is None:
                self.expected("a variable")
            if self.take(_SQUARED):
                right = left
            elif self.take(_TIMES):
                right = (self.take(self.name) or self.expected("a variable"))[1]
            else:
                self.expected("^ 2 or * and a variable")
            values.append(sign * value)
            lefts.append(self.column(left))
            rights.append(self.column(right))
        divisor = float((self.take(_CLOSING) or self.expected("+, - or ]"))[1] or 1)
        if not 0 < divisor < math.inf:
            self.fail(f"the quadratic part is divided by {divisor}")
        values[first:] = array("d", (value / divisor for value in values[first:]))

    def take_side(self) -> float | None:
        if not (match := self.take(_SIDE)):
            return None
        value = float(match[1] + match[2])
        return math.copysign(math.inf, value) if abs(value) >= ABSENT_SIDE else value

    def take_relation(self) -> str | None:
        match = self.take(_RELATION)
        return match and (match[1].strip("=") or "=")

    def leading_limit(self) -> dict[str, float]:
        """As in 2 <= x, by the relation that x has to it."""
        start = self.at
        if (side := self.take_side()) is not None and (relation := self.take_relation()):
            return {_MIRRORED[relation]: side}
        self.at = start
        return {}

    def with_trailing_limit(self, limits: dict[str, float]) -> tuple[float | None, float | None]:
        if relation := self.take_relation():
            if limits and {relation, *limits} != {"<", ">"}:
                self.fail("a range needs two relations that point the same way")
            if (side := self.take_side()) is None:
                self.expected("a number on the right-hand side")
            limits[relation] = side
        elif not limits:
            self.expected("+, -, <=, >= or =")
        return limits.get(">", limits.get("=")), limits.get("<", limits.get("="))

    def read_row(self) -> None:
        label = self.take(_LABEL)
        limits = self.leading_limit()
        constant = self.read_sum(self.entries, may_be_curved=False)
        lower, upper = self.with_trailing_limit(limits)
        # Else the z of x <= 2 z would open the next row.
        if not (self.peek(_LINE_END) or self.peek(_LABEL)):
            if self.next_word().startswith("->"):
                self.fail("indicator constraints are not supported")
            self.expected("the end of the row after its right-hand side")
        self.labels.append(label and label[1])
        self.sides[0].append(-math.inf if lower is None else lower - constant)
        self.sides[1].append(math.inf if upper is None else upper - constant)
        self.starts.append(len(self.entries[0]))
        self.join_halves()

    def join_halves(self) -> None:
        if len(self.labels) < 2 or self.labels[-2] != f"{self.labels[-1]}{LOWER_HALF}":
            return
        first, second, _ = self.starts[-3:]
        lower, upper = self.sides
        is_pair = upper[-2] == math.inf and lower[-1] == -math.inf
        if is_pair and all(part[first:second] == part[second:] for part in self.entries):
            del self.entries[0][second:], self.entries[1][second:], self.starts[-1]
            del self.labels[-2], lower[-1], upper[-2]

    def read_bound(self) -> None:
        limits = self.leading_limit()
        column = self.column((self.take(self.name) or self.expected("a variable"))[1])
        if not limits and self.take(_FREE):
            sides: tuple[float | None, ...] = -math.inf, math.inf
        elif limits or self.peek(_RELATION):
            sides = self.with_trailing_limit(limits)
        else:
            self.expected("<=, >=, = or free")
        for bounds, side in zip(self.bounds, sides, strict=True):
            if side is not None:
                bounds[column] = side

    def row_names(self) -> list[str]:
        taken, names = set(self.labels), []
        for k, label in enumerate(self.labels):
            name = label or f"R{k}"
            while label is None and name in taken:
                name += "_"
            names.append(name)
        return names

    def box(self) -> tuple[Any, Any]:
        lb, ub = np.zeros(len(self.columns)), np.full(len(self.columns), np.inf)
        for side, given in zip((lb, ub), self.bounds, strict=True):
            side[list(given)] = list(given.values())
        if crossed := [j for j in np.flatnonzero(ub < 0).tolist() if j not in self.bounds[0]]:
            warnings.warn(
                f"{list(self.columns)[crossed[0]]} has a negative upper bound, and its lower bound "
                "is 0 as none is given",
                stacklevel=6,
            )
        return lb, ub

    def problem(self) -> Problem:
        from scipy import sparse

        n, sign = len(self.columns), -1 if self.sense == "maximize" else 1
        q = np.bincount(np.asarray(self.costs[0]), np.asarray(self.costs[1]), n).astype(float)
        values, lefts, rights = map(np.asarray, self.products)
        half = sparse.csr_array((values, (lefts, rights)), shape=(n, n))
        columns, values = map(np.array, self.entries)
        rows = sparse.csr_array((values, columns, self.starts), shape=(len(self.labels), n))
        rows.sum_duplicates()
        lb, ub = self.box()
        names, constant = list(self.columns), self.constant
        # Gurobi writes the objective's constant as the cost of a variable that is fixed at 1.
        j = self.columns.get("Constant", -1) if self.is_gurobi and n > 1 else -1
        if j >= 0 and lb[j] == ub[j] == 1 and not any(j in at for at in (columns, lefts, rights)):
            kept, constant = np.delete(np.arange(n), j), constant + q[j]
            q, lb, ub, rows, half = q[kept], lb[kept], ub[kept], rows[:, kept], half[kept][:, kept]
            del names[j]
        return from_ranges(
            sign * (half + half.T) if half.nnz else None, sign * q + 0.0, rows,
            np.asarray(self.sides[0]), np.asarray(self.sides[1]), self.row_names(),
            lb=lb, ub=ub, constant=constant, sense=self.sense, name=self.title,
            variable_names=names,
        )  # fmt: skip


def parse(text: str) -> Problem:
    return _Parser(text).parse()
