"""Real problems, each checked by its optimality conditions or its certificate."""

import pytest

import tallqp
from public_data import files
from truth import assert_infeasible, assert_optimal


@pytest.mark.parametrize("path", files("maros-meszaros", "mpc", "netlib"))
def test_solvable(path):
    problem = tallqp.read(path)
    assert_optimal(problem, problem.solve(), tol=1e-7)


@pytest.mark.parametrize("path", files("netlib-infeasible"))
def test_infeasible(path):
    problem = tallqp.read(path)
    assert_infeasible(problem, problem.solve())
