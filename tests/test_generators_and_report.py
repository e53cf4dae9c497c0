import matplotlib
import numpy as np
import pytest
from matplotlib import pyplot
from scipy import signal, special

from tallqp import problems, report

matplotlib.use("agg")

WITH_START = [
    problems.random_qp,
    problems.random_lp,
    problems.tangent_sphere,
    problems.data_fit,
    problems.inscribed_ball,
    problems.separable_classes,
]


@pytest.mark.parametrize("make", WITH_START)
def test_generators_are_seeded_and_start_inside(make):
    problem = make(200, 7, seed=1)
    assert problem.G.shape == (200, 7)
    assert (problem.G @ problem.start < problem.h).all()
    data = [np.c_[made.G, made.h] for made in (problem, make(200, 7, seed=1), make(200, 7, seed=2))]
    assert np.array_equal(data[0], data[1])
    assert not np.array_equal(data[0], data[2])


def test_the_filter_is_the_one_that_remez_finds():
    x = problems.fir_lowpass(20_000, 17, 0.3, 0.45).solve().x
    taps = signal.remez(31, [0, 0.3, 0.45, 1], [1, 0], fs=2, grid_density=512)
    assert x[:-1] == pytest.approx(np.r_[taps[15], 2 * taps[16:]], abs=1e-5)


def test_the_array_meets_its_specification():
    problem = problems.array_pattern(-20)
    assert problem.G.shape == (108_360, 40)
    assert problem.P[0, :20] == pytest.approx(
        2 * special.j0(2 * np.pi * np.sin(np.arange(20) * np.pi / 20))
    )
    x = problem.solve().x
    angles = np.radians(np.arange(360))[:, None] - np.arange(20) * np.pi / 10
    response = np.exp(-1j * np.pi * np.cos(angles)) @ (x[:20] + 1j * x[20:])
    assert response[0] == pytest.approx(1)
    assert 20 * np.log10(np.abs(response[30:331]).max()) == pytest.approx(-20, abs=1e-3)


def test_more_toraldo_has_the_stated_spectrum():
    problem = problems.more_toraldo(40, 10, condition=1e4, negative=0.1)
    eigenvalues = np.linalg.eigvalsh(problem.P)
    assert (eigenvalues < 0).sum() == 4
    assert np.linalg.cond(problem.P) == pytest.approx(1e4) == np.linalg.cond(problem.A)


def test_table_and_plots_show_the_runs():
    problem = problems.random_qp(500, 5)
    runs = report.compare(problem, x0=problem.start)
    lines = report.table(runs).splitlines()
    assert len(lines) == len(runs) + 2
    assert all("optimal" in line for line in lines[2:])
    sizes = report.plot_working_set(runs).axes[0].lines[-1].get_ydata()
    assert set(sizes) == {500}
    errors = report.plot_convergence(runs[1].result).axes[0].lines[0].get_ydata()
    assert len(errors) == runs[1].result.iterations
    sweep = report.sweep_set_size(problem, [20, 500], problem.start)
    figure = report.plot_set_size_sweep({"cr-mpc": sweep})
    assert list(figure.axes[1].lines[0].get_ydata()) == [
        run.result.iterations for run in sweep.values()
    ]
    pyplot.close("all")
