"""The entry points."""

from __future__ import annotations

import threading
from collections.abc import Callable
from typing import Any

from numpy.typing import ArrayLike

from . import _core
from ._arrays import Array, vector
from ._options import unknown_option
from ._problem import Problem
from ._result import Iteration, Result, result_from_core, unpack_iterations

Callback = Callable[[Iteration], object]


def _relay(callback: Callback | None) -> Callable[[bytes, Array], bool] | None:
    if callback is None:
        return None
    if not callable(callback):
        raise ValueError(f"option callback must be callable, not {callback!r}")
    return lambda record, x: bool(callback(unpack_iterations(record, x)[0]))


def _start_core(problem: Problem, options: dict[str, Any]) -> _core.Solver:
    try:
        return _core.Solver(problem._arrays(), options)
    except KeyError as error:
        raise unknown_option(error.args[0]) from None


def _starting_point(x0: ArrayLike | None, n: int) -> Array | None:
    return None if x0 is None else vector("x0", x0, n, "variables")


class Solver:
    """Holds a problem's set-up between solves. The options are those of `solve`."""

    def __init__(self, problem: Problem, *, callback: Callback | None = None, **options: Any) -> None:
        if not isinstance(problem, Problem):
            raise TypeError(f"Solver takes a tallqp.Problem, not {type(problem).__name__}")
        self._problem = problem.replace()
        self._callback = _relay(callback)
        self._core = _start_core(self._problem, options)
        self._lock = threading.Lock()

    def solve(self, x0: ArrayLike | None = None) -> Result:
        start = _starting_point(x0, self._problem.n)
        with self._lock:
            return result_from_core(self._core.solve(start, self._callback))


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
    core = _start_core(problem, options)
    return result_from_core(core.solve(_starting_point(x0, problem.n), _relay(callback)))
