"""`vertex=True`, on LPs whose optimum is not unique. The truth is the rank of what binds."""

import numpy as np
import pytest
from scipy import optimize, sparse

import tallqp
from truth import assert_optimal


def assignment(rng):
    k = rng.integers(2, 14)
    A = np.vstack([np.kron(np.eye(k), np.ones(k)), np.kron(np.ones(k), np.eye(k))])
    return tallqp.Problem(None, rng.integers(0, 3, k * k), A=A, b=1, lb=0)


def whole_numbers(rng):
    n, m = rng.integers(2, 15), rng.integers(1, 60)
    G = rng.integers(-2, 3, (m, n)) * (rng.random((m, n)) < 0.6)
    h = G @ rng.integers(0, 3, n) + rng.integers(0, 3, m)
    return tallqp.Problem(None, rng.integers(-1, 2, n), G, h, lb=0, ub=3)


def tall_face(rng):
    n = rng.integers(2, 25)
    G = rng.normal(size=(rng.integers(10 * n, 5000), n))
    return tallqp.Problem(None, -G[: rng.integers(0, 3)].sum(axis=0), G, 1)


def open_face(rng):
    n = rng.integers(3, 12)
    G = -rng.integers(0, 4, (3 * n, n))
    return tallqp.Problem(None, rng.random(n) < 0.3, G, G.sum(axis=1), lb=0)


def wide(rng):
    A = rng.integers(0, 4, (rng.integers(2, 10), rng.integers(100, 1500)))
    b = A @ rng.random(A.shape[1])
    return tallqp.Problem(None, rng.integers(0, 2, A.shape[1]), A=A, b=b, lb=0, ub=1)


def tied_samples(rng):
    X = rng.integers(-1, 2, (2 * rng.integers(40, 120), rng.integers(1, 6)))
    return np.c_[X, np.ones(len(X))], rng.integers(0, 6, len(X))


def median_with_slacks(rng):
    X, y = tied_samples(rng)
    (m, n), unit = X.shape, sparse.eye_array(len(X))
    q, lb = np.r_[np.zeros(n), np.ones(2 * m)], np.r_[np.full(n, -np.inf), np.zeros(2 * m)]
    return tallqp.Problem(None, q, A=sparse.hstack([X, unit, -unit]), b=y, lb=lb)


def limited_excess(rng):
    """The presolve makes a budget of it."""
    X, y = tied_samples(rng)
    m, n = X.shape
    G = sparse.vstack(
        [sparse.hstack([X, -sparse.eye_array(m)]), np.r_[np.zeros(n), np.ones(m)][None]]
    )
    q = np.r_[rng.integers(-1, 1, n), np.zeros(m)]
    lb, ub = np.r_[np.full(n, -3), np.zeros(m)], np.r_[np.full(n, 3), np.full(m, np.inf)]
    return tallqp.Problem(None, q, G, np.r_[y, rng.integers(1, 3 * m)], lb=lb, ub=ub)


def sparse_ties(rng):
    """Variables in one or two rows, of every kind that the presolve takes out."""
    n, m = rng.integers(70, 140), rng.integers(30, 90)
    M = np.zeros((m, n))
    M[:, :3] = rng.integers(-2, 3, (m, 3))
    for j in range(3, n):
        M[rng.integers(m, size=rng.integers(0, 3)), j] = rng.choice([-2, -1, 1])
    point, is_equal = rng.integers(-1, 3, n), rng.random(m) < 0.3
    lb = np.where(rng.random(n) < 0.9, point - rng.integers(0, 3, n), -np.inf)
    ub = np.where((rng.random(n) < 0.6) | (lb < -9), point + rng.integers(0, 3, n), np.inf)
    q = rng.integers(0, 2, n) * np.where(lb < -9, -1, 1)
    G, A = sparse.csr_array(M[~is_equal]), sparse.csr_array(M[is_equal])
    h = G @ point + rng.integers(0, 3, G.shape[0])
    return tallqp.Problem(None, q, G, h, A, A @ point, lb, ub)


KINDS = (
    assignment, whole_numbers, tall_face, open_face, wide, median_with_slacks,
    limited_excess, sparse_ties,
)  # fmt: skip


def freedom(problem, x):
    """The dimension of the face that x lies inside. A bound counts only if x is exactly on it."""
    is_off = np.ones(problem.n, bool)
    for bound in (problem.lb, problem.ub):
        is_off &= True if bound is None else x != bound
    rows = [np.empty((0, problem.n)) if problem.A is None else problem.A]
    if problem.G is not None:
        G = problem.G.toarray() if sparse.issparse(problem.G) else problem.G
        rows.append(G[np.abs(G @ x - problem.h) <= 1e-12 * (np.abs(G) @ np.abs(x) + 1)])
    binding = np.vstack(rows)[:, is_off]
    return is_off.sum() - (np.linalg.matrix_rank(binding, tol=1e-9) if binding.size else 0)


