"""Makes tallqp one of CVXPY's named solvers."""

from __future__ import annotations


def register_cvxpy() -> None:
    """After this call, CVXPY takes solver="TALLQP". Its default solvers stay the same."""
    from ..cvxpy import TallQP

    # isort: split
    from cvxpy.reductions.solvers import defines

    solver = TallQP()
    defines.SOLVER_MAP_QP[solver.name()] = solver
    for names in (defines.QP_SOLVERS, defines.INSTALLED_SOLVERS):
        if solver.name() not in names:
            names.append(solver.name())
