"""Models in which one term couples most variables: layered derivatives and quasi-Newton starts."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest
from flint import arb

from verify.errors import InputError
from verify.nlp import check_point, find_optima
from verify.nlp.exact import jet
from verify.nlp.exact.chain_rule import is_dense
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.inputs.loading import load
from verify.nlp.search import symbolic
from verify.nlp.search.programs import program_of
from verify.nlp.search.solver import Solver
from verify.nlp.search.spheres import find_spheres
from verify.solver.numeric_program import NumericProgram
from verify.solver.program import Scaling
from verify.verdicts import Tolerances

ELEMENTS = 50
REFLECTED = 1e-6 * np.random.default_rng(0).normal(size=(ELEMENTS, 2)) @ [1, 1j]
DIRECT = 2e-6j
BEST_GAIN = (abs(DIRECT) + abs(REFLECTED).sum()) ** 2  # all paths in phase


def surface():
    phases = cp.Variable(ELEMENTS, complex=True, name="phases")
    return phases, cp.abs(DIRECT + REFLECTED @ phases) ** 2


@pytest.fixture
def mixed(build):
    """Constants, shared nodes, products of a node with itself, and an unused edge of a domain."""
    weights = np.random.default_rng(1).normal(size=(2, 100)).tolist()

    def form(x, row):
        return sum(weight * each for weight, each in zip(weights[row], x, strict=True))

    def cost(*x):
        return pyo.log(3 + form(x, 0) ** 2) * pyo.sin(form(x, 1)) + x[0] * x[0] / (2 + x[1] ** 4)

    def rows(*x):
        return [form(x, 0) * x[2] <= 1, pyo.sqrt(x[3]) + 0 * x[5] >= 0.1, x[4] + x[6] == 1]

    return load(build(cost, 100, rows, sense=pyo.maximize))


def test_layered_derivatives_are_the_symbolic_ones(mixed):
    layered, written_out = program_of(mixed), symbolic.symbolic_program(mixed)
    assert isinstance(layered, NumericProgram)
    generator = np.random.default_rng(2)
    x, multipliers = generator.uniform(0.1, 1, 100), generator.normal(size=3)
    scaling = Scaling(generator.uniform(0.5, 2, 100), np.array([2.0, 3.0, 5.0]), 7.0)
    for name in layered.buffers:
        arguments = [x, layered.parameter_vector(scaling)]
        if name == "hessian":
            arguments += [0.5, multipliers]
        ours, theirs = (
            np.array(program.functions[name](*arguments)) for program in (layered, written_out)
        )
        assert ours == pytest.approx(theirs, rel=1e-10, abs=1e-12), name
    x[3] = 0  # a constraint has no slope here, but the cost has
    assert layered.gradient(x) == pytest.approx(written_out.gradient(x))


@pytest.mark.parametrize("radius", [0.0, 1e-7])
def test_dense_enclosures_hold_the_derivatives_and_are_narrow(mixed, radius, monkeypatch):
    generator = np.random.default_rng(3)
    x, multipliers = generator.uniform(0.1, 1, 100), generator.normal(size=3)
    box = StandardForm(mixed).at(x, np.full(100, radius))
    monkeypatch.setattr(jet, "is_dense", lambda tape: False)
    corner = x + 0.99 * radius * generator.choice([-1, 1], 100)
    exact = StandardForm(mixed).at(corner)
    jacobian = box.jacobian
    for row, place in enumerate(exact._rows):
        for column, entry in exact._gradients[place].items():
            assert arb(jacobian.mid[row, column], jacobian.radius[row, column]).contains(entry)
    hessian, truth = box.hessian(multipliers), exact.hessian(multipliers).mid.toarray()
    assert np.all(abs(hessian.mid.toarray() - truth) <= hessian.radius.toarray())
    assert hessian.radius.max() < (1e-12 + 1e4 * radius) * abs(truth).max()


def test_an_undefined_slope_stays_in_its_own_row(mixed):
    x = np.full(100, 0.5)
    x[3] = 0
    slopes = StandardForm(mixed).at(x).jacobian.mid.toarray()
    assert np.argwhere(np.isnan(slopes)).tolist() == [[1, 3]]


def test_small_sparse_and_deep_models_are_not_dense(build):
    def recurrence(*x):
        state = 0
        for each in x:
            state = pyo.sin(state + each)
        return state

    assert is_dense(load(build(lambda *x: sum(x) ** 2, 100)).tape)
    assert not is_dense(load(build(lambda *x: sum(x) ** 2, 99)).tape)
    assert not is_dense(load(build(lambda *x: sum(each**2 for each in x), 300)).tape)
    assert not is_dense(load(build(recurrence, 100)).tape)


@pytest.mark.parametrize(
    ("limit", "radii", "is_ball"),
    [
        (lambda x: cp.sum_squares(x) <= 0.01, [0.1, 0.1], True),
        (lambda x: cp.norm(x) == 3, [3, 3], False),
        (lambda x: 4 - x[0] * x[0] - 4 * x[1] ** 2 >= 0, [2, 1], True),
        (lambda x: cp.sum_squares(x) >= 1, None, None),
        (lambda x: cp.sum_squares(x - 1) <= 1, None, None),
        (lambda x: x[0] ** 2 - x[1] ** 2 <= 1, None, None),
        (lambda x: x[0] * x[1] <= 1, None, None),
    ],
)
def test_spheres_are_found_on_the_tape(limit, radii, is_ball):
    x = cp.Variable(2, name="x")
    spheres = find_spheres(load(cp.Problem(cp.Minimize(cp.sum(x)), [limit(x), limit(2 * x)])))
    assert len(spheres) == (0 if radii is None else 1)  # the second shares its variables
    for sphere in spheres:
        assert np.array(sphere.radii)[np.argsort(sphere.columns)] == pytest.approx(radii)
        assert sphere.is_ball == is_ball


@pytest.mark.parametrize("limit", [lambda modulus: modulus == 1, lambda modulus: modulus <= 1])
def test_a_surface_in_si_units_is_solved_without_ipopt(limit):
    phases, gain = surface()
    result = find_optima(cp.Problem(cp.Maximize(gain), [limit(cp.abs(phases))]), starts=3)
    (optimum,) = result["optima"]
    assert optimum["objective"] == pytest.approx(BEST_GAIN, rel=1e-12, abs=0)
    assert (optimum["verdict"], optimum["count"]) == ("locally-optimal", 3)
    assert all(start["statuses"] == ["Quasi_Newton_Converged"] for start in result["starts"])


def test_other_constraints_and_a_free_phase_are_taken_too():
    phases, _ = surface()
    beam = cp.Variable(complex=True, name="beam")
    snr = cp.abs((DIRECT + REFLECTED @ phases) * beam) ** 2 / 1e-12
    problem = cp.Problem(cp.Minimize(cp.abs(beam) ** 2), [snr >= 10, cp.abs(phases) == 1])
    result = find_optima(problem, starts=2)
    (optimum,) = result["optima"]
    assert optimum["objective"] == pytest.approx(10 * 1e-12 / BEST_GAIN, rel=1e-10)
    assert optimum["verdict"] == "locally-optimal"
    assert all(start["statuses"] == ["Quasi_Newton_Converged"] for start in result["starts"])


def test_a_saddle_of_a_dense_model_is_refuted():
    phases, gain = surface()
    aligned = np.exp(1j * (np.angle(DIRECT) - np.angle(REFLECTED)))
    aligned[0] *= -1
    problem = cp.Problem(cp.Maximize(gain), [cp.abs(phases) == 1])
    assert check_point(problem, {"phases": aligned})["verdict"] == "not-locally-optimal"


@pytest.mark.parametrize("ipopt", ["auto", "casadi"])
def test_ipopt_takes_layered_derivatives(ipopt):
    phases, gain = surface()
    problem = StandardForm(load(cp.Problem(cp.Maximize(gain), [cp.abs(phases) == 1])))
    last = Solver(problem, ipopt, Tolerances()).from_afar(np.full(2 * ELEMENTS, 0.7), 200)[-1]
    assert last.has_converged
    assert -last.cost == pytest.approx(BEST_GAIN, rel=1e-6, abs=0)


def test_too_many_symbolic_terms_are_refused_before_they_are_built(build, monkeypatch):
    monkeypatch.setattr(symbolic, "MAX_DERIVATIVE_TERMS", 1000)
    with pytest.raises(InputError, match="1,000 terms in its derivatives"):
        find_optima(build(lambda *x: sum(x) ** 2, 50))
