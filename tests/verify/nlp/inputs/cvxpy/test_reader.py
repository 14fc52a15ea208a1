"""What a cvxpy problem becomes: its variables, its constraints, and what is refused."""

import math
from dataclasses import replace

import cvxpy as cp
import numpy as np
import pytest

from tests.verify.nlp.inputs.values import values
from verify.errors import InputError, InputWarning
from verify.nlp import certify, check_point, find_optima, recheck
from verify.nlp.inputs.loading import load
from verify.nlp.model.model import complex_pairs

pytestmark = pytest.mark.filterwarnings("error::verify.errors.InputWarning")

TINY = 1e-6 * np.array([8 + 11j, 9 - 2j])  # cvxpy takes this for imaginary


def read(objective, *constraints):
    return load(cp.Problem(cp.Minimize(objective), list(constraints)))


def names(model):
    return [variable.name for variable in model.variables]


def operations(model):
    return {(node.operation, node.data) for node in model.tape.nodes if node.operation != "sum"}


def limits(model):
    return [(row.lower, row.upper) for row in model.constraints]


@pytest.mark.parametrize(
    ("attributes", "expected"),
    [
        ({"symmetric": True}, "X[0,0] X[0,1] X[1,1]"),
        ({"hermitian": True}, "X[0,0].re X[0,1].re X[0,1].im X[1,1].re"),
        ({"PSD": True, "complex": True}, "X[0,0].re X[0,1].re X[0,1].im X[1,1].re"),
        ({"imag": True}, "X[0,0].im X[0,1].im X[1,0].im X[1,1].im"),
        ({"diag": True}, "X[0,0] X[1,1]"),
        ({"sparsity": ([0, 1], [1, 1])}, "X[0,1] X[1,1]"),
    ],
)
def test_attributes_decide_the_columns(attributes, expected):
    X = cp.Variable((2, 2), **attributes)
    assert names(read(cp.sum_squares(X))) == expected.split()


def test_a_hermitian_matrix_is_mirrored_with_its_conjugate():
    Q = cp.Variable((2, 2), hermitian=True)
    model = read(cp.imag(Q[1, 0]) + cp.real(Q[1, 0]))
    assert values(model, {"Q[0,1].re": 5.0, "Q[0,1].im": 2.0}) == [3.0]
    assert complex_pairs(model) == [(0, 1)]
    assert [each.variable.name for each in model.eliminated] == ["Q[0,0].re", "Q[1,1].re"]


def test_a_complex_symmetric_matrix_is_mirrored_without():
    S = cp.Variable((2, 2), complex=True, symmetric=True)
    model = read(cp.sum_squares(S))
    point = dict.fromkeys(names(model), 1.0)
    assert values(model, point)[1:] == [0, 0]
    assert values(model, point | {"S[1,0].im": -1.0})[2] != 0


def test_signs_bounds_and_plain_limits_become_bounds():
    top = cp.Parameter(value=5.0)
    x, y = cp.Variable(2, nonneg=True, bounds=[-1, top]), cp.Variable(neg=True)
    model = read(cp.sum(x) + y, x <= [3, np.inf], -y <= 2)
    assert [variable[1:3] for variable in model.variables] == [(0, 3), (0, 5), (-2, 0)]
    assert not model.constraints


def test_limits_that_cross_make_the_model_infeasible_even_if_nothing_uses_the_variable():
    x, y = cp.Variable(), cp.Variable()
    problem = cp.Problem(cp.Minimize(x**2), [y >= 2, y <= 1])
    assert check_point(problem, {"x": 0, "y": 1.5})["verdict"] == "infeasible"


def test_a_matrix_inequality_is_recorded_by_its_hermitian_part():
    Q = cp.Variable((2, 2), hermitian=True)
    model = read(cp.real(cp.trace(Q)), np.eye(2) >> Q)
    (inequality,) = model.matrix_inequalities
    point = dict(zip(names(model), [3.0, 5.0, 7.0, 11.0], strict=True))
    at = [
        values(replace(model, objective=model.objective._replace(body=i)), point)
        for i in inequality.places
    ]
    assert np.ravel(at).tolist() == [-2, -5, -5, -10, 0, -7, 7, 0]


def test_a_matrix_that_is_not_hermitian_gets_a_warning():
    X = cp.Variable((2, 2))
    with pytest.warns(InputWarning, match="log_det in objective: its matrix A is not symmetric"):
        read(cp.log_det(X))


