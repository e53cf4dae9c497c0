"""What is accepted, and how the rest is refused."""

import contextlib

import numpy as np
import pandas as pd
import pytest
from scipy import sparse

import tallqp

DATA = {
    "P": [[2, 1], [1, 2]],
    "q": [-9, -6],
    "G": [[1, 2], [0, 1], [-1, 0]],
    "h": [4, 5, 0],
    "A": [[1, -1]],
    "b": [1],
    "lb": [-9, -9],
    "ub": [9, 9],
    "h_lower": [-8, -8, -8],
}
SOLUTION = [2, 1]
# Small float64 arrays go to the core by a short cut.
PLAIN = {name: np.array(value, float) for name, value in DATA.items()}


def read_only(array):
    array.setflags(write=False)
    return array


def unaligned(array):
    return np.frombuffer(b"\0" + array.tobytes(), offset=1).reshape(array.shape)


FORMS = {
    "list": np.ndarray.tolist,
    "int8": lambda a: a.astype(np.int8),
    "float16": lambda a: a.astype(np.float16),
    "float32": lambda a: a.astype(np.float32),
    "longdouble": lambda a: a.astype(np.longdouble),
    "big-endian": lambda a: a.astype(">f8"),
    "object": lambda a: a.astype(object),
    "fortran": np.asfortranarray,
    "strided": lambda a: np.repeat(a, 2, axis=-1)[..., ::2],
    "reversed": lambda a: np.flip(np.flip(a).copy()),
    "read-only": read_only,
    "unaligned": unaligned,
    "column": lambda a: a.reshape(len(a), -1),
    "masked": np.ma.masked_array,
    "pandas": lambda a: pd.DataFrame(a) if a.ndim == 2 else pd.Series(a, index=-np.arange(len(a))),
    "nullable": lambda a: pd.DataFrame(a).astype("Int64"),
    **{
        kind: lambda a, kind=kind: sparse.coo_matrix(a).asformat(kind)
        for kind in ("coo", "csr", "csc", "lil", "dok", "dia", "bsr")
    },
}


@pytest.mark.parametrize("form", FORMS)
def test_every_form_of_array_gives_the_same_answer(form):
    data = {name: FORMS[form](np.array(value, float)) for name, value in DATA.items()}
    assert tallqp.solve(**data).x == pytest.approx(SOLUTION)


@pytest.mark.parametrize("kind", [sparse.csr_array, sparse.csc_array])
def test_repeated_and_unsorted_sparse_entries_are_summed_and_left_alone(kind):
    entries = np.array([1, 100, 100, 1, 2], np.int8)
    P = kind((entries, [1, 0, 0, 0, 1], [0, 3, 5]), shape=(2, 2))
    result = tallqp.solve(P, [-201, -3], P, [1e3, 1e3], P, [201, 3])
    assert result.x == pytest.approx([1, 1])
    assert P.indices.tolist() == [1, 0, 0, 0, 1]
    assert P.data.tolist() == [1, 100, 100, 1, 2]


def test_inputs_are_not_modified():
    data = {name: np.array(value, float) for name, value in DATA.items()}
    x0 = np.ones(2)
    tallqp.solve(**data, x0=x0)
    assert {name: value.tolist() for name, value in data.items()} == DATA
    assert x0.tolist() == [1, 1]


def test_scalars_and_flat_rows():
    assert tallqp.solve(2, -8, 1, 3).x == pytest.approx([3])
    assert tallqp.solve(None, [1, 2], A=[1, 1], b=1, lb=0).x == pytest.approx([1, 0])
    assert tallqp.solve(np.eye(2), [1, 1], [], [], [], []).x == pytest.approx([-1, -1])


@pytest.mark.parametrize("form", FORMS)
def test_one_array_of_another_form_changes_nothing(form):
    expected = tallqp.solve(**PLAIN)
    for name, array in PLAIN.items():
        result = tallqp.solve(**PLAIN | {name: FORMS[form](array.copy())})
        assert np.r_[result.x, result.z] == pytest.approx(np.r_[expected.x, expected.z], abs=1e-12)


@pytest.mark.parametrize("name", DATA)
@pytest.mark.parametrize("bad", [np.nan, 1j, "1", None])
def test_a_bad_entry_is_named(name, bad):
    array = np.array(DATA[name], object if bad in ("1", None) else type(bad))
    index = tuple(size - 1 for size in array.shape)
    array[index] = bad
    with pytest.raises(ValueError, match=rf"^{name}\[{', '.join(map(str, index))}\]"):
        tallqp.solve(**PLAIN | {name: array})


def plain_if_possible(value):
    with contextlib.suppress(ValueError):
        return np.array(value, float) if isinstance(value, list) else value
    return value


