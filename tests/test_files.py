import gzip
import io
import pickle
import subprocess
import zipfile

import highspy
import numpy as np
import pulp
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse
from scipy.io import savemat

import planted
import tallqp
from public_data import files
from truth import dense, stack

inf = np.inf
MODEL = """\
* A small model with a bit of everything.
NAME          DEMO
OBJSENSE
    MAX
ROWS
 N  PROFIT
 L  LIMIT
 G  DEMAND
 E  BALANCE
 N  SPARE
 E  BAND
COLUMNS
    ALPHA     PROFIT             1.5   LIMIT              1.0
    ALPHA     SPARE              9.0   BAND               1.0
    BETA      DEMAND          2.5E+0   BALANCE            1.0
    GAMMA     BALANCE           -1.0   PROFIT            -2.0
    DELTA     LIMIT              1.0
RHS
    RHS       LIMIT              4.0   DEMAND             1.0
    RHS       PROFIT            -7.0   BAND               3.0
RANGES
    RNG       LIMIT             -6.0   BAND              -2.0
BOUNDS
 MI BND       ALPHA
 UP BND       ALPHA              8.0
 LO BND       BETA              -1.0
 FR BND       GAMMA
 FX BND       DELTA              2.0
QUADOBJ
    BETA      ALPHA             -1.0
    ALPHA     ALPHA             -2.0
    BETA      BETA              -4.0
ENDATA
"""
QMATRIX = "QMATRIX\n ALPHA BETA -1\n BETA ALPHA -1\n BETA BETA -4\n ALPHA ALPHA -2\nENDATA"

SAVED = {
    "plain": MODEL.encode(),
    "gzip": gzip.compress(MODEL.encode()),
    "CRLF": MODEL.replace("\n", "\r\n").encode(),
    "CR": MODEL.replace("\n", "\r").encode(),
    **{name: MODEL.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-be", "utf-32")},
    "latin-1": MODEL.replace("A small", "Ä small").encode("latin-1"),
    "tabs": MODEL.replace("    ", "\t").encode(),
    "lower case": MODEL.lower().encode(),
    "Fortran": MODEL.replace("2.5E+0", "0.25D+1").replace("-7.0", "-.7+1").encode(),
    "no indent": "\n".join(line.strip() for line in MODEL.splitlines()).encode(),
    "indented": "\n\n".join(f"  {line} " for line in MODEL.splitlines()).encode(),
    "no set names": MODEL.replace("    RHS ", " ").replace("BND", "").replace("RNG", "").encode(),
    "sense on one line": MODEL.replace("OBJSENSE\n", "OBJSENSE").encode(),
    "spaces in names": MODEL.replace("ALPHA", "AL HA").replace("LIMIT", "LI IT").encode(),
    "sense as PuLP's": MODEL.replace("OBJSENSE\n    MAX\n", "")
    .replace("* A", "*SENSE:Maximize\n*")
    .encode(),
    "sense twice": ("*SENSE:Minimize\n" + MODEL).encode(),
    "repeats in QUADOBJ": MODEL.replace("-4.0", "-1\n BETA BETA -3").encode(),
    "QMATRIX": (MODEL[: MODEL.index("QUADOBJ")] + QMATRIX).encode(),
    "comments": MODEL.replace("LIMIT              1.0\nRHS", "LIMIT 1 $ a note\nRHS").encode(),
}


def read_bytes(tmp_path, content, name="model.mps", **options):
    (tmp_path / name).write_bytes(content)
    return tallqp.read(tmp_path / name, **options)


@pytest.mark.parametrize("form", SAVED)
def test_mps_as_people_save_it(tmp_path, form):
    problem = read_bytes(tmp_path, SAVED[form])
    assert (problem.sense, problem.constant) == ("maximize", 7)
    assert problem.q.tolist() == [-1.5, 0, 2, 0]
    assert problem.P[:2, :2].tolist() == [[2, 1], [1, 4]]
    assert problem.G.tolist() == [[1, 0, 0, 1], [0, 2.5, 0, 0], [1, 0, 0, 0]]
    assert (problem.h_lower.tolist(), problem.h.tolist()) == ([-2, 1, 1], [4, inf, 3])
    assert (problem.A.tolist(), problem.b.tolist()) == ([[0, 1, -1, 0]], [0])
    assert (problem.lb.tolist(), problem.ub.tolist()) == ([-inf, -1, -inf, 2], [8, inf, inf, 2])


@pytest.mark.parametrize("name", ["a.mps", "a.QPS.gz", "a.LP.gz", "a.npz", "a.mat"])
def test_names_constant_and_sense_reach_the_result(tmp_path, name):
    tallqp.write(read_bytes(tmp_path, MODEL.encode()), tmp_path / name)
    problem = tallqp.read(tmp_path / name)
    result = tallqp.solve(problem)
    assert result.x == pytest.approx([1, 0.4, 0.4, 2])
    assert result.objective == pytest.approx(7 + 1.5 - 0.8 - (1 + 0.4 + 0.32))
    assert result.variable_names == ["ALPHA", "BETA", "GAMMA", "DELTA"]
    assert (result.row_names, result.equality_names) == (["LIMIT", "DEMAND", "BAND"], ["BALANCE"])
    assert problem.name == "DEMO"


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("2.5E+0", "2,5", "line 15: '2,5' is not a number"),
        ("2.5E+0", "1_0", "line 15: '1_0' is not a number"),
        ("2.5E+0", "1e999", "line 15: the coefficient 1e999 is infinite"),
        ("BETA      DEMAND", "BETA      DEMAMD", "line 15: row 'DEMAMD' was not declared"),
        (" G  DEMAND", " X  DEMAND", "line 8: a row needs a type"),
        (" N  SPARE", " L  LIMIT", "line 10: row 'LIMIT' is declared twice"),
        ("ALPHA     SPARE", "ALPHA     LIMIT", "line 14: this entry was given before"),
        ("BETA      BETA ", "ALPHA     BETA ", "line 32: this entry was given before"),
        ("QUADOBJ", "QMATRIX", "line 30: QMATRIX lacks this entry's mirror image"),
        ("RANGES", "RANGE", "line 21: 'RANGE' is not a section"),
        ("RANGES", "SOS", "line 21: SOS is not supported"),
        (" FR BND", " BV BND", "line 27: bound type BV is not supported"),
        ("COLUMNS\n", "COLUMNS\n M 'MARKER' 'INTORG'\n", "line 13: integer variables"),
        ("    MAX", "    BIG", "line 4: the sense must be MAX or MIN"),
        ("ENDATA\n", "", "line 32: the file ends without ENDATA"),
    ],
)
def test_a_faulty_mps_file_names_the_line_and_the_cause(tmp_path, old, new, message):
    with pytest.raises(ValueError, match=f"model.mps: {message}"):
        read_bytes(tmp_path, MODEL.replace(old, new).encode())


