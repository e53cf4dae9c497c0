"""Limits, callbacks, output, interrupts, threads and memory."""

import os
import pickle
import signal
import subprocess
import sys
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

import tallqp
from tallqp import problems
from truth import infeasibility

PROBLEM = problems.random_qp(4000, 15)
METHODS = ["auto", "cr-mpc", "affine-scaling", "interior-newton", "sphere", "active-set"]
THREADED = problems.random_lp(60_000, 40)


def test_verbose_prints_a_row_an_iteration(capsys):
    result = PROBLEM.solve(verbose=True)
    lines = capsys.readouterr().out.splitlines()
    assert sum(line.split()[0].isdigit() for line in lines) == result.iterations
    assert lines[-1].startswith("optimal")
    PROBLEM.solve()
    assert capsys.readouterr().out == ""


def test_callback_sees_every_iteration():
    seen = []
    result = PROBLEM.solve(callback=seen.append)
    assert seen == result.history
    x = seen[-1].x
    assert seen[-1].objective == pytest.approx(x @ PROBLEM.P @ x / 2 + PROBLEM.q @ x)


def test_callback_can_stop_the_solve():
    result = PROBLEM.solve(callback=lambda record: record.iteration == 3)
    assert (result.status, result.iterations) == ("stopped", 3)


def test_an_exception_in_the_callback_propagates():
    solver = tallqp.Solver(THREADED, callback=lambda record: fail and 1 / 0)
    fail = True
    with pytest.raises(ZeroDivisionError):
        solver.solve()
    fail = False
    assert solver.solve().status == "optimal"


def test_a_solver_refuses_a_call_from_its_own_callback():
    solver = tallqp.Solver(PROBLEM, callback=lambda record: solver.update(q=PROBLEM.q))
    with pytest.raises(RuntimeError, match="own callback"):
        solver.solve()


@pytest.mark.parametrize("limit", [0, 1, 4])
def test_iteration_limit_returns_a_measured_point(limit):
    result = PROBLEM.solve(PROBLEM.start, method="cr-mpc", max_iter=limit)
    assert (result.status, result.iterations) == ("iteration_limit", limit)
    assert infeasibility(PROBLEM, result.x) == result.primal_residual == 0
    assert result.objective == pytest.approx(result.x @ (PROBLEM.P @ result.x / 2 + PROBLEM.q))


def test_a_stopped_solve_reports_its_true_violation():
    result = PROBLEM.solve(max_iter=1)
    assert result.primal_residual == pytest.approx(infeasibility(PROBLEM, result.x), rel=0.5)
    assert result.primal_residual > 0


@pytest.mark.parametrize("method", METHODS)
def test_time_limit(method):
    result = THREADED.solve(method=method, time_limit=0)
    assert (result.status, result.iterations) == ("time_limit", 0)
    assert np.isfinite(result.x).all()


@pytest.mark.usefixtures("ctrl_c_handler")
@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_reaches_a_solve_that_has_released_the_gil(method):
    # Without the interrupt this solve takes many seconds; the timer can fire only without the GIL.
    problem = problems.random_lp(10_000, 1000)
    timer = threading.Timer(0.2, os.kill, (os.getpid(), signal.SIGINT))
    timer.start()
    with pytest.raises(KeyboardInterrupt) as caught:
        problem.solve(method=method, rule="all", threads=1)
    timer.join()
    assert caught.traceback[-1].name == "_solve_from"


@pytest.mark.parametrize("threads", [1, 2, 5])
def test_the_same_input_gives_the_same_bits(threads):
    solver = tallqp.Solver(THREADED, threads=threads)
    results = [THREADED.solve(threads=threads), solver.solve(), solver.solve()]
    assert len({result.x.tobytes() + result.z.tobytes() for result in results}) == 1


def test_solves_run_in_several_threads_at_once():
    cases = [problems.random_qp(2000, n) for n in (10, 40, 260, 280)]
    expected = [case.solve(threads=2).x for case in cases]
    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda case: case.solve(threads=2).x, cases))
    assert all(map(np.array_equal, found, expected))


def test_solves_work_after_a_fork():
    expected = THREADED.solve(threads=2).x
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DeprecationWarning)  # NumPy's BLAS has threads.
        child = os.fork()
    if child == 0:
        os._exit(0 if np.array_equal(THREADED.solve(threads=2).x, expected) else 1)
    assert os.waitpid(child, 0)[1] == 0


def test_problems_and_results_can_be_pickled():
    result = pickle.loads(pickle.dumps(pickle.loads(pickle.dumps(PROBLEM)).solve()))
    assert result.status == "optimal"
    assert len(result.history) == result.iterations


@pytest.mark.skipif(sys.platform != "linux", reason="relies on Linux's limit on private memory")
@pytest.mark.parametrize("options", ["", "rule='all', max_iter=2", "method='cr-mpc'"])
def test_g_is_not_copied(options):
    script = f"""
import resource, tallqp
problem = tallqp.problems.random_lp(100_000, 200)
used = int(open('/proc/self/statm').read().split()[5]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_DATA, (used + problem.G.nbytes * 3 // 4,) * 2)
assert problem.solve(threads=1, {options}).iterations >= 2
"""
    assert subprocess.run([sys.executable, "-c", script]).returncode == 0


def test_sizes_beyond_32_bits():
    # Overlapping rows of one long vector make a G of 2.2e9 entries that takes no memory.
    m, n = 17_000_000, 128
    entries = np.random.default_rng(0).standard_normal(m + n)
    G = np.lib.stride_tricks.sliding_window_view(entries, n)[:m]
    h = np.full(m, 1e3)
    h[-1] = -1
    result = tallqp.solve(np.eye(n), np.zeros(n), G, h)
    assert result.x == pytest.approx(-G[-1] / (G[-1] @ G[-1]))
    assert np.flatnonzero(result.z).tolist() == [m - 1]
