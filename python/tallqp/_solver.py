"""The entry points."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core
from ._arrays import Array, vector
from ._hooks import Callback, take_hooks
from ._options import check_names
from ._problem import FIELDS, Problem, equality_matrix, hessian, row_matrix
from ._result import Result, result_from_core


def _starting_point(x0: ArrayLike | None, n: int) -> Array | None:
    return None if x0 is None else vector("x0", x0, n, "variables")


class _Turn:
    """Makes threads take turns with one solver, and refuses a call from its own callback."""

    def __init__(self) -> None:
        self._lock = threading.RLock()
        self._busy = False

    def __enter__(self) -> None:
        self._lock.acquire()
        if self._busy:
            self._lock.release()
            raise RuntimeError("a Solver cannot be used from its own callback")
        self._busy = True

    def __exit__(self, *exception: object) -> None:
        self._busy = False
        self._lock.release()


class Solver:
    """Solves a problem as it changes, reusing the set-up and the last solution.

    The options are those of `solve`. The solver keeps its own copy of everything but G: after
    changing G's entries in place, pass G to `update`. A refused call changes nothing.
    """

    def __init__(
        self, problem: Problem, *, callback: Callback | None = None, **options: Any
    ) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"Solver takes a tallqp.Problem, not {type(problem).__name__}")
        check_names(options)
        problem = problem.replace()
        self._n, self._m, self._p = problem.n, problem.m, problem.p
        # The core only borrows these two.
        self._rows = problem.G
        self._hooks = take_hooks(callback, options)
        self._core = _core.Solver(problem._arrays(), options, self._hooks)
        self._turn = _Turn()

    def solve(self, x0: ArrayLike | None = None) -> Result:
        """After `update` or `add_rows`, and without x0, this starts from the last solution."""
        start = _starting_point(x0, self._n)
        with self._turn:
            return result_from_core(self._core.solve(start))

    def update(self, **changes: Any) -> None:
        """Replaces any of the problem's arrays, by name. A new G replaces added rows too."""
        if not changes.keys() <= set(FIELDS):
            unknown = min(changes.keys() - set(FIELDS))
            raise TypeError(f"update takes {', '.join(FIELDS)}, not {unknown!r}")
        with self._turn:
            arrays = self._converted(changes)
            self._core.update(tuple(map(arrays.get, FIELDS)))
            if "G" in arrays:
                self._rows, self._m = arrays["G"], arrays["G"].shape[0]
            if "A" in arrays:
                self._p = len(arrays["A"])

    def add_rows(
        self,
        G: Any,
        h: ArrayLike | None = None,
        *,
        h_lower: ArrayLike | None = None,
        penalty: ArrayLike | None = None,
        quadratic_penalty: ArrayLike | None = None,
    ) -> None:
        """Appends a copy of these rows to G. Their multipliers come last in z."""
        more = Problem(
            None, np.zeros(self._n), G, h,
            h_lower=h_lower, penalty=penalty, quadratic_penalty=quadratic_penalty,
        )  # fmt: skip
        with self._turn:
            self._core.add_rows(more._arrays())
            self._m += more.m

    def _converted(self, changes: dict[str, Any]) -> dict[str, Any]:
        arrays = {name: value for name, value in changes.items() if value is not None}
        counts = {"G": self._m, "A": self._p}
        for name, convert in (("P", hessian), ("G", row_matrix), ("A", equality_matrix)):
            if name in arrays:
                arrays[name] = convert(arrays[name], self._n)
                if arrays[name].shape[0] == 0 and counts[name] > 0:
                    raise ValueError(f"update cannot remove every row of {name}; make a new Solver")
                counts[name] = arrays[name].shape[0]
        for name in arrays.keys() - {"P", "G", "A"}:
            if name in ("q", "lb", "ub"):
                arrays[name] = vector(name, arrays[name], self._n, "variables")
            else:
                owner = "A" if name == "b" else "G"
                arrays[name] = vector(name, arrays[name], counts[owner], f"rows in {owner}")
        return arrays


def solve(
    P: Any,
    q: ArrayLike,
    G: Any = None,
    h: ArrayLike | None = None,
    A: Any = None,
    b: ArrayLike | None = None,
    lb: ArrayLike | None = None,
    ub: ArrayLike | None = None,
    *,
    h_lower: ArrayLike | None = None,
    penalty: ArrayLike | None = None,
    quadratic_penalty: ArrayLike | None = None,
    x0: ArrayLike | None = None,
    callback: Callback | None = None,
    **options: Any,
) -> Result:
    """Minimise ½ x'Px + q'x subject to h_lower ≤ Gx ≤ h, Ax = b and lb ≤ x ≤ ub.

    The data are those of `Problem`; P=None is an LP. x0 is an optional starting point, feasible
    or not. `callback` gets each `Iteration`, and stops the solve by returning true.

    The main options are method="auto", rule="tuned", tol=1e-8, max_iter, time_limit, threads and
    verbose; docs/options.md lists them all. Malformed input raises ValueError.
    """
    problem = Problem(
        P, q, G, h, A, b, lb, ub,
        h_lower=h_lower, penalty=penalty, quadratic_penalty=quadratic_penalty,
    )  # fmt: skip
    return solve_problem(problem, x0, callback, options)


def solve_problem(
    problem: Problem, x0: ArrayLike | None, callback: Callback | None, options: dict[str, Any]
) -> Result:
    check_names(options)
    start = _starting_point(x0, problem.n)
    hooks = take_hooks(callback, options)
    return result_from_core(_core.solve(problem._arrays(), options, hooks, start))
