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
    """How a solve ended. It compares equal to its name; docs/statuses.md says what each proves."""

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
    """One iteration. The residuals are the method's own estimates, relative and on scaled data."""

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
    #: The current point. A callback gets it; the history does not keep it.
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


def shift_objectives(packed: bytes, constant: float) -> bytes:
    records = np.frombuffer(packed).reshape(-1, 10).copy()
    records[:, 2] += constant
    return records.tobytes()


@dataclass(frozen=True, eq=False)
class RuleState:
    """What a function passed as `rule` sees. It returns indices of rows of G, or a mask."""

    iteration: int
    #: Of each row of G as a unit row, to its nearer side.
    slacks: Array
    #: The method's measure of optimality.
    error: float
    duality_measure: float


class Conflict(NamedTuple):
    """One side of a constraint, named by what holds it: h, h_lower, b, lb, ub or budgets."""

    side: str
    position: int

    def __str__(self) -> str:
        return f"{self.side}[{self.position}]"


@dataclass(eq=False)
class Certificate:
    """The proof of `infeasible` (z, y, z_box, conflicts) or of `unbounded` (x)."""

    x: Array
    z: Array
    y: Array
    z_box: Array
    #: The constraints that cannot all hold.
    conflicts: list[Conflict]
    #: As in a result.
    budget_multipliers: Array = field(default_factory=lambda: np.empty(0))
    budget_z: list[Array] = field(default_factory=list)


@dataclass(eq=False, repr=False)
class Result:
    """The outcome of a solve. At an optimum, Px + q + G'z + A'y + z_box = 0.

    z and z_box are positive on an upper side and negative on a lower side. The residuals are
    relative, and measured by the verifier on the caller's data. Times are in seconds.
    """

    status: Status
    certificate: Certificate | None
    x: Array
    z: Array
    y: Array
    z_box: Array
    #: By how much each row of G is violated; None unless there are soft rows.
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
    #: With an oracle or a Dask array: how often it was asked for rows.
    rounds: int | None = None
    #: With an oracle: the rows that were used, which z refers to, and their labels if it gave any.
    G: Array | None = None
    h: Array | None = None
    labels: Any = None
    #: One sentence: why the solve ended and, if it failed, what to try.
    message: str = ""
    #: For each budget: its multiplier λ, its left-hand side at x, and its rows' multipliers, each
    #: from 0 to λ·penalty. It adds λa + G'budget_z to the sum above. None without budgets.
    budget_multipliers: Array | None = None
    budget_values: Array | None = None
    budget_z: list[Array] | None = None

    def name_of(self, conflict: Conflict) -> str:
        """The name of a conflict's row or variable, or its index if the problem has no names."""
        by_side = {"b": self.equality_names, "lb": self.variable_names, "ub": self.variable_names}
        names = None if conflict.side == "budgets" else by_side.get(conflict.side, self.row_names)
        return names[conflict.position] if names else str(conflict.position)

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
