"""Files that a released version wrote open whole, and answer files keep every field."""

import csv
import json

import numpy as np
import pytest

import stored
import tallqp
from native import ROOT
from tallqp._problem import ANNOTATIONS, FIELDS
from truth import dense

FIXTURES = ROOT / "tests" / "fixtures"


def each_of(by_folder):
    cases = [(FIXTURES / folder, name) for folder, names in by_folder.items() for name in names]
    ids = [f"{folder.name}/{name}" for folder, name in cases]
    return pytest.mark.parametrize(("folder", "name"), cases, ids=ids)


def assert_same(found, wanted, fields):
    for field in fields:
        one, other = getattr(found, field), getattr(wanted, field)
        assert one is other or np.array_equal(dense(one), dense(other)), field


@each_of(stored.MODELS)
def test_a_model_opens_whole(folder, name):
    problem, expected = tallqp.read(folder / name), stored.MODELS[folder.name][name].replace()
    assert_same(problem, expected, FIELDS)
    for found, wanted in zip(problem.budgets, expected.budgets, strict=True):
        assert_same(found, wanted, ("G", "h", "penalty", "a", "limit"))
    for field in ANNOTATIONS:
        assert getattr(problem, field) == getattr(expected, field), field


def load_answer(path):
    if path.suffix == ".csv":
        header, *rows = csv.reader(path.read_text().splitlines())
        names, *numbers = zip(*rows, strict=True)
        return dict(zip(header, [names, *np.array(numbers, float)], strict=True))
    if path.suffix == ".npz":
        with np.load(path) as archive:
            return dict(archive)
    document = json.loads(path.read_text())
    proof = document.pop("certificate") or {}
    return document | {f"certificate_{key}": value for key, value in proof.items()}


@each_of(stored.ANSWERS)
def test_an_answer_has_every_field_that_it_had(folder, name, tmp_path):
    stored.write_answer(folder / stored.ANSWERS[folder.name][name], tmp_path / name)
    old, new = load_answer(folder / name), load_answer(tmp_path / name)
    assert old.keys() <= new.keys()
    free = {"setup_time", "solve_time", "iterations", "method"}
    if name.startswith("infeasible"):
        free |= {"x", "z", "y", "z_box", "primal_residual", "dual_residual", "duality_gap"}
    for key in old.keys() - free:
        if np.asarray(old[key]).dtype.kind == "f":
            assert new[key] == pytest.approx(old[key], abs=1e-8), key
        else:
            assert np.array_equal(new[key], old[key]), key
