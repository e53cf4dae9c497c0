"""A fast solver for LPs and QPs with far more constraints than variables."""

import importlib
from types import ModuleType

from . import problems, report
from ._adapters.cvxpy import register_cvxpy
from ._adapters.linprog import linprog
from ._adapters.qpsolvers import register_qpsolvers
from ._batch_result import BatchResult
from ._budget import Budget
from ._cones import Cones
from ._core import TooLargeError
from ._files import read, write
from ._gradients import Gradients
from ._keywords import Options
from ._oracle import RowOracle
from ._paths import get_cmake_dir, get_include, get_library_dir
from ._problem import Problem
from ._result import Certificate, Conflict, Iteration, Profile, Result, RuleState, Status
from ._solving.batch import solve_batch
from ._solving.once import solve
from ._solving.solver import Solver
from ._sources.semi_infinite import SemiInfinite

__version__ = "0.1.0"

__all__ = [
    "BatchResult",
    "Budget",
    "Certificate",
    "Cones",
    "Conflict",
    "Gradients",
    "Iteration",
    "Options",
    "Problem",
    "Profile",
    "Result",
    "RowOracle",
    "RuleState",
    "SemiInfinite",
    "Solver",
    "Status",
    "TooLargeError",
    "get_cmake_dir",
    "get_include",
    "get_library_dir",
    "linprog",
    "problems",
    "read",
    "register_cvxpy",
    "register_qpsolvers",
    "report",
    "solve",
    "solve_batch",
    "write",
]


def __getattr__(name: str) -> ModuleType:
    # These import libraries that are optional and slow to load.
    if name in ("cvxpy", "sklearn", "statsmodels", "torch"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
