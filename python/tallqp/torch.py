"""A differentiable and batched solve, as a layer for PyTorch."""

from __future__ import annotations

from typing import Any, Literal, NamedTuple, Unpack

try:
    import torch
except ImportError as error:
    raise ImportError("tallqp.torch needs PyTorch: install tallqp's `torch` extra") from error

from ._keywords import Options
from ._layer.functions import Solve
from ._layer.inputs import with_batch_axis
from ._problem import FIELDS
from ._solving.stack import has_batch_axis

__all__ = ["Solution", "solve"]


class Solution(NamedTuple):
    """What `solve` returns with `full_output`. The multipliers are differentiable, as x is."""

    x: Any
    """The solution."""
    z: Any
    """The multipliers of G's rows: positive on an upper side, and negative on a lower one."""
    y: Any
    """The multipliers of the equalities."""
    z_box: Any
    """The multipliers of the bounds, with the signs of `z`."""
    solved: Any
    """Whether each problem has an optimum. The other fields are NaN where it has none."""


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
    full_output: bool = False,
    on_failure: Literal["raise", "nan"] = "raise",
    **options: Unpack[Options],
) -> Any:
    """The solution x of `tallqp.solve_batch`, with gradients for every argument that is a tensor.

    The work is in double precision on the CPU. `torch.func.grad`, `jacrev` and `vmap` apply. Second
    and forward-mode derivatives raise `NotImplementedError`.

    Parameters
    ----------
    P
        The Hessian, or None for an LP. A tensor counts by its symmetric part.
    q, G, h, A, b, lb, ub, h_lower
        Tensors or constants, as in `tallqp.solve_batch`. A constant G may be sparse.
    penalty, quadratic_penalty, penalty_lower, quadratic_penalty_lower, max_slope
        The prices of soft rows, likewise.
    full_output
        Return a `Solution`, which has the multipliers too.
    on_failure
        For a problem without an optimum, "raise" gives a ValueError. With "nan" its outputs are
        NaN, it adds nothing to any gradient, and the others go on.
    **options
        Any of `tallqp.Options` but `callback`.

    Returns
    -------
    Tensor or Solution
        x has the tensors' type and device, and a leading axis if any argument has one.
    """
    if on_failure not in ("raise", "nan"):
        raise ValueError(f"on_failure must be 'raise' or 'nan', not {on_failure!r}")
    if isinstance(P, torch.Tensor) and not (P.is_floating_point() or P.is_complex()):
        P = P.to(torch.get_default_dtype())
    prices = penalty, quadratic_penalty, penalty_lower, quadratic_penalty_lower, max_slope
    values = P, q, G, h, A, b, lb, ub, h_lower, *prices
    arguments = map(with_batch_axis, FIELDS, values)
    *found, _, _ = Solve.apply(dict(options), on_failure == "raise", *arguments)
    if not any(map(has_batch_axis, FIELDS, values)):
        found = [part[0] for part in found]
    floats = [t for t in values if isinstance(t, torch.Tensor) and t.is_floating_point()]
    like = max(floats, key=lambda t: (t.ndim > 0, t.element_size()), default=found[0])
    # Copies, since the backward pass reads the originals and the caller may change these in place.
    if not full_output:
        return found[0].to(like, copy=True)
    x, z, y, z_box = (part.to(like, copy=True) for part in found)
    return Solution(x, z, y, z_box, ~x[..., 0].isnan())
