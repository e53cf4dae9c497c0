"""Shows on standard error how far a long job has come."""

from __future__ import annotations

import math
import sys
import time

from ._users_text import escaped

#: Seconds after which a job is long enough to show its progress unasked.
_LONG = 2.0
_BAR_LENGTH = 20


class Progress:
    """A terminal has one line that is rewritten, and a file a line for each change."""

    def __init__(self, shown: bool | None) -> None:
        delay = _LONG if shown is None else 0 if shown else math.inf
        self._begins, self._line = time.perf_counter() + delay, ""

    def show(self, line: str) -> None:
        if line != self._line and time.perf_counter() >= self._begins:
            self._line = line
            self._write(escaped(line))

    def show_bar(self, job: str, done: int, total: int) -> None:
        filled = _BAR_LENGTH * done // total
        self.show(f"{job} [{'#' * filled:{_BAR_LENGTH}}] {filled / _BAR_LENGTH:.0%}")

    def end(self) -> None:
        if self._line and sys.stderr.isatty():
            self._write("")

    @staticmethod
    def _write(line: str) -> None:
        sys.stderr.write(f"\r\x1b[K{line}" if sys.stderr.isatty() else f"{line}\n")
        sys.stderr.flush()