def test_a_second_set_of_sides_is_passed_over_with_a_warning(tmp_path):
    with pytest.warns(UserWarning, match="RHS set 'OTHER' is ignored"):
        problem = read_bytes(tmp_path, MODEL.replace("RANGES", " OTHER LIMIT 9\nRANGES").encode())
    assert problem.h[0] == 4


def test_a_negative_upper_bound_frees_the_lower_one(tmp_path):
    with pytest.warns(UserWarning, match="BETA has a negative upper bound"):
        assert read_bytes(tmp_path, MODEL.replace(" LO BND", " UP BND").encode()).lb[1] == -inf


def sorted_constraints(problem):
    s = stack(problem)
    table = np.column_stack([s.C, s.lower, s.upper])
    return table[np.argsort(s.lower == s.upper, kind="stable")]


@pytest.mark.parametrize("name", ["a.mps", "a.lp", "a.npz", "a.mat"])
@given(seed=st.integers(0, 2**32))
def test_what_is_written_reads_back(tmp_path_factory, name, seed):
    rng = np.random.default_rng(seed)
    problem = planted.with_optimum(rng, (rng.integers(1, 6), rng.integers(9), rng.integers(3)))[0]
    if seed % 2:
        problem = problem.replace(G=sparse.csr_array(problem.G))
    path = tmp_path_factory.getbasetemp() / name
    tallqp.write(problem, path)
    again = tallqp.read(path)
    np.testing.assert_allclose(sorted_constraints(again), sorted_constraints(problem), rtol=1e-15)
    assert np.array_equal(again.q, problem.q)
    assert np.array_equal(stack(again).P, problem.P)


def read_with_highs(path):
    highs = highspy.Highs()
    highs.silent()
    assert highs.readModel(str(path)) != highspy.HighsStatus.kError
    return highs


