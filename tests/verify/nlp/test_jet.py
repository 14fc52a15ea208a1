import numpy as np
import pyomo.environ as pyo
import pytest

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load
from verify.solver.pyomo_program import PyomoProgram

FUNCTIONS = [
    "exp",
    "log",
    "log10",
    "sqrt",
    "sin",
    "cos",
    "tan",
    "asin",
    "acos",
    "atan",
    "sinh",
    "cosh",
    "tanh",
    "asinh",
    "acosh",
    "atanh",
]


@pytest.mark.parametrize("name", FUNCTIONS)
def test_balls_agree_with_casadi_and_enclose_its_values_over_a_box(build, name):
    function, shift = getattr(pyo, name), 1.0 * (name == "acosh")
    model = build(lambda x, y: function(x * y + shift) * x**y / (2**x - y**3) + (x - 0.5) ** 2, 2)
    problem, program, x = StandardForm(load(model)), PyomoProgram(model), np.array([0.5, 0.7])
    none, near = np.zeros(0), x + np.array([9e-4, -9e-4])
    jet, box = problem.at(x), problem.at(x, [1e-3, 1e-3])
    assert float(jet.cost) == pytest.approx(program.cost(x), rel=1e-12)
    assert jet.gradient.mid == pytest.approx(program.gradient(x), rel=1e-12)
    assert jet.hessian(none).mid.toarray() == pytest.approx(program.hessian(x, none).toarray())
    hessian = box.hessian(none)
    error = abs(hessian.mid - program.hessian(near, none)).toarray()
    assert np.all(error <= hessian.radius.toarray())


def test_a_box_that_leaves_the_domain_is_undefined(build):
    problem = StandardForm(load(build(lambda x: pyo.sqrt(x) ** 2, 1)))
    assert problem.at([1e-3], [1e-4]).is_defined
    assert not problem.at([1e-3], [1e-2]).is_defined


def test_magnitudes_follow_the_variables_and_ignore_the_objective_s_scale(build):
    model = build(lambda x, y: 1e8 * ((1e9 * x - 1) ** 2 + pyo.exp(y / 1e6) + 1e12), 2)
    assert StandardForm(load(model)).magnitudes == pytest.approx([1e-9, 1e6], rel=0.2, abs=0)
