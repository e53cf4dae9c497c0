"""Times `interior-newton` on tall indefinite QPs, beside SciPy's trust-constr and SLSQP.

All start at the same interior point, with exact derivatives and one thread. They may reach
different local minima, so the objective is shown too. A dash marks a solver that failed or
outlasted the limit.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import measure

import numpy as np
from scipy import optimize, sparse
from scipy.linalg import null_space

from tallqp import problems

SHAPES = [(1_000, 10), (10_000, 20), (100_000, 20), (100_000, 100), (1_000_000, 20)]


def with_tallqp(problem: Any) -> Any:
    return problem.solve(problem.start, method="interior-newton", threads=1).x


def with_scipy(problem: Any, method: str) -> Any:
    P, q, G, h = problem.P, problem.q, problem.G, problem.h
    settings: dict[str, Any] = {
        "constraints": {"type": "ineq", "fun": lambda x: h - G @ x, "jac": lambda _: -G},
        "options": {"maxiter": 1000, "ftol": 1e-10},
    }
    if method == "trust-constr":
        # With a dense G it would factor a matrix of order m.
        rows = optimize.LinearConstraint(sparse.csr_array(G), ub=h)
        settings = {
            "constraints": rows,
            "hess": lambda _: P,
            "options": {"maxiter": 3000, "gtol": 1e-10, "xtol": 1e-10},
        }
    cost = partial(measure.objective, problem)
    return optimize.minimize(
        cost, problem.start, method=method, jac=lambda x: P @ x + q, **settings
    ).x


def is_local_minimum(problem: Any, x: Any, tol: float = 1e-4) -> bool:
    """Feasible, stationary, and curved upwards along the sides that hold it, to a loose `tol`."""
    slacks, gradient = problem.h - problem.G @ x, problem.P @ x + problem.q
    touching = problem.G[slacks < tol]
    if slacks.min() < -tol or not len(touching):
        return False
    z, residual = optimize.nnls(touching.T, -gradient)
    free = null_space(touching[z > 0])
    curvature = np.linalg.eigvalsh(free.T @ problem.P @ free).min(initial=0)
    return bool(residual < tol * np.linalg.norm(gradient) and curvature > -tol)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--limit", type=float, default=60, help="seconds for each solver")
    limit = parser.parse_args().limit
    solvers: dict[str, Callable[[Any], Any]] = {
        "interior-newton": with_tallqp,
        **{name: partial(with_scipy, method=name) for name in ("SLSQP", "trust-constr")},
    }
    measure.print_row("m × n", *solvers, header=True)
    for m, n in SHAPES:
        problem, cells = problems.indefinite_qp(m, n), []
        for solve in solvers.values():
            found = measure.isolated(partial(measure.timed, partial(solve, problem)), limit)
            if found is None or not is_local_minimum(problem, found[1]):
                cells.append("–")
            else:
                cells.append(
                    f"{measure.duration(found[0])} ({measure.objective(problem, found[1]):.3f})"
                )
        measure.print_row(f"{m:,} × {n}", *cells)


if __name__ == "__main__":
    main()
