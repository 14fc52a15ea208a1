import gc

import numpy as np
import pyomo.core as pyo
import pytest

from verify.errors import InputError
from verify.solver import builds
from verify.solver.ipopt import Ipopt
from verify.solver.multistart import group, spread
from verify.solver.program import Scaling
from verify.solver.pyomo_program import PyomoProgram


@pytest.fixture(params=["cyipopt", "casadi"])
def build(request):
    if request.param == "cyipopt":
        pytest.importorskip("cyipopt")
    return request.param


def hs71(sense=pyo.minimize):
    """Problem 71 of Hock and Schittkowski, Test Examples for Nonlinear Programming Codes."""
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(4), bounds=(1, 5))
    cost = x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2]
    model.cost = pyo.Objective(expr=cost if sense == pyo.minimize else -cost, sense=sense)
    model.product = pyo.Constraint(expr=x[0] * x[1] * x[2] * x[3] >= 25)
    model.sphere = pyo.Constraint(expr=sum(x[i] ** 2 for i in range(4)) == 40)
    return model


def ordered(program, values):
    return np.array([values[variable.index()] for variable in program.variables], dtype=float)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize("scaled", [False, True])
def test_hs71_with_multipliers_of_one_sign_in_either_sense(build, sense, scaled):
    program = PyomoProgram(hs71(sense))
    scaling = Scaling(np.array([2.0, 0.5, 7, 3]), np.array([25.0, 0.1]), 17.0) if scaled else None
    solver = Ipopt(program, build)
    found = solver.solve(ordered(program, [1, 5, 5, 1]), scaling)
    assert found.status == "Solve_Succeeded"
    assert found.iterations > 3
    assert build in solver.description.lower()
    assert found.objective == pytest.approx(program.sense * 17.0140173, abs=1e-6)
    assert found.x == pytest.approx(ordered(program, [1, 4.7429996, 3.82115, 1.3794083]), abs=1e-6)
    assert found.multipliers == pytest.approx([-0.5522937, 0.1614686], abs=1e-6)
    expected = ordered(program, [-1.0878712, 0, 0, 0])
    assert found.bound_multipliers == pytest.approx(expected, abs=1e-6)


def test_a_multiplier_is_the_gain_from_raising_its_limit(build):
    model = hs71()
    model.radius = pyo.Param(initialize=40, mutable=True)
    model.sphere.set_value(model.sphere.body == model.radius)
    program = PyomoProgram(model)
    solver, start = Ipopt(program, build), ordered(program, [1, 5, 5, 1])
    before = solver.solve(start)
    model.radius = 40.001
    program.refresh()
    gain = (before.objective - solver.solve(start).objective) / 0.001
    assert gain == pytest.approx(before.multipliers[1], rel=1e-3)


def test_derivatives_are_exact_and_sparse_beside_a_dense_row():
    model = pyo.ConcreteModel()
    x = model.x = pyo.Var(range(50))
    model.cost = pyo.Objective(expr=sum(pyo.exp(x[i]) for i in x))
    model.first = pyo.Constraint(range(1, 25), rule=lambda _, i: x[0] * x[i] <= 1)
    model.budget = pyo.Constraint(expr=sum(x[i] ** 3 for i in x) <= 1)
    model.last = pyo.Constraint(range(25, 50), rule=lambda _, i: x[0] * x[i] <= 1)
    program, at = PyomoProgram(model), np.linspace(0.1, 2, 50)
    products = np.c_[at[1:], at[0] * np.eye(49)]
    assert program.jacobian(at).toarray() == pytest.approx(np.insert(products, 24, 3 * at**2, 0))
    hessian = np.diag(np.exp(at) + 6 * at)
    hessian[0, 1:] = hessian[1:, 0] = 1
    assert program.hessian(at, np.ones(50)).toarray() == pytest.approx(hessian)
    assert program.hessian(at, np.ones(50)).nnz == 50 + 2 * 49


def test_a_start_outside_the_domain_fails_alone(build):
    model = pyo.ConcreteModel()
    model.x = pyo.Var()
    model.cost = pyo.Objective(expr=model.x - pyo.log(model.x))
    solver = Ipopt(PyomoProgram(model), build)
    outside, inside = solver.solve(np.array([-1.0])), solver.solve(np.array([3.0]))
    assert (outside.status, outside.converged) == ("Invalid_Number_Detected", False)
    assert inside.x == pytest.approx([1])


def test_an_options_file_in_the_working_folder_is_ignored(build, tmp_path, monkeypatch):
    (tmp_path / "ipopt.opt").write_text("max_iter 1\nmax_cpu_time 1e-9\n")
    monkeypatch.chdir(tmp_path)
    assert Ipopt(PyomoProgram(hs71()), build).solve(np.full(4, 3.0)).converged


def test_casadi_serves_where_cyipopt_is_missing(monkeypatch):
    monkeypatch.setattr(builds, "_cyipopt", lambda: None)
    assert "CasADi" in Ipopt(PyomoProgram(hs71())).description
    with pytest.raises(InputError, match="--ipopt casadi"):
        Ipopt(PyomoProgram(hs71()), "cyipopt")


def test_starts_visit_every_slice_of_every_range():
    starts = spread(8, 5, np.random.default_rng(0))
    assert (np.sort(np.floor(starts * 8), axis=0) == np.arange(8)[:, None]).all()


def test_groups_come_best_first():
    groups = group([3.0, 1.05, 1.0, 3.01], float, lambda a, b: abs(a - b) < 0.1)
    assert groups == [[1.0, 1.05], [3.0, 3.01]]


def test_a_program_keeps_its_model_alive():
    program = PyomoProgram(hs71())
    gc.collect()
    assert [row.name for row in program.constraints] == ["product", "sphere"]
