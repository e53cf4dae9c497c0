"""NumPy files whose arrays are named as in Problem. Nothing is ever unpickled."""

from __future__ import annotations

import pickletools
import re
import zipfile
import zlib
from pathlib import Path
from typing import IO, Any, BinaryIO, NamedTuple

import numpy as np

from .._arrays import is_sparse
from .._budget import Budget
from .._cones import Cones
from .._problem import ANNOTATIONS, FIELDS, Problem
from .ranges import is_large_and_sparse

_SPARSE_PARTS = ("data", "indices", "indptr", "shape")
_KEYS = {*FIELDS, *ANNOTATIONS, *(f"{name}_{part}" for name in "PGA" for part in _SPARSE_PARTS)}

_MATRICES = ("P", "G", "A", "F", "c")


class _Listed(NamedTuple):
    """A kind of constraint that a problem has a list of. Its keys are such as `budget0_G`."""

    word: str
    kind: type
    parts: tuple[str, ...]
    optional: tuple[str, ...]


_LISTED = {
    "budgets": _Listed("budget", Budget, ("G", "h", "penalty", "a", "limit"), ("a",)),
    "cones": _Listed("cones", Cones, ("F", "f", "c", "d"), ("c",)),
}


def _holds_none(member: IO[bytes]) -> bool:
    """qpsolvers saves an absent array as a pickled None. Its opcodes show that without running."""
    try:
        steps = [step.name for step, _, _ in pickletools.genops(member.read(1000))]
    except ValueError:
        return False
    steps = [step for step in steps if step not in ("BINPUT", "MEMOIZE")]
    return steps[-6:] == ["EMPTY_LIST", "NONE", "APPEND", "TUPLE", "BUILD", "STOP"]


def _read_member(member: IO[bytes], key: str, size: int) -> Any:
    formats = np.lib.format
    old = formats.read_magic(member) == (1, 0)
    shape, _, dtype = (formats.read_array_header_1_0 if old else formats.read_array_header_2_0)(
        member
    )
    if dtype.hasobject:
        if shape == () and _holds_none(member):
            return None
        raise ValueError(f"{key} is a pickled object, which is never loaded; save a dense array")
    if np.prod(shape, dtype=float) * dtype.itemsize > size:
        raise ValueError(f"{key} is cut short: it claims the shape {shape}")
    member.seek(0)
    return formats.read_array(member, allow_pickle=False)


def _join_sparse(arrays: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    for name in _MATRICES:
        keys = [f"{name}_{part}" for part in _SPARSE_PARTS]
        if parts := [arrays.pop(key) for key in keys if key in arrays]:
            from scipy import sparse

            if len(parts) < len(keys):
                raise ValueError(
                    f"a sparse {prefix}{name} needs {', '.join(keys[:-1])} and {keys[-1]}"
                )
            arrays[name] = sparse.csr_array(tuple(parts[:3]), shape=tuple(parts[3].tolist()))
            arrays[name].check_format(full_check=True)
    return arrays


def _split_sparse(arrays: dict[str, Any]) -> dict[str, Any]:
    for name in _MATRICES:
        if is_sparse(arrays.get(name)):
            matrix = arrays.pop(name).tocsr()
            arrays |= {f"{name}_{part}": getattr(matrix, part) for part in _SPARSE_PARTS}
    return arrays


def _take_listed(arrays: dict[str, Any], listed: _Listed) -> list[Any]:
    keys = [f"{m}_{part}" for m in listed.parts if m in _MATRICES for part in _SPARSE_PARTS]
    pattern = re.compile(rf"{listed.word}(0|[1-9]\d*)_({'|'.join([*listed.parts, *keys])})")
    found: dict[int, dict[str, Any]] = {}
    for key in list(arrays):
        if match := pattern.fullmatch(key):
            found.setdefault(int(match[1]), {})[match[2]] = arrays.pop(key)
    taken = []
    for k in range(len(found)):
        parts = _join_sparse(found.get(k, {}), f"{listed.word}{k}_")
        if missing := [part for part in listed.parts if part not in (*parts, *listed.optional)]:
            raise ValueError(f"{listed.word}{k}_{missing[0]} is missing")
        taken.append(listed.kind(**parts))
    return taken


def _problem(arrays: dict[str, Any]) -> Problem:
    lists: dict[str, Any] = {name: _take_listed(arrays, listed) for name, listed in _LISTED.items()}
    # A stray array may be a misspelt constraint, so it is not passed over.
    if unknown := sorted(arrays.keys() - _KEYS):
        raise ValueError(
            f"{unknown[0]!r} is not an array of a problem; those are {', '.join(FIELDS)}"
        )
    _join_sparse(arrays)
    for key in ANNOTATIONS:
        if arrays.get(key) is not None:
            arrays[key] = arrays[key].tolist()
    return Problem(arrays.pop("P", None), arrays.pop("q", None), **arrays | lists)


def read(file: BinaryIO, max_bytes: int) -> Problem:
    arrays = {}
    try:
        with zipfile.ZipFile(file) as archive:
            if sum(entry.file_size for entry in archive.infolist()) > max_bytes:
                raise ValueError(
                    f"it holds more than {max_bytes} bytes; raise max_bytes to read it"
                )
            for entry in archive.infolist():
                key = entry.filename.removesuffix(".npy")
                with archive.open(entry) as member:
                    arrays[key] = _read_member(member, key, entry.file_size)
    except (zipfile.BadZipFile, zlib.error, EOFError, RuntimeError, OSError) as error:
        raise ValueError(f"it is not a whole .npz file: {error}") from None
    return _problem(arrays)


def read_folder(folder: Path) -> Problem:
    arrays = {}
    for path in sorted(folder.glob("*.npy")):
        try:
            arrays[path.stem] = np.lib.format.open_memmap(path, mode="r")
        except ValueError as error:
            raise ValueError(f"{path.name} cannot be memory-mapped: {error}") from None
    if "q" not in arrays:
        raise ValueError("a folder needs one .npy file for each array, and there is no q.npy")
    return _problem(arrays)


def write(problem: Problem, file: BinaryIO) -> None:
    held = zip("PGA", problem._matrices(), strict=True)
    large = {name: matrix for name, matrix in held if is_large_and_sparse(matrix)}
    fields = {key: large[key] if key in large else getattr(problem, key) for key in FIELDS}
    arrays = _split_sparse(fields) | problem._annotations()
    for name, listed in _LISTED.items():
        for k, each in enumerate(getattr(problem, name)):
            parts = _split_sparse({part: getattr(each, part) for part in listed.parts})
            arrays |= {f"{listed.word}{k}_{part}": value for part, value in parts.items()}
    np.savez(file, **{key: value for key, value in arrays.items() if value is not None})
