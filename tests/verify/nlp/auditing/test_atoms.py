"""Whatever cvxpy offers, the audit solves the step that was written, and evaluates it rightly."""

import cvxpy as cp
import numpy as np
import pyomo.environ as pyo
import pytest

from verify.errors import InputError
from verify.nlp.auditing.indexing import Indexing
from verify.nlp.auditing.step.built import BuiltStep
from verify.nlp.auditing.step.call import StepCall, StepFailed, StepInput
from verify.nlp.auditing.step.solution import solution
from verify.nlp.auditing.study import opened

H = np.array([[0.9 + 0.4j, -0.2 + 1.3j], [0.5 - 0.7j, 1.1 + 0.1j]])
GRAM, EYE = H @ H.conj().T, np.eye(2)


def beam(x):
    return cp.hstack([x[0] + 1j * x[1], x[1] - 0.5j])


def covariance(x, limits):
    w = cp.Variable((2, 2), hermitian=True)
    limits.append(w == x[0] * GRAM + x[1] * EYE)
    return w


def symmetric(x, limits, **attributes):
    s = cp.Variable((2, 2), **attributes)
    limits.append(s == x[0] * GRAM.real + x[1] * EYE)
    return s


def bounded(limits, cone):
    limits.append(cone(t := cp.Variable()))
    return t


def perspective(x, limits):
    limits.append((s := cp.Variable(nonneg=True)) == x[1])
    return cp.perspective(cp.sum_squares(x) + 1, s)


CONVEX = {
    "abs": lambda x, _: cp.sum(cp.abs(H @ beam(x))),
    "norm": lambda x, _: cp.norm(H @ beam(x)),
    "norm 1": lambda x, _: cp.norm(H @ beam(x), 1),
    "norm inf": lambda x, _: cp.norm(H @ beam(x), "inf"),
    "norm 3": lambda x, _: cp.pnorm(x, 3),
    "norm 1/2": lambda x, _: -cp.pnorm(x, 0.5),
    "sum_squares": lambda x, _: cp.sum_squares(H @ beam(x)),
    "quad_over_lin": lambda x, _: cp.quad_over_lin(H[0] @ beam(x), x[0]),
    "quad_form": lambda x, _: cp.quad_form(beam(x), GRAM),
    "concave quad_form": lambda x, _: -cp.quad_form(x, -GRAM.real),
    "singular quad_form": lambda x, _: cp.quad_form(beam(x), np.outer(H[0], H[0].conj())),
    "conj": lambda x, _: cp.imag(cp.vdot(H[0], cp.conj(beam(x)))),
    "complex quotient": lambda x, _: cp.norm(beam(x) / H[0]),
    "parameter": lambda x, _: cp.norm(cp.Parameter((2, 2), complex=True, value=H) @ beam(x)),
    "trace": lambda x, c: -cp.log(cp.trace(covariance(x, c))),
    "trace of a product": lambda x, c: cp.inv_pos(cp.real(cp.trace(GRAM @ covariance(x, c)))),
    "log_det": lambda x, c: -cp.log_det(EYE + H @ covariance(x, c) @ H.conj().T),
    "lambda_max": lambda x, c: cp.lambda_max(covariance(x, c)),
    "lambda_min": lambda x, c: -cp.lambda_min(covariance(x, c)),
    "lambda_sum_largest": lambda x, c: cp.lambda_sum_largest(covariance(x, c), 1),
    "nuclear": lambda x, c: cp.normNuc(covariance(x, c) - EYE),
    "sigma_max": lambda x, c: cp.sigma_max(H @ covariance(x, c)),
    "frobenius": lambda x, c: cp.norm(covariance(x, c) - H, "fro"),
    "matrix_frac": lambda x, c: cp.matrix_frac(H[0], covariance(x, c)),
    "kron": lambda x, c: cp.norm(cp.kron(H, covariance(x, c)), "fro"),
    "diag": lambda x, c: cp.max(cp.real(cp.diag(covariance(x, c)))),
    "tr_inv": lambda x, c: cp.tr_inv(symmetric(x, c, PSD=True)),
    "entropy": lambda x, c: -cp.von_neumann_entr(symmetric(x, c, PSD=True)),
    "signed": lambda x, c: cp.sum(
        cp.square(cp.square(s := symmetric(x, c, symmetric=True, nonneg=True)) + s) / 99
    ),
    "lmi": lambda x, c: bounded(c, lambda t: t * EYE >> covariance(x, c)),
    "soc": lambda x, c: bounded(c, lambda t: cp.SOC(t, x)),
    "exp cone": lambda x, c: bounded(c, lambda t: cp.ExpCone(x[0], x[1], t)),
    "power cone": lambda x, c: -bounded(c, lambda t: cp.PowCone3D(x[0], x[1], t, 0.3)),
    "long power cone": lambda x, c: -bounded(c, lambda t: cp.PowConeND(x, t, np.array([0.3, 0.7]))),
    "perspective": perspective,
    "indicator": lambda x, _: cp.transforms.indicator([cp.sum(x) <= 1.5]),
    "geo_mean": lambda x, _: -cp.geo_mean(x, [1, 2]),
    "harmonic_mean": lambda x, _: -cp.harmonic_mean(x),
    "inv_prod": lambda x, _: cp.inv_prod(x),
    "log_sum_exp": lambda x, _: cp.log_sum_exp(x),
    "elementwise": lambda x, _: cp.sum(
        cp.logistic(x) + cp.huber(x, 0.5) + cp.xexp(cp.pos(x)) - cp.entr(x)
    ),
    "divergences": lambda x, _: cp.kl_div(x[0], x[1]) + cp.rel_entr(x[1], x[0]) - cp.log1p(x[0]),
    "powers": lambda x, _: cp.sum(x**3 + x**-2 - x**0.3 + cp.pos(x - 1) + cp.neg(x - 1)),
    "orders": lambda x, _: cp.sum_largest(x, 1) + cp.dotsort(x, [1, 2]) + cp.tv(x) + cp.ptp(x),
    "sums": lambda x, _: cp.std(x) + cp.sum(cp.cummax(x)) + cp.norm(cp.convolve([1, 2], x)),
}


