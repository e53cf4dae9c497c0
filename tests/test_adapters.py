"""CVXPY, scipy.optimize.linprog and qpsolvers."""

import importlib.util
import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest
import qpsolvers
from qpsolvers import problems as qp_problems
from scipy import optimize, sparse

import tallqp
from tallqp.cvxpy import TallQP

RNG = np.random.default_rng(0)
M, Y = RNG.normal(size=(300, 6)), RNG.normal(size=300)


def models():
    x, X = cp.Variable(6), cp.Variable((2, 3), nonneg=True)
    boxed = cp.Variable(6, bounds=[-0.01, 0.02])
    return [
        (cp.Minimize(cp.sum_squares(M @ x - Y) + 3), [cp.sum(x) == 1, M[:40] @ x <= 1]),
        (cp.Minimize(cp.norm_inf(M @ x - Y)), [x[0] >= 0.5]),
        (cp.Maximize(Y[:6] @ boxed - cp.quad_form(boxed, M.T @ M)), [boxed[0] == boxed[1]]),
        (cp.Minimize(cp.sum_squares(X - M[:2, :3]) + cp.norm1(X)), [cp.sum(X, axis=0) == 1]),
        (cp.Minimize(cp.sum(cp.huber(M[:30] @ x - Y[:30]))), []),
        (cp.Minimize(cp.sum_squares(x - 1)), []),
    ]


@pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")
@pytest.mark.parametrize(("objective", "constraints"), models())
def test_cvxpy_values_and_duals_match_clarabel(objective, constraints):
    problem = cp.Problem(objective, constraints)

    def outcome(**options):
        problem.solve(**options)
        values = [v.value for v in problem.variables()] + [c.dual_value for c in constraints]
        return np.concatenate([[problem.value], *map(np.ravel, values)])

    expected = outcome(solver="CLARABEL", tol_gap_abs=1e-11, tol_gap_rel=1e-11)
    assert outcome(solver=tallqp.cvxpy.TallQP()) == pytest.approx(expected, abs=1e-5)
    assert problem.status == "optimal"


def test_cvxpy_least_squares_reaches_the_solver_without_its_residuals():
    x = cp.Variable(6)
    problem = cp.Problem(
        cp.Minimize(cp.sum_squares(np.tile(M, (100, 1)) @ x - np.tile(Y, 100))), [x >= 0]
    )
    problem.solve(solver=tallqp.cvxpy.TallQP())
    assert len(problem.solver_stats.extra_stats.x) == 6
    assert x.value == pytest.approx(optimize.nnls(M, Y)[0], abs=1e-9)


def test_cvxpy_statuses_and_options():
    x, solver = cp.Variable(6), tallqp.cvxpy.TallQP(method="cr-mpc")
    assert cp.Problem(cp.Minimize(x[0]), [x >= 1, x <= 0]).solve(solver=solver) == np.inf
    assert cp.Problem(cp.Minimize(x[0]), [x <= 0]).solve(solver=solver) == -np.inf
    problem = cp.Problem(cp.Minimize(x[0]), [M @ x <= 1])
    with pytest.warns(UserWarning, match="inaccurate"):
        problem.solve(solver=solver, max_iter=2)
    assert (problem.status, problem.solver_stats.extra_stats.method) == ("user_limit", "cr-mpc")
    with pytest.raises(ValueError, match="unknown option 'max_iters'"):
        problem.solve(solver=solver, max_iters=2)
    with pytest.raises(cp.SolverError):
        cp.Problem(cp.Minimize(cp.Variable(integer=True))).solve(solver=solver)


def test_cvxpy_warm_start():
    x, cost = cp.Variable(6), cp.Parameter(6, value=Y[:6])
    problem, solver = cp.Problem(cp.Minimize(cost @ x), [M @ x <= 1]), tallqp.cvxpy.TallQP()
    problem.solve(solver=solver)
    cost.value = Y[:6] + 1e-3
    warm = (
        problem.solve(solver=tallqp.cvxpy.TallQP(), warm_start=True),
        problem.solver_stats.num_iters,
    )
    cold = problem.solve(solver=solver, warm_start=False), problem.solver_stats.num_iters
    assert warm[0] == pytest.approx(cold[0], abs=1e-10)
    assert warm[1] < cold[1] / 2