@pytest.mark.parametrize(
    ("changes", "message"),
    [
        ({"q": [1, np.inf]}, r"q\[1\] is inf"),
        ({"b": [-np.inf]}, r"b\[0\] is -inf"),
        ({"G": [[1, 2], [np.inf, 1], [0, 0]]}, r"G\[1, 0\] is inf"),
        ({"h": [1, -np.inf, 1]}, r"h\[1\] is -inf, which nothing can satisfy"),
        ({"lb": [np.inf, 0]}, r"lb\[0\] is inf, which nothing can satisfy"),
        ({"P": [[2, 1], [0, 2]]}, r"P\[0, 1\] is 1 but P\[1, 0\] is 0"),
        ({"P": [[1, 3], [3, 1]]}, r"not positive semidefinite.*P\[1, 1\]"),
        ({"P": [[1, 0], [0, -1e-6]]}, r"not positive semidefinite.*P\[1, 1\]"),
        ({"P": [[0, 1], [1, 0]]}, "not positive semidefinite"),
        ({"P": [[1e5, 1.01], [1.01, 1e-5]]}, "not positive semidefinite"),
        ({"P": np.eye(3)}, "P must be a matrix with a column for each of the 2"),
        ({"P": [1, 1]}, "P must be 2 by 2"),
        ({"q": []}, "q is empty"),
        ({"q": None}, "q is required"),
        ({"q": np.eye(2)}, "q must be a vector"),
        ({"G": np.ones((2, 3))}, r"G must be a matrix.*\(2, 3\)"),
        ({"G": [[1, 2], [1]]}, "G is not a rectangular array"),
        ({"G": sparse.csr_array(np.array([[0, 0], [0, 2j], [0, 0]]))}, r"G\[1, 1\] is complex"),
        ({"h": [1]}, "h has 1 entries, but there are 3 rows in G"),
        ({"h": np.ma.masked_array([1, 2, 3], [0, 1, 0])}, r"h\[1\] is masked"),
        ({"ub": []}, "ub has 0 entries"),
        ({"h": None, "h_lower": None}, "G is given without h"),
        ({"G": None}, "h is given without G"),
        ({"b": None}, "A is given without b"),
        ({"A": None}, "b is given without A"),
        ({"x0": [1]}, "x0 has 1 entries"),
        ({"x0": [1, np.nan]}, r"x0\[1\] is nan"),
        ({"penalty": [1, -1, 1]}, r"penalty\[1\] is -1"),
        ({"max_iters": 5}, "did you mean 'max_iter'"),
        ({"method": "simplex"}, "method must be one of 'auto', 'cr-mpc'"),
        ({"tol": 0}, "tol must be above 0"),
        ({"tol": np.nan}, "tol must be above 0"),
        ({"tol": "small"}, "tol must be a number"),
        ({"max_iter": 2.5}, "max_iter must be an integer"),
        ({"threads": -1}, "threads must be at least 0"),
        ({"verbose": "no"}, "verbose must be True or False"),
        ({"callback": 3}, "callback must be callable"),
    ],
)
def test_malformed_input_is_refused_with_its_cause(changes, message):
    with pytest.raises(ValueError, match=message):
        tallqp.solve(**DATA | changes)
    with pytest.raises(ValueError, match=message):
        tallqp.solve(**PLAIN | {name: plain_if_possible(value) for name, value in changes.items()})


@pytest.mark.parametrize("options", [{}, {"max_iter": 0}, {"threads": 2}, {"lb": 1, "ub": 0}])
@pytest.mark.parametrize("dtype", [np.float64, np.float32])
def test_nan_anywhere_in_a_tall_g_is_found(options, dtype):
    G = np.ones((200_000, 10), dtype)
    G[123_457, 9] = np.nan
    with pytest.raises(ValueError, match=r"G\[123457, 9\] is nan"):
        tallqp.solve(np.eye(10), np.ones(10), G, 1e20, **options)


def test_nan_is_found_even_if_other_rows_are_infeasible():
    G = np.ones((50_000, 3))
    G[::2], G[31_111, 0] = -1, np.nan
    with pytest.raises(ValueError, match=r"G\[31111, 0\] is nan"):
        tallqp.solve(None, np.ones(3), G, -1)


def test_rounding_in_p_is_allowed():
    root = np.random.default_rng(0).normal(size=(3, 30)).astype(np.float32)
    P = (root.T @ root).astype(float)
    P[0, 1] *= 1 + 1e-12
    assert np.linalg.eigvalsh(P)[0] < -1e-8
    assert tallqp.solve(P, np.ones(30), lb=-1, ub=1).status == "optimal"


@pytest.mark.parametrize(
    "make",
    [
        lambda n: tallqp.solve(sparse.eye(n), np.ones(n), method="active-set"),
        lambda n: tallqp.solve(None, np.ones(n), lb=0, method="affine-scaling"),
        lambda n: tallqp.solve(None, np.ones(n), sparse.eye(n), 1, linear_solver="dense"),
        lambda n: tallqp.solve(None, np.ones(n), np.broadcast_to(1.0, (n, n)), 1),
    ],
)
def test_a_problem_too_large_for_memory_is_refused_with_its_size(make):
    with pytest.raises(MemoryError, match=r"needs (about )?\d+\.\d GB") as caught:
        make(2_000_000)
    assert isinstance(caught.value, ValueError)
