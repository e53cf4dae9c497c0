"""Solves a problem as it changes."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any, Unpack

import numpy as np
from numpy.typing import ArrayLike

from .. import _core
from .._arrays import core_rows, is_lazy, row_matrix, vector
from .._budget import checked_budgets, core_budgets
from .._cones import checked_cones, core_cones
from .._gradients import Gradients, gradients_from_core
from .._keywords import Options
from .._memory import raises_too_large
from .._options import check_names
from .._oracle import RowOracle
from .._problem import FIELDS, MATRICES, Problem, square_matrix
from .._result import Result, Status
from .borrowing import hold
from .crossing import annotated, is_bare, spare_memory, starting_point
from .hooks import take_hooks

_PLACES = {name: place for place, name in enumerate((*FIELDS, "budgets", "cones"))}
_BORROWED = ("G", "budgets", "cones")


_LISTS: dict[str, Callable[[Any, int], tuple[Any, ...]]] = {
    "budgets": lambda given, n: core_budgets(checked_budgets(given, n)),
    "cones": lambda given, n: core_cones(checked_cones(given, n)),
}


class Engine:
    """The core's solver with all that it only borrows, so that none outlives the rest."""

    def __init__(
        self, arrays: tuple[Any, ...], options: dict[str, Any], is_modelled: bool = False
    ) -> None:
        hooks = take_hooks(options)
        self._hooks: tuple[Any, ...] = hooks
        self._rows = {name: hold(arrays[_PLACES[name]]) for name in _BORROWED}
        self.core = _core.Solver(arrays, options, hooks, is_modelled)

    def set_options(self, options: dict[str, Any]) -> None:
        hooks = take_hooks(options)
        # Both are held until it is sure which the core has.
        self._hooks += hooks
        self.core.set_options(options, hooks)
        self._hooks = hooks

    def update(self, arrays: tuple[Any, ...]) -> None:
        given = [
            name for name in _BORROWED if (part := arrays[_PLACES[name]]) is not None and len(part)
        ]
        if not given:
            self.core.update(arrays)
            return
        # Both are held until it is sure which the core has, since Ctrl-C can come at any line.
        old, new = self._rows, {name: hold(arrays[_PLACES[name]]) for name in given}
        self._rows = {name: old[name] + new.get(name, []) for name in _BORROWED}
        try:
            self.core.update(arrays)
        except (ValueError, RuntimeError):
            self._rows = old
            raise
        self._rows = old | new


