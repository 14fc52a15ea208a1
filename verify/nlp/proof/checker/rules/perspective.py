"""The tangent of a term that a binary variable switches off."""

from flint import arb

from verify.nlp.model.intervals import Interval
from verify.nlp.proof.checker import lines
from verify.nlp.proof.checker.forms import ONE, UNIT, ZERO, Form, Key, Rejected, add, require
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.rules.arguments import Numbers, as_place, as_unary, counted


def perspective(region: Region, key: Key, side: int, numbers: Numbers) -> Form:
    """f(a) ≥ its tangent + h·[z = off], if f exceeds the tangent by h wherever the binary z is off.

    If z = off leaves a only one value, this is a tangent of the perspective of f.
    """
    node = as_unary(region, key)
    argument = node.arguments[0]
    point, z, off = counted(numbers, 3)
    integers = region.integers
    if integers is None or z not in integers.binaries or off not in (0, 1):
        raise Rejected("its switch must be a binary variable, and one of its values")
    if_off = integers.ranges_if(int(z), off)
    if if_off is None or argument not in if_off:
        raise Rejected("the switch is never off, or does nothing to the term")
    slope, height = lines.tangent(node, region.ranges[argument], side, point)
    excess = _least(arb(side), if_off[as_place(key)]) + _least(-side * slope, if_off[argument])
    excess -= side * height
    require(excess.is_finite(), "the term has no finite range while it is off")
    is_off: Form = {int(z): UNIT} if off else {ONE: UNIT, int(z): -UNIT}
    form = add({ONE: height}, slope, region.forms[argument])
    return add(form, side * excess, is_off)


def _least(weight: arb, span: Interval) -> arb:
    """Of weight·v, for v in the span. Not finite if there is none."""
    low, high = map(arb, span)
    if weight.is_zero():
        return ZERO
    if weight > 0:
        return weight * low
    return weight * high if weight < 0 else (weight * low).min(weight * high)
