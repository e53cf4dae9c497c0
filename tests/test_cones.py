"""Second-order cones, against planted optima, closed forms and Clarabel."""

import tracemalloc

import numpy as np
import pytest
from scipy import sparse

import cone_problems
import tallqp
from cone_problems import by_clarabel, in_other_units, kkt_error, planted, with_losses
from tallqp import Cones, problems

SYSTEMS = pytest.mark.parametrize("system", ["dense", "sparse"])


def assert_solved(problem, result, tol=1e-9):
    assert result.status == "optimal", result
    assert kkt_error(problem, result) <= tol


def ball(points, **options):
    n = points.shape[1] + 1
    last = np.eye(n)[-1]
    return tallqp.solve(None, last, cones=Cones(np.eye(n - 1, n), points, last), **options)


@SYSTEMS
@pytest.mark.parametrize("density", [1.0, 0.2])
def test_planted_mixtures(system, density):
    for seed in range(60):
        problem, x = planted(seed, density)
        result = problem.solve(linear_solver=system)
        assert_solved(problem, result)
        cost = problem.q @ x + (0 if problem.P is None else x @ problem.P @ x / 2)
        assert result.objective == pytest.approx(cost, abs=1e-9), seed


@SYSTEMS
def test_x_is_the_planted_one_in_any_units(system):
    for seed in range(60):
        given, x = planted(seed)
        # A little more curvature about x leaves no other optimum.
        P = np.eye(given.n) + (0 if given.P is None else given.P)
        problem, units = in_other_units(given.replace(P=P, q=given.q - x), seed)
        assert problem.solve(linear_solver=system).x * units == pytest.approx(x, abs=1e-8), seed


@SYSTEMS
def test_soft_rows_and_budgets_beside_cones_agree_with_clarabel(system):
    for seed in range(12):
        problem = with_losses(planted(seed)[0], seed)
        result = problem.solve(linear_solver=system)
        assert result.status == "optimal"
        assert result.objective == pytest.approx(by_clarabel(problem)[0], rel=1e-6, abs=1e-6)


@SYSTEMS
def test_a_tight_budget_does_not_jam_the_iterates_against_a_cone(system):
    iterations = []
    for seed in range(50):
        (problem, x), rng = planted(seed), np.random.default_rng(seed)
        G = rng.normal(size=(200, problem.n))
        h = G @ x + rng.normal(size=len(G))
        budget = tallqp.Budget(G, h, limit=1.0001 * np.maximum(G @ x - h, 0).sum())
        result = problem.replace(budgets=[budget]).solve(linear_solver=system)
        assert result.status == "optimal", seed
        assert result.objective == pytest.approx(problem.solve().objective, abs=1e-7), seed
        iterations.append(result.iterations)
    assert np.mean(iterations) < 20


@pytest.mark.parametrize("radius", [0.5, 50])
@pytest.mark.parametrize("squared", [0, 1])
def test_a_fit_within_a_ball_holds_few_of_its_rows(radius, squared):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(4000, 4))
    y, ones = X.sum(axis=1) + rng.standard_t(3, len(X)), np.ones(len(X))
    problem = tallqp.Problem(
        None, np.zeros(4), X, y, h_lower=y, penalty=ones, quadratic_penalty=squared * ones,
        cones=[Cones(np.eye(4), d=radius)],
    )  # fmt: skip
    result, (cost, x) = problem.solve(), by_clarabel(problem)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(cost, rel=1e-7)
    assert result.x == pytest.approx(x, abs=1e-4)
    held = [step.working_set_size for step in result.history if step.method != "auto"]
    assert max(held) < len(X) / 4


@SYSTEMS
@pytest.mark.parametrize("decades", [0, 4])
def test_conflicts_and_rays_are_proved(system, decades):
    for seed in range(24):
        problem = in_other_units(cone_problems.infeasible(seed), seed, decades)[0]
        cone_problems.assert_infeasible(problem, problem.solve(linear_solver=system))
        problem = in_other_units(cone_problems.unbounded(seed), seed, decades)[0]
        cone_problems.assert_unbounded(problem, problem.solve(linear_solver=system))


def test_a_conflict_names_its_cones():
    near, far = Cones(np.eye(2), [[0, 0], [0.5, 0]], d=[1, 9]), Cones(np.eye(2), [3, 0], d=1)
    result = tallqp.solve(None, [1, 0], cones=[near, far])
    assert {("cones", 0), ("cones", 2)} <= set(result.certificate.conflicts)
    assert tallqp.solve(None, [1.0], cones=Cones([[0.0]], 2, d=1)).status == "infeasible"


