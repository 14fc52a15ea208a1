"""Each atom's value on the tape is held against cvxpy's own, at random arguments."""

import math
import warnings
from types import SimpleNamespace

import cvxpy as cp
import numpy as np
import pytest
from cvxpy.atoms.elementwise import hyperbolic, trig
from scipy import sparse

from tests.verify.nlp.inputs.values import values
from verify.nlp.auditing.step.expressions import nodes
from verify.nlp.inputs.cvxpy import reader
from verify.nlp.inputs.cvxpy.affine import AFFINE
from verify.nlp.inputs.cvxpy.nonlinear import NONLINEAR
from verify.nlp.inputs.cvxpy.reader import from_cvxpy

# x, y are vectors of 3, X, Y are 3 by 3, R is 2 by 3, T is 2 by 3 by 3 and s is a scalar. A, a and
# P are constant, and P is Hermitian. p, q and Q are real and positive, and u is real.
REAL_OR_COMPLEX = """
x + y - a; -X; x + s; R + x; 2 * x; (1 + 2j) * x; x / 3; x / a; x / y; 1 / s; s * X; s * s
A @ x; x @ A; x @ y; X @ Y; R @ X @ A; X.H @ X; T @ X; T @ x; sparse.csr_array(A) @ x
cp.multiply(x, y); cp.multiply(A, X); cp.multiply(R, x); cp.multiply(x, cp.conj(x))
cp.outer(x, y); cp.vdot(x, y); cp.kron(A, R); cp.kron(R, A); cp.convolve(a[:2], x); cp.conv(a, x)
x[1]; x[::-1]; X[1:, 0]; X[[0, 2], [1, 1]]; X[np.eye(3) > 0]; T[1, :, ::2]; R.T
cp.transpose(T, (1, 2, 0)); cp.reshape(R, (3, 2), "F"); cp.reshape(R, (3, 2), "C"); cp.vec(R, "F")
cp.hstack([x, a, s]); cp.vstack([x, a]); cp.bmat([[X, A], [A, Y]]); cp.concatenate([R, X])
cp.stack([x, y], 1); cp.broadcast_to(x, (2, 3)); cp.diff(x); cp.upper_tri(X)
cp.diag(x); cp.diag(x, 1); cp.diag(X); cp.diag(X, -1); A @ cp.diag(x) @ A; cp.vec_to_upper_tri(x)
cp.sum(R); cp.sum(R, 0); cp.sum(R, 1, True); cp.sum(T, (0, 2)); cp.mean(R, 1); cp.cumsum(R, 1)
cp.trace(X); cp.trace(A @ X); cp.partial_trace(cp.kron(A, X), (3, 3)); cp.einsum("ij,j", R, x)
cp.real(x); cp.imag(x); cp.conj(X); cp.hermitian_wrap(X + X.H); cp.cumprod(R, 1)
cp.abs(x); cp.abs(x) ** 2; cp.abs(x) ** 3; cp.square(3 * cp.abs(A @ x)); cp.sqrt(cp.abs(x))
cp.abs(-2 * cp.abs(x)); cp.multiply(cp.abs(x), cp.abs(x)); 1 / cp.abs(x); cp.max(cp.abs(x))
cp.norm(x); cp.norm(x) ** 2; (-cp.norm(x)) ** 2; cp.norm(R, "fro"); cp.norm(R, 2, 0); cp.norm(s)
cp.norm(x, 1); cp.norm(R, 1); cp.norm(R, "inf", 1); cp.pnorm(x, 3); cp.mixed_norm(R, 2, 1)
cp.norm(cp.hstack([s, 2])); cp.sum_squares(R); cp.sum_squares(R, 1); cp.quad_over_lin(x, p[0])
cp.quad_form(x, P); cp.quad_form(a, X); cp.matrix_frac(x, P); cp.matrix_frac(x, X @ X.H + P)
cp.matrix_frac(R.T, X @ X.H + P); cp.log_det(X @ X.H + P); cp.sum_squares(cp.Constant(a)) * s
cp.lambda_max(cp.Constant(P)) * s; cp.Parameter(3, value=a, complex=True) @ x
"""
REAL = """
cp.exp(u); cp.log(p); cp.log1p(p); cp.logistic(u); cp.xexp(p); cp.sqrt(p); cp.inv_pos(p); 2**u
trig.sin(u); trig.cos(u); trig.tan(p / 2); hyperbolic.sinh(u); hyperbolic.tanh(u)
hyperbolic.asinh(u); hyperbolic.atanh(p / 3); u**2; u**3; p**0; p**1; p**-2; p**1.7; p ** (1 / 3)
cp.power(p, cp.Parameter(value=0.3)); cp.entr(p); cp.rel_entr(p, q); cp.rel_entr(p, p + q)
cp.rel_entr(2, q); cp.rel_entr(p, 2); cp.rel_entr(p, p); cp.kl_div(p, q); cp.huber(2 * u, 0.7)
cp.maximum(u, p - 1, 0.1); cp.minimum(u, 0); cp.pos(u); cp.neg(u); cp.scalene(u, 2, 3)
cp.max(R); cp.min(R, 0); cp.max(T, (0, 1), True); cp.cummax(R, 1); cp.ptp(u); cp.tv(u)
cp.log_sum_exp(R); cp.log_sum_exp(R, 1); cp.prod(R); cp.prod(R, 0); cp.std(u); cp.var(u)
cp.geo_mean(p); cp.geo_mean(p, [1, 0, 3]); cp.geo_mean(Q, axis=1); cp.geo_mean(Q, range(1, 7))
cp.harmonic_mean(p); cp.pnorm(p, 0.5); cp.inv_prod(p); cp.tr_inv(X @ X.T + P); cp.loggamma(p)
"""


