"""Solves a problem once."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any, Unpack

from numpy.typing import ArrayLike

from .. import _core
from .._arrays import Array, is_lazy
from .._budget import Budget
from .._cones import Cones
from .._keywords import Options
from .._memory import raises_too_large
from .._options import OPTIONS, check_names
from .._problem import FIELDS, PRICES, Problem, held_fields
from .._result import Result
from .._sources import dask
from .._sources.dask_losses import DaskLosses
from .._sources.oracle_calls import OracleCalls
from .borrowing import hold
from .crossing import annotated, is_bare, spare_memory, starting_point
from .hooks import take_hooks

_MOST_FETCHED_BYTES = 256 * 2**20
#: The options that go to the core as they are; a rule may be a function.
_PLAIN_OPTIONS = frozenset(OPTIONS) - {"rule"}
_solve_if_plain = _core.solve_if_plain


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
    penalty_lower: ArrayLike | None = None,
    quadratic_penalty_lower: ArrayLike | None = None,
    max_slope: ArrayLike | None = None,
    budgets: Iterable[Budget] | None = None,
    cones: Iterable[Cones] | None = None,
    x0: ArrayLike | None = None,
    **options: Unpack[Options],
) -> Result:
    """Minimise ½ x'Px + q'x subject to h_lower ≤ Gx ≤ h, Ax = b and lb ≤ x ≤ ub.

    Parameters
    ----------
    P
        The Hessian, or None for an LP. Or a whole `Problem`, and then no other data.
    q, G, h, A, b, lb, ub, h_lower
        As in `Problem`.
    penalty, quadratic_penalty, penalty_lower, quadratic_penalty_lower, max_slope
        The prices of soft rows, as in `Problem`.
    budgets
        Limits on sums of losses.
    cones
        Second-order cones.
    x0
        A starting point, feasible or not.
    **options
        Any of `Options`, such as method, tol, max_iter, time_limit, threads and verbose.

    Returns
    -------
    Result
        Read its `status` first: an infeasible problem or a limit raises nothing.

    Raises
    ------
    ValueError
        For malformed input.
    TooLargeError
        If the work cannot fit in memory.
    """
    arrays: tuple[Any, ...] = (
        P, q, G, h, A, b, lb, ub, h_lower,
        penalty, quadratic_penalty, penalty_lower, quadratic_penalty_lower, max_slope,
    )  # fmt: skip
    is_simple = x0 is None and budgets is None and cones is None
    if (
        is_simple
        and _PLAIN_OPTIONS.issuperset(options)
        and (result := _solve_if_plain(arrays, options)) is not None
    ):
        return result
    if not isinstance(P, Problem):
        problem = Problem(
            **dict(zip(FIELDS, arrays, strict=True)),
            budgets=() if budgets is None else budgets,
            cones=() if cones is None else cones,
        )
        return solve_problem(problem, x0, dict(options))
    if any(part is not None for part in (*arrays[1:], budgets, cones)):
        raise TypeError("solve takes a Problem or arrays, not both; see Problem.replace")
    return _solve_given(P, x0, options)


def _solve_given(p: Problem, x0: ArrayLike | None, options: Options) -> Result:
    """The caller's own problem, whose attributes may have changed since it was checked."""
    is_simple = x0 is None and not (p.budgets or p.cones) and _PLAIN_OPTIONS.issuperset(options)
    if (
        is_simple
        and is_bare(p)
        and (result := _solve_if_plain(held_fields(p), options)) is not None
    ):
        return result
    return solve_problem(p.replace(), x0, dict(options))


@raises_too_large
def solve_problem(problem: Problem, x0: ArrayLike | None, options: dict[str, Any]) -> Result:
    """The problem and the options are this call's own."""
    check_names(options)
    return annotated(_solve_from(problem, starting_point(x0, problem.n), options), problem)


def _solve_from(problem: Problem, start: Array | None, options: dict[str, Any]) -> Result:
    hooks = take_hooks(options)
    if is_lazy(problem.G) and problem._prices():
        return _solve_in_chunks(problem, options, hooks, start)
    if problem._is_remote():
        return _solve_on_demand(problem, options, hooks, start)
    spare_memory(problem, options)
    arrays = problem._arrays()
    _held = hold(arrays, start)
    return _core.solve(arrays, options, hooks, start)


def _solve_in_chunks(
    problem: Problem, options: dict[str, Any], hooks: tuple[Any, Any], start: Array | None
) -> Result:
    workers = DaskLosses(problem, options.get("time_limit"))
    rest = problem.replace(G=None, h=None, h_lower=None, row_names=None, **dict.fromkeys(PRICES))
    arrays = rest._arrays()
    _held = hold(arrays, start)
    if problem.m:
        found, rows = _core.solve_in_chunks(arrays, options, hooks, start, problem.m, workers)
        result = workers.to_whole_rows(found, rows)
        failed = result.status in ("numerical_error", "inaccurate")
        if not failed or problem.G.nbytes > _MOST_FETCHED_BYTES:
            return result
    # Only on all rows at once can a ray be proved, or a problem be restated in a better basis.
    parts = {name: getattr(problem, name) for name in ("G", "h", "h_lower", *PRICES)}
    fetched = {name: part.compute() for name, part in parts.items() if is_lazy(part)}
    arrays = problem.replace(**fetched)._arrays()
    return _core.solve(arrays, options, hooks, start)


def _solve_on_demand(
    problem: Problem, options: dict[str, Any], hooks: tuple[Any, Any], start: Array | None
) -> Result:
    oracle = problem.G
    if is_lazy(oracle):
        oracle = dask.chunk_oracle(problem, options.get("time_limit"))
    calls = OracleCalls(oracle)
    rest = problem.replace(G=None, h=None, h_lower=None, row_names=None)
    # Each round takes an iteration or more, and one row a round is slow going.
    options.setdefault("max_iter", 100_000)
    arrays = rest._arrays()
    _held = hold(arrays, start)
    result, G, h, origins, rounds = _core.solve_on_demand(arrays, options, hooks, start, calls)
    result.G, result.h, result.rounds = G.reshape(-1, problem.n), h, rounds
    result.labels = calls.labels(origins)
    return dask.to_whole_rows(result, problem.m) if is_lazy(problem.G) else result


Problem._solve = _solve_given
