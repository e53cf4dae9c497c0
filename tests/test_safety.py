"""Nothing that Python code does makes the core read freed memory or end the process."""

import copy
import gc
import subprocess
import sys

import numpy as np
import pytest
from scipy import sparse

import tallqp
from tallqp import problems


def sparse_lp():
    rng = np.random.default_rng(0)
    G = sparse.csr_array(rng.normal(size=(2000, 6)) * (rng.random((2000, 6)) < 0.5))
    return tallqp.Problem(None, np.ones(6), G, 1)


def litter(like):
    """Reuses freed blocks of about this array's size."""
    gc.collect()
    return [np.full(like.size + extra, 7, like.dtype) for extra in range(-8, 9) for _ in range(8)]


@pytest.mark.parametrize("through_update", [False, True])
@pytest.mark.parametrize("part", ["data", "indices", "indptr"])
def test_a_solver_outlives_the_arrays_of_a_sparse_g(part, through_update):
    problem = sparse_lp()
    solver = tallqp.Solver(sparse_lp() if through_update else problem)
    if through_update:
        solver.update(G=problem.G)
    expected = solver.solve().x
    setattr(problem.G, part, getattr(problem.G, part).copy())
    _garbage = litter(getattr(problem.G, part))
    assert solver.solve().x == pytest.approx(expected)


def test_a_copy_of_a_solver_keeps_its_rows_alive():
    solver = tallqp.Solver(problems.random_lp(2000, 6))
    other = copy.copy(solver)
    other.update(G=problems.random_lp(2000, 6).G)
    expected = other.solve().x
    del other
    _garbage = litter(np.empty(12_000))
    assert solver.solve().x == pytest.approx(expected)


@pytest.mark.parametrize("part", ["indices", "indptr"])
@pytest.mark.parametrize("value", [-5, 2**30])
def test_overwritten_indices_lead_nowhere_outside(part, value):
    problem = sparse_lp()
    solver = tallqp.Solver(problem)
    getattr(problem.G, part)[1::2] = value
    assert len(solver.solve().x) == 6


def test_borrowed_memory_cannot_be_resized_or_closed(tmp_path):
    problem = problems.random_lp(2000, 6)
    G, h = problem.G.copy(), problem.h.copy()
    with pytest.raises(ValueError, match="cannot resize"):
        problem.replace(h=h).solve(callback=lambda _: h.resize(10**6, refcheck=False))
    solver = tallqp.Solver(problem.replace(G=G[:]))
    with pytest.raises(ValueError, match="cannot resize"):
        G.resize(10**6, refcheck=False)
    np.save(tmp_path / "G.npy", G)
    mapped = np.load(tmp_path / "G.npy", mmap_mode="r")
    solver.update(G=mapped)
    with pytest.raises(BufferError):
        mapped.base.close()
    G.resize(1, refcheck=False)
    assert solver.solve().x == pytest.approx(problem.solve().x)


@pytest.mark.parametrize(
    "call",
    [
        "problem.solve(threads=1)",
        "problem.solve(callback=lambda step: time.sleep(1e-4))",
        "problem.solve(verbose=True, method='cr-mpc')",
        "tallqp.Solver(problem).solve()",
        "tallqp.problems.random_qp(1500, 300).solve(threads=2)",
        "tallqp.solve(None, [1], tallqp.RowOracle(lambda x: time.sleep(1e-3) or ([[-1]], [0])))",
    ],
)
def test_python_exits_cleanly_while_a_daemon_thread_solves(call):
    script = f"""
import io, sys, threading, time, tallqp
sys.stdout = io.StringIO()
problem, started = tallqp.problems.random_lp(20_000, 40), threading.Event()
def work():
    while True:
        {call}
        started.set()
threading.Thread(target=work, daemon=True).start()
started.wait()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=60)
    assert (done.returncode, done.stderr) == (0, b"")
