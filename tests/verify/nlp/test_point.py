import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.io import savemat

from models.errors import InputError
from verify.nlp import check_point
from verify.nlp.inputs.point import read_point

GOOD = {"m[1,a]": 1, "m[1,b]": 2, "m[2,a]": 3, "m[2,b]": 4, "part.y": 5}


@pytest.fixture
def model():
    model = pyo.ConcreteModel()
    model.m = pyo.Var([1, 2], ["a", "b"])
    model.part = pyo.Block()
    model.part.y = pyo.Var()
    model.held, model.spare = pyo.Var(initialize=2), pyo.Var(bounds=(0, 1))
    model.held.fix()
    variables = [*model.m.values(), model.part.y]
    model.cost = pyo.Objective(expr=sum((v - i) ** 2 for i, v in enumerate(variables, 1)))
    return model


@pytest.mark.parametrize(
    "point",
    [
        GOOD | {"held": 2, "spare": 0.5},
        {"m": np.array([[1, 2], [3, 4]]), "part": {"y": 5}},
        {"m": {(1, "a"): 1, "1,b": 2}, "m[2, 'a']": 3, "m(2,b)": 4, "part.y": 5},
        {"format": 1, "optima": [{"values": GOOD}]},
        GOOD | {"spare": None},
    ],
)
def test_spellings_of_one_point(model, point):
    found = check_point(model, point)
    assert (found["values"], found["verdict"]) == (GOOD, "locally-optimal")


def test_a_matlab_struct(model, tmp_path):
    savemat(tmp_path / "p.mat", {"found": {"m": [[1, 2], [3, 4]], "part": {"y": 5}}})
    assert check_point(model, read_point(tmp_path / "p.mat"))["values"] == GOOD


@pytest.mark.parametrize(
    ("point", "message"),
    [
        (GOOD | {"Spare": 0}, "Did you mean spare"),
        ({"part.y": 5}, r"no value for m\[1,a\]"),
        (GOOD | {"part.y": math.nan}, "part.y: nan will not do"),
        (GOOD | {"part.y": True}, "will not do"),
        (GOOD | {"held": 3}, "fixes it at 2"),
        (GOOD | {"m[1, a]": 1}, "given twice"),
        ({"m": [1, 2, 3, 4], "part.y": 5}, "needs 2 × 2 values"),
        ({"format": 1, "optima": []}, "holds no point"),
    ],
)
def test_bad_points(model, point, message):
    with pytest.raises(InputError, match=message):
        check_point(model, point)


def test_an_unused_variable_must_keep_its_bounds(model):
    assert check_point(model, GOOD | {"spare": 2})["verdict"] == "infeasible"
