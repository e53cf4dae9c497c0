import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import loss_workloads as workloads
import tallqp
from loss_truth import assert_cannot_be_met, assert_solves, budget_value, peer_objective
from random_losses import in_other_units, random_losses
from tallqp import Budget, Problem
from tallqp._cli import main

ONE_NORM = Budget(np.vstack([np.eye(2), -np.eye(2)]), 0, 1, None, 1)


@pytest.mark.parametrize(("m", "count"), [(30, 1), (30, 3), (1000, 2)])
@given(seed=st.integers(0, 2**32))
def test_budgets_equal_their_explicit_form_in_any_units(m, count, seed):
    problem = random_losses(seed, m, count)
    result = problem.solve()
    assert_solves(problem, result)
    assert result.objective == pytest.approx(peer_objective(problem), 1e-6, 1e-6)
    assert result.budget_values == pytest.approx(
        [budget_value(b, result.x) for b in problem.budgets]
    )
    restated, factor = in_other_units(problem, seed)
    assert restated.solve().objective / factor == pytest.approx(result.objective, 1e-7, 1e-6)


def test_projection_onto_a_one_norm_ball():
    result = tallqp.solve(np.eye(2), [-3, 2.5], budgets=[ONE_NORM])
    assert result.x == pytest.approx([0.75, -0.25])
    assert result.budget_multipliers == pytest.approx([2.25])
    assert result.budget_z[0] == pytest.approx([2.25, 0, 0, 2.25])
    assert (len(result.z), result.violations) == (0, None)
    assert tallqp.solve(np.eye(2), [-0.1, 0.2], budgets=[ONE_NORM]).budget_multipliers == [0]


def test_a_cvar_limit_binds_and_its_multiplier_is_its_price():
    problem = workloads.cvar_limited(20_000, 10, ((0.95, 0.018),))
    result = problem.solve()
    assert_solves(problem, result)
    losses = np.sort(problem.budgets[0].G[:, :10] @ result.x[:10])
    assert losses[-1000:].mean() == pytest.approx(0.018)
    looser = problem.replace(budgets=[problem.budgets[0].replace(limit=0.018 + 1e-8)]).solve()
    saving = (result.objective - looser.objective) / 1e-8
    assert saving == pytest.approx(result.budget_multipliers[0], 1e-3)


@pytest.mark.parametrize("m", [50, 30_000])
def test_a_limit_that_cannot_be_met_is_proved(m):
    problem = workloads.cvar_limited(m, 8, ((0.5, 1.0), (0.9, 0.001)))
    result = problem.solve()
    assert_cannot_be_met(problem, result)
    assert ("budgets", 1) in result.certificate.conflicts
    assert ("budgets", 0) not in result.certificate.conflicts


def test_limits_that_are_only_just_out_of_reach_are_proved():
    risk, proved = np.eye(4)[3], []
    for rng in map(np.random.default_rng, range(20)):
        returns = 0.01 * rng.standard_t(4, (3000, 3)) + 0.01 * rng.normal(size=(3000, 1))
        losses = -np.column_stack([returns, np.ones(3000)])
        least = tallqp.solve(None, risk, losses, 0, 1 - risk, 1, penalty=0.2).objective
        limit = Budget(losses, 0, 0.2, risk, least * (1 - 1e-5))
        result = tallqp.solve(None, losses.mean(0) * (1 - risk), A=1 - risk, b=1, budgets=[limit])
        proved.append(result.status == "infeasible")
    assert np.mean(proved) >= 0.95


@pytest.mark.parametrize("m", range(3000, 9000, 500))
def test_the_search_ends_though_its_multipliers_run_away(m):
    problem = workloads.cvar_limited(m, 6, ((0.5, 1.0), (0.9, 0.001)))
    assert_cannot_be_met(problem, problem.solve())


def test_budgets_conflict_with_each_other_and_with_rows():
    moved = ONE_NORM.replace(h=[5, 0, -5, 0])
    for problem in (
        Problem(None, [1, 0], budgets=[ONE_NORM, moved]),
        Problem(None, [1, 0], [[-1, -1]], -1.5, budgets=[ONE_NORM]),
        Problem(None, [1, 0], budgets=[ONE_NORM.replace(limit=-1)]),
    ):
        assert_cannot_be_met(problem, problem.solve())


def test_a_ray_keeps_to_the_budgets():
    cone = Budget([[1, 0], [-1, 0]], 0, 1, [0, -1], 1)  # |x₀| ≤ 1 + x₁
    result = tallqp.solve(None, [-2, 1], budgets=[cone])
    assert result.status == "unbounded"
    assert (
        budget_value(
            Problem(None, [0, 0], budgets=[cone]).budgets[0], result.x + 1e6 * result.certificate.x
        )
        <= 1 + 1e-6
    )
    assert tallqp.solve(None, [-1, 2], budgets=[cone]).objective == pytest.approx(-2)


