"""Real scalars that write themselves on the tape. A constant is a plain float.

A constant factor needs no node, and a sum is one node. Nothing is multiplied out.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from typing import Any

from verify.nlp.inputs.cvxpy.recorder import Domain, Recorder, Refusal, require_finite
from verify.nlp.model.tape import Item, Scaled


@dataclass(frozen=True, slots=True, eq=False)
class Real:
    """weight·node. A modulus or a norm remembers what it is the root of, for its powers."""

    recorder: Recorder
    place: int
    weight: float = 1.0
    radicand: "Real | None" = None  # the node is its square root
    components: "Sequence[Value]" = ()  # if known: the radicand is the sum of their squares

    def __add__(self, other: "Value") -> "Value":
        return total([self, other])

    def __sub__(self, other: "Value") -> "Value":
        return total([self, -other])

    def __rsub__(self, other: float) -> "Value":
        return total([other, -self])

    def __neg__(self) -> "Value":
        return self * -1.0

    def __mul__(self, other: "Value") -> "Value":
        if not isinstance(other, Real):
            if other == 0:
                return 0.0
            weight = self.weight * other
            return Real(self.recorder, self.place, weight, self.radicand, self.components)
        weight = self.weight * other.weight
        if self.place == other.place:
            return weight * power(self.unweighted, 2.0)
        return weight * _applied("product", [self.unweighted, other.unweighted])

    __radd__ = __add__
    __rmul__ = __mul__

    @property
    def real(self) -> "Real":
        return self

    @property
    def imag(self) -> float:
        return 0.0

    def conjugate(self) -> "Real":
        return self

    @property
    def unweighted(self) -> "Real":
        return self if self.weight == 1 else replace(self, weight=1.0)


Value = Real | float


def place_of(recorder: Recorder, value: Value) -> int:
    """The node that has this value."""
    return recorder.tape.node(_item(value))


def _item(value: Value) -> Item:
    if not isinstance(value, Real):
        require_finite([value])
        return float(value)
    require_finite([value.weight])
    return value.place if value.weight == 1 else Scaled(value.weight, value.place)


def _applied(operation: str, arguments: Sequence[Value]) -> Real:
    recorder = next(each.recorder for each in arguments if isinstance(each, Real))
    made = recorder.tape.apply(operation, [_item(argument) for argument in arguments])
    if isinstance(made, Scaled):
        return Real(recorder, made.place, made.weight)
    return Real(recorder, recorder.tape.node(made))


def total(terms: Iterable[Value]) -> Value:
    constant = 0.0
    alike: dict[int, Real] = {}
    for term in terms:
        if not isinstance(term, Real):
            constant += term
        elif term.place in alike:
            alike[term.place] = replace(term, weight=alike[term.place].weight + term.weight)
        else:
            alike[term.place] = term
    kept: list[Value] = [term for term in alike.values() if term.weight]
    if not kept:
        return constant
    if constant:
        kept.append(constant)
    return kept[0] if len(kept) == 1 else _applied("sum", kept)


def function(name: str, a: Value) -> Value:
    """exp, log, sin and the like."""
    if not isinstance(a, Real):
        return _of_a_constant(getattr(math, name), a)
    result = _applied(name, [a])
    if name == "log":
        require_nonnegative(a, implied_by=result)
    return result


def power(a: Value, p: float) -> Value:
    """Only a whole p takes a negative a."""
    if not isinstance(a, Real):
        return _of_a_constant(math.pow, a, p)
    if p in (0, 1):
        return a if p else 1.0
    is_whole = p % 1 == 0
    if a.radicand and (is_whole or a.weight > 0):
        is_real_modulus = len(a.components) == 1
        if not is_real_modulus:  # |z|ᵖ = (|z|²)^(p/2)
            return power(a.weight, p) * power(a.radicand, p / 2)
        if p % 2 == 0:
            return power(a.weight * a.components[0], p)
    if p in (2, -1):
        return power(a.weight, p) * _applied("pow", [a.unweighted, p])
    result = _applied("pow", [a, p])
    if not is_whole:
        require_nonnegative(a, implied_by=result)
    return result


def length(components: Sequence[Value]) -> Value:
    """√(Σ a²), which is |a| for one component."""
    components = [each for each in components if each != 0]
    radicand = total(each * each for each in components)
    if not isinstance(radicand, Real):
        return math.sqrt(radicand)
    if len(components) > 1:
        root = _applied("sqrt", [radicand])
    else:
        (only,) = components
        if isinstance(only, Real) and only.radicand:
            return replace(only, weight=abs(only.weight))
        root = _applied("abs", components)
    return replace(root, radicand=radicand, components=components)


def largest(candidates: Sequence[Value]) -> Value:
    varying = [each for each in candidates if isinstance(each, Real)]
    constant = max((each for each in candidates if not isinstance(each, Real)), default=-math.inf)
    if not varying:
        return constant
    if constant > -math.inf:
        return _applied("max", [*varying, constant])
    if len(varying) == 1:
        return varying[0]
    if all(is_smooth_when_squared(each) for each in varying):
        # One root of the largest square, so that a lesser modulus may be zero.
        radicand = largest([each * each for each in varying])
        assert isinstance(radicand, Real)
        return replace(_applied("sqrt", [radicand]), radicand=radicand)
    return _applied("max", varying)


def is_smooth_when_squared(a: Value) -> bool:
    """A positive multiple of a complex modulus or a norm. A real |a| has a plain kink instead."""
    return isinstance(a, Real) and bool(a.radicand) and a.weight > 0 and len(a.components) != 1


def relative_entropy(x: Value, y: Value) -> Value:
    """x·log(x/y), which is 0 at x = 0 for any y ≥ 0."""
    if not isinstance(x, Real):
        if x == 0:
            require_nonnegative(y)
            return 0.0
        return x * (function("log", x) - function("log", y))
    result = _applied("rel_entr", [x, y])
    require_nonnegative(x, implied_by=result)
    require_nonnegative(y, implied_by=result)
    return result


def require_nonnegative(a: Value, implied_by: Real | None = None) -> None:
    """Notes the domain of the atom that is being read. It holds even if its value is unused."""
    if isinstance(a, Real):
        recorder = a.recorder
        node = implied_by.place if implied_by else None
        recorder.domains.append(Domain(recorder.atom, place_of(recorder, a), node))
    elif a < 0:
        raise Refusal(_OUTSIDE)


_OUTSIDE = "a constant is outside the function's domain. Check the data, and each divisor."


def _of_a_constant(evaluate: Any, *given: float) -> float:
    try:
        return float(evaluate(*given))
    except (ArithmeticError, ValueError):
        raise Refusal(_OUTSIDE) from None
