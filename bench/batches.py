"""Times batches beside a loop over DAQP, and the PyTorch layer beside ProxQP's and qpth.

The layers need `pip install torch proxsuite` and `pip install --no-deps qpth`. All run on one
thread unless the table says so. A dash marks a layer that failed or outlasted the limit.
"""

from __future__ import annotations

import argparse
from collections.abc import Callable
from functools import partial
from typing import Any

import measure

import daqp
import numpy as np

import tallqp

LIMIT = 60
ROUNDS = 21


def daqp_loop(problem: tallqp.Problem, costs: Any) -> Any:
    lower, kinds = np.full(problem.m, -1e30), np.zeros(problem.m, np.int32)
    P, G, h = problem.P, problem.G, problem.h
    return np.array([daqp.solve(P, q, G, h, lower, kinds)[0] for q in costs])


def batches() -> None:
    names = "batch", "two threads", "loop over DAQP", "share"
    measure.print_row("problems", *names, header=True)
    for count, m, n in ((2000, 80, 12), (2000, 30, 10), (200, 1000, 20), (20, 20_000, 30)):
        problem = tallqp.problems.random_qp(m, n)
        costs = np.random.default_rng(0).normal(size=(count, n))
        ours = partial(tallqp.solve_batch, problem.P, costs, problem.G, problem.h)
        calls: list[Callable[[], Any]] = [partial(ours, threads=1), partial(ours, threads=2)]
        calls.append(partial(daqp_loop, problem, costs))
        batch, _, x = (call() for call in calls)
        if set(batch.status) != {"optimal"} or not np.allclose(batch.x, x, atol=1e-4):
            raise SystemExit(f"the answers differ: {batch}")
        # In turns, so that a drift of the machine falls on all.
        rounds = np.array([[measure.timed(call, 0)[0] for call in calls] for _ in range(ROUNDS)])
        times, share = np.median(rounds, axis=0), np.median(rounds[:, 0] / rounds[:, 2])
        shape = f"{count:,} of {m:,} × {n}"
        measure.print_row(shape, *map(measure.duration, times), f"{share:.2f}")


def layer_of(name: str) -> Callable[..., Any]:
    import torch

    if name == "tallqp":
        return partial(tallqp.torch.solve, threads=1)
    none = torch.empty(0, dtype=torch.float64)
    if name == "qpth":
        from qpth.qp import QPFunction

        return lambda P, q, G, h: QPFunction(verbose=-1)(P, q, G, h, none, none)
    from proxsuite.torch.qplayer import QPFunction as ProxFunction

    return lambda P, q, G, h: ProxFunction()(P, q, none, none, G, torch.full_like(h, -1e20), h)[0]


def time_layer(name: str, count: int, m: int, n: int) -> tuple[float, float, Any]:
    """Forward, backward, and the gradient for q. All four arrays are learned."""
    import torch

    torch.set_num_threads(1)
    problem, layer = tallqp.problems.random_qp(m, n), layer_of(name)
    costs = np.random.default_rng(0).normal(size=(count, n))
    arrays = problem.P + np.eye(n), costs, problem.G, problem.h
    tensors = [torch.tensor(values, requires_grad=True) for values in arrays]
    forward, x = measure.timed(lambda: layer(*tensors))
    backward, found = measure.timed(
        lambda: torch.autograd.grad(x.sum(), tensors, retain_graph=True)
    )
    return forward, backward, found[1].numpy()


def layers() -> None:
    measure.print_row("problems", "layer", "forward", "backward", "ratio", "gradient", header=True)
    for count, m, n in ((128, 30, 10), (128, 80, 12), (16, 1000, 20), (1, 10_000, 50)):
        shape, ours = f"{count} of {m:,} × {n}", None
        for name in ("tallqp", "ProxQP", "qpth"):
            if (outcome := measure.isolated(partial(time_layer, name, count, m, n), LIMIT)) is None:
                measure.print_row(shape, name, *"––––")
                continue
            ours = ours or outcome
            ratio = sum(outcome[:2]) / sum(ours[:2])
            error = np.median(np.abs(outcome[2] - ours[2]).max(axis=1))
            times = map(measure.duration, outcome[:2])
            measure.print_row(shape, name, *times, f"{ratio:.0f}", f"{error:.0e}")


def main() -> None:
    parts = {part.__name__: part for part in (batches, layers)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help=", ".join(parts))
    for name in parser.parse_args().parts or parts:
        parts[name]()
        print()


if __name__ == "__main__":
    main()