def cases(text):
    return [case.strip() for line in text.strip().splitlines() for case in line.split(";")]


def operands(seed, is_complex):
    rng = np.random.default_rng(seed)

    def normal(*shape):
        return rng.normal(size=shape) + (1j * rng.normal(size=shape) if is_complex else 0)

    shapes = {"x": (3,), "y": (3,), "X": (3, 3), "Y": (3, 3), "R": (2, 3), "T": (2, 3, 3), "s": ()}
    made = {
        name: cp.Variable(shape, name, complex=is_complex, value=normal(*shape))
        for name, shape in shapes.items()
    }
    for name, shape in {"p": (3,), "q": (3,), "Q": (2, 3)}.items():
        made[name] = cp.Variable(shape, name, value=rng.uniform(0.1, 2, shape))
    made["u"] = cp.Variable(3, "u", value=rng.normal(size=3))
    root = normal(3, 3)
    return SimpleNamespace(**made, A=normal(3, 3), a=normal(3), P=root @ root.conj().T + np.eye(3))


def expression_of(case, seed, is_complex):
    modules = {"cp": cp, "np": np, "sparse": sparse, "trig": trig, "hyperbolic": hyperbolic}
    with warnings.catch_warnings(action="ignore"):
        return eval(case, modules | vars(operands(seed, is_complex)))


def value_read(objective):
    """At the variables' values, which the model has as its initial ones."""
    model = from_cvxpy(cp.Problem(cp.Minimize(objective)))
    return values(model, {variable.name: variable.initial for variable in model.variables})[0]


def check(case, is_complex):
    """A random combination of the entries differs if any of them does, or stands elsewhere."""
    for seed in range(3):
        expression = expression_of(case, seed, is_complex)
        rng = np.random.default_rng(seed)
        weights = rng.normal(size=expression.shape) + 1j * rng.normal(size=expression.shape)
        expected = np.sum(weights * np.reshape(expression.value, expression.shape)).real
        read = value_read(cp.real(cp.sum(cp.multiply(weights, expression))))
        assert read == pytest.approx(expected, rel=1e-9, abs=1e-12)


@pytest.mark.parametrize("case", cases(REAL_OR_COMPLEX) + cases(REAL))
def test_the_value_is_cvxpys_for_real_arguments(case):
    check(case, is_complex=False)


@pytest.mark.parametrize("case", cases(REAL_OR_COMPLEX))
def test_the_value_is_cvxpys_for_complex_arguments(case):
    check(case, is_complex=True)


def test_every_rule_is_tried():
    expressions = [expression_of(case, 0, False) for case in cases(REAL_OR_COMPLEX) + cases(REAL)]
    tried = {kind for each in expressions for node in nodes(each) for kind in type(node).__mro__}
    assert not (AFFINE.keys() | NONLINEAR.keys()) - tried


def test_a_lost_conjugate_would_be_caught(monkeypatch):
    monkeypatch.setitem(reader._RULES, cp.conj, lambda _, a: a)
    with pytest.raises(AssertionError):
        check("X.H @ X", is_complex=True)


def test_the_trace_of_a_complex_inverse_keeps_the_imaginary_parts():
    """cvxpy's own value drops them, so NumPy's is the reference."""
    matrix = operands(0, is_complex=True).P
    variable = cp.Variable((3, 3), hermitian=True, value=matrix)
    assert value_read(cp.tr_inv(variable)) == pytest.approx(np.trace(np.linalg.inv(matrix)).real)


@pytest.mark.parametrize("y", [0.0, 2.0])
def test_entropies_are_defined_at_zero(y):
    x, y = cp.Variable(value=0.0), cp.Variable(value=y)
    for expression in (cp.entr(x), cp.rel_entr(x, y), cp.kl_div(x, y), cp.rel_entr(0, y) + y):
        assert value_read(expression) == expression.value


@pytest.mark.parametrize("atom", [cp.log_det, cp.tr_inv, lambda m: cp.matrix_frac(np.ones(2), m)])
@pytest.mark.parametrize("matrix", [[[-1, 0], [0, -2]], [[1, 2], [2, 1]], [[1, 1], [1, 1]]])
def test_a_matrix_that_is_not_positive_definite_is_outside_the_domain(atom, matrix):
    variable = cp.Variable((2, 2), symmetric=True, value=np.array(matrix, float))
    assert math.isnan(value_read(atom(variable)))
