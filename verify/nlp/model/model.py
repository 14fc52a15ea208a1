"""What every reader makes of its file: an objective and constraints on one tape."""

import math
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from verify.nlp.model.tape import Tape

ROUNDING = 1e-6  # a relative distance that covers a point written with seven digits
MAX_CONSTRAINTS = 50_000  # so that a mistake in a model ends in a message, not out of memory

Amount = Any  # a float, or an array of them


class Variable(NamedTuple):
    name: str
    lower: float = -math.inf
    upper: float = math.inf
    initial: float = math.nan  # where the model gives none
    is_integer: bool = False  # a binary is an integer between 0 and 1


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


class Entry(NamedTuple):
    """An entry of an array is real + i·sign·imaginary. A part without a name is zero."""

    real: str | None
    imaginary: str | None
    sign: float


class Array(NamedTuple):
    """An indexed or a complex variable. Its entries' names run row by row.

    A complex entry has two names: `W[0,1].re` in `entries`, and `W[0,1].im` in `imaginary`. A
    complex scalar has the shape (). In a symmetric or Hermitian matrix, an entry below the diagonal
    repeats the names of its mirror image. None stands where there is no variable: in a gap of
    Pyomo's, or for what cvxpy holds at zero, such as the imaginary part of a Hermitian diagonal.
    """

    shape: tuple[int, ...] | None  # None if its index set has no order
    entries: tuple[str | None, ...]
    indices: tuple[object, ...] = ()
    imaginary: tuple[str | None, ...] = ()  # empty for a real array
    is_mirrored: bool = False  # symmetric, or Hermitian if it is complex
    has_zeros: bool = False  # whether None stands for a zero, and not for a gap

    @property
    def is_complex(self) -> bool:
        return bool(self.imaginary)

    def parts(self) -> Iterator[Entry]:
        """Each entry, row by row."""
        size = self.shape[-1] if self.is_mirrored and self.shape else 1
        for place, real in enumerate(self.entries):
            row, column = divmod(place % size**2, size)
            imaginary = self.imaginary[place] if self.is_complex else None
            yield Entry(real, imaginary, -1.0 if row > column else 1.0)


class MatrixInequality(NamedTuple):
    """The Hermitian matrix real + i·imaginary is positive semidefinite. Both go row by row."""

    name: str
    real: tuple[tuple[int, ...], ...]  # places on the tape
    imaginary: tuple[tuple[int, ...], ...] = ()  # empty for a real matrix

    @property
    def places(self) -> list[int]:
        return [place for row in (*self.real, *self.imaginary) for place in row]

    def moved(self, new_places: Mapping[int, int]) -> "MatrixInequality":
        """The same on another tape."""
        real, imaginary = (
            tuple(tuple(new_places[place] for place in row) for row in part)
            for part in (self.real, self.imaginary)
        )
        return MatrixInequality(self.name, real, imaginary)


@dataclass(frozen=True, eq=False)
class Model:
    """`variables` go by their columns. Nothing changes a model or its tape once it is made."""

    tape: Tape
    variables: tuple[Variable, ...]
    objective: Objective
    constraints: tuple[Constraint, ...]
    eliminated: tuple[Eliminated, ...] = ()
    arrays: Mapping[str, Array] = field(default_factory=dict)
    matrix_inequalities: tuple[MatrixInequality, ...] = ()


def integer_columns(model: Model) -> list[int]:
    return [column for column, variable in enumerate(model.variables) if variable.is_integer]


def complex_pairs(model: Model) -> list[tuple[int, int]]:
    """The columns of the real and the imaginary part, for each complex entry that has both."""
    columns = {variable.name: column for column, variable in enumerate(model.variables)}
    return [
        (columns[real], columns[imaginary])
        for array in model.arrays.values()
        for real, imaginary, sign in array.parts()
        if sign > 0 and real in columns and imaginary in columns
    ]


def owners_of(model: Model) -> dict[int, str]:
    """For each node in use, the name of an objective or constraint that uses it."""
    owners = {place: each.name for each in model.matrix_inequalities for place in each.places}
    owners |= {row.body: row.name for row in reversed(model.constraints)}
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


def relative_violation(excess: Amount, size_of_terms: Amount) -> Amount:
    """Between 0 and 1. verify/nlp/measures/violation.py says what the terms' size is."""
    return excess / (size_of_terms + excess)
