"""Solves a sparse model through the tall problem inside it, where there is one."""

from __future__ import annotations

import time
from collections.abc import Callable
from typing import Any

import numpy as np

from .._arrays import Array
from .._core import OutOfTime, TooLargeError
from .._options import OPTIONS, check_values
from .._presolve.answers import WayBack, unmeasured
from .._presolve.coupled import CoupledNames, substitutions
from .._presolve.model import SparseModel
from .._presolve.tall import Tall
from .._problem import Problem
from .._result import Result
from .borrowing import hold
from .hooks import print_line
from .suitability import is_promising

#: Solves a problem as it is, from a starting point or None, with some options.
Run = Callable[[Problem, Array | None, dict[str, Any]], Result]

#: With more of the variables left, soft rows cost about what the presolve saves.
_MOST_KEPT = 0.75

#: Up to this many variables, a model whose presolve leads to no answer is worth a dense solve.
_MOST_RETRIED = 3000

#: Seconds that may pass the time limit, so that all but huge models get their point measured.
_GRACE = 0.1

#: Of the presolve's time, what the way back and the test on the model take.
_WAY_BACK = 0.6

_WHAT_STAYS = (
    "the presolve leaves {kept:,} of the {given:,} variables, which are not the loss of one "
    "sample each; tallqp's work is dense in them, so use a sparse solver"
)


def _is_plainly_convex(P: Any) -> bool:
    """The core names what is wrong with any other P, by the caller's own indices."""
    diagonal = P.diagonal()
    # The core judges noise on the diagonal, in the units that the constraints give.
    if np.any(diagonal < -1e-12 * diagonal.max(initial=0)):
        return False
    if P.nnz == np.count_nonzero(diagonal):
        return True
    units = np.sqrt(np.abs(diagonal))
    skew = (P - P.T).tocoo()
    allowed = 5e-6 * units[skew.row] * units[skew.col]
    return bool(np.all(np.abs(skew.data) <= allowed))


class _Attempts:
    """With guesses, then without, then on the model as given, until an answer stands."""

    def __init__(
        self, model: SparseModel, x0: Array | None, options: dict[str, Any], run: Run
    ) -> None:
        self._model, self._x0, self._options, self._run = model, x0, options, run
        self._begun = time.perf_counter()
        self._iterations = 0
        self._reserve = 0.0
        self._kept = len(model.q)

    def presolved(self) -> tuple[Result, Result] | None:
        names = substitutions(self._model)
        # Only these methods take soft rows and budgets.
        losses = self._options.get("method", "auto") in ("auto", "mehrotra")
        losses &= self._options.get("rule", "tuned") in ("tuned", "all")
        for guesses in (True, False):
            tall = self._tall(
                names[-1].model if names else self._model, losses=losses, guesses=guesses
            )
            self._kept = tall.n
            if tall.n > _MOST_KEPT * len(self._model.q):
                break
            outcome, stands = self._solve_tall(tall, names)
            if stands:
                return outcome
            if not tall.has_guessed:
                return outcome if len(self._model.q) > _MOST_RETRIED else None
        return None

    def solve(self, given: Problem | None) -> tuple[Result, Result]:
        model = self._model
        try:
            is_worth_it = is_promising(len(model.q), model.G.shape[0] + model.A.shape[0])
            if is_worth_it and _is_plainly_convex(model.P) and (outcome := self.presolved()):
                return outcome
            if given is None:
                return self._solve_tall(self._tall(model, eliminations=False), [])[0]
            result = self._timed(given, self._x0, self._options)
            return result, result
        except OutOfTime:
            result = unmeasured(model, self._x0, self._spent())
            result.iterations = self._iterations
            return result, result
        except MemoryError as error:
            reason = _WHAT_STAYS.format(kept=self._kept, given=len(model.q))
            raise TooLargeError(f"{error}: {reason}" if is_worth_it else str(error)) from None

    def _spent(self) -> float:
        return time.perf_counter() - self._begun

    def _tall(self, model: SparseModel, **liberties: bool) -> Tall:
        begun = self._spent()
        left = self._options.get("time_limit", np.inf) - begun
        limit, vertex = (left + _GRACE) / (1 + _WAY_BACK), bool(self._options.get("vertex"))
        tall = Tall(model, vertex=vertex, time_limit=limit, **liberties)
        self._reserve = max(_WAY_BACK * (self._spent() - begun) - _GRACE, 0)
        return tall

    def _solve_tall(
        self, tall: Tall, names: list[CoupledNames]
    ) -> tuple[tuple[Result, Result], bool]:
        problem, back = tall.build(), WayBack(self._model, names, tall)
        options = dict(self._options)
        if callable(callback := options.get("callback")):
            options["callback"] = lambda record: callback(back.record(record))
        if options.get("verbose"):
            print_line(f"presolve: {problem.n} of {len(self._model.q)} variables are left")
        found = self._timed(problem, None if self._x0 is None else back.restrict(self._x0), options)
        result, stands = back.result(found, options.get("tol", OPTIONS["tol"].default))
        result.solve_time = self._spent() - result.setup_time
        if not stands and options.get("verbose"):
            print_line("presolve: that answer does not hold on the problem as given")
        return (result, found), stands and result.status not in ("inaccurate", "numerical_error")

    def _timed(self, problem: Problem, x0: Array | None, options: dict[str, Any]) -> Result:
        """The limits are for all attempts together."""
        spent, options = self._spent(), dict(options)
        for name, used in (("time_limit", spent + self._reserve), ("max_iter", self._iterations)):
            if name in options:
                options[name] = max(options[name] - used, 0)
        result = self._run(problem, x0, options)
        result.setup_time += spent
        self._iterations += result.iterations
        return result


def solve_sparse(
    model: SparseModel,
    given: Problem | None,
    x0: Array | None,
    options: dict[str, Any],
    run: Run,
) -> tuple[Result, Result]:
    """The model's result, and that of the problem which was solved.

    `given` is the model itself, to be solved if no presolve helps. Without it, the model still has
    its rows of one entry turned into bounds.
    """
    check_values(options)
    options = {name: value for name, value in options.items() if value is not None}
    if options.get("vertex") and model.P.count_nonzero():
        raise ValueError("option vertex is for LPs, but P is not zero")
    _held = hold(model.arrays(), x0)
    return _Attempts(model, x0, options, run).solve(given)
