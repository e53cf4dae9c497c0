"""Benchmarks from Python and from the command line. No test depends on how long a run takes."""

import csv
import json
import statistics
import sys

import matplotlib
import numpy as np
import pytest
import qpsolvers
from scipy import sparse

import tallqp
from tallqp import problems, report
from tallqp._cli import main

matplotlib.use("agg")
from matplotlib import pyplot

QP = problems.random_qp(600, 6)


@pytest.fixture(scope="module")
def found():
    models = {"short": QP, "tall": problems.random_qp(3000, 6)}
    return report.benchmark(models, ["cr-mpc"], repeats=3, against=["clarabel"], progress=False)


def test_rounds_are_interleaved_and_summed_up_by_their_medians(found):
    short = [trial for trial in found.trials if trial.model == "short"]
    labels = [trial.case for trial in short if trial.repeat == 0]
    assert [trial.case for trial in short] == labels + labels[::-1] + labels
    timings = {timing.case: timing for timing in found.timings() if timing.model == "short"}
    for case, timing in timings.items():
        seconds = [trial.processor_seconds for trial in short if trial.case == case]
        assert timing.seconds == pytest.approx(statistics.median(seconds))
        assert 0 < timing.lower_quartile <= timing.seconds <= timing.upper_quartile
        assert timing.objective == pytest.approx(QP.solve().objective, abs=1e-6)
    own = timings["cr-mpc, r"]
    assert own.gain == pytest.approx(timings["cr-mpc, all"].seconds / own.seconds)
    assert own.speed_up == pytest.approx(timings["unreduced"].seconds / own.seconds)
    assert (timings["clarabel"].gain, timings["clarabel"].profile) == (None, None)


@pytest.mark.parametrize("system", ["dense", "sparse"])
def test_the_profile_has_parts_of_the_time_and_counts_the_rows(system):
    problem, options = problems.random_qp(5000, 12), {"method": "cr-mpc", "linear_solver": system}
    assert problem.solve().profile is None
    for rule in ("all", "r"):
        result = problem.solve(problem.start, rule=rule, polish=False, profile=True, **options)
        *parts, rows = result.profile
        assert min(parts) > 0
        assert sum(parts) < result.solve_time
        assert rows == sum(record.working_set_size for record in result.history)


def test_a_run_without_a_verdict_is_not_repeated_and_gains_nothing():
    cases = {"cut": {"max_iter": 1, "rule": "all"}, "unreduced": {"rule": "all"}}
    found = report.benchmark(QP, cases, repeats=4, progress=False)
    cut, whole = found.timings()
    assert (cut.status, cut.repeats, cut.speed_up, whole.repeats) == ("iteration_limit", 1, None, 4)
    assert "No verdict (cut): The iteration limit" in report.table(found)


@pytest.mark.parametrize("kind", [np.asarray, sparse.csr_array])
def test_peers_get_every_kind_of_side(kind):
    lb, h_lower = np.r_[-np.inf, np.full(5, -0.2)], np.where(np.arange(600) % 2, -1e30, -20)
    problem = QP.replace(
        G=kind(QP.G), h=QP.h + 5, h_lower=h_lower, A=np.ones((1, 6)), b=[0.3], lb=lb, ub=0.4,
        sense="maximize", constant=7,
    )  # fmt: skip
    found = report.benchmark(problem, {}, repeats=1, against=["clarabel", "cvxopt", "highs"])
    for timing in found.timings():
        assert timing.status == "optimal"
        assert timing.objective == pytest.approx(problem.solve().objective, abs=1e-6)


@pytest.mark.parametrize(
    ("answer", "status"),
    [
        (lambda x: 1.001 * x, "wrong"),
        (lambda x: QP.start, "wrong"),
        (lambda x: x * np.nan, "wrong"),
        (lambda x: None, "no_answer"),
        (lambda x: x, "optimal"),
    ],
)
def test_a_peers_answer_is_checked(answer, status, monkeypatch):
    def solve(problem, *_, **__):
        solution = qpsolvers.Solution(problem)
        solution.x = answer(QP.solve().x)
        solution.found = solution.x is not None
        return solution

    monkeypatch.setattr(qpsolvers, "solve_problem", solve)
    timing = report.benchmark(QP, ["auto"], repeats=2, against="clarabel").timings()[-1]
    assert (timing.status, timing.speed_up is not None) == (status, status == "optimal")


def test_a_peer_is_left_out_of_what_it_cannot_take():
    found = report.benchmark(QP.replace(penalty=1), ["auto"], repeats=1, against=["clarabel"])
    assert "no soft rows" in found.refusals["problem"]["clarabel"]


def test_plots_show_the_profile_and_the_gains(found):
    profile = report.plot_performance_profile(found).axes[0]
    assert {line.get_ydata()[-1] for line in profile.lines} == {1}
    assert sum(line.get_ydata()[0] for line in profile.lines) == 1
    lines = {line.get_label(): line for line in report.plot_gain(found).axes[0].lines}
    gains = [timing.gain for timing in found.timings() if timing.case == "cr-mpc, r"]
    assert lines["cr-mpc, r"].get_xydata().tolist() == [[100, gains[0]], [500, gains[1]]]
    assert "cr-mpc, all" not in lines
    pyplot.close("all")


def test_the_command_gives_every_run_with_the_machine(tmp_path, capsys):
    model, runs, picture = (tmp_path / name for name in ("=model.npz", "runs.csv", "runs.png"))
    sizes = ["random_lp", "random_qp", "-m", "200,400", "-n", "4", "--methods", "auto"]
    more = ["--repeats", "2", "--against", "clarabel", "--csv", str(runs), "--plot", str(picture)]
    assert main(["compare", *sizes, *more, "--json"]) == 0
    out, err = capsys.readouterr()
    document, rows = json.loads(out), list(csv.DictReader(runs.read_text("utf-8").splitlines()))
    assert len(document["runs"]) == len(rows) == 4 * 3 * 2
    assert [float(row["processor_seconds"]) for row in rows] == [
        run["processor_seconds"] for run in document["runs"]
    ]
    assert document["versions"]["tallqp"] == rows[0]["tallqp_version"] == tallqp.__version__
    assert document["machine"]["processor"] == rows[0]["processor"] != ""
    assert document["options"]["auto"]["threads"] == 1
    assert "running auto on random_qp m=400, round 2 of 2" in err
    assert picture.read_bytes().startswith(b"\x89PNG")
    assert main(["compare", *sizes, "--repeats", "1", "-q"]) == 0
    assert "within a factor of the fastest" in capsys.readouterr().out
    tallqp.write(QP, model)
    assert main(["compare", str(model), "--csv", str(model)]) == 2
    assert "the model itself" in capsys.readouterr().err


def test_names_stay_text():
    found = report.benchmark({"=A1\x1b[2J": QP}, {"+B2": {}}, repeats=1)
    assert found.to_csv().splitlines()[1].startswith("'=A1\x1b[2J,600,6,'+B2")
    assert "\x1b" not in report.table(found)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--repeats", "0"], "repeats must be at least 1"),
        (["--against", "nobody"], "'nobody' is not installed"),
        (["--methods", "simplex"], "must be one of auto"),
        (["--csv", "nowhere/runs.csv"], "does not exist"),
    ],
)
def test_the_command_names_what_is_wrong(capsys, arguments, message):
    assert main(["compare", "random_qp", "-m", "50", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_peers_say_what_they_need(monkeypatch):
    monkeypatch.setitem(sys.modules, "qpsolvers", None)
    with pytest.raises(ImportError, match="`qpsolvers` extra"):
        report.benchmark(QP, against=["clarabel"])
