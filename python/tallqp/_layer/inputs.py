"""The layer's arguments in one form: tensors on the CPU, whose first axis is the batch's."""

from __future__ import annotations

from collections.abc import Sequence
from typing import Any

import numpy as np
import torch

from .._arrays import is_lazy, real_array
from .._oracle import RowOracle
from .._problem import MATRICES
from .._solving.stack import has_batch_axis


def is_tensor(value: Any) -> bool:
    return isinstance(value, torch.Tensor)


def with_batch_axis(name: str, value: Any) -> Any:
    """A constant is copied, as PyTorch would not notice a change to it. A constant G that the batch
    shares is too large for that, and stays as it is.
    """
    if value is None or isinstance(value, RowOracle) or (name == "G" and is_lazy(value)):
        return value
    if is_tensor(value):
        value = _converted(name, value)
    elif name == "G" and not has_batch_axis(name, value):
        return value
    else:
        value = torch.from_numpy(np.array(real_array(name, value)))
    axes = 3 if name in MATRICES else 2
    if value.ndim > axes:
        raise ValueError(f"{name} has too many axes: its shape is {tuple(value.shape)}")
    if name in MATRICES and value.shape == (0,):
        return None
    return value.reshape((1,) * (axes - value.ndim) + value.shape)


def _converted(name: str, tensor: Any) -> Any:
    if tensor.layout != torch.strided:
        raise ValueError("sparse tensors are not supported; a constant G may be a SciPy array")
    if tensor.is_complex():
        raise ValueError(f"{name} has a complex type, but it must be real")
    is_ready = name == "G" and tensor.dtype == torch.float32
    tensor = tensor.to("cpu", torch.float32 if is_ready else torch.float64)
    is_square = tensor.ndim >= 2 and tensor.shape[-1] == tensor.shape[-2]
    return (tensor + tensor.mT) / 2 if name == "P" and is_square else tensor


def as_array(value: Any) -> Any:
    return value.numpy(force=True) if is_tensor(value) else value


def folded(size: int, axes: Sequence[Any], values: Sequence[Any]) -> tuple[list[Any], int]:
    """For `vmap`: the values with its axis merged into the batch's, and the batch's own length."""
    moved = [
        value.movedim(axis, 0)
        if isinstance(axis, int)
        else value[None]
        if is_tensor(value)
        else value
        for value, axis in zip(values, axes, strict=True)
    ]
    (count,) = torch.broadcast_shapes(*(value.shape[1:2] for value in moved if is_tensor(value)))

    def fold(value: Any) -> Any:
        if not is_tensor(value):
            return value
        is_shared = value.shape[:2] == (1, 1)
        return value[0] if is_shared else value.expand(size, count, *value.shape[2:]).flatten(0, 1)

    return list(map(fold, moved)), count
