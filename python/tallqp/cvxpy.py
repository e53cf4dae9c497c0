"""tallqp as a CVXPY solver: `problem.solve(solver=tallqp.cvxpy.TallQP())`."""

from __future__ import annotations

import re
from dataclasses import replace
from typing import Any, ClassVar, Unpack

try:
    import cvxpy
except ImportError as error:
    raise ImportError("tallqp.cvxpy needs CVXPY: install tallqp's `cvxpy` extra") from error

# The imported code's own version, since two distributions install it in the same folder.
if (_VERSION := [int(part) for part in re.findall(r"\d+", cvxpy.__version__)[:2]]) < [1, 8]:
    raise ImportError(
        f"tallqp.cvxpy needs CVXPY 1.8 or later, not {cvxpy.__version__}. Upgrade `cvxpy`, and "
        "also `cvxpy-base` if it is there: skfolio installs that over the same files"
    )

import numpy as np
from cvxpy import settings
from cvxpy.constraints import SOC, NonNeg, Zero
from cvxpy.error import SolverError
from cvxpy.reductions.solution import Solution, failure_solution
from cvxpy.reductions.solvers import utilities
from cvxpy.reductions.solvers.conic_solvers.conic_solver import ConicSolver
from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver
from scipy import sparse

from ._adapters.cvxpy_cones import as_cones, joined_duals
from ._arrays import compressed, core_rows, vector
from ._core import TooLargeError
from ._keywords import Options
from ._memory import raises_too_large
from ._options import check_names
from ._problem import FIELDS, MATRICES
from ._result import Result
from ._solving.solver import Engine

__all__ = ["TallQP"]

_STATUSES = {
    "optimal": settings.OPTIMAL,
    "local_optimum": settings.OPTIMAL,
    "inaccurate": settings.OPTIMAL_INACCURATE,
    "infeasible": settings.INFEASIBLE,
    "unbounded": settings.UNBOUNDED,
    **dict.fromkeys(("iteration_limit", "time_limit", "stopped"), settings.USER_LIMIT),
}


class _RefusedError(SolverError, ValueError):  # type: ignore[misc]
    """CVXPY's users catch SolverError to fall back on another solver."""


class _TooLargeError(SolverError, TooLargeError):  # type: ignore[misc]
    pass


#: CVXPY's names for our arrays.
_KEYS = {
    "P": settings.P,
    "q": settings.Q,
    "G": settings.F,
    "h": settings.G,
    "A": settings.A,
    "b": settings.B,
}

_CONES = "cones"
_OTHER_CONES = {
    "ExpCone": "exponential",
    **dict.fromkeys(("PSD", "SvecPSD"), "semidefinite"),
    **dict.fromkeys(("PowCone3D", "PowConeND"), "power"),
}

#: The fields of `extra_stats` that are not those of the model's result.
_OF_THE_PRESOLVED = (
    *("x", "z", "y", "z_box", "violations", "objective", "certificate"),
    *("budget_multipliers", "budget_values", "budget_z", "cone_z"),
)


#: The options that may change from one solve to the next, as no set-up depends on them.
_PER_SOLVE = frozenset(("time_limit", "max_iter", "tol", "threads", "verbose", "callback"))


def _arrays(data: dict[str, Any]) -> tuple[Any, ...]:
    """As the core takes them."""
    arrays = dict.fromkeys(FIELDS)
    for name, key in _KEYS.items():
        is_matrix = name in MATRICES
        arrays[name] = (
            core_rows(compressed(name, data[key])) if is_matrix else vector(name, data[key], None)
        )
    cones = as_cones(*data[_CONES]) if _CONES in data else ()
    return (*arrays.values(), (), cones)


#: CVXPY 1.8 gives a QP solver no cones.
_Solver: Any = QpSolver if _VERSION >= [1, 9] else ConicSolver