def test_a_cost_that_no_point_attains_gets_no_false_proof():
    """x·y ≥ 1 with the least x."""
    result = tallqp.solve(None, [1, 0], cones=Cones([[1, -1], [0, 0]], [0, 2], [1, 1]))
    assert result.status not in ("infeasible", "unbounded")
    assert result.status != "optimal" or 0 <= result.objective < 1e-4


@SYSTEMS
def test_an_optimum_at_an_apex(system):
    """A point that outweighs all others is their Fermat point."""
    rng = np.random.default_rng(0)
    points, weights = rng.normal(size=(30, 2)), np.r_[40, np.ones(29)]
    cones = Cones(np.eye(2, 32), points, np.eye(30, 32, 2))
    result = tallqp.solve(None, np.r_[0, 0, weights], cones=cones, linear_solver=system)
    assert result.x[:3] == pytest.approx([*points[0], 0], abs=1e-13)


@pytest.mark.parametrize(("level", "unit"), [(0, 1), (1.7e9, 1), (0, 1e-9), (0, 1e12)])
def test_the_ball_around_a_cloud_with_two_outliers(level, unit):
    points = np.random.default_rng(0).uniform(-1, 1, (50_000, 3))
    points[[7, 40_000]] = [[5, 0, 1], [-3, 0, 1]]
    result = ball(level + unit * points)
    assert (result.x[:3] - level) / unit == pytest.approx([1, 0, 1], abs=1e-6 if level else 1e-11)
    assert result.x[3] / unit == pytest.approx(4, abs=1e-6 if level else 1e-11)
    assert set(np.flatnonzero(result.cone_z[0][:, 0])) == {7, 40_000}
    assert max(step.working_set_size for step in result.history) < 1000


def test_ties_of_every_cone():
    points = cone_problems.unit(np.random.default_rng(0), 5000, 4)
    assert ball(np.repeat(points, 2, axis=0)).x == pytest.approx([0, 0, 0, 0, 1], abs=1e-9)


@pytest.mark.parametrize("noise", [1, 1e-6, 0])
@pytest.mark.parametrize("is_dependent", [False, True])
def test_a_long_cone_is_least_squares(noise, is_dependent):
    rng = np.random.default_rng(0)
    X = rng.normal(size=(3000, 6)) * [1, 1e4, 1e-3, 1, 1, 1] + [0, 0, 0, 2000, 0, 0]
    X[:, 5] = X[:, 0] - X[:, 4] if is_dependent else 1
    y = X @ rng.normal(size=6) + noise * rng.normal(size=3000)
    last = np.eye(7)[-1]
    problem = tallqp.Problem(None, last, cones=Cones(np.c_[X, 0 * y], y, last))
    result = problem.solve()
    assert result.status == "optimal"
    assert noise == 0 or kkt_error(problem, result) < 1e-9
    assert X @ result.x[:6] == pytest.approx(X @ np.linalg.lstsq(X, y)[0], abs=1e-8)


@pytest.mark.parametrize("limit", [1e-8, 1e4, 1e8, 1e10, 1e12])
def test_a_rotated_cone_whose_sides_nearly_cancel_gets_no_wrong_answer(limit):
    """The least |x| with (x − 3√limit)² ≤ t ≤ limit, as ‖(1 − t, 2(x − 3√limit))‖ ≤ 1 + t."""
    root = np.sqrt(limit)
    cones = Cones([[0, 1], [2, 0]], [1, 6 * root], [0, 1], 1)
    result = tallqp.solve(None, [1, 0], lb=[0, -np.inf], ub=[np.inf, limit], cones=cones)
    assert result.status == "optimal" or (limit > 1e8 and result.status != "infeasible")
    assert result.status != "optimal" or result.x[0] == pytest.approx(2 * root, rel=1e-3)


def test_a_long_sparse_cone_stays_sparse(capfd):
    n = 30_000
    q = np.random.default_rng(0).normal(size=n)
    result = tallqp.solve(None, q, cones=Cones(sparse.eye_array(n), d=2), verbose=True)
    assert result.x == pytest.approx(-2 * q / np.linalg.norm(q), abs=1e-12)
    assert "is sparse" in capfd.readouterr().out


def test_reduction_changes_no_answer():
    problem = problems.low_delay_lowpass(3000, 31)
    reduced, whole = problem.solve(), problem.solve(method="mehrotra", rule="all")
    assert_solved(problem, reduced, 1e-8)
    assert reduced.x == pytest.approx(whole.x, abs=1e-7)
    assert max(step.working_set_size for step in reduced.history) < 500
    assert whole.history[0].working_set_size == 3000