def built(term):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(2), bounds=(0.2, 3))
    m.cost = pyo.Objective(expr=m.x[0] + m.x[1])

    def step(_):
        x = cp.Variable(2, name="x")
        limits = [x >= 0.2, x <= 3]
        cost = cp.sum_squares(x - np.array([1.5, 1.0])) + term(x, limits)
        return cp.Problem(cp.Minimize(cost), limits)

    with opened(m, [step]) as study:
        given = StepInput(np.array([0.7, 1.2]), {})
        return BuiltStep(StepCall(study.steps[0], Indexing(study.model), given))


def optimum(step):
    return step.rating(solution(step, np.ones(2), None).z)


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", CONVEX)
def test_a_step_has_the_optimum_that_cvxpy_finds(name):
    reference = {  # cvxpy cannot compile these as they are written
        "sum_squares": lambda x, _: cp.square(cp.norm(H @ beam(x))),
        "quad_over_lin": lambda x, _: cp.quad_over_lin(cp.abs(H[0] @ beam(x)), x[0]),
    }.get(name, CONVEX[name])
    problem = built(reference).problem
    problem.solve(cp.CLARABEL)
    with np.errstate(all="ignore"):
        assert optimum(built(CONVEX[name])) == pytest.approx(problem.solution.opt_val, abs=1e-5)


@pytest.mark.parametrize("unit", [1e-9, 9e-6, 1e6])
@pytest.mark.parametrize(
    "term",
    [
        lambda x, unit: cp.real((unit * H[0]) @ beam(x)) / unit,
        lambda x, unit: cp.norm((unit * H) @ (1j * x)) / unit,
        lambda x, unit: cp.sum_squares((unit * H) @ beam(x)) / unit**2,
        lambda x, unit: -cp.log(30 - cp.sum_squares((unit * H) @ beam(x)) / unit**2),
        lambda x, unit: -cp.quad_form(beam(x), -(unit**2) * GRAM) / unit**2,
    ],
)
def test_the_unit_of_a_complex_constant_changes_nothing(term, unit):
    with np.errstate(all="ignore"):
        scaled, plain = (optimum(built(lambda x, _, u=u: term(x, u))) for u in (unit, 1.0))
    assert scaled == pytest.approx(plain, abs=1e-6)


def test_a_logarithm_of_nearly_one_keeps_its_slope():
    step = built(lambda x, _: -1e10 * cp.sum(cp.log1p(1e-10 * x)))
    assert step.mapped(solution(step, np.ones(2), None).z) == pytest.approx([2, 1.5], abs=1e-4)


@pytest.mark.parametrize(
    ("term", "error", "said"),
    [
        (lambda x, _: cp.quad_form(x, np.diag([1e-12, -1e-12])), StepFailed, "indefinite"),
        (lambda x, _: cp.quad_form(x, np.diag([1, np.inf])), StepFailed, "not a number"),
        (lambda x, c: bounded(c, lambda t: cp.FiniteSet(t, [1])), InputError, "step: uses Finite"),
        (lambda x, _: cp.Variable(), StepFailed, "the step is unbounded"),
        (lambda x, _: cp.suppfunc(y := cp.Variable(2), [y <= 1])(x), InputError, "uses suppfunc"),
    ],
)
def test_a_step_without_a_solution_says_why(term, error, said):
    with pytest.raises(error, match=said), np.errstate(all="ignore"):
        optimum(built(term))
