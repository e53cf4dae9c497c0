"""The same problem in other units and from another origin gets the same answer, from any source."""

import dask
import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import restated
import tallqp
from restated import CHANGES, FAMILIES, SOURCES, Change

generators = st.integers(0, 2**32).map(np.random.default_rng)
CLAIMS = ("optimal", "infeasible", "unbounded")


def outcome(rng, family, change, source="dense", **options):
    """The status, and what is wrong with the answer."""
    planted = family(rng)
    units = change(Change.none(planted.problem), rng)
    with dask.config.set(scheduler="synchronous"):
        result = SOURCES[source](units.restate(planted.problem)).solve(**options)
    return result.status, planted.fault(result.status, units.back(result.x))


def share_answered(family, source, changes=CHANGES, **options):
    """Over a sweep of seeds and changes, in which no claim may be false."""
    outcomes = [
        outcome(np.random.default_rng(seed), family, change, source, **options)
        for seed, change in enumerate(4 * list(changes))
    ]
    assert not [fault for status, fault in outcomes if status in CLAIMS and fault is not None]
    return np.mean([status in CLAIMS for status, _ in outcomes])


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=30)
@given(rng=generators)
def test_a_restated_problem_keeps_its_answer(family, change, rng):
    assert outcome(rng, family, change)[1] is None


@pytest.mark.parametrize("source", ["by columns", "sparse", "mapped"])
@pytest.mark.parametrize("family", FAMILIES)
@settings(max_examples=30)
@given(rng=generators, change=st.sampled_from(CHANGES))
def test_so_it_does_in_any_layout(family, source, change, rng):
    assert outcome(rng, family, change, source)[1] is None


@pytest.mark.parametrize("source", ["dask", "nearest"])
@pytest.mark.parametrize("family", [restated.with_optimum, restated.infeasible])
@settings(max_examples=25)
@given(rng=generators, change=st.sampled_from(CHANGES))
def test_so_it_does_from_rows_on_demand(family, source, change, rng):
    assert outcome(rng, family, change, source)[1] is None


@pytest.mark.parametrize("source", ["dask", "nearest", "all violated", "worst", "first violated"])
@pytest.mark.parametrize("family", [restated.with_optimum, restated.infeasible, restated.unbounded])
def test_an_oracle_that_cannot_vouch_for_every_point_gets_no_false_claim(family, source):
    # One arbitrary row a round is a slow way to a ray.
    least = 0.2 if (source, family) == ("first violated", restated.unbounded) else 0.6
    changes = [c for c in CHANGES if source != "worst" or c is not restated.all_at_once]
    assert share_answered(family, source, changes, max_iter=3000) >= least


@pytest.mark.xfail(reason="a large row's rounding can outrank a tiny unseen row's violation")
def test_nor_does_one_that_names_only_the_worst_of_rows_in_far_apart_units():
    assert share_answered(restated.with_optimum, "worst", 50 * [restated.all_at_once]) >= 0.6


@pytest.mark.parametrize("source", ["all violated", "worst", "first violated"])
@settings(max_examples=25)
@given(rng=generators, change=st.sampled_from(CHANGES))
def test_any_oracle_will_do_where_the_rows_leave_room(source, change, rng):
    assert outcome(rng, restated.with_room, change, source)[1] is None


@pytest.mark.parametrize(
    "options",
    [{"polish": False}, {"rule": "all"}, {"method": "cr-mpc"}, {"method": "mehrotra"}],
    ids=str,
)
@settings(max_examples=40)
@given(rng=generators, change=st.sampled_from(CHANGES))
def test_other_options_need_no_scaling_either(options, change, rng):
    assert outcome(rng, restated.with_optimum, change, **options)[1] is None


@pytest.mark.parametrize("method", ["affine-scaling", "active-set"])
def test_a_method_that_may_give_up_makes_no_false_claim(method):
    assert share_answered(restated.with_optimum, "dense", method=method, max_iter=200) >= 0.5