@pytest.mark.parametrize(
    "bounds",
    [
        {},
        {"bounds": None},
        {"bounds": (None, 0.1)},
        {"bounds": [(-0.1, None), (None, None), (0, 0.05)] * 2},
    ],
)
@pytest.mark.parametrize("form", [np.array, sparse.csr_array])
def test_linprog_matches_scipy(bounds, form):
    data = (Y[:6], form(M), np.ones(300), form(M[:1] ** 2), [0.2])
    ours, theirs = tallqp.linprog(*data, **bounds), optimize.linprog(*data, **bounds)
    assert set(ours) >= set(theirs)
    for key in ("x", "fun", "slack", "con", "status", "success"):
        assert ours[key] == pytest.approx(theirs[key], abs=1e-8)
    for key in ("ineqlin", "eqlin", "lower", "upper"):
        assert ours[key].marginals == pytest.approx(theirs[key].marginals, abs=1e-8)
        assert ours[key].residual == pytest.approx(theirs[key].residual, abs=1e-8)


def test_linprog_statuses():
    assert tallqp.linprog([1], [[1]], [-1]).status == 2
    assert tallqp.linprog([1], bounds=(1, 0)).status == 2
    unbounded = tallqp.linprog([-1])
    assert (unbounded.status, unbounded.success, unbounded.x) == (3, False, None)
    seen = []
    assert (
        tallqp.linprog(Y[:6], M, np.ones(300), options={"maxiter": 2}, callback=seen.append).status
        == 1
    )
    assert [record.nit for record in seen] == [1, 2]


def test_linprog_refusals():
    assert tallqp.linprog([1], integrality=0).success
    with pytest.raises(ValueError, match="integer variables are not supported"):
        tallqp.linprog([1, 1], integrality=[0, 1])
    with pytest.raises(ValueError, match="bounds must be one pair or 2 pairs"):
        tallqp.linprog([1, 1], bounds=[(0, 1)] * 3)
    with pytest.warns(optimize.OptimizeWarning, match="maxitr"):
        tallqp.linprog([1], options={"maxitr": 1})


def test_qpsolvers():
    tallqp.register_qpsolvers()
    tallqp.register_qpsolvers()
    assert qpsolvers.available_solvers.count("tallqp") == 1
    problem = qpsolvers.Problem(
        np.eye(6), Y[:6], M, np.ones(300), M[:1], np.full(1, 0.1), lb=np.full(6, -0.2)
    )
    assert qpsolvers.solve_problem(problem, solver="tallqp", tol=1e-9).is_optimal(1e-9)
    assert qpsolvers.solve_qp(np.eye(6), Y[:6], M, -np.ones(300), solver="tallqp") is None


def test_qpsolvers_own_problems_and_solutions():
    tallqp.register_qpsolvers()
    makers = [make for name, make in vars(qp_problems).items() if name.startswith("get_qp")]
    assert len(makers) > 5
    for make in makers:
        problem, expected = make()
        found = qpsolvers.solve_problem(problem, solver="tallqp")
        assert found.is_optimal(1e-7)
        assert expected.x is None or found.x == pytest.approx(expected.x, abs=1e-4)


def test_qpsolvers_sparse_least_squares():
    tallqp.register_qpsolvers()
    R = sparse.csc_matrix(np.tile(M * (M > 0), (100, 1)))
    x = qpsolvers.solve_ls(R, np.tile(Y, 100), lb=np.zeros(6), solver="tallqp")
    assert x == pytest.approx(optimize.nnls(M * (M > 0), Y)[0], abs=1e-9)


def test_a_local_optimum_is_a_success():
    tallqp.register_qpsolvers()
    P, q, one = np.diag([1.0, -1]), np.array([0.5, 0]), np.ones(2)
    found = qpsolvers.solve_qp(P, q, lb=-one, ub=one, solver="tallqp", method="interior-newton")
    x = cp.Variable(2, bounds=[-1, 1])
    model = cp.Problem(cp.Minimize(cp.quad_form(x, P, assume_PSD=True) / 2 + q @ x))
    model.solve(solver=tallqp.cvxpy.TallQP(method="interior-newton"))
    assert np.abs([found, x.value]).ravel() == pytest.approx([0.5, 1] * 2, abs=1e-6)


def test_linprog_callback_ends_with_the_solution():
    seen = []
    result = tallqp.linprog(Y[:6], M, np.ones(300), callback=seen.append)
    assert [step.complete for step in seen] == [False] * (len(seen) - 1) + [True]
    assert (seen[-1].fun, seen[-1].nit) == (result.fun, result.nit)


@pytest.mark.parametrize("pair", [(np.inf, None), (None, -np.inf), (np.inf, np.inf)])
def test_linprog_takes_a_bound_at_infinity_for_infeasible(pair):
    assert tallqp.linprog([1, 1], bounds=[(0, 1), pair]).status == 2


@pytest.mark.parametrize("bad", [{"b_eq": "one"}, {"A_eq": [[1, 2], [3]]}, {"bounds": "wide"}])
def test_linprog_refuses_what_is_no_number_with_both_types(bad):
    with pytest.raises(TypeError) as caught:
        tallqp.linprog([1, 1], **{"A_eq": [[1, 2]], "b_eq": [1]} | bad)
    assert isinstance(caught.value, ValueError)