def awkward_problem(seed, is_linear):
    rng = np.random.default_rng(seed)
    problem = planted.with_optimum(rng, (5, 12, 2), is_linear)[0]
    names = ["x", "end", "info", "2nd", "a b", "p[1]", "e1", "a_rather_long_name", "st", "a-b", "Ä"]
    return problem.replace(
        P=None if is_linear else problem.P + np.eye(5), constant=-2.5,
        variable_names=list(rng.permutation(names)[:5]) if seed % 2 else None,
    )  # fmt: skip


@pytest.mark.filterwarnings("ignore:.*names cannot hold")
@pytest.mark.parametrize("name", ["out.mps", "out.lp"])
@pytest.mark.parametrize("seed", range(8))
def test_highs_reads_what_is_written(tmp_path, name, seed):
    problem = awkward_problem(seed, False) if seed else read_bytes(tmp_path, MODEL.encode())
    tallqp.write(problem, tmp_path / name)
    highs = read_with_highs(tmp_path / name)
    highs.run()
    assert highs.getObjectiveValue() == pytest.approx(problem.solve().objective, abs=1e-5)


@pytest.mark.filterwarnings("ignore:.*names cannot hold", "ignore::DeprecationWarning")
@pytest.mark.parametrize("name", ["out.mps", "out.lp"])
@pytest.mark.parametrize("seed", range(8))
def test_cbc_reads_what_is_written(tmp_path, name, seed):
    problem = awkward_problem(seed, True)
    tallqp.write(problem, tmp_path / name)
    command = [pulp.PULP_CBC_CMD().path, name, "solve", "solution", "answer.txt"]
    subprocess.run(command, cwd=tmp_path, stdin=subprocess.DEVNULL, capture_output=True, check=True)
    verdict = (tmp_path / "answer.txt").read_text().splitlines()[0].split()
    assert verdict[0] == "Optimal"
    assert float(verdict[-1]) == pytest.approx(problem.solve().objective, abs=1e-6)


@pytest.mark.parametrize("name", ["a.mps", "a.lp", "a.npz", "a.mat"])
def test_a_model_with_variables_for_each_sample_stays_sparse(tmp_path, name):
    y = np.arange(30_000.0)
    A = sparse.hstack([np.ones((len(y), 1)), sparse.eye_array(len(y))])
    P = sparse.diags_array(np.append(0, np.ones(len(y))))
    tallqp.write(tallqp.Problem(P, np.zeros(len(y) + 1), A=A, b=y), tmp_path / name)
    assert tallqp.read(tmp_path / name).solve().x[0] == pytest.approx(y.mean())


@pytest.mark.parametrize("path", files("netlib"))
def test_netlib_reads_as_highs_reads_it(tmp_path, path):
    (tmp_path / "plain.mps").write_bytes(gzip.decompress(path.read_bytes()))
    lp, problem = read_with_highs(tmp_path / "plain.mps").getLp(), tallqp.read(path)
    entries = (lp.a_matrix_.value_, lp.a_matrix_.index_, lp.a_matrix_.start_)
    rows = dense(sparse.csc_array(entries, shape=(lp.num_row_, lp.num_col_)))
    order = np.argsort(np.equal(lp.row_lower_, lp.row_upper_), kind="stable")
    s = stack(problem)
    assert np.array_equal(s.C[: len(rows)], rows[order])
    assert np.array_equal(s.lower, [*np.take(lp.row_lower_, order), *lp.col_lower_])
    assert np.array_equal(s.upper, [*np.take(lp.row_upper_, order), *lp.col_upper_])
    assert (problem.q.tolist(), problem.constant) == (list(lp.col_cost_), lp.offset_)
    assert problem.variable_names == list(lp.col_names_)


def npz_bytes(**arrays):
    file = io.BytesIO()
    np.savez(file, **arrays)
    return file.getvalue()


def test_npz_as_qpsolvers_saves_it(tmp_path):
    content = npz_bytes(P=np.eye(2), q=[1, 1], G=None, h=None, A=None, b=None, lb=[0, -9], ub=None)
    assert read_bytes(tmp_path, content, "a.npz").solve().x == pytest.approx([0, -1])


def test_a_pickled_array_is_refused_and_never_loaded(tmp_path, monkeypatch):
    content = npz_bytes(q=[1, 1], G=sparse.csc_matrix(np.eye(2)), h=[1, 1])
    monkeypatch.setattr(pickle, "load", pytest.fail)
    with pytest.raises(ValueError, match="G is a pickled object"):
        read_bytes(tmp_path, content, "a.npz")


