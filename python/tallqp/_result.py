"""What a solve returns, and what it shows to the caller's functions on the way."""

from __future__ import annotations

import struct
from dataclasses import dataclass, field
from enum import StrEnum
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np

from ._arrays import Array
from ._options import OPTIONS


class Status(StrEnum):
    """How a solve ended. Each member compares equal to its name.

    Attributes
    ----------
    optimal
        x passes the verifier's test at `tol`.
    local_optimum
        The same for a P that is not convex.
    inaccurate
        x passes at the square root of `tol`.
    infeasible, unbounded
        The result's `certificate` proves it.
    iteration_limit, time_limit, stopped, numerical_error
        x is the best point met.
    """

    optimal = "optimal"
    local_optimum = "local_optimum"
    inaccurate = "inaccurate"
    infeasible = "infeasible"
    unbounded = "unbounded"
    iteration_limit = "iteration_limit"
    time_limit = "time_limit"
    stopped = "stopped"
    numerical_error = "numerical_error"


@dataclass(frozen=True, slots=True)
class Iteration:
    """One iteration, as a callback and `Result.history` show it.

    Attributes
    ----------
    iteration
        Its number, counted over all methods.
    method
        The method that took it.
    objective
        At its point.
    primal_residual, dual_residual, duality_gap
        The method's own estimates, relative and on scaled data.
    primal_step, dual_step
        The shares of the full step that were taken.
    working_set_size
        How many rows it used.
    seconds
        Since the solve began.
    x
        The point. A callback gets it; the history does not keep it.
    """

    iteration: int
    method: str
    objective: float
    primal_residual: float
    dual_residual: float
    duality_gap: float
    primal_step: float
    dual_step: float
    working_set_size: int
    seconds: float
    x: Array | None = field(default=None, repr=False, compare=False)


def unpack_iterations(packed: bytes, x: Array | None = None) -> list[Iteration]:
    methods = OPTIONS["method"].choices
    records = []
    for row in struct.iter_unpack("10d", packed):
        count, method, objective, primal, dual, gap, step, dual_step, size, seconds = row
        measures = (objective, primal, dual, gap, step, dual_step)
        records.append(
            Iteration(int(count), methods[int(method)], *measures, int(size), seconds, x)
        )
    return records


@dataclass(frozen=True, eq=False)
class RuleState:
    """What a function passed as `rule` sees. It returns indices of rows of G, or a mask.

    Attributes
    ----------
    iteration
        Its number.
    slacks
        Of each row of G as a unit row, to its nearer side.
    error
        The method's measure of optimality.
    duality_measure
        The mean product of a slack and its multiplier.
    """

    iteration: int
    slacks: Array
    error: float
    duality_measure: float


class Profile(NamedTuple):
    """Where a solve's time went, in seconds. The rest is set-up, steps and their triangular solves.

    Attributes
    ----------
    assembly
        Of normal matrices.
    factorisation
        Of Newton systems.
    scans
        For rows that are violated, near or in the way of a step.
    verification
        Of every point and proof that was offered.
    assembled_rows
        How many rows entered those matrices, summed over all of them.
    """

    assembly: float
    factorisation: float
    scans: float
    verification: float
    assembled_rows: int


class Conflict(NamedTuple):
    """One side of a constraint.

    Attributes
    ----------
    side
        What holds it: "h", "h_lower", "b", "lb", "ub", "budgets" or "cones".
    position
        Its index there. Cones are numbered through, from one `Cones` to the next.
    """

    side: str
    position: int

    def __str__(self) -> str:
        return f"{self.side}[{self.position}]"


@dataclass(eq=False)
class Certificate:
    """The proof of `infeasible` or of `unbounded`.

    Attributes
    ----------
    x
        For `unbounded`, a ray along which the cost falls without limit.
    z, y, z_box
        For `infeasible`, multipliers with G'z + A'y + z_box = 0, whose products with their sides
        sum to −1.
    conflicts
        The constraints that cannot all hold.
    budget_multipliers, budget_z, cone_z
        The budgets' and the cones' parts in those sums, as in a `Result`.
    """

    x: Array
    z: Array
    y: Array
    z_box: Array
    conflicts: list[Conflict]
    budget_multipliers: Array = field(default_factory=lambda: np.empty(0))
    budget_z: list[Array] = field(default_factory=list)
    cone_z: list[Array] = field(default_factory=list)


