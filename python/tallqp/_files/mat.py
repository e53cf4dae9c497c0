"""MATLAB files in the layouts of the public benchmark sets."""

from __future__ import annotations

import struct
import warnings
import zlib
from inspect import signature
from typing import Any, BinaryIO

import numpy as np

from .._arrays import ABSENT_SIDE, Array, vector
from .._problem import Problem
from .ranges import from_ranges, full_side, to_ranges

_COMPRESSED = 15
_LAYOUTS = "expected P, q, r, A, l, u, or c, A, b, G, h_l, h_u, x_l, x_u"
#: What either layout may hold. The public sets state their sizes.
_SHARED = {"P", "A", "lb", "ub", "m", "n", "p"}


def _require_size(file: BinaryIO, max_bytes: int) -> None:
    """Unpacks without keeping anything, since loadmat itself knows no limit."""
    order = {b"IM": "<", b"MI": ">"}.get(file.read(128)[126:])
    total = file.seek(0, 2)
    file.seek(128)
    while order and total <= max_bytes and len(tag := file.read(8)) == 8:
        kind, length = struct.unpack(f"{order}II", tag)
        pending, stream = file.read(min(length, max_bytes)), zlib.decompressobj()
        while kind == _COMPRESSED and pending and not stream.eof and total <= max_bytes:
            total += len(stream.decompress(pending, 2**24))
            pending = stream.unconsumed_tail
    if total > max_bytes:
        raise ValueError(f"it holds more than {max_bytes} bytes; raise max_bytes to read it")
    file.seek(0)


def _load(file: BinaryIO, max_bytes: int) -> dict[str, Any]:
    from scipy import io, sparse

    try:
        _require_size(file, max_bytes)
        # SciPy 1.18 warns without this argument, and before 1.15 there is none.
        kind = {"spmatrix": False} if "spmatrix" in signature(io.loadmat).parameters else {}
        data: dict[str, Any] = io.loadmat(file, **kind)
    except NotImplementedError:
        raise ValueError("MATLAB's version 7.3 is not supported; save it with -v7") from None
    except (OSError, IndexError, TypeError, zlib.error, io.matlab.MatReadError) as error:
        raise ValueError(f"it is not a whole .mat file: {error}") from None
    for key, value in data.items():
        if sparse.issparse(value):
            data[key] = value.tocsc()  # Version 4 gives triplets.
            data[key].check_format(full_check=True)
    return {key: value for key, value in data.items() if not key.startswith("__")}


def _side(data: dict[str, Any], key: str, count: int) -> Array:
    # The sets mark an absent side by 1e20, at times after some rounding.
    side = vector(key, data[key], count, "rows")
    return np.where(np.abs(side) > 9e19, np.copysign(np.inf, side), side)


def _text(data: dict[str, Any], key: str) -> list[str] | None:
    """From a matrix of characters or a cell array."""
    if key not in data:
        return None
    items = [np.ravel(item) for item in np.ravel(data[key])]
    if any(item.size > 1 for item in items):
        raise ValueError(f"{key} must hold text, one piece for each name")
    return ["".join(map(str, item)).rstrip() for item in items]


def _hessian(data: dict[str, Any]) -> Any:
    return data["P"] if "P" in data and 0 not in data["P"].shape else None


def _warn_of_others(data: dict[str, Any], known: set[str]) -> None:
    """A saved workspace may hold anything. But it may also hold a misspelt constraint."""
    if others := sorted(data.keys() - known - _SHARED):
        warnings.warn(f"{', '.join(others)} of the .mat file is ignored; {_LAYOUTS}", stacklevel=4)


def _from_stacked(data: dict[str, Any]) -> Problem:
    """l ≤ Ax ≤ u, where the last n rows are the bounds if they form the identity."""
    from scipy import sparse

    q, rows = vector("q", data["q"], None), sparse.csr_array(data["A"]).astype(float)
    lower, upper = (_side(data, key, rows.shape[0]) for key in "lu")
    n, m, rest = len(q), rows.shape[0] - len(q), {}
    if m >= 0 and rows.shape[1] == n and not (rows[m:] != sparse.eye_array(n)).nnz:
        rest = {"lb": lower[m:], "ub": upper[m:]}
        rows, lower, upper = rows[:m], lower[:m], upper[:m]
    return from_ranges(
        data["P"] if "P" in data and abs(data["P"]).sum() != 0 else None,
        q, rows, lower, upper, _text(data, "row_names"), **rest,
        constant=vector("r", data.get("r", 0), 1, "constants")[0],
        sense=(_text(data, "sense") or ["minimize"])[0],
        name=next(iter(_text(data, "name") or []), None),
        variable_names=_text(data, "variable_names"),
    )  # fmt: skip


def _with_bounds(problem: Problem, data: dict[str, Any]) -> Problem:
    """MATLAB's own solvers call the bounds lb and ub. Where there are others too, both hold."""
    for key, tighter, absent in (("lb", np.maximum, -np.inf), ("ub", np.minimum, np.inf)):
        if key in data and 0 not in data[key].shape:
            held = full_side(getattr(problem, key), problem.n, absent)
            setattr(problem, key, tighter(held, _side(data, key, problem.n)))
    return problem


def read(file: BinaryIO, max_bytes: int) -> Problem:
    data = _load(file, max_bytes)
    try:
        if "q" in data:
            if "G" in data or "b" in data:
                raise ValueError(f"it mixes q with G or b; {_LAYOUTS}")
            problem = _from_stacked(data)
            known = {"q", "r", "l", "u", "sense", "name", "variable_names", "row_names"}
        else:
            c, m = vector("c", data["c"], None), data["G"].shape[0]
            problem = Problem(
                _hessian(data), c, data["G"], _side(data, "h_u", m), data["A"], data["b"],
                _side(data, "x_l", len(c)), _side(data, "x_u", len(c)),
                h_lower=_side(data, "h_l", m),
            )  # fmt: skip
            known = {"c", "b", "G", "h_l", "h_u", "x_l", "x_u"}
    except KeyError as error:
        raise ValueError(f"it has no {error.args[0]}; {_LAYOUTS}") from None
    _warn_of_others(data, known)
    return _with_bounds(problem, data)


def write(problem: Problem, file: BinaryIO) -> None:
    from scipy import io, sparse

    n, P = problem.n, problem._matrices()[0]
    rows, lower, upper = to_ranges(problem, "a .mat file")
    data = {
        "P": sparse.csc_array((n, n) if P is None else P),
        "q": problem.q,
        "r": problem.constant,
        "A": sparse.vstack([rows, sparse.eye_array(n)], format="csc"),
        "l": np.concatenate([lower, full_side(problem.lb, n, -np.inf)]).clip(min=-ABSENT_SIDE),
        "u": np.concatenate([upper, full_side(problem.ub, n, np.inf)]).clip(max=ABSENT_SIDE),
    }
    notes = problem._annotations()
    data |= {key: notes[key] for key in ("sense", "name", "variable_names") if key in notes}
    if problem.row_names or problem.equality_names:
        data["row_names"] = [
            *(problem.row_names or (f"G{i}" for i in range(problem.m))),
            *(problem.equality_names or (f"A{i}" for i in range(problem.p))),
        ]
    io.savemat(file, data, oned_as="column", do_compression=True)