class TallQP(_Solver):  # type: ignore[misc]
    """tallqp as a CVXPY solver.

    The model's `solver_stats.extra_stats` is the `tallqp.Result` of the presolved problem.

    Parameters
    ----------
    **options
        Any of `tallqp.Options`. CVXPY's `solve` takes them too, and overrides these; but it keeps
        `method` for itself, so pass that one here.
    """

    MIP_CAPABLE = False
    SUPPORTED_CONSTRAINTS: ClassVar[list[type]] = [Zero, NonNeg, SOC]
    # With True, CVXPY 1.9 infers bounds for its own variables, and those of c·(M @ x) with a free
    # x are wrongly zero. Bounds come as rows instead, and the presolve turns them back.
    BOUNDED_VARIABLES = False

    def __init__(self, **options: Unpack[Options]) -> None:
        super().__init__()
        self._options: dict[str, Any] = dict(options)

    # CVXPY keeps its compilation and our warm start only for a solver that equals the last one.
    def __eq__(self, other: object) -> bool:
        return (
            isinstance(other, TallQP)
            and type(other) is type(self)
            and other._options == self._options
        )

    def __hash__(self) -> int:
        return hash(self.name())

    def name(self) -> str:
        return "TALLQP"

    def import_solver(self) -> None:
        """Nothing is left to import."""

    def cite(self, data: Any) -> str:
        return "@misc{tallqp, title = {tallqp: constraint-reduced solvers for tall LPs and QPs}}"

    def can_solve(self, problem_form: Any) -> bool:
        """Raises instead of returning False, since CVXPY's own error would not say why."""
        if problem_form.is_mixed_integer():
            raise SolverError(
                "tallqp takes no integer variables; use a mixed-integer solver, such as HiGHS"
            )
        if super().can_solve(problem_form):
            return True
        needed = {kind.__name__ for kind in problem_form.cones(quad_obj=True)}
        kinds = sorted({name for key, name in _OTHER_CONES.items() if key in needed}) or ["other"]
        raise SolverError(
            f"the model needs {' and '.join(kinds)} cones, but tallqp takes only second-order "
            "ones; use a solver such as Clarabel or SCS"
        )

    def supports_quad_obj(self) -> bool:
        return True

    def accepts(self, problem: Any) -> bool:
        return bool(ConicSolver.accepts(self, problem))

    def apply(self, problem: Any) -> tuple[dict[str, Any], dict[str, Any]]:
        """A model with cones gets the arrays of a QP too, and the cones' rows and sides."""
        dims = problem.cone_dims
        has_hessian = problem.has_quad_obj if _VERSION >= [1, 10] else problem.P is not None
        if isinstance(self, QpSolver) and not dims.soc and has_hessian:
            return super().apply(problem)  # type: ignore[no-any-return]
        if not problem.formatted:
            problem = ConicSolver.format_constraints(problem, None)
        *curvature, q, offset, rows, sides = problem.apply_parameters(quad_obj=has_hessian)
        rows, first = -sparse.csr_array(rows), dims.zero + dims.nonneg
        data = {
            settings.PARAM_PROB: problem,
            self.DIMS: dims,
            settings.P: curvature[0] if curvature else sparse.csr_array((len(q), len(q))),
            settings.Q: q,
            settings.A: rows[: dims.zero],
            settings.B: sides[: dims.zero],
            settings.F: rows[dims.zero : first],
            settings.G: sides[dims.zero : first],
            _CONES: (rows[first:], sides[first:], dims.soc),
        }
        kinds = problem.constr_map
        return data, {
            self.VAR_ID: problem.x.id,
            self.DIMS: dims,
            settings.OFFSET: offset,
            self.EQ_CONSTR: kinds[Zero],
            self.NEQ_CONSTR: kinds[NonNeg] + kinds[SOC],
        }

    def solve_via_data(
        self,
        data: dict[str, Any],
        warm_start: bool,
        verbose: bool,
        solver_opts: dict[str, Any],
        solver_cache: dict[str, Any] | None = None,
    ) -> Any:
        options = self._options | ({"verbose": True} if verbose else {}) | solver_opts
        options.pop("use_quad_obj", None)  # CVXPY's own.
        try:
            return self._run(
                {} if solver_cache is None else solver_cache, warm_start, data, options
            )
        except TooLargeError as error:
            raise _TooLargeError(f"the model is too large for tallqp: {error}") from None
        except ValueError as error:
            if type(error) is not ValueError:  # It must keep its own type.
                raise
            raise _RefusedError(str(error)) from error

    @raises_too_large
    def _run(
        self, cache: dict[str, Any], warm_start: bool, data: dict[str, Any], options: dict[str, Any]
    ) -> tuple[Result, Result]:
        """The model's result, and that of the presolved problem."""
        check_names(options)
        # Taken out, so that a solve that raises leaves nothing stale behind.
        engine, old = cache.pop(self.name(), (None, None))
        lasting = {name: value for name, value in options.items() if name not in _PER_SOLVE}
        kind = lasting, [data[key].shape for key in _KEYS.values()], data[self.DIMS].soc
        if warm_start and kind == old:
            engine.set_options(options)
            engine.update(_arrays(data))
        else:
            engine = Engine(_arrays(data), options, is_modelled=True)
        result = engine.core.solve(None)
        cache[self.name()] = engine, kind
        tall = engine.core.presolved_result() or result
        point = {name: getattr(tall, name) for name in _OF_THE_PRESOLVED}
        return result, replace(result, **point)

    def invert(self, solution: Any, inverse_data: Any) -> Any:
        result, presolved = solution
        status = _STATUSES.get(result.status, settings.SOLVER_ERROR)
        statistics = {
            settings.SOLVE_TIME: result.solve_time,
            settings.SETUP_TIME: result.setup_time,
            settings.NUM_ITERS: result.iterations,
            settings.EXTRA_STATS: presolved,
        }
        if status not in settings.SOLUTION_PRESENT:
            failure = failure_solution(status, statistics)
            if status == settings.INFEASIBLE:
                failure.dual_vars = self._duals(result.certificate, inverse_data)
            return failure
        value = result.objective + inverse_data[settings.OFFSET]
        point = {inverse_data[self.VAR_ID]: result.x}
        return Solution(status, value, point, self._duals(result, inverse_data), statistics)

    def _duals(self, multipliers: Any, inverse_data: Any) -> dict[int, Any]:
        duals: dict[int, Any] = {}
        z = multipliers.z
        if multipliers.cone_z:
            z = np.concatenate([z, joined_duals(multipliers.cone_z, inverse_data[self.DIMS].soc)])
        for values, key in ((multipliers.y, self.EQ_CONSTR), (z, self.NEQ_CONSTR)):
            duals |= utilities.get_dual_values(
                values, utilities.extract_dual_value, inverse_data[key]
            )
        return duals