def test_soft_rows_survive_npz_and_are_refused_elsewhere(tmp_path):
    problem = tallqp.Problem(None, [-1], [[1]], 2, penalty=3)
    tallqp.write(problem, tmp_path / "a.npz")
    assert tallqp.read(tmp_path / "a.npz").penalty.tolist() == [3]
    for name in ("a.mps", "a.mat"):
        with pytest.raises(ValueError, match="cannot hold soft rows"):
            tallqp.write(problem, tmp_path / name)


def mat_bytes(**arrays):
    file = io.BytesIO()
    savemat(file, arrays, do_compression=True)
    return file.getvalue()


STACKED = {"P": np.eye(2), "q": np.ones(2), "A": np.ones((1, 2)), "l": -9.0, "u": 9.0}


def test_mat_bounds_are_honoured_and_other_arrays_named(tmp_path):
    with pytest.warns(UserWarning, match="Aeq of the .mat file is ignored"):
        problem = read_bytes(tmp_path, mat_bytes(**STACKED, lb=[0, -5], ub=[], Aeq=1), "a.mat")
    assert problem.solve().x == pytest.approx([0, -1])


def test_mat_version_4_with_a_sparse_matrix(tmp_path):
    savemat(tmp_path / "a.mat", STACKED | {"A": sparse.csc_array(STACKED["A"])}, format="4")
    assert tallqp.read(tmp_path / "a.mat").solve().x == pytest.approx([-1, -1])


def test_mat_names_in_a_cell_array(tmp_path):
    content = mat_bytes(**STACKED, variable_names=np.array(["oil", "wheat"], object))
    assert read_bytes(tmp_path, content, "a.mat").variable_names == ["oil", "wheat"]


def test_mat_empty_matrices_are_absent(tmp_path):
    empty = dict.fromkeys(("P", "A", "b"), np.zeros((0, 0)))
    content = mat_bytes(c=[1, 2], G=[[1, 1]], h_l=1, h_u=9, x_l=[0, 0], x_u=[5, 5], **empty)
    assert read_bytes(tmp_path, content, "a.mat").solve().x == pytest.approx([1, 0])


def deflated(name, content):
    file = io.BytesIO()
    with zipfile.ZipFile(file, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, content)
    return file.getvalue()


@pytest.mark.parametrize(
    ("name", "content", "message"),
    [
        ("a.txt", b"", "cannot tell the format"),
        ("a.mps", b"", "line 1: the file ends without ENDATA"),
        ("a.mps", bytes(range(1, 256)), "line 1: .* is not a section"),
        ("a.mps.gz", SAVED["gzip"][:-20], "the gzip data is damaged"),
        ("a.mps.gz", gzip.compress(b" " * 10**6), "more than 100000 bytes"),
        ("a.npz", deflated("q.npy", b" " * 10**6), "more than 100000 bytes"),
        ("a.mat", mat_bytes(q=np.zeros(10**5)), "more than 100000 bytes"),
        ("a.npz", npz_bytes(q=[1])[:-9], "not a whole .npz file"),
        ("a.npz", npz_bytes(q=[1], Ub=[1]), "'Ub' is not an array of a problem"),
        ("a.npz", npz_bytes(P=[[1]]), "q is required"),
        ("a.mat", b"text", "not a whole .mat file"),
        ("a.mat", mat_bytes(q=[1]), "it has no A"),
    ],
    ids=lambda value: value if isinstance(value, str) else "",
)
def test_unreadable_files_are_refused_with_the_cause(tmp_path, name, content, message):
    with pytest.raises(ValueError, match=message):
        read_bytes(tmp_path, content, name, max_bytes=10**5)


@pytest.mark.parametrize("changes", [{"variable_names": ["a", "a"]}, {"q": [1, np.nan]}])
def test_a_failed_write_leaves_the_old_file_whole(tmp_path, changes):
    (tmp_path / "a.mps").write_text(MODEL)
    with pytest.raises(ValueError, match=r"named 'a'|q\[1\] is nan"):
        tallqp.write(tallqp.Problem(None, [1, 1]).replace(**changes), tmp_path / "a.mps")
    assert [path.read_text() for path in tmp_path.iterdir()] == [MODEL]