class Solver:
    """Solves a problem as it changes, reusing the set-up and the last solution.

    It keeps its own copy of everything but G and the cones: after changing their entries in place,
    pass them to `update`. A refused call changes nothing.

    Parameters
    ----------
    problem
        Its G has to be an array.
    **options
        Any of `Options`, such as method, tol, max_iter, time_limit, threads and verbose.
    """

    @raises_too_large
    def __init__(self, problem: Problem, **options: Unpack[Options]) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"Solver takes a tallqp.Problem, not {type(problem).__name__}")
        check_names(options)
        if problem._is_remote():
            raise ValueError("Solver needs G itself; pass a RowOracle or a Dask array to solve()")
        self._problem = problem = problem.replace()
        settings = dict(options)
        spare_memory(problem, settings)
        self._n, self._m, self._p = problem.n, problem.m, problem.p
        self._lists = {name for name in _LISTS if getattr(problem, name)}
        self._is_bare = is_bare(problem)
        # Threads take turns. A call from its own callback gets by, and the core refuses it.
        self._turn = threading.RLock()
        self._status: Status | None = None
        self._engine = Engine(problem._arrays(), settings)

    def solve(self, x0: ArrayLike | None = None) -> Result:
        """Solves the problem as it now stands.

        Parameters
        ----------
        x0
            A starting point. Without it, a solve after `update` or `add_rows` starts from the last
            solution.
        """
        start = None if x0 is None else starting_point(x0, self._n)
        with self._turn:
            self._status = None
            result = self._engine.core.solve(start)
            self._status = result.status
            return result if self._is_bare else annotated(result, self._problem)

    @raises_too_large
    def gradients(self, dx: ArrayLike) -> Gradients:
        """The gradients of dx'x, for the x of the last solve, with respect to all the data.

        That solve must have found an optimum, and nothing may have changed since.

        Parameters
        ----------
        dx
            An entry for each variable.
        """
        slopes = vector("dx", dx, self._n, "variables")
        with self._turn:
            if (status := self._status) not in ("optimal", "local_optimum"):
                outcome = "there was none" if status is None else f"it ended as {status}"
                raise ValueError(f"gradients need a solve that found an optimum, but {outcome}")
            return gradients_from_core(*self._engine.core.gradients(slopes))

    def update(self, **changes: Any) -> None:
        """Replaces any of the problem's arrays.

        Parameters
        ----------
        **changes
            Arrays by their names in `Problem`. A new G replaces added rows too, and `budgets`
            and `cones` replace all of their kind.
        """
        with self._turn:
            if self._engine.core.update_if_plain(changes, self._n, self._m, self._p):
                return
            if not changes.keys() <= _PLACES.keys():
                unknown = min(changes.keys() - _PLACES.keys())
                raise TypeError(f"update takes {', '.join(_PLACES)}, not {unknown!r}")
            arrays: list[Any] = [*[None] * len(FIELDS), (), ()]
            matrices = {} if changes.keys().isdisjoint(MATRICES) else self._matrices(changes)
            m = matrices["G"].shape[0] if "G" in matrices else self._m
            p = matrices["A"].shape[0] if "A" in matrices else self._p
            sizes = {"variable": (self._n, "variables"), "equality": (p, "rows in A")}
            for name, value in changes.items():
                if value is None:
                    continue
                if name in matrices:
                    arrays[_PLACES[name]] = core_rows(matrices[name])
                elif name in _LISTS:
                    arrays[_PLACES[name]] = _LISTS[name](value, self._n)
                    if not arrays[_PLACES[name]] and name in self._lists:
                        kind = name.removesuffix("s")
                        raise ValueError(f"update cannot remove every {kind}; make a new Solver")
                else:
                    size = sizes.get(FIELDS[name], (m, "rows in G"))
                    arrays[_PLACES[name]] = vector(name, value, *size)
            self._engine.update(tuple(arrays))
            self._lists |= {name for name in _LISTS if arrays[_PLACES[name]]}
            # Names stay only while they still fit.
            if m != self._m:
                self._m, self._problem.row_names = m, None
            if p != self._p:
                self._p, self._problem.equality_names = p, None

    @raises_too_large
    def add_rows(
        self,
        G: Any,
        h: ArrayLike | None = None,
        *,
        h_lower: ArrayLike | None = None,
        penalty: ArrayLike | None = None,
        quadratic_penalty: ArrayLike | None = None,
        penalty_lower: ArrayLike | None = None,
        quadratic_penalty_lower: ArrayLike | None = None,
        max_slope: ArrayLike | None = None,
    ) -> None:
        """Appends a copy of these rows to G. Their multipliers come last in z.

        Parameters
        ----------
        G, h, h_lower
            The new rows and their sides.
        penalty, quadratic_penalty, penalty_lower, quadratic_penalty_lower, max_slope
            Their prices, as in `Problem`.
        """
        more = Problem(
            None, np.zeros(self._n), G, h,
            h_lower=h_lower, penalty=penalty, quadratic_penalty=quadratic_penalty,
            penalty_lower=penalty_lower, quadratic_penalty_lower=quadratic_penalty_lower,
            max_slope=max_slope,
        )  # fmt: skip
        if more._is_remote():
            raise ValueError("add_rows needs the rows themselves, not a RowOracle or a Dask array")
        with self._turn:
            self._engine.core.add_rows(more._arrays())
            if (names := self._problem.row_names) is not None:
                self._problem.row_names = [*names, *map(str, range(self._m, self._m + more.m))]
            self._m += more.m

    @raises_too_large
    def _matrices(self, changes: dict[str, Any]) -> dict[str, Any]:
        if isinstance(changes.get("G"), RowOracle) or is_lazy(changes.get("G")):
            raise ValueError("update needs G itself, not a RowOracle or a Dask array")
        given = (name for name in MATRICES if changes.get(name) is not None)
        matrices = {name: row_matrix(name, changes[name], self._n) for name in given}
        if "P" in matrices:
            square_matrix(matrices["P"], self._n)
        for name, count in (("G", self._m), ("A", self._p)):
            if name in matrices and matrices[name].shape[0] == 0 and count > 0:
                raise ValueError(f"update cannot remove every row of {name}; make a new Solver")
        return matrices
