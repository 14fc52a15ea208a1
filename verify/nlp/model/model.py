"""What every reader makes of its file: an objective and constraints on one tape."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

from verify.nlp.model.tape import Tape

ROUNDING = 1e-6  # a relative distance that covers a point written with seven digits
MAX_CONSTRAINTS = 50_000


class Variable(NamedTuple):
    name: str
    lower: float = -math.inf
    upper: float = math.inf
    initial: float = math.nan  # where the model gives none


class Constraint(NamedTuple):
    """lower ≤ body ≤ upper"""

    name: str
    body: int  # a place on the tape
    lower: float
    upper: float


class Objective(NamedTuple):
    name: str
    body: int
    sense: float  # 1 for a minimum, −1 for a maximum


class Eliminated(NamedTuple):
    """A variable that is not on the tape: it is fixed at its initial value, or nothing uses it."""

    variable: Variable
    is_fixed: bool
    is_integer: bool = False


class Array(NamedTuple):
    """An indexed variable. Its entries' names run row by row, with None where it has a gap."""

    shape: tuple[int, ...] | None  # None if its index set has no order
    entries: tuple[str | None, ...]
    indices: tuple[object, ...] = ()


class ConstantViolation(NamedTuple):
    """A limit on something that no free variable moves, which is broken whatever the point."""

    name: str
    kind: str
    side: str
    limit: float
    value: float
    violation: float
    why: str


@dataclass(frozen=True, eq=False)
class Model:
    """`variables` go by their columns. Nothing changes a model or its tape once it is made."""

    tape: Tape
    variables: tuple[Variable, ...]
    objective: Objective
    constraints: tuple[Constraint, ...]
    eliminated: tuple[Eliminated, ...] = ()
    arrays: Mapping[str, Array] = field(default_factory=dict)


def owners_of(model: Model) -> dict[int, str]:
    """For each node in use, the name of an objective or constraint that uses it."""
    owners = {row.body: row.name for row in reversed(model.constraints)}
    owners[model.objective.body] = model.objective.name
    for place in reversed(range(len(model.tape.nodes))):
        if place in owners:
            for argument in model.tape.nodes[place].arguments:
                owners.setdefault(argument, owners[place])
    return owners


def sides(lower: float, upper: float) -> list[tuple[str, float]]:
    """The limits that there are, each with its side: lower, upper or equal."""
    if lower == upper:
        return [("equal", lower)]
    return [pair for pair in (("lower", lower), ("upper", upper)) if math.isfinite(pair[1])]


def crossed(
    limited: Variable | Constraint, value: float, size: float, why: str
) -> Iterator[ConstantViolation]:
    kind = "bound" if isinstance(limited, Variable) else "constraint"
    for side, limit in sides(limited.lower, limited.upper):
        excess = {"lower": limit - value, "upper": value - limit}.get(side, abs(value - limit))
        if excess > 0:
            yield ConstantViolation(
                limited.name, kind, side, limit, value, excess / max(size, abs(limit)), why
            )


def outside_bounds(eliminated: Eliminated, value: float) -> Iterator[ConstantViolation]:
    variable = eliminated.variable
    said = (
        f"{variable.name} is {'fixed at' if eliminated.is_fixed else 'unused, and is'} {value:.9g}"
    )
    reach = max((abs(limit) for _, limit in sides(variable.lower, variable.upper)), default=0.0)
    size = max(abs(value), min(reach, 1.0) or 1.0)
    yield from crossed(variable, value, size, f"{said}, outside its bounds")
    if eliminated.is_integer and (off := abs(value - round(value))):
        why = f"{said}, which is no whole number"
        yield ConstantViolation(variable.name, "bound", "equal", round(value), value, off, why)
