"""Brings whatever the caller passes to arrays that the core can view, copying only if it must."""

from __future__ import annotations

import mmap
import sys
from typing import Any

import numpy as np
from numpy.typing import NDArray

from . import _core

Array = NDArray[np.float64]

#: A side of this magnitude or more is absent.
ABSENT_SIDE = 1e20

_FLOAT64 = np.dtype(np.float64)
_FLOAT32 = np.dtype(np.float32)


class NotNumbersError(ValueError, TypeError):
    """Bad input is a ValueError here, and this kind of it a TypeError in SciPy."""


def is_sparse(value: Any) -> bool:
    if type(value) is np.ndarray:
        return False
    # Nothing can be a SciPy matrix before SciPy is imported.
    sparse = sys.modules.get("scipy.sparse")
    return sparse is not None and bool(sparse.issparse(value))


def is_lazy(value: Any) -> bool:
    """Whether it is a Dask array."""
    module = sys.modules.get("dask.array")
    return module is not None and isinstance(value, module.Array)


def require_known_chunks(name: str, lazy: Any) -> None:
    if np.isnan(lazy.shape).any():
        raise ValueError(f"{name}'s chunk sizes are unknown; call {name}.compute_chunk_sizes()")


def is_memory_mapped(value: Any) -> bool:
    while isinstance(value, np.ndarray):
        value = value.base
    return isinstance(value, mmap.mmap)


def require_memory(name: str, shape: tuple[int, ...]) -> None:
    needed = 8.0 * np.prod(shape, dtype=float)
    if needed > 1e8 and needed > (available := _core.usable_memory()):
        raise _core.TooLargeError(
            f"{name} of shape {shape} needs {needed / 1e9:.1f} GB as a dense array, "
            f"but only {available / 1e9:.1f} GB of memory is available"
        )


def _entry(name: str, index: Any) -> str:
    return f"{name}[{', '.join(map(str, index))}]" if len(index) else name


def _refuse_complex(name: str, values: NDArray[Any], positions: Any = None) -> None:
    if values.size == 0:
        raise ValueError(f"{name} has a complex type, but it must be real")
    first = np.unravel_index(int(np.argmax(values.imag != 0)), values.shape)
    index = first if positions is None else [axis[first] for axis in positions]
    raise ValueError(f"{_entry(name, index)} is complex, {values[first]}, but it must be real")


def sparse_entries(name: str, matrix: Any) -> Any:
    """A real COO matrix that shares nothing with the caller's, which SciPy would sort in place."""
    coo = matrix.tocoo(copy=True)
    if coo.dtype.kind == "c":
        _refuse_complex(name, coo.data, (coo.row, coo.col)[-coo.ndim :])
    # Before repeated entries are summed, which could overflow a small integer type.
    coo.data = coo.data.astype(np.float64, copy=False)
    return coo


def core_rows(G: Any) -> Any:
    if not is_sparse(G):
        return G
    by_rows = G.format == "csr"
    return G.data, G.indices, G.indptr, G.shape[by_rows], by_rows


def _is_tidy(matrix: Any) -> bool:
    parts = (matrix.data, matrix.indices, matrix.indptr)
    return bool(
        matrix.dtype == _FLOAT64
        and matrix.has_canonical_format
        and matrix.indices.dtype == matrix.indptr.dtype
        and all(part.flags.c_contiguous for part in parts)
    )


def sparse_rows(G: Any, n: int, name: str = "G") -> Any:
    """G in sorted CSR form without repeated entries; the caller's own if it is that already."""
    if G.ndim != 2 or G.shape[1] != n:
        return matrix(name, G, n)
    return compressed(name, G).tocsr()


def row_matrix(name: str, value: Any, n: int) -> Any:
    """Sparse if it is given so. Only rows of inequalities may stay in float32."""
    if is_sparse(value):
        return sparse_rows(value, n, name)
    return matrix(name, value, n, keep_float32=name not in ("P", "A"))


def compressed(name: str, G: Any) -> Any:
    """The same, or compressed by columns if it is so already."""
    return G if G.format in ("csr", "csc") and _is_tidy(G) else sparse_entries(name, G).tocsr()


def _from_objects(name: str, objects: NDArray[Any]) -> Array:
    values = np.empty(objects.shape)
    for index, item in np.ndenumerate(objects):
        try:
            if isinstance(item, str | bytes | complex | np.complexfloating):
                raise TypeError
            values[index] = float(item)
        except (TypeError, ValueError, OverflowError):
            raise NotNumbersError(f"{_entry(name, index)} is {item!r}, not a real number") from None
    return values


def _is_ready(value: Any) -> bool:
    """The usual case, checked quickly: for a small problem, conversion could outlast the solve."""
    return type(value) is np.ndarray and value.dtype is _FLOAT64 and value.flags.carray


def real_array(name: str, value: Any, keep_float32: bool = False) -> NDArray[Any]:
    if is_sparse(value):
        require_memory(name, value.shape)
        value = sparse_entries(name, value).toarray()
    if isinstance(value, np.ma.MaskedArray) and np.ma.is_masked(value):
        raise ValueError(f"{_entry(name, np.argwhere(np.ma.getmaskarray(value))[0])} is masked")
    try:
        array = np.asarray(value)
    except (TypeError, ValueError) as error:
        raise NotNumbersError(f"{name} is not a rectangular array of numbers: {error}") from None
    if array.dtype.kind == "c":
        _refuse_complex(name, array)
    if array.dtype.kind == "O":
        return _from_objects(name, array)
    if array.dtype.kind not in "biuf":
        raise NotNumbersError(f"{name} must hold real numbers, not values of type {array.dtype}")
    dtype = _FLOAT32 if keep_float32 and array.dtype == _FLOAT32 else _FLOAT64
    if array.dtype == dtype and array.flags.aligned:
        return array
    require_memory(name, array.shape)
    with np.errstate(over="ignore"):  # The core names the entries that became infinite.
        return array.astype(dtype)


def vector(name: str, value: Any, length: int | None, counted: str = "") -> Array:
    """A row, a column or a flat array; a scalar stands for all `length` entries."""
    if _is_ready(value) and value.ndim == 1 and (length is None or len(value) == length):
        return value  # type: ignore[no-any-return]
    array = real_array(name, value)
    if array.ndim != 1:
        if array.ndim == 0 and length is not None:
            return np.full(length, array)
        if array.ndim > 2 or min(array.shape, default=1) > 1:
            raise ValueError(f"{name} must be a vector, but its shape is {array.shape}")
        array = array.reshape(-1)
    if length is not None and len(array) != length:
        raise ValueError(f"{name} has {len(array)} entries, but there are {length} {counted}")
    return np.ascontiguousarray(array)


def matrix(name: str, value: Any, n: int, keep_float32: bool = False) -> NDArray[Any]:
    """A matrix of n columns; a flat array is one row."""
    if _is_ready(value) and value.ndim == 2 and value.shape[1] == n:
        return value  # type: ignore[no-any-return]
    is_misshapen = is_sparse(value) and value.ndim == 2 and value.shape[1] != n and value.shape[0]
    array = value if is_misshapen else real_array(name, value, keep_float32)
    if array.ndim == 2 and array.shape[1] == n:
        return array
    if array.ndim in (1, 2) and array.shape[0] == 0:
        return np.empty((0, n))
    if array.ndim < 2 and array.size == n:
        return array.reshape(1, n)
    raise ValueError(
        f"{name} must be a matrix with a column for each of the {n} entries of q, "
        f"but its shape is {array.shape}"
    )
