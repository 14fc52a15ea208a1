"""Limits that no free variable moves: on fixed variables, and on expressions of constants."""

import math
from collections.abc import Iterator
from typing import NamedTuple

from verify.nlp.model.intervals import EVERYTHING, Empty
from verify.nlp.model.model import (
    Constraint,
    Eliminated,
    Model,
    Variable,
    relative_violation,
    sides,
)
from verify.nlp.model.ranges import image
from verify.nlp.model.tape import CONSTANT, Tape


class ConstantViolation(NamedTuple):
    """A limit that is broken whatever the point."""

    name: str
    kind: str
    side: str
    limit: float
    value: float
    violation: float
    why: str


def constant_violations(model: Model) -> Iterator[ConstantViolation]:
    for eliminated in model.eliminated:
        if eliminated.is_fixed and math.isfinite(eliminated.variable.initial):
            yield from outside_bounds(eliminated, eliminated.variable.initial)
        elif eliminated.variable.is_integer and math.isfinite(eliminated.variable.lower):
            # Unused, it is still infeasible if even its least whole value is out of bounds.
            yield from outside_bounds(eliminated, math.ceil(eliminated.variable.lower))
    tape = model.tape
    constraints = [each for each in model.constraints if tape.degrees[each.body] == CONSTANT]
    values = _constant_values(tape) if constraints else []
    for constraint in constraints:
        operation, terms, weights = tape.nodes[constraint.body]
        value = values[constraint.body]
        size = abs(value)
        if operation == "sum":  # 0.1 + 0.2 − 0.3 is not quite zero
            pairs = zip(weights, terms, strict=True)
            size = sum(abs(weight * values[term]) for weight, term in pairs if weight)
        why = f"{constraint.name} has no free variable, and does not hold"
        yield from _crossed(constraint, value, size, size, why)


def outside_bounds(eliminated: Eliminated, value: float) -> Iterator[ConstantViolation]:
    variable = eliminated.variable
    state = "fixed at" if eliminated.is_fixed else "unused, and is"
    said = f"{variable.name} is {state} {value:.9g}"
    widest = max((abs(limit) for _, limit in sides(variable.lower, variable.upper)), default=0.0)
    typical = min(widest, 1.0) or 1.0
    yield from _crossed(variable, value, abs(value), typical, f"{said}, outside its bounds")
    if variable.is_integer and value != round(value):
        why = f"{said}, which is no whole number"
        distance = abs(value - round(value))
        yield ConstantViolation(variable.name, "bound", "equal", round(value), value, distance, why)


def _crossed(
    limited: Variable | Constraint, value: float, size: float, size_at_zero: float, why: str
) -> Iterator[ConstantViolation]:
    kind = "bound" if isinstance(limited, Variable) else "constraint"
    for side, limit in sides(limited.lower, limited.upper):
        excess = {"lower": limit - value, "upper": value - limit, "equal": abs(value - limit)}[side]
        if excess > 0:
            violation = relative_violation(excess, size if limit else size_at_zero)
            yield ConstantViolation(limited.name, kind, side, limit, value, violation, why)


def _constant_values(tape: Tape) -> list[float]:
    """NaN for a node that varies, or is not defined."""
    ranges = [EVERYTHING] * len(tape.nodes)
    for place, node in enumerate(tape.nodes):
        if tape.degrees[place] == CONSTANT:
            try:
                ranges[place] = image(node, ranges)
            except Empty:
                continue
    return [low if low == high else (low + high) / 2 for low, high in ranges]
