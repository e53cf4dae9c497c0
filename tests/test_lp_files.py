"""The LP format, and damaged text in both it and MPS."""

import gzip
import re
import warnings

import numpy as np
import pulp
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import tallqp
from public_data import files
from test_files import MODEL as MPS_MODEL
from test_files import read_bytes, read_with_highs

inf = np.inf
MODEL = r"""\ A small model with a bit of everything.
Maximize
 profit: 1.5 alpha + 0 beta - 2 gamma + 7
   + [ - 2 alpha ^ 2 - 2 alpha * beta - 4 beta ^ 2 ] / 2
Subject To
 limit: -2 <= alpha + delta <= 4
 demand: 2.5e+0 beta >= 1
 balance: beta - gamma = 0
Bounds
 -inf <= alpha <= 8
 beta >= -1
 gamma free
 delta = 2
End
"""
GUROBI = "\\ LP format - for model browsing. Use MPS format to capture full model detail.\n"

SAVED = {
    "plain": MODEL.encode(),
    "gzip": gzip.compress(MODEL.encode()),
    "CRLF": (MODEL.replace("\n", "\r\n") + "\x1a").encode(),
    **{name: MODEL.encode(name) for name in ("utf-8-sig", "utf-16")},
    **{
        name: text.encode()
        for name, text in {
            "upper case": MODEL.upper(),
            "tabs": MODEL.replace(" ", "\t"),
            "hard spaces": MODEL.replace(" + ", "\xa0+\xa0"),
            "no blanks": re.sub(r" (?!To|free)", "", MODEL),
            "a word a line": re.sub(r"(?<=[+=-]) (?=\S)", "\n ", MODEL),
            "short keywords": MODEL.replace("Maximize\n", "max").replace("Subject To\n", "s.t."),
            "colons": MODEL.replace("Maximize", "Maximise:").replace("Subject To", "such that:"),
            "no labels": re.sub(r"\w+: ", "", MODEL),
            "comments": MODEL.replace("\n", " \\ End: 3 <= x\n"),
            "other relations": MODEL.replace("<=", "<").replace(">=", "=>").replace(" = ", " == "),
            "mirrored": MODEL.replace("-2 <= alpha + delta <= 4", "4 >= alpha + delta >= -2"),
            "constants": MODEL.replace("beta >= 1", "beta + 3 >= 4"),
            "repeats": MODEL.replace("beta - gamma", "3 beta - gamma + - 2 beta"),
            "sign before": MODEL.replace(
                "+ [ - 2 alpha ^ 2 - 2", "- [ 2 alpha * alpha + 2"
            ).replace("- 4", "+ 4"),
            "large infinity": MODEL.replace("-inf", "-1e30").replace("free", ">= -Infinity"),
            "empty sections": MODEL.replace("End", "Binaries\nGenerals\nsemi\nEnd"),
            "lazy rows": MODEL.replace(" balance", "Lazy Constraints 2\n balance"),
            "keywords as names": MODEL.replace("gamma", "bin")
            .replace("delta", "end")
            .replace("demand", "st"),
            "indices": MODEL.replace("alpha", "x[1,-2]").replace("beta", "e_(1,_2)"),
            "Gurobi": GUROBI
            + MODEL.replace("gamma", "a-b")
            .replace("+ 7", "+ 7 Constant")
            .replace("End", " Constant = 1\nEnd"),
        }.items()
    },
}


@pytest.mark.parametrize("form", SAVED)
def test_lp_as_people_save_it(tmp_path, form):
    problem = read_bytes(tmp_path, SAVED[form], "model.lp")
    assert (problem.sense, problem.constant) == ("maximize", 7)
    assert problem.q.tolist() == [-1.5, 0, 2, 0]
    assert problem.P[:2, :2].tolist() == [[2, 1], [1, 4]]
    assert problem.G.tolist() == [[1, 0, 0, 1], [0, 2.5, 0, 0]]
    assert (problem.h_lower.tolist(), problem.h.tolist()) == ([-2, 1], [4, inf])
    assert (problem.A.tolist(), problem.b.tolist()) == ([[0, 1, -1, 0]], [0])
    assert (problem.lb.tolist(), problem.ub.tolist()) == ([-inf, -1, -inf, 2], [8, inf, inf, 2])


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("Maximize", "Optimize", "line 2: expected Minimize or Maximize"),
        ("2.5e+0", "2,5", "line 7: expected .*, not ',5'"),
        ("2.5e+0", "1e999", "line 7: the term '1e999 beta' is not finite"),
        ("2.5e+0", "nan", "line 7: the term 'nan' is not finite"),
        ("beta >= 1", "beta >= 1 000", "line 7: expected the end of the row"),
        ("beta >= 1", "beta >= 2 alpha", "line 7: expected the end of the row"),
        ("beta >= 1", "beta >= alpha", "line 7: expected a number"),
        ("beta >= 1", "beta ≥ 1", "line 7: expected .*, not '≥'"),
        ("beta >= 1", "beta >= 1;", "line 7: .* lp_solve"),
        ("beta - gamma", "beta −gamma", "line 8: expected .*, not '−gamma'"),
        ("beta - gamma", "beta gamma", "line 8: expected .*, not 'gamma'"),
        ("beta - gamma", "beta + [ gamma ^ 2 ]", "line 8: quadratic constraints"),
        ("gamma = 0", "gamma = 0 -> alpha <= 1", "line 8: indicator constraints"),
        ("delta <= 4", "delta >= 4", "line 6: a range needs two relations"),
        ("beta ^ 2", "beta ^ 3", r"line 4: expected \^ 2"),
        ("] / 2", "", r"line 4: expected \+, - or \]"),
        ("] / 2", "] / 0", "line 4: the quadratic part is divided by 0"),
        ("Subject To", "Subjet To", "line 5: expected .* Subject To, not 'Subjet'"),
        ("gamma free", "gamma", "line 13: expected <=, >=, = or free"),
        ("End", "Generals\n beta\nEnd", "line 14: Generals is not supported"),
        ("End", "Minimize\n beta\nEnd", "line 14: several objectives"),
        ("End\n", "", "line 13: the file ends without End"),
        ("End\n", "End\n beta <= 1", "line 15: expected nothing after End"),
    ],
)
def test_a_faulty_lp_file_names_the_line_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=f"model.lp: {message}"):
        read_bytes(tmp_path, MODEL.replace(old, new).encode(), "model.lp")


