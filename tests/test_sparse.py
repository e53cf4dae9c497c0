"""The sparse Newton system. With `linear_solver="sparse"`, no dense solve can hide its faults."""

import subprocess
import sys
from itertools import product

import numpy as np
import pytest
from scipy import optimize, sparse

import loss_truth
import sparse_problems
import tallqp
from random_losses import in_other_units, random_losses
from sparse_problems import PATTERNS, all_pairs, chain, kkt_error, planted, with_fixed_effects
from test_vertex import KINDS, freedom
from truth import assert_infeasible, assert_unbounded, peer_objective

SPARSE = {"linear_solver": "sparse"}


def assert_solved(problem, result, tol=1e-7):
    assert result.status == "optimal", result
    assert kkt_error(problem, result) <= tol


def log_of(problem, capfd, **options):
    assert problem.solve(verbose=True, **options).status == "optimal"
    return capfd.readouterr().out


@pytest.mark.parametrize("tall", [False, True])
@pytest.mark.parametrize("pattern", PATTERNS)
def test_planted_optima_with_dependent_equalities_and_a_singular_p(pattern, tall):
    for seed in range(12):
        problem, optimum = planted(seed, pattern, tall)
        result = problem.solve(**SPARSE)
        assert_solved(problem, result)
        assert result.objective == pytest.approx(optimum, rel=1e-8, abs=1e-8), seed


@pytest.mark.parametrize("pattern", PATTERNS)
def test_other_costs_agree_with_a_sparse_peer(pattern):
    for seed in range(6):
        given, _ = planted(seed, pattern)
        q = np.random.default_rng(seed).normal(size=given.n)
        problem = tallqp.Problem(given.P, q, given.G, given.h, given.A, given.b, -5, 5)
        result = problem.solve(**SPARSE)
        assert_solved(problem, result)
        assert result.objective == pytest.approx(peer_objective(problem), rel=1e-6)


def test_x_does_not_depend_on_the_units():
    for seed in range(8):
        rng, plain = np.random.default_rng(seed), all_pairs(60, seed) if seed % 2 else chain(300)
        units = sparse.diags_array(10 ** rng.uniform(-4, 4, plain.n))
        rows = 10 ** rng.uniform(-4, 4, plain.m)
        raw = tallqp.solve(
            units @ units, units @ plain.q, sparse.diags_array(rows) @ plain.G @ units,
            rows * plain.h, h_lower=None if plain.h_lower is None else rows * plain.h_lower,
            **SPARSE,
        )  # fmt: skip
        assert units @ raw.x == pytest.approx(plain.solve(linear_solver="dense").x, abs=1e-7)


def test_an_isotonic_fit_of_timestamps_is_that_of_pooling():
    noise = np.random.default_rng(0).normal(size=2000) + np.arange(2000) / 100
    steps = chain(2000).G
    result = tallqp.solve(sparse.eye_array(2000), -(1.7e9 + noise), steps, 0, **SPARSE)
    assert result.status == "optimal"
    assert result.x - 1.7e9 == pytest.approx(optimize.isotonic_regression(noise).x, abs=1e-5)


def test_multipliers_may_grow_with_the_square_of_a_chain():
    """The convex values nearest to a concave curve lie on its least-squares line."""
    t = np.linspace(0, 1, 5000)
    bends = sparse.diags_array([-1.0, 2.0, -1.0], offsets=[0, 1, 2], shape=(4998, 5000))
    result = tallqp.solve(sparse.eye_array(5000), -np.sqrt(t), bends, 0, **SPARSE)
    assert result.status == "optimal"
    assert result.x == pytest.approx(np.polyval(np.polyfit(t, np.sqrt(t), 1), t), abs=1e-6)


