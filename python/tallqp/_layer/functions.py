"""The solve and its adjoint as operations of PyTorch, on the tensors of `inputs`.

All that the backward pass needs is saved as tensors, so that PyTorch frees it.
"""

from __future__ import annotations

from typing import Any, NoReturn

import numpy as np
import torch
from scipy import sparse

from .. import _core
from .._arrays import Array, is_sparse
from .._batch_result import BatchResult
from .._problem import FIELDS, VECTORS
from .._solving.batch import solve_stack
from .._solving.stack import Stack
from .inputs import as_array, folded, is_tensor

_PARTS = ("x", "z", "y", "z_box")


def _failures(batch: BatchResult, raises: bool) -> Any:
    failed = np.flatnonzero(~np.isin(batch.status, ("optimal", "local_optimum")))
    if raises and len(failed):
        first = batch[failed[0]]
        raise ValueError(
            f"{len(failed)} of {len(batch)} problems have no solution to differentiate. "
            f"Problem {failed[0]} ended as {first.status}: {first.message}"
        )
    return failed


def _rows_read(given: dict[str, Any], G: Any, z: Array) -> tuple[Any, Array]:
    """The places and a copy of the rows of G that the derivatives depend on."""
    is_read = (np.abs(z) > 0).any(axis=0)
    if given["h"] is not None and given["h_lower"] is not None:
        is_read |= (given["h"] == given["h_lower"]).any(axis=0)
    places = np.flatnonzero(is_read)
    return places, G[places].toarray() if is_sparse(G) else G[places].astype(float, copy=False)


def _with_only(places: Any, rows: Array, m: int) -> Any:
    """A G of m rows, of which the others are zero."""
    n = rows.shape[1]
    starts = n * np.searchsorted(places, np.arange(m + 1))
    return sparse.csr_array((rows.ravel(), np.tile(np.arange(n), len(rows)), starts), shape=(m, n))


def _outer(left: list[Any], right: list[Any], is_shared: bool) -> Any:
    """Each problem's sum of outer products. Or the sum over the problems, as a batch of one."""
    if is_shared:
        return (torch.cat(left).T @ torch.cat(right))[None]
    return torch.stack(left, dim=2) @ torch.stack(right, dim=1)


class Solve(torch.autograd.Function):  # type: ignore[misc]
    """Gives x, z, y and z_box, and then the `_rows_read` of a constant G."""

    @staticmethod
    def forward(options: dict[str, Any], raises: bool, *values: Any) -> tuple[Any, ...]:
        given = dict(zip(FIELDS, map(as_array, values), strict=True))
        stack = Stack(given)
        if stack.count == 1 and not raises:  # An epoch's last batch fails as any other does.
            stack.own = dict.fromkeys(FIELDS)
        batch = solve_stack(stack, options)
        parts, failed = [getattr(batch, name) for name in _PARTS], _failures(batch, raises)
        for part in parts:
            part[failed] = np.nan
        kept = np.empty(0, np.int64), np.empty((0, stack.first.n))
        if stack.first.m and not is_tensor(dict(zip(FIELDS, values, strict=True))["G"]):
            kept = _rows_read(given, stack.first.G, batch.z)
        return tuple(map(torch.from_numpy, (*parts, kept[0][None], kept[1][None])))

    @staticmethod
    def setup_context(context: Any, inputs: tuple[Any, ...], outputs: tuple[Any, ...]) -> None:
        options, _, *values = inputs
        context.threads = options.get("threads") or 0
        context.mark_non_differentiable(*outputs[-2:])
        # Else each pass would fill a table of zeros for the rows' multipliers.
        context.set_materialize_grads(False)
        context.save_for_backward(*outputs, *(v if is_tensor(v) else None for v in values))

    @staticmethod
    def backward(context: Any, *cotangents: Any) -> tuple[Any, ...]:
        saved = context.saved_tensors
        given = dict(zip(FIELDS, saved[-len(FIELDS) :], strict=True))
        vectors = Adjoint.apply(context.threads, *cotangents[: len(_PARTS)], *saved)
        found = dict(zip(VECTORS, vectors, strict=True))

        def factors(name: str) -> tuple[list[Any], list[Any]]:
            x, of_q = saved[0].nan_to_num(), found["q"]
            if name == "P":
                return [of_q, x], [x / 2, of_q / 2]
            sides = ("h", "h_lower") if name == "G" else ("b",)
            of_sides = sum(found[side] for side in sides if given[side] is not None)
            return [saved[1 if name == "G" else 2].nan_to_num(), -of_sides], [of_q, x]

        def gradient(name: str) -> Any:
            tensor = given[name]
            if tensor.numel() == 0:
                return torch.zeros_like(tensor)
            values = found[name] if name in found else _outer(*factors(name), len(tensor) == 1)
            return values.sum_to_size(tensor.shape).to(tensor.dtype)

        wanted = zip(FIELDS, context.needs_input_grad[2:], strict=True)
        return None, None, *(gradient(name) if needs else None for name, needs in wanted)

    @staticmethod
    def jvp(*_: Any) -> NoReturn:
        raise NotImplementedError("tallqp.torch.solve has no forward-mode derivatives; use jacrev")

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], *inputs: Any) -> tuple[Any, ...]:
        values, count = folded(info.batch_size, axes[2:], inputs[2:])
        *parts, places, rows = Solve.apply(*inputs[:2], *values)
        parts = [part.unflatten(0, (info.batch_size, count)) for part in parts]
        return (*parts, places, rows), (*[0] * len(parts), None, None)