def test_a_budget_beside_many_hard_rows():
    problem = tallqp.problems.random_qp(50_000, 2).replace(budgets=[ONE_NORM.replace(limit=0.9)])
    problem = problem.replace(h=np.abs(problem.h) + 2)
    result = problem.solve()
    assert_solves(problem, result)
    assert max(record.working_set_size for record in result.history) < 5000


def test_a_solver_takes_new_budgets_and_rows():
    problem = workloads.cvar_limited(5000, 6)
    solver, (budget,) = tallqp.Solver(problem), problem.budgets
    for limit in (0.02, 0.024):
        budgets = [budget.replace(limit=limit, G=sparse.csr_array(budget.G))]
        solver.update(budgets=budgets)
        assert_solves(problem.replace(budgets=budgets), solver.solve())
    solver.update(q=2 * problem.q)
    solver.add_rows(np.eye(7)[:6], 0.3)
    changed = problem.replace(q=2 * problem.q, G=np.eye(7)[:6], h=0.3, budgets=budgets)
    with pytest.raises(ValueError, match="limit is nan"):
        solver.update(budgets=[budget.replace(limit=np.nan)])
    with pytest.raises(ValueError, match="cannot remove every budget"):
        solver.update(budgets=[])
    assert_solves(changed, solver.solve())


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (
            {"G": np.ones((4, 3))},
            r"budgets\[1\].G must be a matrix with a column for each of the 2",
        ),
        ({"G": [[1, 0], [0, 1], [0, np.nan], [1, 1]]}, r"budgets\[1\].G\[2, 1\] is nan"),
        ({"h": [0, 0]}, r"budgets\[1\].h has 2 entries"),
        ({"h": [0, 0, 0, -np.inf]}, r"budgets\[1\].h\[3\] is -inf"),
        ({"penalty": [1, -1, 1, 1]}, r"budgets\[1\].penalty\[1\] is -1"),
        ({"penalty": np.inf}, r"budgets\[1\].penalty\[0\] is inf"),
        ({"a": [0, np.inf]}, r"budgets\[1\].a\[1\] is inf"),
        ({"limit": [1, 2]}, r"budgets\[1\].limit must be one number"),
    ],
)
def test_a_malformed_budget_is_named(change, message):
    with pytest.raises(ValueError, match=message):
        tallqp.solve(np.eye(2), [1, 1], budgets=[ONE_NORM, ONE_NORM.replace(**change)])


def test_methods_that_take_no_budget_say_so():
    with pytest.raises(ValueError, match="budgets need method auto or mehrotra"):
        tallqp.solve(np.eye(2), [1, 1], budgets=[ONE_NORM], method="cr-mpc")


def test_npz_holds_prices_and_budgets_and_other_formats_refuse_them(tmp_path):
    problem = random_losses(3, 20, 2)
    first, second = problem.budgets
    problem = problem.replace(
        penalty=1, penalty_lower=2, quadratic_penalty_lower=3, max_slope=4,
        budgets=[first.replace(a=None), second.replace(G=sparse.csr_array(second.G), a=1, limit=9)],
    )  # fmt: skip
    tallqp.write(problem, tmp_path / "model.npz")
    again = tallqp.read(tmp_path / "model.npz")
    assert again.budgets[0].a is None
    assert sparse.issparse(again.budgets[1].G)
    assert again.solve().x.tobytes() == problem.solve().x.tobytes()
    for name in ("model.mps", "model.mat"):
        with pytest.raises(ValueError, match=r"cannot hold soft rows .*max_slope"):
            tallqp.write(problem, tmp_path / name)
        with pytest.raises(ValueError, match="cannot hold budgets"):
            tallqp.write(Problem(None, [1, 1], budgets=[ONE_NORM]), tmp_path / name)


def test_a_file_with_part_of_a_budget_is_refused(tmp_path):
    np.savez(tmp_path / "model.npz", q=[1], budget0_G=[[1]], budget0_h=[0], budget0_penalty=[1])
    with pytest.raises(ValueError, match="budget0_limit is missing"):
        tallqp.read(tmp_path / "model.npz")


def test_the_command_reports_budgets(tmp_path, capsys):
    tallqp.write(Problem(np.eye(2), [-3, 2.5], budgets=[ONE_NORM]), tmp_path / "ball.npz")
    assert main(["solve", str(tmp_path / "ball.npz"), "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["budget_multipliers"] == pytest.approx([2.25])
    tallqp.write(Problem(None, [1, 1], lb=1, budgets=[ONE_NORM]), tmp_path / "none.npz")
    assert main(["solve", str(tmp_path / "none.npz")]) == 3
    assert "budget 0" in capsys.readouterr().out
