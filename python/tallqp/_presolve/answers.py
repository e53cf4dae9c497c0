"""Restates the tall problem's result for the given model, and tests it there."""

from __future__ import annotations

from dataclasses import replace

import numpy as np

from .._arrays import Array
from .._result import Certificate, Iteration, Result, Status, shift_objectives
from .coupled import CoupledNames
from .model import SparseModel
from .tall import Tall

_VERDICTS = (Status.optimal, Status.local_optimum, Status.infeasible, Status.unbounded)
_LOST = (
    "The answer to the presolved problem does not hold on the problem as given; write its losses "
    "as soft rows, or try a larger tol."
)


def unmeasured(model: SparseModel, x0: Array | None, seconds: float) -> Result:
    """The starting point, for a time limit that came before the presolve's end."""
    n = len(model.q)
    x = np.zeros(n) if x0 is None else x0.copy()
    for bound, keep_to in ((model.lb, np.maximum), (model.ub, np.minimum)):
        x = x if bound is None else keep_to(x, bound)
    z, y, z_box = map(np.zeros, (model.G.shape[0], model.A.shape[0], n))
    return Result(
        Status.time_limit, None, x, z, y, z_box, None, np.nan, 0, "auto", np.inf, np.inf, np.inf,
        seconds, 0.0, b"", message="The time limit came before an answer; raise time_limit.",
    )  # fmt: skip


class WayBack:
    def __init__(self, given: SparseModel, substitutions: list[CoupledNames], tall: Tall) -> None:
        self._given, self._substitutions, self._tall = given, substitutions, tall
        self._kept = tall.kept
        for names in reversed(substitutions):
            self._kept = names.kept[self._kept]

    def restrict(self, x: Array) -> Array:
        return np.pad(x[self._kept], (0, self._tall.n - len(self._kept)))

    def point(self, x: Array, is_ray: bool = False) -> Array:
        x = self._tall.lift_point(x, is_ray)
        for names in reversed(self._substitutions):
            x = names.lift_point(x, is_ray)
        return x

    def _lift(self, found: Result | Certificate) -> tuple[Array, Array, Array]:
        """x, z for the rows of G and then of A, and z_box."""
        x = self._tall.lift_point(found.x, False)
        z, z_box = self._tall.lift_multipliers(found, x)
        for names in reversed(self._substitutions):
            x = names.lift_point(x, False)
            z, z_box = names.lift_multipliers(z, z_box, x if isinstance(found, Result) else None)
        return x, z, z_box

    def record(self, record: Iteration) -> Iteration:
        assert record.x is not None
        x = self.point(record.x)
        return replace(record, x=x, objective=float(x @ (self._given.P @ x / 2 + self._given.q)))

    def result(self, found: Result, tol: float) -> tuple[Result, bool]:
        """Also says whether the status stands."""
        x, z, z_box = self._lift(found)
        stayed = np.zeros(len(x), bool)
        stayed[self._kept] = True
        objective, primal, dual, gap = self._given.measure(x, z, z_box, stayed, tol)
        m = self._given.G.shape[0]
        result = replace(
            found, x=x, z=z[:m], y=z[m:], z_box=z_box, violations=None,
            budget_multipliers=None, budget_values=None, budget_z=None,
            certificate=found.certificate and self._certificate(found.status, found.certificate),
            primal_residual=max(found.primal_residual, primal),
            dual_residual=max(found.dual_residual, dual),
            duality_gap=max(found.duality_gap, gap),
        )  # fmt: skip
        if np.isfinite(found.objective):
            result.objective = objective
            result._records = shift_objectives(found._records, objective - found.objective)
        worst = max(result.primal_residual, result.dual_residual, result.duality_gap)
        if found.certificate is None:
            stands = worst <= tol or found.status not in _VERDICTS
        else:
            is_placed = found.status == Status.infeasible or primal <= tol
            stands = result.certificate is not None and is_placed
        if not stands:
            result.status = Status.inaccurate if worst <= tol**0.5 else Status.numerical_error
            result.certificate, result.objective, result.message = None, objective, _LOST
        return result, stands

    def _certificate(self, status: Status, proof: Certificate) -> Certificate | None:
        if status == Status.unbounded:
            return self._given.descent(self.point(proof.x, is_ray=True))
        return self._given.conflict(self._lift(proof)[1])