class Adjoint(torch.autograd.Function):  # type: ignore[misc]
    """From the cotangents and all that `Solve` saved, each problem's gradients for `VECTORS`."""

    @staticmethod
    def forward(threads: int, *tensors: Any) -> tuple[Any, ...]:
        arrays = list(map(as_array, tensors))
        cotangents, (x, z, _, z_box, places, rows) = arrays[:4], arrays[4 : -len(FIELDS)]
        given = dict(zip(FIELDS, arrays[-len(FIELDS) :], strict=True))
        if given["G"] is None and z.shape[1]:
            given["G"] = _with_only(places[0], rows[0], z.shape[1])
        count = np.broadcast_shapes(*((len(c),) for c in (x, *cotangents) if c is not None))[0]
        stack = Stack(given)
        vectors = (getattr(stack.first, name) for name in VECTORS)
        tables = tuple(np.zeros((count, 0 if one is None else len(one))) for one in vectors)
        cotangents[0] = np.zeros_like(x) if cotangents[0] is None else cotangents[0]
        units, sizes = _normalised(cotangents, count)
        optima = tuple(
            np.broadcast_to(np.ascontiguousarray(part), (count, part.shape[1]))
            for part in (x, z, z_box)
        )
        _core.differentiate_batch(stack.arrays, optima, units, threads, tables)
        # Overflow and NaN go on to the gradients, where mixed-precision training looks for them.
        sizes[np.isnan(optima[0][:, 0])] = 0
        return tuple(torch.from_numpy(table).mul_(torch.from_numpy(sizes)) for table in tables)

    @staticmethod
    def setup_context(*_: Any) -> None:
        """Nothing is saved, as there is no derivative."""

    @staticmethod
    def backward(*_: Any) -> NoReturn:
        raise NotImplementedError("tallqp.torch.solve has no second derivatives")

    jvp = backward

    @staticmethod
    def vmap(info: Any, axes: tuple[Any, ...], threads: int, *tensors: Any) -> tuple[Any, ...]:
        values, count = folded(info.batch_size, axes[1:], tensors)
        tables = Adjoint.apply(threads, *values)
        return tuple(t.unflatten(0, (info.batch_size, count)) for t in tables), (0,) * len(tables)


def _normalised(cotangents: list[Any], count: int) -> tuple[tuple[Array, ...], Array]:
    """Each problem's cotangents over a power of two, and that. NaN stands for any not finite."""
    parts = [
        np.empty((count, 0)) if part is None else np.broadcast_to(part, (count, part.shape[1]))
        for part in cotangents
    ]
    largest = np.max([np.abs(part).max(axis=1, initial=0) for part in parts], axis=0)[:, None]
    is_finite = np.isfinite(largest)
    sizes = np.where(is_finite, np.ldexp(0.5, np.frexp(largest)[1]), np.nan)
    return tuple(np.ascontiguousarray(np.where(is_finite, p / sizes, 0)) for p in parts), sizes