def test_moduli_are_smooth_in_squares_and_limits():
    z, w = cp.Variable(complex=True), cp.Variable(2, complex=True)
    model = read(
        cp.abs(z) ** 2 + cp.square(cp.abs(w[0] / 2)) + cp.norm(w) ** 2,
        cp.abs(z) == 2,
        2 * cp.abs(w[0]) <= 6,
        cp.norm(w) >= 0.5,
        cp.abs(z) >= 3 * cp.norm(w),
        cp.abs(w[1]) <= -2,
        cp.abs(w[1]) >= 0,
    )
    assert {pair for pair in operations(model) if pair[0] != "variable"} == {("pow", 2.0)}
    inf = math.inf
    assert limits(model) == [(4, 4), (-inf, 9), (0.25, inf), (-inf, 0), (-inf, -4)]


def test_a_modulus_of_zero_is_two_linear_equalities():
    z = cp.Variable(complex=True)
    model = read(0, cp.abs(z - 1j) <= 0)
    assert limits(model) == [(0, 0), (0, 0)]
    assert values(model, {"z.re": 3.0, "z.im": 5.0})[1:] == [3, 4]


def test_a_square_of_a_long_norm_is_within_the_limits_and_the_norm_is_not():
    x = cp.Variable(2200)
    assert len(read(cp.norm(x) ** 2).variables) == 2200
    with pytest.raises(InputError, match="2,100 variables inside one nonlinear term"):
        read(cp.norm(x))


def test_matrix_products_are_not_multiplied_out():
    rng = np.random.default_rng(0)
    theta, W = cp.Variable(60, complex=True), cp.Variable((4, 4), complex=True)
    channel = (1j + rng.normal(size=(4, 60))) @ cp.diag(theta) @ rng.normal(size=(60, 4))
    nodes = read(cp.sum_squares(channel @ W)).tape.nodes
    assert sum(node.operation == "product" for node in nodes) == 4 * 4**3


def test_an_imaginary_part_that_is_rounding_is_no_constraint_and_a_small_one_is():
    rng = np.random.default_rng(0)
    root = rng.normal(size=(3, 3)) + 1j * rng.normal(size=(3, 3))
    A = np.linalg.inv(root @ root.conj().T)
    w = cp.Variable(3, complex=True)
    model = read(0, w.H @ A @ w == 1, 1e-20 * w[0] - 1 == 0)
    expected = ["constraints[0].re", "constraints[1].re", "constraints[1].im"]
    assert [row.name for row in model.constraints] == expected


def test_a_mirrored_equality_counts_once():
    X = cp.Variable((2, 2))
    assert len(read(0, X == X.T).constraints) == 1


@pytest.mark.parametrize(
    ("make", "is_limited"),
    [
        (lambda x: cp.inv_pos(x[0]), True),
        (lambda x: 1 / x[0], False),
        (lambda x: cp.quad_over_lin(x[1], x[0]), True),
        (lambda x: x[0] ** 3, True),  # DCP
        (lambda x: x[0] ** 3 + x[0] * x[1], False),
        (lambda x: x[0] ** 4, False),
        (lambda x: cp.log(x)[1], True),  # the entry that is not used keeps its domain
        (lambda x: cp.log(x[0]), False),  # the logarithm itself says so
        (lambda x: cp.inv_pos(cp.exp(x[0])), False),
    ],
)
def test_a_domain_becomes_a_constraint_where_nothing_else_implies_it(make, is_limited):
    x = cp.Variable(2)
    model = read(make(x))
    assert limits(model) == ([(0, math.inf)] if is_limited else [])
    assert values(model, {"x[0]": -2.0, "x[1]": 1.0})[1:] == ([-2] if is_limited else [])


def test_cones_have_their_meaning():
    x = cp.Variable(3)
    model = read(0, cp.SOC(x[0], x[1:]), cp.ExpCone(x[0], x[1], x[2]), cp.NonNeg(cp.sum(x)))
    found = values(model, {"x[0]": 1.0, "x[1]": 3.0, "x[2]": 4.0})[1:]
    assert found == pytest.approx([5 - 1, 1 + 3 * math.log(3 / 4), 8])
    assert limits(model) == [(-math.inf, 0), (-math.inf, 0), (0, math.inf)]


