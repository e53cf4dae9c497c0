"""Small plain arrays go straight to the core. Nothing but the time may show it."""

import dataclasses
import pickle

import numpy as np
import pytest

import tallqp
from tallqp import problems
from truth import assert_optimal

PROBLEM = problems.random_qp(30, 6)
ARRAYS = (PROBLEM.P, PROBLEM.q, PROBLEM.G, PROBLEM.h)


def fields_but_times(result):
    names = (field.name for field in dataclasses.fields(result))
    return {name: getattr(result, name) for name in names if not name.endswith(("time", "records"))}


def test_the_result_is_the_one_that_lists_give():
    short, long = tallqp.solve(*ARRAYS), tallqp.solve(*(array.tolist() for array in ARRAYS))
    np.testing.assert_equal(fields_but_times(short), fields_but_times(long))
    assert vars(short).keys() == vars(dataclasses.replace(short)).keys()
    np.testing.assert_equal(vars(pickle.loads(pickle.dumps(short))), vars(short))


def test_results_share_nothing_that_can_change():
    first, second = tallqp.solve(*ARRAYS), tallqp.solve(*ARRAYS)
    for name, value in vars(first).items():
        if isinstance(value, np.ndarray):
            assert not np.shares_memory(value, getattr(second, name))
        assert not isinstance(value, list | dict) or value is not getattr(second, name)


def test_a_problem_changed_after_its_check_is_checked_again():
    problem = PROBLEM.replace()
    problem.h = problem.h[:-1]
    with pytest.raises(ValueError, match="rows in G"):
        problem.solve()


@pytest.mark.parametrize(
    "form", [np.asarray, list, lambda q: np.repeat(q, 2)[::2], lambda q: q.astype(">f8")]
)
def test_an_update_in_any_form(form):
    solver = tallqp.Solver(PROBLEM)
    solver.solve()
    solver.update(q=form(-PROBLEM.q), h=PROBLEM.h + 1)
    assert_optimal(PROBLEM.replace(q=-PROBLEM.q, h=PROBLEM.h + 1), solver.solve())


def test_an_update_keeps_no_view_of_the_callers_vector():
    solver, q = tallqp.Solver(PROBLEM), -PROBLEM.q
    solver.update(q=q)
    q[:] = np.nan
    assert_optimal(PROBLEM.replace(q=-PROBLEM.q), solver.solve())
