"""scipy.optimize.linprog's interface."""

from __future__ import annotations

import warnings
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from .._arrays import Array, NotNumbersError
from .._options import OPTIONS
from .._problem import Problem
from .._result import Iteration, Result

_SCIPY_METHODS = ("highs", "highs-ds", "highs-ipm", "interior-point", "revised simplex", "simplex")
_RENAMED = {"maxiter": "max_iter", "disp": "verbose"}
_TOLERANCES = (
    "primal_feasibility_tolerance",
    "dual_feasibility_tolerance",
    "ipm_optimality_tolerance",
)
_WITHOUT_EFFECT = ("presolve", "simplex_dual_edge_weight_strategy", "mip_rel_gap", "mip_max_nodes")
_OUTCOMES = {
    "optimal": (0, "Optimization terminated successfully."),
    "iteration_limit": (1, "The iteration limit was reached."),
    "time_limit": (1, "The time limit was reached."),
    "infeasible": (2, "The problem is infeasible."),
    "unbounded": (3, "The problem is unbounded."),
}


def _bounds(bounds: Any, n: int) -> tuple[Array, Array]:
    if hasattr(bounds, "lb"):
        bounds = np.column_stack(np.broadcast_arrays(bounds.lb, bounds.ub))
    try:
        pairs = np.array(
            (0, None) if bounds is None or len(bounds) == 0 else bounds, float, ndmin=2
        )
    except (TypeError, ValueError) as error:
        raise NotNumbersError(
            f"bounds must be (min, max) pairs of numbers or None: {error}"
        ) from None
    if pairs.shape not in ((1, 2), (2, 1), (n, 2)):
        raise ValueError(f"bounds must be one pair or {n} pairs, but its shape is {pairs.shape}")
    pairs = np.where(np.isnan(pairs.reshape(-1, 2)), [-np.inf, np.inf], pairs.reshape(-1, 2))
    lower, upper = np.broadcast_to(pairs, (n, 2)).T
    return lower, upper


def translated_options(method: str, options: Mapping[str, Any]) -> dict[str, Any]:
    from scipy.optimize import OptimizeWarning

    ours: dict[str, Any] = {"method": "auto" if method.lower() in _SCIPY_METHODS else method}
    for key, value in options.items():
        if key in _TOLERANCES and value is not None:
            ours["tol"] = min(value, ours.get("tol", np.inf))
        elif _RENAMED.get(key, key) in OPTIONS:
            ours[_RENAMED.get(key, key)] = value
        elif key not in _WITHOUT_EFFECT + _TOLERANCES:
            warnings.warn(f"unrecognized option {key!r} is ignored", OptimizeWarning, stacklevel=3)
    return ours


def _point_fields(problem: Problem, x: Array) -> dict[str, Any]:
    slack = np.empty(0) if problem.G is None or problem.h is None else problem.h - problem.G @ x
    A = problem._matrices()[2]
    con = np.empty(0) if A is None or problem.b is None else problem.b - A @ x
    return {"x": x, "fun": float(problem.q @ x), "slack": slack, "con": con}


def _scipy_result(problem: Problem, result: Result) -> Any:
    from scipy.optimize import OptimizeResult

    assert problem.lb is not None
    assert problem.ub is not None
    status, message = _OUTCOMES.get(result.status, (4, "Numerical difficulties were encountered."))
    if status == 0 and "vertex" in result.message:
        message += f" {result.message}"
    fields = _point_fields(problem, result.x)
    blocks: dict[str, Any] = {
        "ineqlin": (fields["slack"], -result.z),
        "eqlin": (fields["con"], -result.y),
        "lower": (result.x - problem.lb, np.maximum(-result.z_box, 0)),
        "upper": (problem.ub - result.x, np.minimum(-result.z_box, 0)),
    }
    if status in (2, 3):
        fields, blocks = dict.fromkeys(fields), dict.fromkeys(blocks, (None, None))
    for name, (residual, marginals) in blocks.items():
        fields[name] = OptimizeResult(residual=residual, marginals=marginals)
    return OptimizeResult(
        **fields, status=status, success=status == 0, message=message, nit=result.iterations,
        crossover_nit=0, mip_node_count=0, mip_dual_bound=0.0, mip_gap=0.0,
    )  # fmt: skip


def linprog(
    c: Any,
    A_ub: Any = None,
    b_ub: Any = None,
    A_eq: Any = None,
    b_eq: Any = None,
    bounds: Any = (0, None),
    method: str = "highs",
    callback: Callable[[Any], object] | None = None,
    options: Mapping[str, Any] | None = None,
    x0: Any = None,
    integrality: Any = None,
) -> Any:
    """Minimise c'x subject to A_ub x ≤ b_ub, A_eq x = b_eq and bounds, as scipy.optimize.linprog.

    Parameters
    ----------
    c
        The cost.
    A_ub, b_ub
        The inequalities.
    A_eq, b_eq
        The equalities.
    bounds
        One (min, max) pair or one for each variable, in which None is no bound; or SciPy's
        `Bounds`.
    method
        Every method of SciPy's means "auto". tallqp's own are taken too.
    callback
        Gets an `OptimizeResult` for each iteration.
    options
        SciPy's, or any of `Options`. Here `vertex` is True unless given.
    x0
        A starting point.
    integrality
        It has to be None or all zeros.

    Returns
    -------
    OptimizeResult
        With SciPy's fields and status codes.
    """
    from scipy.optimize import OptimizeResult

    if integrality is not None and np.any(integrality):
        raise ValueError("integer variables are not supported: integrality must be all zeros")
    try:
        problem = Problem(None, c, A_ub, b_ub, A_eq, b_eq)
        lb, ub = _bounds(bounds, problem.n)
        # SciPy takes a lower bound of +∞, or an upper one of −∞, for one that cannot be met.
        is_hopeless = (lb == np.inf) | (ub == -np.inf)
        problem = problem.replace(lb=np.where(is_hopeless, 1, lb), ub=np.where(is_hopeless, 0, ub))
        problem._validate(rows=False)
    except ValueError as error:
        raise type(error)(f"{error} (q, G, h, A and b are c, A_ub, b_ub, A_eq and b_eq)") from None

    def report(x: Array, nit: int, is_final: bool) -> None:
        assert callback is not None
        state = {"phase": 2, "status": 0, "success": is_final, "complete": is_final, "message": ""}
        callback(OptimizeResult(**_point_fields(problem, x), nit=nit, **state))

    def relay(record: Iteration) -> None:
        assert record.x is not None
        report(record.x, record.iteration, is_final=False)

    settings: dict[str, Any] = {"vertex": True} | translated_options(method, options or {})
    result = problem.solve(x0, callback=callback and relay, **settings)
    if callback and result.status == "optimal":
        report(result.x, result.iterations, is_final=True)
    return _scipy_result(problem, result)