def test_a_negative_upper_bound_keeps_zero_below_it(tmp_path):
    with pytest.warns(UserWarning, match="beta has a negative upper bound"):
        problem = read_bytes(tmp_path, MODEL.replace("a >= -1", "a <= -1").encode(), "a.lp")
    assert problem.solve().status == "infeasible"


def test_the_size_is_limited(tmp_path):
    with pytest.raises(ValueError, match="more than 1000 bytes"):
        read_bytes(tmp_path, gzip.compress(b" " * 10**6), "a.lp.gz", max_bytes=1000)


@pytest.mark.filterwarnings("ignore::DeprecationWarning")
@pytest.mark.parametrize("kind", ["LP", "MPS"])
def test_what_pulp_writes(tmp_path, kind):
    model = pulp.LpProblem("shop", pulp.LpMaximize)
    x, y = pulp.LpVariable("made (1, 2)", None, 9), pulp.LpVariable("bin", -4)
    model += 3 * x - y
    model += x + y <= 3
    model += y - x >= -5
    model += 0 * x <= 1
    getattr(model, f"write{kind}")(str(tmp_path / f"shop.{kind}"))
    assert tallqp.read(tmp_path / f"shop.{kind}").solve().objective == pytest.approx(13)


def test_a_quadratic_cost_as_highs_writes_it(tmp_path):
    expected = read_bytes(tmp_path, MPS_MODEL.encode()).solve().objective
    read_with_highs(tmp_path / "model.mps").writeModel(str(tmp_path / "model.lp"))
    assert tallqp.read(tmp_path / "model.lp").solve().objective == pytest.approx(expected)


@pytest.mark.parametrize("path", files("netlib")[:6])
def test_netlib_as_highs_writes_it(tmp_path, path):
    (tmp_path / "plain.mps").write_bytes(gzip.decompress(path.read_bytes()))
    highs = read_with_highs(tmp_path / "plain.mps")
    for j, name in enumerate(highs.getLp().col_names_):
        if name[0].isdigit():  # The format cannot tell it from a number.
            highs.passColName(j, f"x{name}")
    highs.writeModel(str(tmp_path / "plain.lp"))
    highs.run()
    found = tallqp.read(tmp_path / "plain.lp").solve().objective
    assert found == pytest.approx(highs.getObjectiveValue())


PIECES = [
    "",
    "\n",
    " ",
    "-",
    "+",
    ":",
    "[",
    "]",
    "^",
    "*",
    "=",
    "<=",
    "1e308",
    "1e999",
    "inf",
    "-inf",
]
PIECES += ["nan", "0", ".", "$", "\\", "\0", "é", "٣", "End", "free", "RHS", "BOUNDS", "FR", "N"]
EDITS = st.lists(
    st.tuples(st.integers(0, 10**4), st.sampled_from(PIECES) | st.integers(0, 10**4)),
    min_size=1,
    max_size=4,
)


@pytest.mark.parametrize(
    ("name", "text"), [("a.lp", MODEL), ("a.mps", MPS_MODEL)], ids=["lp", "mps"]
)
@settings(max_examples=400)
@given(edits=EDITS)
def test_damaged_text_is_read_or_refused_with_its_line(tmp_path_factory, name, text, edits):
    words = re.findall(r"\s+|\S+", text)
    for at, new in edits:
        words[at % len(words)] = new if isinstance(new, str) else words[new % len(words)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        try:
            outcome = repr(
                read_bytes(tmp_path_factory.getbasetemp(), "".join(words).encode(), name)
            )
        except ValueError as error:
            outcome = str(error)
    assert re.search(r"^<tallqp.Problem|: line \d+: |not valid utf-16", outcome)


@pytest.mark.parametrize("piece", [" ", "\n", "+ ", "1", "x", "[", "x[", "\\* ", "st "])
@pytest.mark.parametrize("name", ["a.lp", "a.mps"])
def test_endless_repeats_are_refused(tmp_path, name, piece):
    """With quadratic work in any pattern, this would not end."""
    with pytest.raises(ValueError, match=r"line \d+"):
        read_bytes(tmp_path, f"min\n x\nst\n{piece * 300_000}?".encode(), name)