def test_convex_problems_end_where_cvxpy_does():
    """Random starts seldom hit a positive definite matrix, and may run off a cone."""
    rng = np.random.default_rng(0)
    H = rng.normal(size=(5, 3)) + 1j * rng.normal(size=(5, 3))
    w, t, Q = cp.Variable(3, complex=True), cp.Variable(), cp.Variable((3, 3), hermitian=True)
    for problem in (
        cp.Problem(cp.Minimize(t), [cp.norm(H @ w - 1) <= t]),
        cp.Problem(cp.Minimize(t), [cp.norm(H @ w - 1) <= 2 * t + 1]),
        cp.Problem(cp.Maximize(cp.log_det(Q)), [cp.real(cp.trace(H @ Q @ H.conj().T)) <= 1]),
    ):
        best = find_optima(problem, starts=3)["optima"][0]
        assert best["verdict"] == "locally-optimal"
        assert best["objective"] == pytest.approx(problem.solve("CLARABEL"), rel=1e-6)
        w.value = t.value = None


def test_a_tiny_constant_keeps_its_real_part():
    w = cp.Variable(2, complex=True)
    problem = cp.Problem(cp.Maximize(cp.real(TINY @ w)), [cp.norm(w) <= 1])
    best = find_optima(problem, starts=2)["optima"][0]
    assert best["objective"] == pytest.approx(np.linalg.norm(TINY), rel=1e-8)
    assert best["verdict"] == "locally-optimal"


def test_a_product_that_cvxpy_takes_for_real_is_not():
    v = cp.Variable(2, imag=True)
    with pytest.warns(InputWarning, match="takes a product for real"):
        model = read(cp.sum_squares(TINY @ v))
    assert values(model, {"v[0].im": 1.0, "v[1].im": 0.0})[0] == pytest.approx(
        185e-12, rel=1e-9, abs=0
    )
    with pytest.warns(InputWarning), pytest.raises(InputError, match="complex where a real"):
        read(TINY @ v)


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda x: [cp.sum_largest(x, 1)], "sum_largest in objective: this atom cannot be read"),
        (lambda x: [0, cp.lambda_max(cp.diag(x)) <= 1], r"lambda_max in constraints\[0\]"),
        (lambda x: [0, cp.PowCone3D(x[0], x[1], 1, 0.5)], "PowCone3D constraint cannot be read"),
        (lambda x: [cp.transforms.indicator([x >= 0])], "indicator in objective"),
        (lambda x: [cp.Parameter(name="gain") * x[0]], "Parameter gain in objective: has no value"),
        (lambda x: [x[0] + np.nan], "NaN"),
        (lambda x: [np.inf * x[0]], "infinite"),
        (lambda x: [x[0] / 0], "each divisor"),
        (lambda x: [0, x >= np.inf], "no finite value"),
        (lambda x: [x[0] + cp.Variable(name="x[0]")], "two variables have this name"),
    ],
)
def test_what_cannot_be_read_is_refused_by_name(make, message):
    with pytest.raises(InputError, match=message):
        read(*make(cp.Variable(2, name="x")))


def test_integer_and_binary_entries_are_marked():
    on = cp.Variable(boolean=True, name="on")
    n = cp.Variable((2, 2), integer=[(0,), (1,)], name="n")
    model = read(on + cp.sum(n))
    integers = {v.name: (v.lower, v.upper) for v in model.variables if v.is_integer}
    assert integers == {"on": (0, 1), "n[0,1]": (-np.inf, np.inf)}


def shared_band():
    """The second user's channel is worse, so the optimum gives it no band and no power."""
    band, power = cp.Variable(2, "band", nonneg=True), cp.Variable(2, "power", nonneg=True)
    rate = -cp.sum(cp.rel_entr(band, band + cp.multiply([3, 0.5], power)))
    return cp.Problem(cp.Maximize(rate), [cp.sum(band) == 1, cp.sum(power) == 1])


def test_a_rate_is_proved_at_an_optimum_without_bandwidth():
    problem = shared_band()
    certificate = certify(problem, starts=2)
    assert recheck(certificate, problem)["confirmed"]
    assert math.log(4) <= certificate["bound"] <= math.log(4) * (1 + 2e-4)
    assert not recheck(certificate | {"bound": math.log(4) * 0.999})["confirmed"]


def test_an_entropy_is_bounded_from_its_other_side_too():
    x, y = cp.Variable(bounds=[0, 2]), cp.Variable(bounds=[0.5, 2])
    problem = cp.Problem(cp.Maximize(cp.rel_entr(x, y)), [x <= 2 * y])
    certificate = certify(problem, starts=2)
    assert recheck(certificate)["confirmed"]
    assert math.log(4) <= certificate["bound"] <= math.log(4) * (1 + 2e-4)