@pytest.mark.parametrize("lb", [None, 0])
def test_shares_and_a_total_that_agree_to_twelve_digits_have_an_optimum(lb):
    A = sparse.vstack([sparse.kron(sparse.eye_array(3), np.ones((1, 2))), np.ones((1, 6))])
    b = [0.333333333333] * 3 + [1]
    result = tallqp.solve(np.eye(6), np.zeros(6), A=A, b=b, lb=lb, tol=1e-6, **SPARSE)
    assert (result.status, result.x) == ("optimal", pytest.approx(np.full(6, 1 / 6)))


@pytest.mark.parametrize(
    ("method", "rule"), [*product(["mehrotra", "cr-mpc"], ["tuned", "all"]), ("cr-mpc", "r")]
)
def test_both_methods_run_reduced_and_unreduced(method, rule):
    problem = all_pairs(150)
    result = problem.solve(method=method, rule=rule, **SPARSE)
    assert result.status == "optimal"
    assert result.x == pytest.approx(problem.solve(linear_solver="dense").x, abs=1e-6)
    held = result.history[-1].working_set_size
    assert held == problem.m if rule == "all" else held < problem.m / 4


def test_the_presolve_keeps_the_digits_of_squares_with_a_level():
    series, truth = 1e7 + np.random.default_rng(0).normal(size=(500, 4)), [0.6, 0.3, 0.1, 0]
    A = sparse.block_array([[series, -sparse.eye_array(500)], [np.ones((1, 4)), None]])
    is_residual = np.arange(504) >= 4
    result = tallqp.solve(
        sparse.diags_array(1.0 * is_residual), np.zeros(504), A=A, b=np.r_[series @ truth, 1],
        lb=np.where(is_residual, -np.inf, 0), **SPARSE,
    )  # fmt: skip
    assert result.status != "optimal" or result.x[:4] == pytest.approx(truth, abs=1e-6)


def test_unsorted_and_added_rows_stay_sparse():
    problem = chain(100_000)
    G = problem.G
    flipped = G.data.reshape(-1, 2)[:, ::-1], G.indices.reshape(-1, 2)[:, ::-1]
    solver = tallqp.Solver(
        problem.replace(G=sparse.csr_array((*map(np.ravel, flipped), G.indptr)), h_lower=None)
    )
    solver.add_rows(-G, 0.1)
    assert solver.solve().x == pytest.approx(problem.solve().x, abs=1e-7)


def test_a_dense_method_refuses_it():
    with pytest.raises(ValueError, match="method sphere is dense"):
        chain(10).solve(method="sphere", **SPARSE)


@pytest.mark.parametrize("pattern", PATTERNS)
def test_a_conflict_is_proved(pattern):
    for seed in range(6):
        given, _ = planted(seed, pattern, tall=seed > 3)
        weights = np.random.default_rng(seed).random(given.m) * (np.arange(given.m) % 17 == 0)
        G = sparse.vstack([given.G, sparse.csr_array(-(given.G.T @ weights)[None])])
        h = np.r_[given.h, -weights @ given.h - 1]
        problem = tallqp.Problem(given.P, given.q, G, h, given.A, given.b, given.lb)
        assert_infeasible(problem, problem.solve(**SPARSE))


def test_a_ray_is_proved():
    for seed in range(6):
        rng, given = np.random.default_rng(seed), chain(200)
        units = sparse.diags_array(rng.uniform(0.5, 2, 200))
        G, q = sparse.csr_array(given.G @ units), units @ (rng.normal(size=200) + 0.5)
        problem = tallqp.Problem(G.T @ G if seed % 2 else None, q, G[50:], 1, G[:50], 0, h_lower=-1)
        assert_unbounded(problem, problem.solve(**SPARSE))


def test_a_p_that_is_not_convex_is_refused():
    def band(beside):
        return sparse.diags_array([beside, 1.0, beside], offsets=[-1, 0, 1], shape=(5000, 5000))

    with pytest.raises(ValueError, match="not positive semidefinite"):
        tallqp.solve(band(0.6), np.ones(5000), lb=-1, ub=1)
    assert tallqp.solve(band(0.6) @ band(0.6), np.ones(5000), lb=-1, ub=1).status == "optimal"


