"""A file's functions get their parameters from draw, --data and --set."""

import json
from functools import partial

import numpy as np
import pytest
import scipy.io

from verify.cli.parameters import parameters
from verify.errors import InputError, InputWarning
from verify.nlp import audit
from verify.nlp.inputs.instance import with_instance
from verify.nlp.inputs.loading import load

pytestmark = pytest.mark.filterwarnings("error::verify.errors.InputWarning")

CVXPY = """import cvxpy as cp
def build(centre, shift=0):
    x = cp.Variable(value=centre + shift)
    return cp.Problem(cp.Minimize((x - centre - shift) ** 2 + 1))
"""
PYOMO = """import pyomo.environ as pyo
def build(centre, shift=0):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(initialize=centre + shift)
    m.cost = pyo.Objective(expr=(m.x - centre - shift) ** 2 + 1)
    return m
"""
DRAW = "def draw(rng, spread=1):\n    return {'centre': spread * rng.normal(), 'other': 0}\n"


def drawn(seed):
    return np.random.default_rng(seed).normal()


@pytest.fixture(params=[CVXPY, PYOMO], ids=["cvxpy", "pyomo"])
def centre(request, write):
    def run(source, **given):
        return load(write("m.py", request.param + source), **given).variables[0].initial

    return run


def test_a_draw_has_the_seeds_generator(centre):
    assert centre(DRAW) == drawn(0)
    assert centre(DRAW + "if __name__ == '__main__':\n    1 / 0", seed=7) == drawn(7)


def test_a_setting_overrides_a_draw_a_default_and_a_parameter_of_draw(centre):
    assert centre(DRAW, settings={"centre": 2, "shift": 3}) == 5
    assert centre(DRAW, settings={"spread": 10}) == 10 * drawn(0)
    assert centre("model = build(1)", settings={"centre": 4}) == 4


def test_data_takes_the_place_of_the_draw(centre, tmp_path, write_json):
    np.savez(tmp_path / "d.npz", centre=2.5, unused=[1, 2])
    scipy.io.savemat(tmp_path / "d.mat", {"centre": 2.5})
    files = tmp_path / "d.npz", tmp_path / "d.mat", write_json("d.json", {"centre": 2.5})
    for data in (*files, {"centre": 2.5}):
        assert centre(DRAW, data=data, settings={"shift": 1}) == 3.5


def test_a_model_at_top_level_is_not_drawn(centre):
    with pytest.warns(InputWarning, match="so draw is not used"):
        assert centre(DRAW + "model = build(4)") == 4


def test_a_function_that_draws_a_picture_is_left_alone(centre):
    assert centre("build.__defaults__ = (3, 0)\ndef draw(model):\n    1 / 0") == 3


@pytest.mark.parametrize(
    ("source", "given", "message"),
    [
        ("", {}, "m.py: build needs arguments: centre. Give them defaults"),
        ("", {"data": {"center": 1}}, "needs arguments: centre. The instance has 'center'"),
        (DRAW, {"settings": {"shfit": 1}}, "--set 'shfit': no function .* Did you mean shift"),
        (DRAW, {"settings": [1]}, "settings: is no dict"),
        ("build.__defaults__ = (3, 0)", {"data": {"center": 1}}, "has its data already"),
        ("def draw(rng): return 1, 2", {}, "draw gives a tuple, not a dict"),
        ("def draw(rng): 1 / 0", {}, r"line \d: ZeroDivisionError.*Mend draw"),
        ("", {"data": "absent.mat"}, "absent.mat"),
    ],
)
def test_an_instance_that_does_not_fit_is_an_error(centre, source, given, message):
    with pytest.raises(InputError, match=message):
        centre(source, **given)


def test_each_call_gets_its_own_copy_and_a_partial_keeps_its_arguments():
    def step(point, gains, weight=1):
        gains += point
        return weight * gains.sum()

    instance = {"gains": np.ones(2), "weight": 10, "point": None}
    filled = with_instance(step, instance)
    assert (filled(1), filled(1)) == (40, 40)
    assert with_instance(partial(step, weight=2), instance)(1) == 8


def test_the_start_and_the_steps_of_a_study_get_the_instance(write):
    method = """
def start(rng, centre):
    return {"x": centre + 1}
def step(point, centre, miss=0):
    x = cp.Variable(name="x")
    return cp.Problem(cp.Minimize((x - centre - miss) ** 2 + 1))
steps = [step]
"""
    study = write("s.py", CVXPY + DRAW + method)
    assert audit(study, runs=1, starts=1, seed=3)["passed"]
    assert not audit(study, runs=1, starts=1, seed=3, settings={"miss": 0.5})["passed"]


def test_a_certificate_is_about_one_instance(cli, write):
    model = write("m.py", CVXPY + DRAW)
    instance = ["--seed", 4, "--set", "shift=2"]
    assert cli("certify", model, *instance, "--starts", 1, "--output", "c.json")[0] == 0
    assert cli("recheck", "c.json", "--model", model, *instance)[0] == 0
    assert cli("recheck", "c.json", "--model", model, *instance[:2])[0] == 1
    assert cli("recheck", "c.json", "--model", model, *instance[2:])[0] == 1
    assert cli("recheck", "c.json", *instance)[0] == 2
    _, output, _ = cli("nlp", model, *instance, "--starts", 1, "--format", "json")
    assert json.loads(output)["optima"][0]["values"]["x"] == pytest.approx(drawn(4) + 2)


def test_the_values_of_set():
    found = parameters(["n=4", "a = 1e-3", "z=1+2i", "on=True", "kind=zf", "v=[1, 2.5]", "n=5"])
    assert found.pop("v").tolist() == [1, 2.5]
    assert found == {"n": 5, "a": 1e-3, "z": 1 + 2j, "on": True, "kind": "zf"}
    assert isinstance(found["n"], int)
    for bad in ("n", "n=", "=1", "v=[1, [2]]", "v=[1"):
        with pytest.raises(InputError, match="--set"):
            parameters([bad])