def test_the_exact_array_lies_between_its_polygons():
    """With an odd number of sensors the response is not real, so the polygon's corners matter."""
    exact = problems.exact_array_pattern(-20, 13).solve().objective
    outer, inner = (
        problems.array_pattern(-20 + 20 * np.log10(shrink), 13, phases=12).solve().objective
        for shrink in (1, np.cos(np.pi / 12))
    )
    assert outer + 1e-7 < exact < inner - 1e-7


def forms_of(response, wanted, folder):
    """The same cones, stored in other ways."""
    F, f = (np.stack([z.real, z.imag], axis=1) for z in (response, wanted))
    np.save(folder / "F.npy", F)
    rows = sparse.csr_array(F.reshape(-1, F.shape[2]))
    yield from ((matrices, f) for matrices in (F, np.asfortranarray(F), F.astype("f4"), F.tolist()))
    yield from ((matrices, f) for matrices in (rows, rows.tocsc(), np.load(folder / "F.npy", "r")))
    yield np.repeat(F, 3, axis=1)[:, ::3][::-1], f[::-1]
    yield np.repeat(F, [1, 2], axis=1)[:, :2], f
    for complex_form in (np.asarray, np.asfortranarray, np.complex64, sparse.csr_array):
        yield complex_form(response), wanted
    yield response[:, None], wanted[:, None]


def test_every_form_of_f_gives_one_answer(tmp_path):
    rng = np.random.default_rng(0)
    response, wanted = (rng.integers(-9, 9, (*shape, 2)) @ [1, 1j] for shape in ((900, 5), (900,)))
    expected = None
    for F, f in forms_of(response, wanted, tmp_path):
        x = tallqp.solve(None, np.ones(5), cones=[Cones(F, f, d=20)]).x
        expected = x if expected is None else expected
        assert x == pytest.approx(expected, abs=1e-12)
    assert abs(response @ expected - wanted).max() == pytest.approx(20, abs=1e-12)


@pytest.mark.parametrize("kind", ["f8", "f4", "c16", "c8"])
def test_f_is_neither_copied_nor_changed(kind):
    F = np.random.default_rng(0).normal(size=(20_000, 2, 30)).astype(kind)
    F.flags.writeable = False
    tracemalloc.start()
    result = tallqp.solve(None, np.ones(30), cones=Cones(F, d=1))
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert result.status == "optimal"
    assert peak < F.nbytes / 10


def test_shared_axes_and_no_cones_at_all():
    same = Cones(np.broadcast_to(np.eye(2), (3, 2, 2)), 0, d=np.broadcast_to(5.0, 3))
    result = tallqp.solve(None, [3, 4], cones=[Cones(np.empty((0, 4, 2))), same])
    assert [z.shape for z in result.cone_z] == [(0, 5), (3, 3)]
    assert result.cone_z[1].sum(axis=0) == pytest.approx([5, -3, -4])
    assert tallqp.solve(None, [1], lb=0, cones=[]).cone_z is None


def spoilt(part, index, value):
    rng = np.random.default_rng(0)
    parts = {
        "F": rng.normal(size=(5000, 2, 3)), "f": np.zeros((5000, 2)),
        "c": np.zeros((5000, 3)), "d": np.ones(5000),
    }  # fmt: skip
    parts[part][index] = value
    return Cones(**parts)


@pytest.mark.parametrize(
    ("cones", "message"),
    [
        (spoilt("F", (4321, 1, 2), np.nan), r"cones\[1\]\.F\[4321, 1, 2\] is nan"),
        (spoilt("f", (4321, 1), np.inf), r"cones\[1\]\.f\[4321, 1\] is inf"),
        (spoilt("c", (4321, 0), np.inf), r"cones\[1\]\.c\[4321, 0\] is inf"),
        (spoilt("d", 4321, np.inf), r"cones\[1\]\.d\[4321\] is inf"),
        (Cones(np.full((500, 3), np.nan)), r"cones\[1\]\.F\[0, \d+, 0\] is nan"),
        (Cones(np.ones((4, 2, 5))), r"cones\[1\]\.F must be k by r by 3"),
        (Cones(np.ones((4, 0, 3))), r"cones\[1\]\.F has no rows"),
        (Cones(np.ones((4, 2, 3)), np.ones((4, 3))), r"cones\[1\]\.f must be k by 2"),
        (Cones(np.ones((4, 2, 3)), d=np.ones(5)), "F has 4, d has 5"),
        (Cones(np.ones((4, 2, 3)), c=np.ones((4, 2))), r"cones\[1\]\.c must be a matrix"),
        (Cones(np.ones((4, 2, 3)), d=1j), r"cones\[1\]\.d is complex"),
        (Cones(sparse.eye_array(3), np.ones((1, 2))), r"cones\[1\]\.F has 3 rows"),
        (Cones([["a", "b", "c"]]), r"cones\[1\]\.F must hold real numbers"),
        ((np.eye(3), 0, 0, 1), r"cones\[1\] must be a tallqp.Cones"),
    ],
)
def test_a_malformed_cone_is_refused_by_name(cones, message):
    sound = Cones(np.eye(3), d=1)
    with pytest.raises(ValueError, match=message):
        tallqp.solve(None, np.ones(3), cones=[sound, cones])
    solver = tallqp.Solver(tallqp.Problem(None, np.ones(3), cones=sound))
    with pytest.raises(ValueError, match=message):
        solver.update(cones=[sound, cones])
    assert solver.solve().objective == pytest.approx(-np.sqrt(3))


