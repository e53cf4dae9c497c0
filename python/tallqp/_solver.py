"""The entry points."""

from __future__ import annotations

import threading
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from . import _core, _dask
from ._arrays import Array, is_lazy, is_memory_mapped, vector
from ._borrowing import hold
from ._hooks import Callback, take_hooks
from ._options import OPTIONS, check_names
from ._oracle import Consultation, RowOracle
from ._problem import FIELDS, Problem, core_rows, equality_matrix, hessian, row_matrix
from ._result import Result, result_from_core

#: The options that go to the core as they are; a rule may be a function.
_PLAIN_OPTIONS = frozenset(OPTIONS) - {"rule"}
_PLACES = {name: place for place, name in enumerate(FIELDS)}
_MATRICES = {"P": hessian, "G": row_matrix, "A": equality_matrix}


def _starting_point(x0: ArrayLike | None, n: int) -> Array | None:
    return None if x0 is None else vector("x0", x0, n, "variables")


def _spare_memory(problem: Problem, options: dict[str, Any]) -> None:
    """A G on disk may be far larger than memory, and so may its sketch."""
    if is_memory_mapped(problem.G):
        options.setdefault("screening", False)


class _Engine:
    """The core's solver with all that it only borrows, so that none outlives the rest.

    As a context it makes threads take turns, and refuses a call from the solver's own callback.
    """

    def __init__(self, problem: Problem, options: dict[str, Any], hooks: tuple[Any, Any]) -> None:
        arrays = problem._arrays()
        self._hooks = hooks
        self._rows = hold(arrays[_PLACES["G"]])
        self._lock = threading.RLock()
        self._busy = False
        self.core = _core.Solver(arrays, options, hooks)

    def __enter__(self) -> _Engine:
        self._lock.acquire()
        if self._busy:
            self._lock.release()
            raise RuntimeError("a Solver cannot be used from its own callback")
        self._busy = True
        return self

    def __exit__(self, *exception: object) -> None:
        self._busy = False
        self._lock.release()

    def update(self, arrays: tuple[Any, ...]) -> None:
        if (G := arrays[_PLACES["G"]]) is None:
            self.core.update(arrays)
            return
        # Both are held until it is sure which the core has, since Ctrl-C can come at any line.
        old, new = self._rows, hold(G)
        self._rows = old + new
        try:
            self.core.update(arrays)
        except ValueError:
            self._rows = old
            raise
        # An empty G changes nothing in the core, but only replaces one that is empty too.
        self._rows = new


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
        if problem._is_remote():
            raise ValueError("Solver needs G itself; pass a RowOracle or a Dask array to solve()")
        self._problem = problem = problem.replace()
        _spare_memory(problem, options)
        self._n, self._m, self._p = problem.n, problem.m, problem.p
        self._engine = _Engine(problem, options, take_hooks(callback, options))

    def solve(self, x0: ArrayLike | None = None) -> Result:
        """After `update` or `add_rows`, and without x0, this starts from the last solution."""
        start = _starting_point(x0, self._n)
        with self._engine as engine:
            return result_from_core(engine.core.solve(start), self._problem)

    def update(self, **changes: Any) -> None:
        """Replaces any of the problem's arrays, by name. A new G replaces added rows too."""
        if not changes.keys() <= _PLACES.keys():
            unknown = min(changes.keys() - _PLACES.keys())
            raise TypeError(f"update takes {', '.join(FIELDS)}, not {unknown!r}")
        with self._engine as engine:
            arrays: list[Any] = [None] * len(FIELDS)
            matrices = {} if changes.keys().isdisjoint(_MATRICES) else self._matrices(changes)
            m = matrices["G"].shape[0] if "G" in matrices else self._m
            p = len(matrices["A"]) if "A" in matrices else self._p
            for name, value in changes.items():
                if value is None:
                    continue
                if name in matrices:
                    arrays[_PLACES[name]] = core_rows(matrices[name])
                elif name in ("q", "lb", "ub"):
                    arrays[_PLACES[name]] = vector(name, value, self._n, "variables")
                elif name == "b":
                    arrays[_PLACES[name]] = vector(name, value, p, "rows in A")
                else:
                    arrays[_PLACES[name]] = vector(name, value, m, "rows in G")
            engine.update(tuple(arrays))
            # Names stay only while they still fit.
            if m != self._m:
                self._m, self._problem.row_names = m, None
            if p != self._p:
                self._p, self._problem.equality_names = p, None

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
        if more._is_remote():
            raise ValueError("add_rows needs the rows themselves, not a RowOracle or a Dask array")
        with self._engine as engine:
            engine.core.add_rows(more._arrays())
            if (names := self._problem.row_names) is not None:
                self._problem.row_names = [*names, *map(str, range(self._m, self._m + more.m))]
            self._m += more.m

    def _matrices(self, changes: dict[str, Any]) -> dict[str, Any]:
        if isinstance(changes.get("G"), RowOracle) or is_lazy(changes.get("G")):
            raise ValueError("update needs G itself, not a RowOracle or a Dask array")
        matrices = {
            name: convert(changes[name], self._n)
            for name, convert in _MATRICES.items()
            if changes.get(name) is not None
        }
        for name, count in (("G", self._m), ("A", self._p)):
            if name in matrices and matrices[name].shape[0] == 0 and count > 0:
                raise ValueError(f"update cannot remove every row of {name}; make a new Solver")
        return matrices