@given(rng=generators, change=st.sampled_from(CHANGES))
def test_a_solver_follows_a_restated_problem(change, rng):
    planted = restated.with_optimum(rng)
    units = change(Change.none(planted.problem), rng)
    problem, half = units.restate(planted.problem), planted.problem.m // 2 + 1
    first = problem.replace(G=problem.G[:half], h=problem.h[:half], h_lower=problem.h_lower[:half])
    solver = tallqp.Solver(first)
    solver.solve()
    solver.add_rows(problem.G[half:], problem.h[half:], h_lower=problem.h_lower[half:])
    for h in (problem.h + units.rows, problem.h):
        solver.update(h=h)
        result = solver.solve()
    assert planted.fault(result.status, units.back(result.x)) is None


@pytest.mark.parametrize("change", CHANGES)
@pytest.mark.parametrize("seed", range(5))
def test_a_violation_counts_the_same_in_any_units(seed, change):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.integers(1, 10, (200, 3)) * rng.choice([-1, 1], (200, 3)), np.ones(200)]
    h = rng.integers(1, 20, 200) * 1.0
    h[0] = -1 / 16
    none = np.zeros((0, 4))
    plain = tallqp.Problem(
        np.zeros((4, 4)), np.ones(4), X, h, none, [], -np.inf, np.inf, h_lower=-np.inf
    )
    units = change(Change.none(plain), rng)
    start = np.linalg.solve(units.T, -units.origin)
    residual = units.restate(plain).solve(start, max_iter=0).primal_residual
    assert 1e-4 < residual <= 1


def test_a_start_and_a_callback_are_in_the_callers_variables():
    rng = np.random.default_rng(3)
    t = 1.7e9 + 60.0 * np.arange(3000)
    y, ones = 1e9 + 1e-3 * t + rng.normal(size=3000), np.ones(3000)
    G = np.r_[np.c_[t, ones, -ones], np.c_[-t, -ones, -ones]]
    problem, seen = tallqp.Problem(None, [0, 0, 1], G, np.r_[y, -y], lb=[0, 0, 0]), []
    result = problem.solve([1e-3, 1e9, 10], method="cr-mpc", callback=seen.append)
    assert result.status == "optimal"
    assert all((G @ step.x - problem.h).max() < 1e-5 for step in seen)
    assert seen[-1].objective == pytest.approx(result.objective, 1e-5)
    sizes = []
    ruled = problem.solve(rule=lambda state: sizes.append(len(state.slacks)) or state.slacks < 1)
    assert set(sizes) == {6000}
    assert ruled.objective == pytest.approx(result.objective, 1e-6)


def test_iterations_are_in_the_callers_terms_through_every_change_of_frame(capsys):
    origin, G = np.array([2.0**30, 0, -(2.0**29)]), np.r_[np.eye(3), np.ones((1, 3))]
    sides = {"h": G @ origin + [6, 6, 6, np.inf], "h_lower": G @ origin + [0, 0, 0, 10]}
    errors = []
    for level in 1e10 * np.arange(3, 23):
        problem, seen = tallqp.Problem(None, level + np.array([2, 3, 5]), G, **sides), []
        result = problem.solve(method="mehrotra", callback=seen.append, verbose=True)
        errors.append(abs(result.x - origin - [6, 4, 0]).max())
        assert seen[-1].x - origin == pytest.approx([3, 3, 3], abs=3.1)
        assert seen[-1].objective == pytest.approx(result.objective, 1e-8)
    # The costs differ by less than the tolerance, so only sharpening tells them apart.
    assert np.mean(np.less(errors, 1e-5)) >= 0.8
    # Whether one needs its multipliers settled depends on rounding.
    restatings = [line for line in capsys.readouterr().out.splitlines() if "restating" in line]
    assert {"settled" in line for line in restatings} == {False, True}