def peers_optimum(problem):
    bounds = [
        np.full(problem.n, absent) if side is None else side
        for side, absent in ((problem.lb, -np.inf), (problem.ub, np.inf))
    ]
    return optimize.linprog(
        problem.q, problem.G, problem.h, problem.A, problem.b, np.transpose(bounds)
    ).fun


@pytest.mark.parametrize("kind", KINDS)
def test_a_tied_optimum_becomes_a_vertex(kind):
    moved = 0
    for seed in range(25):
        problem = kind(np.random.default_rng(seed))
        result, inside = problem.solve(vertex=True), problem.solve()
        assert_optimal(problem, result)
        assert "vertex" not in result.message
        assert freedom(problem, result.x) == 0, seed
        assert result.objective == pytest.approx(peers_optimum(problem), rel=1e-9, abs=1e-9)
        moved += freedom(problem, inside.x) > 0
    assert moved > 0


def test_units_do_not_matter():
    for seed in range(100):
        rng = np.random.default_rng(seed)
        plain = whole_numbers(rng)
        units, rows = 2.0 ** rng.integers(-20, 20, plain.n), 10 ** rng.uniform(-5, 5, plain.m)
        G = rows[:, None] * plain.G * units
        raw = tallqp.solve(
            None, plain.q * units, G, rows * plain.h, lb=0, ub=3 / units, vertex=True
        )
        assert freedom(plain, raw.x * units) == 0
        assert raw.objective == pytest.approx(peers_optimum(plain), abs=1e-9)


@pytest.mark.parametrize("method", ["highs", "mehrotra", "cr-mpc"])
def test_linprog_gives_an_assignment_of_zeros_and_ones(method):
    for seed in range(20):
        problem = assignment(np.random.default_rng(seed))
        x = tallqp.linprog(problem.q, A_eq=problem.A, b_eq=problem.b, method=method).x
        assert np.isclose(x, x.round(), rtol=0, atol=1e-14).all()
        assert problem.q @ x == pytest.approx(peers_optimum(problem))


def test_linprog_can_leave_the_answer_inside():
    x = tallqp.linprog([-1, -1], A_ub=[[1, 1]], b_ub=[1], options={"vertex": False}).x
    assert x == pytest.approx([0.5, 0.5])


@pytest.mark.parametrize("m", [4, 40_000])
def test_an_even_samples_median_is_one_of_them(m):
    y = np.random.default_rng(0).permutation(m)
    result = tallqp.solve(None, [0], np.ones((m, 1)), y, h_lower=y, penalty=1, vertex=True)
    assert result.x[0] in (m // 2 - 1, m // 2)


def test_a_variable_along_a_line_is_zero():
    x = tallqp.solve(None, [1, 1], [[-1, -1]], [-3], vertex=True).x
    assert sorted(x) == [0, 3]


def test_batches_and_updates_give_vertices():
    edge = {"G": [[1, 1]], "lb": 0}
    batch = tallqp.solve_batch(None, [-1, -1], h=[[1], [2]], **edge, vertex=True)
    assert np.sort(batch.x).tolist() == [[0, 1], [0, 2]]
    solver = tallqp.Solver(tallqp.Problem(None, [-1, -1], h=1, **edge), vertex=True)
    for side in (1, 5, 2):
        solver.update(h=side)
        assert sorted(solver.solve().x) == pytest.approx([0, side], abs=1e-15)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"P": np.eye(2)}, "P is not zero"),
        ({"quadratic_penalty": 1}, "row 0 has a quadratic penalty"),
        ({"G": tallqp.RowOracle(lambda x: None), "h": None}, "needs G itself"),
    ],
)
def test_what_has_no_vertex_is_refused(changes, cause):
    with pytest.raises(ValueError, match=cause):
        tallqp.Problem(None, [1, 1], [[1, 1]], 1, lb=0).replace(**changes).solve(vertex=True)


def test_a_wide_lp_with_a_box_needs_no_work_that_is_dense_in_its_variables():
    rng = np.random.default_rng(0)
    A = rng.integers(0, 4, (5, 200_000))
    q, b = rng.integers(0, 2, 200_000), A @ rng.random(200_000)
    problem = tallqp.Problem(None, q, A=A, b=1.2 * b, lb=0, ub=1)
    result = problem.solve(vertex=True)
    assert result.status == "optimal"
    assert A @ result.x == pytest.approx(problem.b)
    least = np.minimum(q + result.y @ A, 0).sum() - result.y @ problem.b
    assert q @ result.x == pytest.approx(least)
    assert np.count_nonzero(result.x % 1) <= 5
