"""Which problem of a cvxpy script is the model, and what its parts are called."""

import cvxpy as cp
import pytest

from tests.verify.nlp.inputs.values import values
from verify.errors import InputError, InputWarning
from verify.nlp.inputs.loading import load

pytestmark = pytest.mark.filterwarnings("error::verify.errors.InputWarning")

BOWL = """
def {}(centre=1):
    x = cp.Variable(value=centre)
    return cp.Problem(cp.Minimize((x - centre) ** 2))
"""
BUILD, STEP = BOWL.format("build"), BOWL.format("step")
PYOMO = "import pyomo.environ as pyo\nm = pyo.ConcreteModel()\nm.x = pyo.Var(initialize=9)\n"
PYOMO += "m.cost = pyo.Objective(expr=m.x**2)\n"


@pytest.fixture
def model_of(write):
    return lambda source, name="": load(f"{write('m.py', f'import cvxpy as cp{source}')}{name}")


@pytest.mark.parametrize(
    ("source", "name", "centre"),
    [
        (STEP, "", 1),
        (f"{BUILD}problem = build(2)", "", 2),
        (f"{BUILD}build(3).solve(solver='ABSENT')\n1 / 0", "", 3),
        (f"{BUILD}if __name__ == '__main__':\n    build(4).solve()", "", 4),
        (f"{STEP}{BUILD}if __name__ == '__main__':\n    step(5).solve()", "", 1),
        (f"{BUILD}a, b = build(6), build(7)", ":b", 7),
        (f"{STEP}\n{PYOMO}subproblem = step()\nsubproblem.solve()", "", 9),
        (f"{STEP}\n{PYOMO}subproblem = step(8)", ":subproblem", 8),
        (f"\nimport pyomo.environ{BUILD}", "", 1),
    ],
)
def test_the_model_is_found_as_in_a_pyomo_script(model_of, source, name, centre):
    solve = cp.Problem.solve
    assert model_of(source, name).variables[0].initial == centre
    assert cp.Problem.solve is solve


def test_a_study_may_import_its_model(model_of, write):
    write("ours.py", f"import cvxpy as cp{BUILD.replace('=1', '=2')}")
    assert model_of(f"\nfrom ours import build{BOWL.format('a')}{STEP}").variables[0].initial == 2
    write("theirs.py", PYOMO)
    assert model_of(f"\nfrom theirs import m{STEP}subproblem = step()").variables[0].initial == 9


def test_a_parameter_counts_as_it_is_at_the_solve_call(model_of):
    source = """
x, price = cp.Variable(), cp.Parameter(value=2.0)
problem = cp.Problem(cp.Minimize(price * x), [x * x <= 1])
problem.solve()
price.value = 3.0
"""
    with pytest.warns(InputWarning, match="line 4: the model is taken as it is at this solve"):
        assert values(model_of(source), {"x": 1.0})[0] == 2


@pytest.mark.parametrize(
    ("body", "expected"),
    [
        ("a = cp.Variable(); b = cp.Variable(name='B'); all = [a, b]", "a B"),
        ("a = cp.Variable(name='b'); b = cp.Variable(); all = [a, b]", "b var2"),
        ("all = [cp.Variable() for _ in range(2)]\n    for last in all: pass", "all[0] all[1]"),
        ("all = [cp.Variable(name='w') for _ in range(2)]", "all[0] all[1]"),
        ("v = {'near': cp.Variable(), (1, 2): cp.Variable()}; all = v.values()", "v[near] v[1,2]"),
        ("a, b = helper(), helper(); all = a, b", "a b"),
        ("cell = Cell(); cell.w = cp.Variable(); all = iter([cell.w])", "w"),
        ("all = iter([cp.Variable(), cp.Variable()])", "var1 var2"),
    ],
)
def test_a_variable_has_its_own_name_or_its_python_name(model_of, body, expected):
    source = f"""
class Cell: pass
def helper():
    made = cp.Variable()
    return made
def build():
    {body}
    return cp.Problem(cp.Minimize(sum(all)))
"""
    assert [variable.name for variable in model_of(source).variables] == expected.split()


def test_a_refusal_names_the_line_of_the_atom(model_of):
    source = "\nX = cp.Variable((2, 2))\ngain = cp.norm(X)\nproblem = cp.Problem(cp.Minimize(gain))"
    with pytest.raises(InputError, match=r"m\.py, line 3, sigma_max or norm.* in objective"):
        model_of(source)


def test_cvxpy_drops_no_conjugate_while_the_file_runs(model_of):
    source = """
import numpy as np
x = cp.Variable(2)
rotated = 1j * cp.multiply(1e-6 * np.array([8 + 11j, 9 - 2j]), x)
problem = cp.Problem(cp.Minimize(1e6 * cp.imag(rotated.H)[0]))
"""
    assert values(model_of(source), {"x[0]": 1.0})[0] == pytest.approx(-8)
