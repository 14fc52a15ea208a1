"""The other atoms that can be read. Each has the value and the domain that it has in cvxpy."""

import math
import operator
from collections.abc import Callable, Sequence
from functools import partial, reduce
from typing import Any

import cvxpy as cp
from cvxpy.atoms.elementwise import hyperbolic, trig
from cvxpy.atoms.elementwise.power import Power
from cvxpy.atoms.geo_mean import GeoMean
from cvxpy.atoms.pnorm import Pnorm
from cvxpy.atoms.prod import Prod
from cvxpy.atoms.quad_form import QuadForm

from verify.nlp.inputs.cvxpy import complexes
from verify.nlp.inputs.cvxpy.affine import Rule
from verify.nlp.inputs.cvxpy.arrays import Entries, along, each, each_real, matrix_product, running
from verify.nlp.inputs.cvxpy.complexes import Scalar, as_real, modulus, product
from verify.nlp.inputs.cvxpy.reals import (
    Value,
    function,
    largest,
    power,
    relative_entropy,
    require_nonnegative,
    total,
)
from verify.nlp.inputs.cvxpy.recorder import Refusal


def number(expression: Any) -> float:
    """Of an exponent or a threshold, which may be a Parameter."""
    if expression.value is None:
        raise Refusal(f"the Parameter {expression.name()} has no value. Set its .value.")
    return float(expression.value)


def _elementwise(rule: Callable[..., Value]) -> Rule:
    return lambda _, *given: each_real(rule, *given)


def _reducing(rule: Callable[[list[Value]], Value]) -> Rule:
    return lambda atom, a: along(lambda entries: rule(list(map(as_real, entries))), a, atom.axis)


def _least(candidates: Sequence[Value]) -> Value:
    return -largest([-each for each in candidates])


def _power(a: Value, p: float) -> Value:
    """A negative power is one of a positive number, as in inv_pos."""
    if p < 0 and p % 1 == 0:
        require_nonnegative(a)
    return power(a, p)


def _tangent(a: Value) -> Value:
    require_nonnegative(math.pi / 2 - a)
    require_nonnegative(math.pi / 2 + a)
    return function("tan", a)


def _times_exponential(a: Value) -> Value:
    require_nonnegative(a)
    return a * function("exp", a)


def _huber(a: Value, threshold: float) -> Value:
    """a², less the square of what |a| exceeds the threshold by."""
    above, below = largest([a - threshold, 0.0]), largest([-a - threshold, 0.0])
    return total([a * a, -(above * above), -(below * below)])


def _log_sum_exp(entries: list[Value]) -> Value:
    return function("log", total(function("exp", a) for a in entries))


def _p_norm(entries: list[Scalar], p: float) -> Value:
    """Below p = 1 it is concave, and takes no negative entry."""
    if p == 2:
        return complexes.norm(entries)
    bases = map(modulus if p > 1 else as_real, entries)
    return power(total(_power(base, p) for base in bases), 1 / p)


def _geometric_mean(atom: Any, a: Entries) -> Entries:
    def mean(entries: list[Scalar]) -> Value:
        kept = [as_real(z) for z, is_kept in zip(entries, atom._keep, strict=True) if is_kept]
        if len(kept) == 1:
            require_nonnegative(kept[0])
        return reduce(operator.mul, map(power, kept, map(float, atom.w)))

    return along(mean, a, atom.axis)


def _quadratic_over_linear(atom: Any, a: Entries, divisor: Entries) -> Entries:
    inverse = _power(as_real(divisor.item()), -1.0)
    return along(lambda entries: complexes.sum_of_squares(entries) * inverse, a, atom.axis)


def _quadratic_form(_atom: Any, x: Entries, matrix: Entries) -> Value:
    """Re(xᴴ·P·x)"""
    pairs = zip(x.ravel().tolist(), matrix_product(matrix, x).ravel().tolist(), strict=True)
    return total(term for z, w in pairs for term in (z.real * w.real, z.imag * w.imag))


NONLINEAR: dict[type, Rule] = {
    **{
        atom: _elementwise(partial(function, atom.__name__))
        for atom in (
            *(cp.exp, cp.log, trig.sin, trig.cos),
            *(hyperbolic.sinh, hyperbolic.tanh, hyperbolic.asinh, hyperbolic.atanh),
        )
    },
    trig.tan: _elementwise(_tangent),
    cp.log1p: _elementwise(lambda a: function("log", 1.0 + a)),
    cp.logistic: _elementwise(lambda a: function("log", 1.0 + function("exp", a))),
    cp.xexp: _elementwise(_times_exponential),
    cp.entr: _elementwise(lambda x: -relative_entropy(x, 1.0)),
    cp.rel_entr: _elementwise(relative_entropy),
    cp.kl_div: _elementwise(lambda x, y: total([relative_entropy(x, y), -x, y])),
    cp.maximum: _elementwise(lambda *candidates: largest(candidates)),
    cp.minimum: _elementwise(lambda *candidates: _least(candidates)),
    cp.huber: lambda atom, a: each_real(partial(_huber, threshold=number(atom.M)), a),
    Power: lambda atom, a: each_real(partial(_power, p=number(atom.p)), a),
    cp.abs: lambda _, a: each(modulus, a),
    cp.max: _reducing(largest),
    cp.min: _reducing(_least),
    cp.log_sum_exp: _reducing(_log_sum_exp),
    cp.cummax: lambda atom, a: running(lambda *two: largest([*map(as_real, two)]), a, atom.axis),
    Prod: lambda atom, a: along(partial(reduce, product), a, atom.axis),
    cp.norm1: lambda atom, a: along(total, each(modulus, a), atom.axis),
    cp.norm_inf: lambda atom, a: along(largest, each(modulus, a), atom.axis),
    Pnorm: lambda atom, a: along(partial(_p_norm, p=float(atom.p)), a, atom.axis),
    GeoMean: _geometric_mean,
    cp.quad_over_lin: _quadratic_over_linear,
    QuadForm: _quadratic_form,
}
