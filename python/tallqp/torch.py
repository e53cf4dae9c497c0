"""A differentiable and batched solve, as a layer for PyTorch."""

from __future__ import annotations

from typing import Any, Unpack

import numpy as np

try:
    import torch
except ImportError as error:
    raise ImportError("tallqp.torch needs PyTorch: install tallqp's `torch` extra") from error

from . import _core
from ._gradients import VECTORS
from ._keywords import Options
from ._problem import FIELDS
from ._solving.batch import Stack, has_batch_axis, solve_stack

__all__ = ["solve"]


def _as_array(value: Any) -> Any:
    if not isinstance(value, torch.Tensor):
        return value
    if value.layout != torch.strided:
        raise ValueError("sparse tensors are not supported; a constant G may be a SciPy array")
    kind = torch.float32 if value.dtype == torch.float32 else torch.float64
    return value.detach().to("cpu").to(kind).numpy()


def _outer(left: Any, right: Any, is_shared: bool) -> Any:
    """Each problem's sum of outer products, from lists of tables. Or the sum over the problems."""
    if is_shared:
        return np.concatenate(left).T @ np.concatenate(right)
    return np.stack(left, axis=2) @ np.stack(right, axis=1)


class _Solve(torch.autograd.Function):  # type: ignore[misc]
    @staticmethod
    def forward(context: Any, options: dict[str, Any], *values: Any) -> Any:
        stack = Stack(dict(zip(FIELDS, map(_as_array, values), strict=True)))
        batch = solve_stack(stack, options)
        if len(failed := np.flatnonzero(~np.isin(batch.status, ("optimal", "local_optimum")))):
            first = batch[failed[0]]
            raise ValueError(
                f"{len(failed)} of {len(batch)} problems have no solution to differentiate. "
                f"Problem {failed[0]} ended as {first.status}: {first.message}"
            )
        tensors = [value if isinstance(value, torch.Tensor) else None for value in values]
        # The stack may share their memory, so PyTorch has to notice if they change.
        context.save_for_backward(*tensors)
        context.solved = stack, batch, options.get("threads") or 0
        x = torch.tensor(batch.x)
        floats = [t for t in tensors if t is not None and t.is_floating_point()]
        return x.to(max(floats, key=lambda t: (t.ndim > 0, t.element_size()))) if floats else x

    @staticmethod
    @torch.autograd.function.once_differentiable  # type: ignore[untyped-decorator]
    def backward(context: Any, dx: Any) -> Any:
        stack, batch, threads = context.solved
        given = dict(zip(FIELDS, stack.arrays, strict=False))
        tables = tuple(
            stack.table(name, 0 if given[name] is None else given[name].shape[-1])
            for name in VECTORS
        )
        slopes = np.ascontiguousarray(_as_array(dx), float)
        _core.differentiate_batch(
            stack.arrays, (batch.x, batch.z, batch.z_box), slopes, threads, tables
        )
        found = dict(zip(VECTORS, tables, strict=True))
        x, of_q = batch.x, found["q"]
        of_sides = sum(found[name] for name in ("h", "h_lower") if given[name] is not None)
        factors = {
            "P": ([of_q, x], [x / 2, of_q / 2]),
            "G": ([batch.z, -of_sides], [of_q, x]),
            "A": ([batch.y, -found["b"]], [of_q, x]),
        }

        def gradient(name: str, tensor: Any) -> Any:
            values = (
                _outer(*factors[name], name not in stack.own) if name in factors else found[name]
            )
            return (
                torch.from_numpy(values)
                .sum_to_size(_padded(tensor.shape, values.ndim))
                .reshape(tensor.shape)
                .to(tensor)
            )

        wanted = zip(FIELDS, context.saved_tensors, context.needs_input_grad[1:], strict=True)
        return None, *(gradient(name, tensor) if needs else None for name, tensor, needs in wanted)


def _padded(shape: tuple[int, ...], axes: int) -> tuple[int, ...]:
    """With that many axes. Only ones are added or dropped."""
    return ((1,) * axes + tuple(shape))[-axes:]


def solve(
    P: Any,
    q: Any,
    G: Any = None,
    h: Any = None,
    A: Any = None,
    b: Any = None,
    lb: Any = None,
    ub: Any = None,
    *,
    h_lower: Any = None,
    penalty: Any = None,
    quadratic_penalty: Any = None,
    penalty_lower: Any = None,
    quadratic_penalty_lower: Any = None,
    max_slope: Any = None,
    **options: Unpack[Options],
) -> Any:
    """The solution x of `tallqp.solve_batch`, with gradients for every argument that is a tensor.

    x has a leading axis if any argument does. It is found in double precision on the CPU, and has
    the tensors' type and device. A tensor P counts by its symmetric part. A problem without an
    optimum raises ValueError.
    """
    if isinstance(P, torch.Tensor) and P.ndim >= 2 and P.shape[-1] == P.shape[-2]:
        P = (P + P.mT) / 2
    prices = penalty, quadratic_penalty, penalty_lower, quadratic_penalty_lower, max_slope
    values = P, q, G, h, A, b, lb, ub, h_lower, *prices
    x = _Solve.apply(dict(options), *values)
    return x if any(map(has_batch_axis, FIELDS, values)) else x[0]
