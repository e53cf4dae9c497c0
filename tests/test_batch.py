"""Many problems at once."""

import _thread
import threading

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import planted
import tallqp
from truth import assert_infeasible, assert_optimal, assert_unbounded

NAMES = ("P", "q", "G", "h", "A", "b", "lb", "ub", "h_lower")
CHECKS = {"optimal": assert_optimal, "infeasible": assert_infeasible, "unbounded": assert_unbounded}


@given(seed=st.integers(0, 2**32), own=st.sets(st.sampled_from(NAMES)), threads=st.integers(1, 3))
def test_each_problem_gets_its_own_proved_status(seed, own, threads):
    rng = np.random.default_rng(seed)
    shape = rng.integers(1, 9), rng.choice([3, 40, 3000]), rng.integers(2)
    problems = [planted.with_optimum(rng, shape)[0] for _ in range(6)]
    absent = {"lb": -np.inf, "ub": np.inf, "h_lower": -np.inf}
    problems = [
        p.replace(**{name: side for name, side in absent.items() if getattr(p, name) is None})
        for p in problems
    ]
    data = {
        name: np.array([getattr(p, name) for p in problems])
        if name in own
        else getattr(problems[0], name)
        for name in NAMES
    }
    batch = tallqp.solve_batch(**data, threads=threads)
    assert len(batch) == (6 if own else 1)
    for result, source in zip(batch, problems, strict=False):
        problem = problems[0].replace(**{name: getattr(source, name) for name in own})
        alone = problem.solve()
        assert result.status == alone.status
        if result.status != "infeasible" or result.certificate.z.any():
            CHECKS[result.status](problem, result)


@pytest.mark.parametrize("threads", [1, 2])
@pytest.mark.parametrize("form", [np.asarray, sparse.csr_array])
def test_costs_of_any_size_share_one_set_up(threads, form):
    problem = tallqp.problems.random_qp(80, 12)
    rng = np.random.default_rng(0)
    costs = rng.normal(size=(400, 12)) * 10.0 ** rng.integers(-6, 7, (400, 1))
    batch = tallqp.solve_batch(problem.P, costs, form(problem.G), problem.h, threads=threads)
    for q, result in zip(costs, batch, strict=True):
        assert_optimal(problem.replace(q=q), result)
    again = tallqp.solve_batch(problem.P, costs, form(problem.G), problem.h, threads=threads)
    assert np.array_equal(again.x, batch.x)


def test_quantiles_from_a_column_of_prices():
    y, levels = np.random.default_rng(0).normal(size=5001), np.array([[0.1], [0.5], [0.9]])
    batch = tallqp.solve_batch(
        None, [0], np.ones((5001, 1)), y, h_lower=y, penalty=1 - levels, penalty_lower=levels
    )
    assert batch.x == pytest.approx(np.quantile(y, levels, method="inverted_cdf"))
    assert batch.violations == pytest.approx(abs(batch.x - y))


def test_shared_budgets():
    ball = tallqp.Budget(np.vstack([np.eye(2), -np.eye(2)]), 0, limit=1)
    batch = tallqp.solve_batch(None, [[1, 0.5], [0.5, -2]], budgets=[ball])
    assert batch.x == pytest.approx(np.array([[-1, 0], [0, 1]]), abs=1e-8)
    assert [result.budget_multipliers[0] for result in batch] == pytest.approx([1, 2])


@pytest.mark.parametrize("place", [0, 2])
@pytest.mark.parametrize(
    ("name", "value", "cause"),
    [("q", np.nan, "q[0] is nan"), ("G", np.inf, "G[0, 0] is inf"), ("P", -1, "semidefinite")],
)
def test_a_malformed_problem_spoils_no_other(place, name, value, cause):
    data = {"P": np.eye(2), "q": -np.ones(2), "G": np.ones((1, 2))}
    data[name] = np.array([data[name]] * 5)
    data[name][place].flat[0] = value
    batch = tallqp.solve_batch(**data, h=1)
    assert batch.status[place] == "numerical_error"
    assert cause in batch.message[place]
    assert np.isnan([*batch.x[place], batch.objective[place]]).all()
    assert np.delete(batch.x, place, axis=0) == pytest.approx(0.5)
    assert repr(batch) == "<tallqp.BatchResult: 1 numerical_error, 4 optimal>"


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"h": np.ones((4, 3))}, "one length, but q has 5, h has 4"),
        ({"h": np.ones((5, 2))}, "h has 2 entries, but there are 3 rows"),
        ({"G": np.ones((5, 3, 4))}, "G must be a matrix with a column for each"),
        ({"q": np.ones((5, 2, 2))}, "q must be a vector"),
        ({"h": [1, np.nan, 1]}, r"h\[1\] is nan"),
        ({"P": -np.eye(2)}, "not positive semidefinite"),
        ({"method": "sphere", "penalty": 1}, "takes no soft rows"),
        ({"tolerance": 1}, "unknown option"),
        ({"callback": print}, "no callback"),
    ],
)
def test_what_is_wrong_for_all_is_refused(changes, message):
    data = {"P": np.eye(2), "q": np.ones((5, 2)), "G": np.ones((3, 2)), "h": 1}
    with pytest.raises(ValueError, match=message):
        tallqp.solve_batch(**data | changes)


def test_an_empty_batch():
    batch = tallqp.solve_batch(np.eye(2), np.empty((0, 2)), np.ones((3, 2)), 1)
    assert (batch.x.shape, batch.z.shape, batch.message) == ((0, 2), (0, 3), [])


@pytest.mark.usefixtures("ctrl_c_handler")
@pytest.mark.parametrize("threads", [1, 2])
def test_ctrl_c_ends_a_batch(threads):
    problem = tallqp.problems.random_qp(300, 200)
    costs = np.random.default_rng(0).normal(size=(50_000, 200))
    threading.Timer(0.3, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        tallqp.solve_batch(problem.P, costs, problem.G, problem.h, threads=threads)
