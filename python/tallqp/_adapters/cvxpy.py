"""Makes tallqp one of CVXPY's named solvers."""

from __future__ import annotations

import sys


def register_cvxpy() -> None:
    """After this call, CVXPY takes solver="TALLQP". Its default solvers stay the same."""
    from ..cvxpy import TallQP

    # isort: split
    from cvxpy.reductions.solvers import defines

    solver = TallQP()
    defines.SOLVER_MAP_QP[solver.name()] = solver
    # Libraries such as skfolio copy the list of installed solvers when they are imported.
    copies = [
        names
        for module in list(sys.modules.values())
        if type(names := getattr(module, "__dict__", {}).get("INSTALLED_SOLVERS")) is list
        and names == defines.INSTALLED_SOLVERS
    ]
    for names in (defines.QP_SOLVERS, defines.INSTALLED_SOLVERS, *copies):
        if solver.name() not in names:
            names.append(solver.name())
