"""Each inequality bounds what it should, and touches it in value and gradient at 1."""

import math

import cvxpy as cp
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from sca import bounds

ABOVE, BELOW = 1, -1


def rate(snr):
    elasticity = snr / ((1 + snr) * math.log1p(snr))
    return (
        lambda z, power, noise: bounds.rate_below(z, power, noise, elasticity),
        lambda z, power, noise: z * math.log1p(snr * power / noise) / math.log1p(snr),
        BELOW,
    )


def rounds(eta):
    slope = -math.log(eta) / (1 - eta)
    return (
        lambda u: bounds.global_rounds_above(1 + slope * (u - 1), eta),
        lambda u: (1 - eta) / (1 - eta**u),
        ABOVE,
    )


INEQUALITIES = {
    "(23)": (bounds.product_above, lambda t, z: t * z, ABOVE),
    "(22)": (bounds.product_with_square_above, lambda t, z: t * z**2, ABOVE),
    "(27)": (bounds.product_below, lambda t, z: t * z, BELOW),
    "(16)": (bounds.quotient_above, lambda t, z: t / z, ABOVE),
    **{f"(33) at {snr}": rate(snr) for snr in (1e-4, 1, 1e5)},
    **{f"rounds at {eta}": rounds(eta) for eta in (0.01, 0.5, 0.999)},
}
each = pytest.mark.parametrize(("bound", "exact", "side"), INEQUALITIES.values(), ids=INEQUALITIES)


def variables(exact, values):
    return [cp.Variable(nonneg=True, value=v) for v in values[: exact.__code__.co_argcount]]


@each
@given(logs=st.tuples(*[st.floats(-4, 4)] * 3))
def test_it_bounds(bound, exact, side, logs):
    x = variables(exact, np.exp(logs))
    expression = bound(*x)
    if all(condition.value() for condition in expression.domain):
        value = exact(*(float(v.value) for v in x))
        assert side * (expression.value - value) >= -1e-12 * value


@each
def test_it_touches_and_has_the_curvature_that_a_convex_step_needs(bound, exact, side):
    x = variables(exact, [1.0] * 3)
    expression = bound(*x)
    assert expression.is_convex() if side == ABOVE else expression.is_concave()
    assert expression.value == pytest.approx(exact(*[1.0] * len(x)))
    for variable, step in zip(x, 1e-6 * np.eye(len(x)), strict=True):
        slope = (exact(*(1 + step)) - exact(*(1 - step))) / 2e-6
        assert expression.grad[variable] == pytest.approx(slope, abs=1e-6)