def test_cvxpy_takes_the_registered_name():
    tallqp.register_cvxpy()
    tallqp.register_cvxpy()
    assert cp.installed_solvers().count("TALLQP") == 1
    x = cp.Variable()
    model = cp.Problem(cp.Minimize(cp.square(x - 1)), [x <= 0])
    assert model.solve(solver="TALLQP") == pytest.approx(1)
    assert model.solver_stats.solver_name == "TALLQP"
    model.solve()
    assert model.solver_stats.solver_name != "TALLQP"


@pytest.mark.filterwarnings("ignore::RuntimeWarning:cvxpy")
def test_cvxpy_infers_no_bounds_for_a_scaled_product():
    x = cp.Variable(6)
    model = cp.Problem(cp.Minimize(cp.sum(cp.maximum(0.2 * (M @ x) - Y, Y - 0.2 * (M @ x)))))
    assert model.solve(solver=tallqp.cvxpy.TallQP()) == pytest.approx(model.solve("CLARABEL"))


def test_cvxpy_gets_a_proof_of_infeasibility_as_dual_values():
    rows = M @ cp.Variable(6) <= Y
    cp.Problem(cp.Minimize(0), [rows]).solve(solver=tallqp.cvxpy.TallQP())
    z = rows.dual_value
    assert (z.min(), Y @ z < 0, np.abs(M.T @ z).max()) == (0, True, pytest.approx(0, abs=1e-8))


def test_cvxpy_gets_its_own_error_for_a_model_that_is_refused():
    x = cp.Variable(2, bounds=[-1, 1])
    model = cp.Problem(cp.Minimize(cp.quad_form(x, np.diag([1.0, -1]), assume_PSD=True)))
    with pytest.raises(cp.SolverError, match="P") as caught:
        model.solve(solver=tallqp.cvxpy.TallQP())
    assert isinstance(caught.value, ValueError)


@pytest.mark.parametrize(
    "options", [{"time_limit": 60}, {"max_iter": 500}, {"callback": lambda record: False}]
)
def test_cvxpy_starts_warm_under_limits_and_callbacks(options):
    G, x, cost = np.random.default_rng(0).normal(size=(5000, 70)), cp.Variable(70), cp.Parameter(70)
    model, counts = cp.Problem(cp.Minimize(cost @ x), [G @ x <= 1]), []
    for shift in (0, 1e-9):
        cost.value = np.ones(70) + shift
        model.solve(solver=TallQP(), warm_start=True, **options)
        counts.append(model.solver_stats.num_iters)
    assert 4 * counts[1] < counts[0]
    cost.value = -cost.value
    with pytest.warns(UserWarning, match="inaccurate"):
        model.solve(solver=TallQP(), warm_start=True, time_limit=0)
    assert model.status == "user_limit"


def test_cvxpy_prints_if_the_solver_is_made_verbose(capsys):
    x = cp.Variable(2)
    cp.Problem(cp.Minimize(cp.sum(x)), [x >= 1]).solve(solver=TallQP(verbose=True))
    assert "optimal after" in capsys.readouterr().out


def run_python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)


def test_the_registered_name_serves_other_processes():
    pytest.importorskip("skfolio")
    run = run_python("""
import numpy as np, tallqp
from skfolio import RiskMeasure
from skfolio.model_selection import cross_val_predict
from skfolio.optimization import MeanRisk

returns, CVAR = np.random.default_rng(0).normal(size=(300, 4)) / 100, RiskMeasure.CVAR
ours, peers = (
    cross_val_predict(MeanRisk(risk_measure=CVAR, solver=solver), returns, cv=2, n_jobs=jobs)[0]
    for solver, jobs in ((tallqp.register_cvxpy(), 2), ("CLARABEL", 1))
)
assert np.allclose(ours.weights, peers.weights, atol=1e-4)
""")
    assert run.returncode == 0, run.stderr


def test_registering_loads_no_lazy_module(tmp_path, monkeypatch):
    (tmp_path / "backend.py").write_text("raise ImportError")
    spec = importlib.util.spec_from_file_location("backend", tmp_path / "backend.py")
    spec.loader = importlib.util.LazyLoader(spec.loader)
    monkeypatch.setitem(sys.modules, "backend", importlib.util.module_from_spec(spec))
    spec.loader.exec_module(sys.modules["backend"])
    assert tallqp.register_cvxpy() == "TALLQP"


def test_a_cvxpy_that_is_too_old_is_named():
    run = run_python("import cvxpy; cvxpy.__version__ = '1.7.5'; import tallqp.cvxpy")
    assert "needs CVXPY 1.8 or later, not 1.7.5" in run.stderr
    assert "cvxpy-base" in run.stderr