def test_what_takes_no_cones_says_so():
    problem = tallqp.Problem(None, [1, 1], cones=Cones(np.eye(2), d=1))
    for options in ({"method": "cr-mpc"}, {"rule": "r"}, {"vertex": True}):
        with pytest.raises(ValueError, match="cones"):
            problem.solve(**options)
    with pytest.raises(ValueError, match="cones need G itself"):
        problem.replace(G=tallqp.SemiInfinite(lambda t: (np.c_[t, t], t + 9), 0, 1))
    solver = tallqp.Solver(problem)
    solver.solve()
    with pytest.raises(ValueError, match="cones has no gradients"):
        solver.gradients([1, 0])


@SYSTEMS
def test_a_solver_follows_changes_in_fewer_iterations(system):
    warm = cold = 0
    for seed in range(30):
        problem, rng = planted(seed)[0], np.random.default_rng(seed)
        solver = tallqp.Solver(problem, linear_solver=system)
        solver.solve()
        wider = [cones.replace(d=cones.d + 0.003) for cones in problem.cones]
        for change in ({"q": problem.q * rng.normal(1, 0.003, problem.n)}, {"cones": wider}):
            solver.update(**change)
            problem, result = problem.replace(**change), solver.solve()
            assert_solved(problem, result)
            warm, cold = warm + result.iterations, cold + problem.solve().iterations
    assert warm < 0.7 * cold


def test_a_solver_takes_other_cones_and_more_rows():
    solver = tallqp.Solver(tallqp.Problem(None, [-1, 0], ub=9))
    assert solver.solve().objective == -9
    solver.update(cones=Cones(np.eye(2), d=5))
    assert solver.solve().objective == pytest.approx(-5)
    solver.add_rows([[0, 1]], [-3])
    assert solver.solve().x == pytest.approx([4, -3])
    solver.update(cones=[Cones([[1, 0]], d=[2, 1])])
    assert solver.solve().objective == pytest.approx(-1)
    with pytest.raises(ValueError, match="cannot remove every cone"):
        solver.update(cones=[])


def test_a_batch_shares_its_cones():
    q = np.random.default_rng(0).normal(size=(20, 3))
    batch = tallqp.solve_batch(None, q, cones=Cones(np.eye(3), d=1))
    assert batch.x == pytest.approx(-q / np.linalg.norm(q, axis=1, keepdims=True))
    assert np.array([one.cone_z[0][0, 1:] for one in batch]) == pytest.approx(-q)


def test_limits_starts_and_threads():
    problem = problems.low_delay_lowpass(20_000, 41)
    assert problem.solve(max_iter=2).status == "iteration_limit"
    assert problem.solve(time_limit=0).status == "time_limit"
    first, second = problem.solve(threads=2), problem.solve(threads=2)
    assert np.array_equal(first.x, second.x)
    assert problem.solve(problem.start).objective == pytest.approx(first.objective, rel=1e-8)


@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_npz_holds_cones_and_other_formats_refuse_them(form, tmp_path):
    given = problems.low_delay_lowpass(200, 9)
    cones = given.cones[0]
    problem = given.replace(
        cones=[cones.replace(F=form(cones.F[:, 0]), c=form(cones.c)), Cones(np.eye(9), d=0.5)]
    )
    tallqp.write(problem, tmp_path / "model.npz")
    assert np.array_equal(tallqp.read(tmp_path / "model.npz").solve().x, problem.solve().x)
    for ending in ("mps", "qps", "lp", "mat"):
        with pytest.raises(ValueError, match="cannot hold cones"):
            tallqp.write(problem, tmp_path / f"model.{ending}")
    assert [path.name for path in tmp_path.iterdir()] == ["model.npz"]
