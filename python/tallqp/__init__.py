"""A fast solver for LPs and QPs with far more constraints than variables."""

from . import problems, report
from ._core import TooLargeError
from ._hooks import RuleState
from ._paths import get_cmake_dir, get_include
from ._problem import Problem
from ._result import Certificate, Conflict, Iteration, Result, Status
from ._solver import Solver, solve

__version__ = "0.1.0"

__all__ = [
    "Certificate",
    "Conflict",
    "Iteration",
    "Problem",
    "Result",
    "RuleState",
    "Solver",
    "Status",
    "TooLargeError",
    "get_cmake_dir",
    "get_include",
    "problems",
    "report",
    "solve",
]
