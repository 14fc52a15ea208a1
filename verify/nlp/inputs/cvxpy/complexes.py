"""Complex scalars as pairs of real ones.

This keeps every optimum. z = x + iy pairs the points of ℂⁿ one to one with those of ℝ²ⁿ, and keeps
distances, so it also keeps neighbourhoods. Each rule below is an identity in x and y, so objective
and constraints have the same values at paired points. A complex equality holds exactly when both of
its parts do. So a point is feasible, locally optimal or globally optimal exactly when its pair is.

A real scalar and a Python number have `real`, `imag` and `conjugate` too, so all of them mix.
"""

from collections.abc import Iterable
from dataclasses import dataclass

from flint import arb

from verify.nlp.inputs.cvxpy import reals
from verify.nlp.inputs.cvxpy.constants import ROUNDED_PART
from verify.nlp.inputs.cvxpy.reals import Real, Value
from verify.nlp.inputs.cvxpy.recorder import SAMPLE_SIZES, Refusal


@dataclass(frozen=True, slots=True, eq=False)
class Complex:
    real: Value
    imag: Value

    def conjugate(self) -> "Complex":
        return Complex(self.real, -self.imag)


Scalar = Complex | Real | complex


def joined(real: Value, imag: Value) -> Scalar:
    return real if imag == 0 else Complex(real, imag)


def total(terms: Iterable[Scalar]) -> Scalar:
    terms = list(terms)
    return joined(reals.total(z.real for z in terms), reals.total(z.imag for z in terms))


def dot(pairs: Iterable[tuple[Scalar, Scalar]]) -> Scalar:
    """Σ z·w, by (a + ib)(c + id) = ac − bd + i(ad + bc). Each part is one sum."""
    real: list[Value] = []
    imag: list[Value] = []
    for z, w in pairs:
        a, b, c, d = z.real, z.imag, w.real, w.imag
        real += [a * c, -(b * d)]
        imag += [a * d, b * c]
    return joined(reals.total(real), reals.total(imag))


def product(z: Scalar, w: Scalar) -> Scalar:
    return dot([(z, w)])


def difference(z: Scalar, w: Scalar) -> Scalar:
    return joined(z.real - w.real, z.imag - w.imag)


def quotient(z: Scalar, w: Scalar) -> Scalar:
    """z·w̄/|w|²"""
    if w.imag == 0:
        return product(z, reals.power(w.real, -1.0))
    return quotient(product(z, w.conjugate()), sum_of_squares([w]))


def sum_of_squares(entries: Iterable[Scalar]) -> Value:
    """Σ |z|²"""
    return reals.total(part * part for z in entries for part in (z.real, z.imag))


def norm(entries: Iterable[Scalar]) -> Value:
    return reals.length([part for z in entries for part in (z.real, z.imag)])


def modulus(z: Scalar) -> Value:
    return norm([z])


def as_real(z: Scalar) -> Value:
    """Where cvxpy asks for a real number. It may take a complex one for real, so we look."""
    if z.imag == 0:
        return z.real
    for real, imag in zip(_samples(z.real), _samples(z.imag), strict=True):
        if abs(imag) > ROUNDED_PART * abs(real):
            raise Refusal("is complex where a real number is needed. Take cp.real or cp.abs of it.")
    return z.real


def is_always_zero(a: Value) -> bool:
    """Whether its terms cancel, as in Im(wᴴAw) for an A that is Hermitian but for rounding."""
    return all(sample.is_finite() and sample.contains(0) for sample in _samples(a))


def are_unequal(z: Scalar, w: Scalar) -> bool:
    """Whether some point shows that they differ by more than rounding."""
    gap = difference(z, w)
    parts = map(_samples, (gap.real, gap.imag, z.real, z.imag))
    return any(
        abs(real) + abs(imag) > ROUNDED_PART * (abs(x) + abs(y))
        for real, imag, x, y in zip(*parts, strict=True)
    )


def _samples(a: Value) -> list[arb]:
    if isinstance(a, Real):
        return [a.weight * sample for sample in a.recorder.samples(a.place)]
    return [arb(a)] * len(SAMPLE_SIZES)
