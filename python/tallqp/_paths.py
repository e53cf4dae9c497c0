"""Where the installed headers and the C library are."""

from pathlib import Path

from . import _core

# Beside the extension, which an editable install keeps apart from the Python sources.
_PREFIX = Path(_core.__file__).parent


def get_include() -> str:
    """The folder that holds tallqp's and Eigen's headers, for a compiler's -I."""
    return str(_PREFIX / "include")


def get_cmake_dir() -> str:
    """The folder that holds tallqpConfig.cmake, for CMake's tallqp_DIR."""
    return str(_PREFIX / "share" / "cmake" / "tallqp")


def get_library_dir() -> str:
    """The folder that holds libtallqp, for a linker's -L and the program's run-time path."""
    return str(_PREFIX)
