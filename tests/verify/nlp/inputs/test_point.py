import math

import numpy as np
import pyomo.environ as pyo
import pytest
from scipy.io import savemat

from verify.errors import InputError, InputWarning
from verify.nlp import check_point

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


def test_a_variable_over_two_ranges_takes_a_list_of_rows():
    model = pyo.ConcreteModel()
    model.q = pyo.Var(range(3), range(2))
    model.cost = pyo.Objective(expr=sum((model.q[i, j] - 2 * i - j) ** 2 for i, j in model.q))
    assert check_point(model, {"q": [[0, 1], [2, 3], [4, 5]]})["verdict"] == "locally-optimal"


def test_a_matlab_struct(model, tmp_path):
    savemat(tmp_path / "p.mat", {"found": {"m": [[1, 2], [3, 4]], "part": {"y": 5}}})
    assert check_point(model, tmp_path / "p.mat")["values"] == GOOD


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


def test_an_index_that_does_not_exist_is_refused(model):
    with pytest.raises(InputError, match=r"no variable 'm\[3,a\]'"):
        check_point(model, GOOD | {"m[3,a]": 0})


@pytest.fixture
def vector():
    model = pyo.ConcreteModel()
    model.x, model.y = pyo.Var(range(2)), pyo.Var()
    model.cost = pyo.Objective(expr=sum(v**2 for v in (*model.x.values(), model.y)))
    return model


VECTOR = {"x[0]": 1, "x[1]": 2, "y": 5}


@pytest.mark.parametrize(
    "text",
    [
        "x,y\n1,5\n2,",
        ",x,y\n1,2,5\n0,1,5",
        '"","x","y"\n"1",1,5\n"2",2,5',
        "x_1,x_2,y\n1,2,5",
        "x[1],x[0],y\n2,1,5",
        "x,1,2\ny,5",
        '"","x"\n"x[0]",1\n"x[1]",2\n"y",5',
        "name,lower,value\nx[0],0,1\nx[1],0,2\ny,0,5",
        "variable,index,value\nx,1,2\nx,0,1\ny,,5",
    ],
)
@pytest.mark.filterwarnings("error::verify.errors.InputWarning")
def test_a_table(vector, tmp_path, text):
    (tmp_path / "p.csv").write_text(text)
    assert check_point(vector, tmp_path / "p.csv")["values"] == VECTOR


def test_a_workspace_may_hold_other_things(vector, tmp_path):
    point, others = {"x": [1, 2], "y": 5}, {"N": 2, "limit": math.inf}
    np.savez(tmp_path / "p.npz", **point, **others)
    savemat(tmp_path / "loose.mat", point | others)
    savemat(tmp_path / "struct.mat", {"found": point} | others)
    for path in tmp_path.iterdir():
        with pytest.warns(InputWarning, match="not used: 'N', 'limit'"):
            assert check_point(vector, path)["values"] == VECTOR


def test_a_message_names_the_file(vector, tmp_path):
    (tmp_path / "p.json").write_text('{"y": 5}')
    with pytest.raises(InputError, match=r"p\.json: has no value for x\[0\]"):
        check_point(vector, str(tmp_path / "p.json"))


@pytest.mark.parametrize("header", ["value;variable\n", "Value;Name\n", "level;var\n", ""])
def test_the_values_may_stand_before_the_names(model, write, header):
    rows = "".join(f"{value};{name}\n" for name, value in GOOD.items())
    assert check_point(model, write("p.csv", header + rows))["values"] == GOOD


def test_the_values_may_stand_before_the_names_and_indices(model, write):
    rows = "4,m,2,b\n1,m,1,a\n2,m,1,b\n3,m,2,a\n5,part.y,,\n"
    path = write("p.csv", f"value,variable,index1,index2\n{rows}")
    assert check_point(model, path)["values"] == GOOD
