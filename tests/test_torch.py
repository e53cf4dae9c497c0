"""The layer for PyTorch."""

import gc
import os
import weakref

import numpy as np
import pytest
from scipy import sparse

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
        given = dict(zip(names, values, strict=True))
        return tallqp.torch.solve(**given, tol=1e-11, full_output=True)[:4]

    assert layer(*tensors)[0].shape == ((2, 3) if own else (3,))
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


def projection(q, h=1.0, **keywords):
    """Of -q, onto x ≤ h."""
    return tallqp.torch.solve(np.eye(3), q, np.eye(3), h, **keywords)


def test_higher_and_forward_derivatives_are_refused_rather_than_zero():
    d = torch.tensor([1.0, 2, 3], dtype=float, requires_grad=True)

    def total(d):
        return tallqp.torch.solve(torch.diag(d), np.ones(3)).sum() + d.square().sum()

    (slope,) = torch.autograd.grad(total(d), d, create_graph=True)
    assert torch.allclose(slope, 1 / d**2 + 2 * d)
    for attempt in (
        slope.sum().backward,
        lambda: torch.autograd.functional.hessian(total, d),
        lambda: torch.func.jacrev(torch.func.grad(total))(d),
    ):
        with pytest.raises(NotImplementedError, match="no second derivatives"):
            attempt()


@pytest.mark.filterwarnings("ignore:.*torch.jit.script")
def test_forward_mode_is_refused():
    with pytest.raises(NotImplementedError, match="forward-mode"):
        torch.func.jacfwd(projection)(torch.ones(3))


@pytest.mark.parametrize("constant", [np.array, sparse.csr_array, torch.tensor])
@pytest.mark.parametrize("shape", [(4, 3), (4, 2, 3)])
def test_transforms_agree_with_a_loop(constant, shape):
    rng = np.random.default_rng(0)
    G, q = constant(rng.normal(size=(9, 3))), torch.tensor(3 * rng.normal(size=shape))
    P, h = torch.eye(3, dtype=float), torch.tensor(rng.uniform(0.5, 1, 9))

    def layer(P, q, h):
        return tallqp.torch.solve(P, q, G, h)

    def cost(P, q, h):
        return layer(P, q, h).square().sum()

    def looped(function):
        found = [torch.autograd.functional.jacobian(function, (P, one, h)) for one in q]
        return [torch.stack(parts) for parts in zip(*found, strict=True)]

    over_q, every = (None, 0, None), (0, 1, 2)
    x = torch.vmap(layer, over_q)(P, q, h)
    torch.testing.assert_close(x, torch.stack([layer(P, one, h) for one in q]))
    torch.testing.assert_close(torch.vmap(layer, (None, -1, None))(P, q.movedim(0, -1), h), x)
    for transform, function in ((torch.func.grad, cost), (torch.func.jacrev, layer)):
        found = torch.vmap(transform(function, every), over_q)(P, q, h)
        torch.testing.assert_close(list(found), looped(function))
    summed = torch.func.grad(lambda h: torch.vmap(cost, over_q)(P, q, h).sum())(h)
    torch.testing.assert_close(summed, looped(cost)[2].sum(0))


def test_vmap_nests_and_maps_scalars():
    q, h = -torch.arange(6.0).reshape(2, 3), torch.tensor([0.5, 2, 4])
    x = torch.vmap(torch.vmap(projection, (0, None)), (None, 0))(q, h)
    torch.testing.assert_close(x, torch.minimum(-q, h[:, None, None]))


@pytest.mark.parametrize("bad", [float("inf"), float("nan")])
def test_a_gradient_that_is_not_finite_is_passed_on_for_its_own_problem(bad):
    q = torch.zeros(3, 3, dtype=float, requires_grad=True)
    projection(q).backward(torch.tensor([[bad, 0, 0], [1, 1, 1], [1e308, 0, 0]], dtype=float))
    assert q.grad[0].isnan().all()
    assert q.grad[1:].tolist() == [[-1, -1, -1], [-1e308, 0, 0]]


@pytest.mark.parametrize("kind", [torch.float16, torch.bfloat16])
def test_half_precision_is_only_that_of_the_arguments(kind):
    x = tallqp.torch.solve(40000 * torch.eye(2).to(kind), 40000 * torch.ones(2).to(kind))
    assert (x.dtype, x.tolist()) == (kind, [-1, -1])


@pytest.mark.parametrize("name", ["P", "G", "h", "A", "b", "lb", "ub", "h_lower", "penalty"])
def test_a_constant_may_be_refilled_before_the_backward_pass(name):
    problem = tallqp.problems.random_qp(40, 4)
    given = {"P": problem.P, "G": problem.G, "h": problem.h, "A": np.ones((1, 4)), "b": np.ones(1)}
    given |= {"lb": np.full(4, -9.0), "ub": np.full(4, 0.5), "h_lower": problem.h - 3}
    given["penalty"] = np.full(40, 0.3)
    q = torch.tensor(problem.q, requires_grad=True)
    x = tallqp.torch.solve(q=q, **given, quadratic_penalty=1)
    (before,) = torch.autograd.grad(x[0], q, retain_graph=True)
    given[name] *= -2
    assert before.any()
    assert torch.equal(torch.autograd.grad(x[0], q)[0], before)


def test_the_backward_pass_frees_the_arguments():
    q, G = torch.ones(3, dtype=float, requires_grad=True), np.eye(3)
    alive = weakref.ref(G)
    loss = tallqp.torch.solve(np.eye(3), q, torch.from_numpy(G), 1).sum()
    del G
    assert alive() is not None
    loss.backward()
    gc.collect()
    assert alive() is None


def test_the_solution_may_be_changed_in_place():
    q = torch.zeros(3, dtype=float, requires_grad=True)
    projection(q).mul_(2).sum().backward()
    assert q.grad.tolist() == [-2, -2, -2]


def test_complex_tensors_are_refused():
    with pytest.raises(ValueError, match="q has a complex type"):
        projection(torch.tensor([1j, 0, 0]))


def test_a_batch_can_go_on_past_problems_without_an_optimum():
    q = torch.tensor([[-3.0, 0, 0], [0, 0, 0], [float("nan"), 0, 0]], requires_grad=True)
    P, lb = torch.eye(3, requires_grad=True), torch.tensor([[-9.0], [2], [-9]])
    found = tallqp.torch.solve(P, q, np.eye(3), 1, lb=lb, full_output=True, on_failure="nan")
    assert found.solved.tolist() == [True, False, False]
    assert (found.x[0].tolist(), found.z[0].tolist()) == ([1, 0, 0], [2, 0, 0])
    assert found.x[1:].isnan().all()
    (found.x[:, 1] + found.z.square()[:, 0])[found.solved].sum().backward()
    assert q.grad.tolist() == [[-4, -1, 0], [0, 0, 0], [0, 0, 0]]
    assert P.grad.tolist() == [[-4, -0.5, 0], [-0.5, 0, 0], [0, 0, 0]]
    assert projection(q[2:], on_failure="nan").isnan().all()
