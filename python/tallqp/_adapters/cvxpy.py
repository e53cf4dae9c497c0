"""Makes tallqp one of CVXPY's named solvers."""

from __future__ import annotations

import sys
from collections.abc import Callable
from typing import Any


class _RegisteredName(str):
    """Registers the solver in whichever process unpickles it."""

    def __reduce__(self) -> tuple[Callable[[], str], tuple[()]]:
        return register_cvxpy, ()


def _installed_solvers(module: object) -> Any:
    try:
        # Not getattr, which would make a lazy module load.
        return object.__getattribute__(module, "__dict__").get("INSTALLED_SOLVERS")
    except AttributeError:
        return None


def register_cvxpy() -> str:
    """Makes CVXPY take solver="TALLQP". Its default solvers stay the same.

    Returns
    -------
    str
        That name, as a string that also registers the solver in any process it is sent to. Pass it
        where work is shared among processes, as by `n_jobs`.
    """
    from ..cvxpy import TallQP

    # isort: split
    from cvxpy.reductions.solvers import defines
    from cvxpy.reductions.solvers.qp_solvers.qp_solver import QpSolver

    solver = TallQP()
    solvers, of_its_kind = (
        (defines.SOLVER_MAP_QP, defines.QP_SOLVERS)
        if isinstance(solver, QpSolver)
        else (defines.SOLVER_MAP_CONIC, defines.CONIC_SOLVERS)
    )
    solvers[solver.name()] = solver
    # Libraries such as skfolio copy the list of installed solvers when they are imported.
    copies = [
        names
        for module in list(sys.modules.values())
        if type(names := _installed_solvers(module)) is list and names == defines.INSTALLED_SOLVERS
    ]
    for names in (of_its_kind, defines.INSTALLED_SOLVERS, *copies):
        if solver.name() not in names:
            names.append(solver.name())
    return _RegisteredName(solver.name())