def solve(
    P: Any,
    q: ArrayLike | None = None,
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

    The data are those of `Problem`, and a `Problem` may stand in for them; P=None is an LP. x0 is
    an optional starting point, feasible or not. `callback` gets each `Iteration`, and stops the
    solve by returning true.

    The main options are method="auto", rule="tuned", tol=1e-8, max_iter, time_limit, threads and
    verbose; docs/options.md lists them all. Malformed input raises ValueError.
    """
    if x0 is None and callback is None and options.keys() <= _PLAIN_OPTIONS:
        arrays = (P, q, G, h, A, b, lb, ub, h_lower, penalty, quadratic_penalty)
        if (fields := _core.solve_if_plain(arrays, options)) is not None:
            return result_from_core(fields)
    if isinstance(P, Problem):
        if any(
            part is not None
            for part in (q, G, h, A, b, lb, ub, h_lower, penalty, quadratic_penalty)
        ):
            raise TypeError("solve takes a Problem or arrays, not both; see Problem.replace")
        problem = P.replace()
    else:
        problem = Problem(
            P, q, G, h, A, b, lb, ub,  # type: ignore[arg-type]
            h_lower=h_lower, penalty=penalty, quadratic_penalty=quadratic_penalty,
        )  # fmt: skip
    return solve_problem(problem, x0, callback, options)


def solve_problem(
    problem: Problem, x0: ArrayLike | None, callback: Callback | None, options: dict[str, Any]
) -> Result:
    check_names(options)
    start = _starting_point(x0, problem.n)
    hooks = take_hooks(callback, options)
    if problem._is_remote():
        return _solve_on_demand(problem, options, hooks, start)
    _spare_memory(problem, options)
    arrays = problem._arrays()
    _held = hold(arrays, start)
    return result_from_core(_core.solve(arrays, options, hooks, start), problem)


def _solve_on_demand(
    problem: Problem, options: dict[str, Any], hooks: tuple[Any, Any], start: Array | None
) -> Result:
    oracle = problem.G
    if is_lazy(oracle):
        oracle = _dask.chunk_oracle(problem, options.get("time_limit"))
    consultation = Consultation(oracle)
    rest = problem.replace(G=None, h=None, h_lower=None, row_names=None)
    # Each round takes an iteration or more, and one row a round is slow going.
    options.setdefault("max_iter", 100_000)
    arrays = rest._arrays()
    _held = hold(arrays, start)
    fields, G, h, origins, rounds = _core.solve_on_demand(
        arrays, options, hooks, start, consultation
    )
    result = result_from_core(fields, problem)
    result.G, result.h, result.rounds = G.reshape(-1, problem.n), h, rounds
    result.labels = consultation.labels(origins)
    return _dask.to_whole_rows(result, problem.m) if is_lazy(problem.G) else result