@pytest.mark.parametrize("budgets", [0, 2])
def test_soft_rows_and_budgets(budgets):
    for seed in range(15):
        problem = random_losses(seed, 300, budgets)
        loss_truth.assert_solves(problem, problem.solve(**SPARSE))


def test_soft_rows_in_other_units():
    for seed in range(10):
        plain = random_losses(seed, 300)
        raw, *_ = in_other_units(plain, seed)
        with np.errstate(over="ignore"):  # The check divides huge prices by next to nothing.
            loss_truth.assert_solves(raw, raw.solve(**SPARSE))


@pytest.mark.parametrize("level", [0.5, 0.9, 0.999])
def test_a_quantile_for_each_level_is_an_order_statistic(level):
    rng, each = np.random.default_rng(0), 1001 if level > 0.99 else 51
    y = rng.pareto(1.5, (200_000 // each // 5, each))
    X = sparse.kron(sparse.eye_array(len(y)), np.ones((each, 1)), "csr")
    fit = tallqp.solve(
        None, np.zeros(len(y)), X, y.ravel(), h_lower=y.ravel(), penalty=1 - level,
        penalty_lower=level, **SPARSE,
    )  # fmt: skip
    assert fit.status == "optimal"
    assert fit.x == pytest.approx(np.quantile(y, level, axis=1, method="inverted_cdf"))


def test_a_far_tail_of_heavy_noise_is_not_taken_for_a_stall():
    rng = np.random.default_rng(0)
    X = np.c_[np.ones(10_000), rng.normal(size=(10_000, 3))]
    y = X.sum(axis=1) + rng.pareto(1.5, 10_000)
    problem = tallqp.Problem(None, np.zeros(4), X, y, h_lower=y, penalty=1e-3, penalty_lower=0.999)
    assert problem.solve(**SPARSE).x == pytest.approx(problem.solve().x)


def test_least_squares_with_fixed_effects_is_that_within_the_levels(capfd):
    rng = np.random.default_rng(0)
    X, level = with_fixed_effects(rng, 5000, 400)
    y = X @ rng.normal(size=402) + rng.normal(size=5000)
    problem = tallqp.Problem(None, np.zeros(402), X, y, h_lower=y, quadratic_penalty=1)
    assert "main method" not in log_of(problem, capfd)
    columns = np.c_[X[:, 400:].toarray(), y]
    means = (X[:, :400].T @ columns) / np.bincount(level)[:, None]
    within = columns - means[level]
    slopes = np.linalg.lstsq(within[:, :2], within[:, 2])[0]
    assert problem.solve().x[400:] == pytest.approx(slopes, rel=1e-9)


@pytest.mark.parametrize("loss", ["huber", "squared hinge"])
def test_smooth_losses_need_no_barrier(loss, capfd):
    for seed in range(5):
        rng = np.random.default_rng(seed)
        X = sparse_problems.rows(rng, "arrow", 4000, 200)
        y = X @ rng.normal(size=200) + rng.standard_t(2, 4000)
        sides = {"h": y, "h_lower": y, "max_slope": 1.5}
        if loss != "huber":
            sides = {"h": np.where(y > 0, np.inf, -1), "h_lower": np.where(y > 0, 1, -np.inf)}
        P = sparse.eye_array(200)
        problem = tallqp.Problem(P, np.zeros(200), X, quadratic_penalty=1, **sides)
        assert "main method" not in log_of(problem, capfd)
        assert problem.solve().x == pytest.approx(problem.solve(linear_solver="dense").x, abs=1e-8)


def test_a_solver_follows_changes_from_its_last_solution():
    problem = all_pairs(200)
    solver, rng = tallqp.Solver(problem, **SPARSE), np.random.default_rng(1)
    cold = solver.solve().iterations
    for changes in (
        {"q": problem.q + 1e-4 * rng.normal(size=200)},
        {"h": 1.001 * problem.h},
        {"P": sparse.eye_array(200) + 1e-3 * chain(200).G.T @ chain(200).G},
    ):
        solver.update(**changes)
        for name, value in changes.items():
            setattr(problem, name, value)
        result = solver.solve()
        assert_solved(problem, result)
        assert result.iterations < cold


def test_gradients_are_those_of_the_dense_system():
    for seed in range(12):
        problem = random_losses(seed, 200, seed % 2) if seed > 1 else all_pairs(40, seed)
        dx = np.random.default_rng(seed).normal(size=problem.n)
        found = []
        for kind in ("dense", "sparse"):
            solver = tallqp.Solver(problem, linear_solver=kind)
            solver.solve()
            found.append(solver.gradients(dx))
        assert found[1].degenerate == found[0].degenerate
        if not found[0].degenerate:
            assert found[1].q == pytest.approx(found[0].q, rel=1e-6, abs=1e-7)
            assert found[1].h == pytest.approx(found[0].h, rel=1e-6, abs=1e-7)


def test_gradients_of_a_long_chain_are_its_difference_quotients():
    problem, rng = chain(50_000), np.random.default_rng(1)
    solver, dx, dq = tallqp.Solver(problem), rng.normal(size=50_000), rng.normal(size=50_000)
    before = solver.solve().x
    slope = solver.gradients(dx).q @ dq
    solver.update(q=problem.q + 1e-7 * dq)
    assert dx @ (solver.solve().x - before) / 1e-7 == pytest.approx(slope, rel=1e-3)


def test_a_row_binds_though_rounding_leaves_x_off_zero():
    solver = tallqp.Solver(tallqp.Problem(np.eye(2), -np.ones(2), np.eye(2), 0), **SPARSE)
    solver.solve()
    assert solver.gradients(np.ones(2)).h == pytest.approx([1, 1])


@pytest.mark.parametrize("kind", KINDS)
def test_a_tied_optimum_becomes_a_vertex(kind):
    for seed in range(10):
        problem = kind(np.random.default_rng(seed))
        result = problem.solve(vertex=True, **SPARSE)
        assert_solved(problem, result)
        assert "vertex" not in result.message, seed
        assert freedom(problem, result.x) == 0, seed


def test_a_large_assignment_with_ties_is_one_of_zeros_and_ones():
    k, unit = 150, sparse.eye_array(150)
    A = sparse.vstack([sparse.kron(unit, np.ones((1, k))), sparse.kron(np.ones((1, k)), unit)])
    cost = np.random.default_rng(0).integers(0, 20, (k, k))
    result = tallqp.linprog(cost.ravel(), A_eq=A, b_eq=np.ones(2 * k))
    assert result.fun == pytest.approx(cost[optimize.linear_sum_assignment(cost)].sum())
    assert result.x == pytest.approx(result.x.round(), abs=1e-9)


def test_auto_goes_by_the_work_and_says_so(capfd):
    G = np.random.default_rng(0).normal(size=(1000, 200))
    assert "is dense" in log_of(tallqp.Problem(np.eye(200), np.ones(200), G, 1), capfd)
    assert "is dense" in log_of(chain(20), capfd)
    given = chain(1000)
    as_arrays = tallqp.Problem(np.eye(1000), given.q, given.G.toarray(), 0.1, h_lower=-0.1)
    for problem in (given, as_arrays):
        log = log_of(problem, capfd)
        assert "is sparse" in log
        assert "is dense" not in log


def test_a_wide_qp_goes_through_its_dual(capfd):
    for seed in range(6):
        rng = np.random.default_rng(seed)
        A, G = rng.normal(size=(2, 5, 3000))
        curvature = rng.random(3000) * (rng.random(3000) < 0.7)
        lb = np.where(curvature > 0.5, -np.inf, -1)
        ub = np.where((curvature > 0) & (rng.random(3000) < 0.5), np.inf, 2)
        P = sparse.diags_array(curvature)
        problem = tallqp.Problem(P, rng.normal(size=3000), G, 0, A, 1, lb, ub)
        assert "tall dual" in log_of(problem, capfd)
        assert_solved(problem, problem.solve())


def test_the_same_bits_come_from_every_run():
    problem = all_pairs(200)
    assert np.array_equal(problem.solve(threads=1).x, problem.solve(threads=2).x)


WITHIN_MEMORY = """
import resource, numpy as np, tallqp
from scipy import sparse
n, rng = 200_000, np.random.default_rng(0)
steps = sparse.eye_array(n - 1, n, format="csr") - sparse.eye_array(n - 1, n, k=1)
P, total = sparse.eye_array(n) + steps.T @ steps, sparse.csr_array(np.ones((1, n)))
tangle = sparse.random_array((60_000, 30_000), density=2e-4, rng=0, format="csr")
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**30, -1))
print(tallqp.solve(P, rng.normal(size=n), steps, 0.1, total, 1, threads=1).status)
print(tallqp.solve(None, np.ones(n), steps, -1, total, 1, lb=0, threads=1).status)
try:
    tallqp.solve(None, np.ones(30_000), tangle, 1, lb=-1, threads=1)
except tallqp.TooLargeError as error:
    print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it reads /proc")
def test_nothing_is_square_and_a_factor_that_cannot_fit_is_refused_with_its_size():
    run = subprocess.run(
        [sys.executable, "-c", WITHIN_MEMORY], capture_output=True, text=True, check=True
    )
    optimal, infeasible, refusal = run.stdout.splitlines()
    assert (optimal, infeasible) == ("optimal", "infeasible")
    assert "sparse factor" in refusal
    assert "GB of memory" in refusal


def test_a_tall_sparse_model_may_come_as_a_full_array(capfd):
    problem = all_pairs(150)
    full = problem.replace(G=problem.G.toarray())
    assert "is sparse" in log_of(full, capfd)
    result = full.solve()
    assert result.x == pytest.approx(problem.solve().x, abs=1e-8)
    assert max(step.working_set_size for step in result.history) < 12 * problem.n


def test_columns_that_nearly_cancel_are_solved_again_densely(capfd):
    """Raw powers of the year beside dummies. Centred ones give the same predictions."""
    rng = np.random.default_rng(0)
    dummies = with_fixed_effects(rng, 3000, 300)[0][:, :300]
    year, y = rng.integers(1990, 2020, 3000), rng.normal(size=3000)

    def median_on_powers(t):
        X = sparse.hstack([dummies, t[:, None] ** np.arange(1.0, 5)], "csr")
        return tallqp.Problem(None, np.zeros(304), X, y, h_lower=y, penalty=1)

    raw, centred = median_on_powers(year), median_on_powers(year - 2005)
    solver = tallqp.Solver(raw, verbose=True)
    for price in (1, 2):
        solver.update(penalty=price)
        assert solver.solve().objective == pytest.approx(price * centred.solve().objective, 1e-7)
    assert "is sparse" in capfd.readouterr().out


def test_a_solver_with_a_full_array_repeats_itself_and_follows_changes():
    problem = all_pairs(150)
    G, h = problem.G.toarray(), problem.h
    solver = tallqp.Solver(problem.replace(G=G[:-99], h=h[:-99]))
    assert np.array_equal(solver.solve().x, solver.solve().x)
    solver.add_rows(G[-99:], h[-99:])
    assert_solved(problem, solver.solve())
    solver.update(G=2 * G)
    assert_solved(problem.replace(G=2 * problem.G), solver.solve())
    G[7000, 3] = np.nan
    with pytest.raises(ValueError, match=r"G\[7000, 3\] is nan"):
        problem.replace(G=G).solve()
