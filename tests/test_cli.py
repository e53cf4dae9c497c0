import csv
import io
import json
import sys

import numpy as np
import pytest

import tallqp
from tallqp._cli import main

PROBLEM = tallqp.Problem(
    None, [-1, -2], [[1, 1], [0, 1]], [4, 3], lb=0, sense="maximize", constant=10,
    variable_names=["bread", "cake"], row_names=["oven", "sugar"],
)  # fmt: skip


@pytest.fixture
def solve(tmp_path, capsys, monkeypatch):
    monkeypatch.chdir(tmp_path)

    def run(*arguments, problem=PROBLEM, name="model.mps"):
        tallqp.write(problem, name)
        code = main(["solve", name, *arguments])
        return code, *capsys.readouterr()

    return run


def test_summary_and_progress(solve):
    code, out, err = solve()
    assert code == 0
    assert "objective   17 (maximize)" in out
    assert PROBLEM.solve().message in out
    assert err.startswith("iteration 1:")
    assert solve("--quiet")[2] == ""


def test_json_stays_clean_beside_verbose_output(solve):
    code, out, err = solve("--json", "--verbose", "--method", "cr-mpc", "--tol", "1e-9")
    document = json.loads(out)
    assert (code, document["status"], document["method"]) == (0, "optimal", "cr-mpc")
    assert dict(zip(document["variable_names"], document["x"], strict=True)) == pytest.approx(
        {"bread": 1, "cake": 3}
    )
    assert "iter" in err


def test_output_files(solve, tmp_path):
    for name in ("x.csv", "x.npz", "x.json"):
        solve("--output", name)
    solve("--plot", "x.png")
    name, value, _ = (tmp_path / "x.csv").read_text().splitlines()[2].split(",")
    assert (name, float(value)) == ("cake", pytest.approx(3))
    with np.load("x.npz") as saved:
        assert saved["z"] == pytest.approx([1, 1])
    assert json.loads((tmp_path / "x.json").read_text())["objective"] == pytest.approx(17)
    assert (tmp_path / "x.png").read_bytes().startswith(b"\x89PNG")


def test_an_infeasible_model_names_its_conflicts(solve):
    infeasible = PROBLEM.replace(lb=[0, 3.5])
    code, out, _ = solve(problem=infeasible)
    assert code == 3
    assert out.endswith("  upper side of row sugar\n  lower bound of cake\n")
    document = json.loads(solve("--json", problem=infeasible)[1], parse_constant=pytest.fail)
    assert [conflict["name"] for conflict in document["certificate"]["conflicts"]] == [
        "sugar",
        "cake",
    ]


def test_other_exit_codes(solve):
    code, out, _ = solve(problem=PROBLEM.replace(h=[np.inf, 3]))
    assert (code, "bread +" in out) == (4, True)
    assert solve("--max-iter", "1")[0] == 5


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--tol", "-1"], "tol must be above 0"),
        (["--output", "x.txt"], "must end in one of"),
        (["--output", "nowhere/x.csv"], "does not exist"),
        (["--output", "model.npz"], "is the model itself"),
    ],
)
def test_bad_arguments_are_explained(solve, arguments, message):
    code, _, err = solve(*arguments, name="model.npz")
    assert code == 2
    assert message in err
    assert tallqp.read("model.npz").n == 2


def test_a_missing_file_is_explained(capsys):
    assert main(["solve", "missing.mps"]) == 2
    assert "No such file" in capsys.readouterr().err


def test_demo(capsys):
    assert main(["demo"]) == 0
    assert capsys.readouterr().out.count("optimal") == 2


def rows_of(table):
    cells = [[cell.strip() for cell in line.split("|")[1:-1]] for line in table.splitlines()]
    return {row[0]: row[1:] for row in [row for row in cells if row][2:]}


def test_compare_on_a_generator(capsys, tmp_path):
    picture = tmp_path / "runs.png"
    assert main(["compare", "random-qp", "-m", "2000", "-n", "5", "--plot", str(picture)]) == 0
    rows = rows_of(capsys.readouterr().out)
    assert {"auto", "cr-mpc, r", "interior-newton, tuned", "sphere, tuned"} < set(rows)
    assert rows["unreduced"][3::2] == ["2000", "1x"]
    expected = tallqp.problems.random_qp(2000, 5).solve().objective
    for status, objective, *_, gain in rows.values():
        assert (gain == "-") == (status != "optimal")
        assert status != "optimal" or float(objective) == pytest.approx(expected)
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_compare_on_a_file_says_which_methods_refuse_it(capsys, tmp_path):
    tallqp.write(tallqp.problems.indefinite_qp(300, 4), tmp_path / "saddle.npz")
    assert main(["compare", str(tmp_path / "saddle.npz"), "--quiet"]) == 0
    out, err = capsys.readouterr()
    assert list(rows_of(out)) == ["interior-newton, tuned", "unreduced"]
    assert "not positive semidefinite" in out
    assert err == ""


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["nothing.mps"], "neither a file nor one of"),
        (["array_pattern", "-n", "3"], "takes no n"),
        (["array_pattern", "--feasible-start"], "no feasible start"),
        (["random_lp", "-n", "0"], "n must be at least 1"),
        (["random_lp", "--tol", "-1"], "tol"),
        (["random_lp", "--plot", "x.doc"], "must end in"),
    ],
)
def test_compare_names_what_is_wrong(capsys, arguments, message):
    assert main(["compare", *arguments]) == 2
    assert message in capsys.readouterr().err


def test_names_stay_text_in_a_spreadsheet(solve, tmp_path):
    names = ["=1+1", "@SUM(B2)", "-2", "+2", "\t=2", " =2", "＝2", "a=b"]
    problem = tallqp.Problem(None, np.ones(8), lb=-1, variable_names=names)
    solve("--output", "answer.csv", problem=problem, name="model.npz")
    _, *rows = csv.reader((tmp_path / "answer.csv").read_text(encoding="utf-8").splitlines())
    assert [row[0][0] for row in rows] == [*"'" * 7, "a"]
    assert {row[1] for row in rows} == {"-1.0"}


@pytest.mark.filterwarnings("default")
def test_names_cannot_steer_the_terminal(solve, tmp_path, capsys):
    name = "a\x1b[2J\x9b\u202e\nstatus optimal"
    problem = PROBLEM.replace(name=name, lb=5, variable_names=[name, name + "2"])
    lines = solve(problem=problem, name="model.npz")[1].split("\n")
    assert all(line.isprintable() for line in lines)
    assert [line.split()[1] for line in lines if line.startswith("status")] == ["infeasible"]
    text = "ROWS\n N c\nCOLUMNS\n a\x1bb c 1\nBOUNDS\n UP B a\x1bb -1\nENDATA\n"
    (tmp_path / "warns.mps").write_text(text)
    main(["solve", "warns.mps", "--quiet"])
    main(["solve", "lost\x1b.mps"])
    out, err = capsys.readouterr()
    assert "a\\x1bb has a negative upper bound" in err
    assert "\x1b" not in out + err


def test_a_narrow_encoding_gets_escapes(solve, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(raw := io.BytesIO(), "cp1252"))
    assert solve(problem=PROBLEM.replace(name="é模"))[0] == 0
    sys.stdout.flush()
    assert raw.getvalue().startswith(b"\xe9\\u6a21: 2 variables")