@dataclass(eq=False, repr=False)
class Result:
    """The outcome of a solve. At an optimum, Px + q + G'z + A'y + z_box = 0.

    Attributes
    ----------
    status
        How it ended.
    message
        One sentence: why it ended and, if it failed, what to try.
    certificate
        The proof of `infeasible` or `unbounded`; otherwise None.
    x
        The solution, or the best point met.
    z
        The multipliers of G's rows: positive on an upper side, and negative on a lower one.
    y
        The multipliers of the equalities.
    z_box
        The multipliers of the bounds, with the signs of `z`.
    violations
        By how much each row of G is violated; None unless there are soft rows.
    objective
        At x, with the soft rows' costs and the problem's `constant` and `sense`.
    iterations
        Over all methods that ran.
    method
        The one that gave the answer.
    primal_residual, dual_residual, duality_gap
        Relative, as the verifier measured them on your data.
    setup_time, solve_time
        In seconds.
    variable_names, row_names, equality_names
        The problem's.
    rounds
        With an oracle or a Dask array: how often it was asked for rows.
    G, h
        With an oracle: the rows that were used, which `z` refers to.
    labels
        Their labels, if the oracle gave any.
    budget_multipliers
        Each budget's multiplier λ; None without budgets. A budget adds λa + G'budget_z to the sum
        above.
    budget_values
        Each budget's left-hand side at x.
    budget_z
        For each budget, its rows' multipliers, each from 0 to λ·penalty.
    cone_z
        For each `Cones`, a row (λ, u) for each cone, with ‖u‖ ≤ λ; None without cones. A cone adds
        F'u − λc to the sum above. A complex row has its real part and then its imaginary one in u.
    """

    status: Status
    certificate: Certificate | None
    x: Array
    z: Array
    y: Array
    z_box: Array
    violations: Array | None
    objective: float
    iterations: int
    method: str
    primal_residual: float
    dual_residual: float
    duality_gap: float
    setup_time: float
    solve_time: float
    _records: bytes
    variable_names: list[str] | None = None
    row_names: list[str] | None = None
    equality_names: list[str] | None = None
    rounds: int | None = None
    G: Array | None = None
    h: Array | None = None
    labels: Any = None
    message: str = ""
    budget_multipliers: Array | None = None
    budget_values: Array | None = None
    budget_z: list[Array] | None = None
    cone_z: list[Array] | None = None
    _profile: tuple[float, float, float, float, int] | None = None

    def name_of(self, conflict: Conflict) -> str:
        """The name of a conflict's row or variable, or its index if the problem has no names.

        Parameters
        ----------
        conflict
            One of the certificate's `conflicts`.
        """
        by_side = {"b": self.equality_names, "lb": self.variable_names, "ub": self.variable_names}
        names = (by_side | {"h": self.row_names, "h_lower": self.row_names}).get(conflict.side)
        return names[conflict.position] if names else str(conflict.position)

    @property
    def profile(self) -> Profile | None:
        """Where the time went; None without the option `profile`."""
        return None if self._profile is None else Profile(*self._profile)

    @cached_property
    def history(self) -> list[Iteration]:
        """A record for each iteration."""
        return unpack_iterations(self._records)

    def __repr__(self) -> str:
        lines = {
            "status": f"{self.status}",
            "message": self.message,
            "objective": f"{self.objective:.10g}",
            "x": np.array2string(self.x, precision=6, threshold=8, max_line_width=200),
            "method": f"{self.method}, {self.iterations} iterations, "
            f"{self.setup_time + self.solve_time:.3g} s",
            "residuals": f"primal {self.primal_residual:.1e}, dual {self.dual_residual:.1e}, "
            f"gap {self.duality_gap:.1e}",
        }
        if self.certificate is not None and (conflicts := self.certificate.conflicts):
            more = f" and {len(conflicts) - 8} more" if len(conflicts) > 8 else ""
            lines["conflicts"] = ", ".join(map(str, conflicts[:8])) + more
        return "\n".join(["tallqp.Result", *(f"  {key:10} {text}" for key, text in lines.items())])
