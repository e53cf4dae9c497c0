"""The layer for PyTorch."""

import os

import numpy as np
import pytest

import tallqp
from test_gradients import PRICES, random_problem

torch = __import__("torch") if os.environ.get("CI") else pytest.importorskip("torch")

NAMES = ("P", "q", "G", "h", "A", "b", "lb", "ub", "h_lower")


@pytest.mark.parametrize("kind", PRICES)
@pytest.mark.parametrize("own", [(), ("q", "h"), NAMES], ids=["single", "shared", "stacked"])
def test_gradcheck(kind, own):
    rng, names = np.random.default_rng(1), (*NAMES, *PRICES[kind])
    problems = [random_problem(rng, kind, m=7, n=3) for _ in range(2)]
    stacks = [np.array([getattr(problem, name) for problem in problems]) for name in names]
    tensors = [
        torch.tensor(stack if name in own else stack[0], requires_grad=True)
        for name, stack in zip(names, stacks, strict=True)
    ]

    def layer(*values):
        return tallqp.torch.solve(**dict(zip(names, values, strict=True)), tol=1e-11)

    assert layer(*tensors).shape == ((2, 3) if own else (3,))
    assert torch.autograd.gradcheck(layer, tensors)


def test_scalars_and_axes_of_one_are_broadcast():
    problem = tallqp.problems.random_qp(12, 3)
    values = problem.P[None], 5 * np.random.default_rng(0).normal(size=(4, 3)), 0.3, [[0.5]] * 4
    tensors = [torch.tensor(value, dtype=torch.float64, requires_grad=True) for value in values]
    assert torch.autograd.gradcheck(
        lambda P, q, h, price: tallqp.torch.solve(P, q, problem.G, h, penalty=price), tensors
    )


def test_single_precision_stays_so():
    q = torch.tensor([-3.0, -0.5], requires_grad=True)
    x = tallqp.torch.solve(torch.eye(2), q, ub=1)
    x.sum().backward()
    assert (x.dtype, x.tolist(), q.grad.tolist()) == (torch.float32, [1, 0.5], [0, -1])


def test_a_problem_without_an_optimum_is_named():
    with pytest.raises(ValueError, match=r"1 of 2 problems.*Problem 1 ended as infeasible"):
        tallqp.torch.solve(None, torch.ones(1), lb=torch.tensor([[0.0], [2]]), ub=1)


def test_a_change_in_place_before_the_backward_pass_is_noticed():
    q, G = torch.ones(1, dtype=float, requires_grad=True), -torch.ones((1, 1), dtype=float)
    x = tallqp.torch.solve(None, q, G, 1)
    G *= 2
    with pytest.raises(RuntimeError, match="modified by an inplace operation"):
        x.sum().backward()
