"""An AMPL .nl file as plain data."""

import gc
import math
from dataclasses import dataclass
from pathlib import Path

from verify.errors import InputError
from verify.files.text import warn
from verify.nlp.inputs.ampl.labels import arrays_of, beside, read_names
from verify.nlp.inputs.ampl.operators import Builder
from verify.nlp.inputs.ampl.segments import Segments, read_segments
from verify.nlp.model.model import Constraint, Eliminated, Model, Objective, Variable
from verify.nlp.model.pruning import pruned
from verify.nlp.model.tape import Item, Tape, TooLarge

# The segment of a constraint, an objective or a defined variable, and that of its linear terms.
_LINEAR_PART = {"C": "J", "O": "G", "V": "V"}


@dataclass(frozen=True, eq=False)
class NlModel(Model):
    columns: tuple[str, ...] = ()  # every variable of the file, in the order of a .sol file


def read_nl(path: Path) -> NlModel:
    was_collecting = gc.isenabled()
    gc.disable()  # it would search the growing tape again and again, for cycles that are not there
    try:
        return _model(read_segments(path), path)
    except TooLarge as limit:
        raise InputError(
            f"{path}: the model passes the limit of {limit}. Check a smaller instance, or give "
            "each long sum a variable and an equality of its own."
        ) from None
    finally:
        if was_collecting:
            gc.enable()


def _model(file: Segments, path: Path) -> NlModel:
    header = file.header
    columns = _names(path, ".col", "v", header.variables)
    rows = _names(path, ".row", "c", header.constraints, header.objectives)
    objective_name = rows[header.constraints] if header.objectives else "none"
    if header.objectives > 1:
        warn(
            f"{path}: has {header.objectives} objectives. "
            f"As by solvers, only {objective_name} is used."
        )
    variable_bounds = file.limits.get("b", [])
    integers = set(header.integers)
    variables = [
        Variable(name, *bounds, file.initial.get(column, math.nan), column in integers)
        for column, (name, bounds) in enumerate(zip(columns, variable_bounds, strict=True))
    ]
    fixed = {
        column: Eliminated(variable._replace(initial=variable.lower), is_fixed=True)
        for column, variable in enumerate(variables)
        if variable.is_integer and variable.lower == variable.upper
    }

    tape = Tape()
    items: dict[int, Item] = {
        column: fixed[column].variable.initial if column in fixed else tape.variable()
        for column in range(header.variables)
    }
    free = [variable for column, variable in enumerate(variables) if column not in fixed]
    bodies = _bodies(file, Builder(tape, items), rows, path)
    limits = file.limits.get("r", [])
    sense = -1.0 if 0 in file.maximised else 1.0  # of objective number 0
    model = NlModel(
        tape,
        tuple(free),
        Objective(objective_name, bodies[-1], sense),
        tuple(Constraint(rows[i], bodies[i], *limits[i]) for i in range(header.constraints)),
        tuple(fixed.values()),
        arrays_of(columns),
        columns=tuple(columns),
    )
    return pruned(model)


def _names(path: Path, suffix: str, letter: str, count: int, objectives: int = 0) -> list[str]:
    """Those in the file with this suffix beside the model, or else numbered ones, such as v0."""
    names = [f"{letter}{i}" for i in range(count)] + [f"o{i}" for i in range(objectives)]
    if file := beside(path, suffix):
        try:
            return read_names(file, len(names))
        except InputError as error:
            warn(f"{error} It is not used, so the names are {letter}0, {letter}1, …")
    return names


def _bodies(file: Segments, builder: Builder, rows: list[str], path: Path) -> list[int]:
    """Those of the constraints, and last that of the first objective, which is 0 if it lacks."""
    count = file.header.constraints
    tape = builder.tape
    bodies: dict[int, int] = {}
    for (letter, number), tokens in file.expressions.items():
        if letter == "O" and number > 0:  # a further objective
            continue
        row = count if letter == "O" else number
        try:
            linear = file.linear.get((_LINEAR_PART[letter], number), [])
            terms = builder.terms(tokens, linear)
            if letter == "V":
                builder.variables[number] = builder.item(terms)
            else:
                bodies[row] = tape.combine(terms or [(1.0, 0.0)])
        except (ArithmeticError, ValueError) as error:
            name = f"V{number}" if letter == "V" else rows[row]
            raise InputError(
                f"{path}, {name}: a constant part cannot be evaluated ({error}). "
                "Keep each constant within its function's domain."
            ) from None
    if count not in bodies:
        bodies[count] = tape.node(0.0)
    return [bodies[row] for row in range(count + 1)]
