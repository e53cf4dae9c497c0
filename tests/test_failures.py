"""A solve that is cut short returns its best point, and one without memory a clear error."""

import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import tallqp
from fit_truth import generators, pinball, quantile_fit, with_ones


@given(rng=generators, m=st.sampled_from([60, 5000]), limit=st.integers(0, 6))
def test_a_fit_that_is_cut_short_is_no_worse_than_zero(rng, m, limit):
    X, y = with_ones(rng.lognormal(0, 3, (m, 4))), rng.standard_cauchy(m)
    result = quantile_fit(X, y, 0.9).solve(max_iter=limit)
    assert result.objective == pytest.approx(pinball(y - X @ result.x, 0.9))
    assert result.objective <= pinball(y, 0.9) * (1 + 1e-12)


def tangent_cuts(rng, calls):
    """The least largest modulus of some complex residuals. The oracle also names rows that hold."""
    F = rng.normal(size=(300, 6)) + 1j * rng.normal(size=(300, 6))
    wanted = np.exp(2j * np.pi * rng.random(300)) + F @ rng.normal(size=6)

    def tangents(x):
        errors = F @ x[:6] - wanted
        calls.append(abs(errors).max() - x[6])
        worst = np.argsort(-abs(errors))[:30]
        turn = np.exp(-1j * np.angle(errors[worst]))
        return np.c_[(turn[:, None] * F[worst]).real, -np.ones(30)], (turn * wanted[worst]).real

    problem = tallqp.Problem(None, np.eye(7)[6], tallqp.RowOracle(tangents))
    return problem, lambda x: abs(F @ x[:6] - wanted).max() - x[6]


@pytest.mark.parametrize("seed", range(6))
def test_an_oracle_of_near_rows_ends_and_at_a_limit_gives_its_best_point(seed):
    calls = []
    problem, violation = tangent_cuts(np.random.default_rng(seed), calls)
    result = problem.solve()
    assert (result.status, len(calls) < 200) == ("optimal", True)
    assert violation(result.x) < 1e-7
    cut = problem.solve(max_iter=result.iterations - 1)
    assert cut.status == "iteration_limit"
    assert violation(cut.x) < 1e-2


def absolute_errors(m):
    rng = np.random.default_rng(0)
    X, y, eye = sparse.csr_array(rng.normal(size=(m, 3))), rng.normal(size=m), sparse.eye_array(m)
    G = sparse.block_array([[X, -eye], [-X, -eye]], format="csr")
    return tallqp.Problem(None, np.r_[np.zeros(3), np.ones(m)], G, np.r_[y, -y], lb=-5)


def test_a_time_limit_reaches_the_presolve():
    result = absolute_errors(10_000).solve(np.full(10_003, -9.0), time_limit=0)
    assert (result.status, result.iterations, len(result.z)) == ("time_limit", 0, 20_000)
    assert (
        np.isnan(result.objective) or result.objective == -50_000
    )  # If there was time to measure.
    assert np.all(result.x == -5)


def test_a_solver_refuses_a_small_bad_matrix_at_once():
    with pytest.raises(ValueError, match=r"G\[1, 0\] is nan"):
        tallqp.Solver(tallqp.Problem(np.eye(2), [1, 1], [[1, 0], [np.nan, 1]], [1, 1]))


def test_a_solver_that_was_stopped_in_its_set_up_goes_on():
    G = sparse.random_array((2400, 800), density=0.01, rng=0, format="csr")
    problem = tallqp.Problem(None, -np.ones(800), G, 1, lb=-1, ub=1e3)
    solver = tallqp.Solver(problem, time_limit=0)
    for _ in range(2):
        result = solver.solve()
        assert (result.status, np.isfinite(result.x).all()) == ("time_limit", True)
        solver.update(h=2)


WITHOUT_MEMORY = """
import resource, sys, numpy as np, tallqp
G = np.random.default_rng(0).normal(size=(3000, 700))
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + int(sys.argv[1]) * 2**20, -1))
try:
    print(tallqp.solve(None, -G[:50].sum(axis=0), G, 1).status)
except tallqp.TooLargeError:
    print("too large")
"""


@pytest.mark.skipif(sys.platform != "linux", reason="it limits the address space")
def test_running_out_of_memory_is_an_error_to_catch():
    command = [sys.executable, "-c", WITHOUT_MEMORY]
    runs = [
        subprocess.run([*command, str(megabytes)], capture_output=True, text=True, check=True)
        for megabytes in (2, 20, 35, 2000)
    ]
    assert [run.stdout.strip() for run in runs] == 3 * ["too large"] + ["optimal"]


def test_so_it_is_in_python(monkeypatch):
    def fail(*_):
        raise MemoryError

    monkeypatch.setattr("tallqp._solving.once.hold", fail)
    with pytest.raises(tallqp.TooLargeError):
        absolute_errors(100).solve()


@pytest.mark.parametrize("seed", range(4))
def test_an_answer_that_is_refused_again_counts_no_iteration_past_the_limit(seed):
    rng = np.random.default_rng(seed)
    problem = tallqp.Problem(
        None, rng.normal(size=40), rng.normal(size=(8, 40)), rng.uniform(size=8), lb=-5, ub=5
    )
    for limit in range(1, 20):
        assert problem.solve(method="active-set", tol=1e-17, max_iter=limit).iterations <= limit
