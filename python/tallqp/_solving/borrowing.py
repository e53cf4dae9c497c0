"""Keeps the memory that the core reads in place from being freed or moved under it."""

from __future__ import annotations

import mmap
import weakref
from typing import Any

import numpy as np


def hold(*parts: Any) -> list[Any]:
    """While the result lives, so do the entries of these arrays, which may stand in tuples."""
    held: list[Any] = []
    for part in parts:
        if isinstance(part, tuple):
            held += hold(*part)
        while isinstance(part, np.ndarray):
            # NumPy refuses to resize an array that has a weak reference, even without refcheck.
            held += (part, weakref.ref(part))
            part = part.base
        if isinstance(part, mmap.mmap | bytearray | memoryview):
            # Nor can a buffer be closed or resized while a view of it is out.
            held.append(memoryview(part))
    return held
