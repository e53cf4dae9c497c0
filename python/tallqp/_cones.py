"""Second-order cones."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ._arrays import core_rows, is_lazy, is_sparse, real_array, row_matrix, sparse_rows


@dataclass(frozen=True, eq=False)
class Cones:
    """k constraints ‖F[i] @ x − f[i]‖ ≤ c[i] @ x + d[i].

    An axis of length 1, or a missing leading one, is shared by all the cones. The data are checked
    when a `Problem` takes them. Arrays of float64 are not copied, nor is an F of float32 or of
    complex numbers.

    Parameters
    ----------
    F
        k × r × n, dense or memory-mapped. A complex k × n one means the moduli |F[i] @ x − f[i]|. A
        sparse one has the k matrices one below another, and f's columns say what r is.
    f
        k × r, or k complex numbers; a scalar stands for all.
    c
        k × n, dense or sparse; None is zero.
    d
        k numbers, or one for all.
    """

    F: Any
    f: Any = 0.0
    c: Any = None
    d: Any = 0.0

    def replace(self, **changes: Any) -> Cones:
        """Cones with the given parts replaced, sharing the others.

        Parameters
        ----------
        **changes
            Any of the constructor's arguments.
        """
        return replace(self, **changes)


def _is_complex(value: Any) -> bool:
    try:
        return bool(np.iscomplexobj(value))
    except (TypeError, ValueError):  # It is refused by name later.
        return False


def _complex_array(name: str, value: Any) -> Any:
    if not _is_complex(value) or np.ma.is_masked(value):
        real = np.ma.array(np.real(value)) if np.ma.is_masked(value) else value
        return real_array(name, real).astype(complex)
    array = np.asarray(value)
    is_usable = array.dtype in (np.complex64, np.complex128) and array.flags.aligned
    return array if is_usable else array.astype(complex)


def _unrepeated(array: Any) -> Any:
    """One part of an array whose leading axis only repeats it."""
    return array[:1] if not is_sparse(array) and len(array) and array.strides[0] == 0 else array


def _sparse_matrices(name: str, F: Any, f: Any, n: int) -> tuple[Any, Any]:
    """F as real rows, and f with a column for each row of a cone."""
    from scipy import sparse

    if F.ndim == 3:
        f = _sides(name, f, F.shape[1], _is_complex(F))
        F = F.reshape((F.shape[0] * F.shape[1], F.shape[2]))
    elif _is_complex(F):
        f = _sides(name, f, 1, True)
    elif np.ndim(f := real_array(f"{name}.f", f)) < 2 or f.shape[1] == 0:
        f = _sides(name, f, F.shape[0], False)
    if _is_complex(F):
        order = np.arange(2 * F.shape[0]).reshape(2, -1).T.ravel()
        F, f = sparse.vstack([F.real, F.imag], "csr")[order], _real_parts(f)
    return sparse_rows(F, n, f"{name}.F"), f


def _sides(name: str, f: Any, r: int, is_complex: bool) -> Any:
    f = (_complex_array if is_complex else real_array)(f"{name}.f", f)
    shaped = f.reshape(-1, 1) if r == 1 and f.ndim < 2 else np.atleast_2d(f)
    if shaped.ndim > 2 or shaped.shape[1] not in (1, r):
        raise ValueError(f"{name}.f must be k by {r}, to match F, but its shape is {f.shape}")
    return np.broadcast_to(shaped, (len(shaped), r))


def _real_parts(f: Any) -> Any:
    return np.ascontiguousarray(f, complex).view(float)


def _matrices(name: str, F: Any, f: Any, n: int) -> tuple[Any, Any]:
    if is_sparse(F):
        return _sparse_matrices(name, F, f, n)
    is_complex = _is_complex(F) or _is_complex(f)
    F = _complex_array(f"{name}.F", F) if is_complex else real_array(f"{name}.F", F, True)
    if not 1 <= F.ndim <= 3 or F.shape[-1] != n:
        raise ValueError(f"{name}.F must be k by r by {n}, to match q, but its shape is {F.shape}")
    F = F[:, None] if is_complex and F.ndim == 2 else F[(None,) * (3 - F.ndim)]
    if F.shape[1] == 0:
        raise ValueError(f"{name}.F has no rows under the norm; a cone needs at least one")
    return F, _sides(name, f, F.shape[1], is_complex)


def _counts(cones: Cones) -> dict[str, int]:
    """How many cones each part is for."""
    F, f, c, d = cones.F, cones.f, cones.c, cones.d
    of_F = F.shape[0] // f.shape[1] if is_sparse(F) else len(F)
    return {"F": of_F, "f": len(f), "c": 1 if c is None else c.shape[0], "d": len(d)}


def _checked(cones: Cones, name: str, n: int) -> Cones:
    if not isinstance(cones, Cones):
        raise ValueError(f"{name} must be a tallqp.Cones, not {type(cones).__name__}")
    if any(map(is_lazy, (cones.F, cones.f, cones.c, cones.d))):
        raise ValueError(f"{name} must hold arrays, not Dask arrays")
    F, f = _matrices(name, cones.F, cones.f, n)
    if f.ndim != 2 or (is_sparse(F) and F.shape[0] % max(f.shape[1], 1)) or f.shape[1] == 0:
        raise ValueError(
            f"{name}.F has {F.shape[0]} rows, which do not suit an f of shape {f.shape}"
        )
    c = None if cones.c is None else row_matrix(f"{name}.c", cones.c, n)
    if (d := real_array(f"{name}.d", cones.d)).ndim > 1 and d.size != len(d):
        raise ValueError(f"{name}.d must be a vector, but its shape is {d.shape}")
    checked = Cones(F, f, c, d.reshape(-1))
    counts = {part: count for part, count in _counts(checked).items() if count != 1}
    if len(set(counts.values())) > 1:
        listed = ", ".join(f"{part} has {count}" for part, count in counts.items())
        raise ValueError(f"the leading axes of {name} must have one length, or 1, but {listed}")
    return checked


def checked_cones(cones: Iterable[Cones] | Cones | None, n: int) -> tuple[Cones, ...]:
    """With all their axes. One `Cones` stands for a list of it."""
    if cones is None or isinstance(cones, Cones):
        cones = [] if cones is None else [cones]
    if not isinstance(cones, Iterable):
        raise ValueError(f"cones must be a sequence of Cones, not {type(cones).__name__}")
    return tuple(_checked(family, f"cones[{k}]", n) for k, family in enumerate(cones))


def count_cones(families: Iterable[Cones]) -> int:
    """They are checked."""
    return sum(
        next((count for count in _counts(cones).values() if count != 1), 1) for cones in families
    )


def _stacked(F: Any) -> Any:
    """The matrices one below another, if that takes no copy."""
    if is_sparse(F) or _is_complex(F):
        return core_rows(F)
    if F.shape[1] == 1:
        return F[:, 0]
    is_regular = len(F) == 1 or F.strides[0] == F.shape[1] * F.strides[1]
    return F.reshape(-1, F.shape[2]) if is_regular else F


def _for_core(cones: Cones) -> tuple[Any, ...]:
    counts = set(_counts(cones).values())
    f = _real_parts(_unrepeated(cones.f)) if _is_complex(cones.f) else _unrepeated(cones.f)
    if 0 in counts:
        return None, f[:0], None, None
    c = None if cones.c is None else core_rows(_unrepeated(cones.c))
    # Its f alone may have to say how many cones there are.
    f = np.broadcast_to(f, (max(counts), f.shape[1]))
    return _stacked(_unrepeated(cones.F)), f, c, np.ascontiguousarray(_unrepeated(cones.d))


def core_cones(cones: Iterable[Cones]) -> tuple[tuple[Any, ...], ...]:
    """Of checked ones."""
    return tuple(map(_for_core, cones))
