"""The point in an AMPL .sol file. The solver's message and status are no evidence, so not read."""

import re
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from verify.errors import InputError
from verify.files.text import decode, quoted, read_bytes
from verify.nlp.inputs.ampl.labels import beside, read_names
from verify.nlp.inputs.nl import NlModel
from verify.nlp.model.model import Model

_OPTIONS = re.compile(r"^[ \t]*Options\s+(\d)\s", re.MULTILINE)
_COUNTS = 4  # of constraints, duals given, variables, and values given
_MOST_DIGITS = 9  # in a count, which is a 32-bit integer
_BINARY_START = 14  # bytes that hold the length of a record and the word "binary"


class _Solution(NamedTuple):
    constraints: int
    values: list[float]


def read_sol(path: Path, model: Model) -> dict[str, float]:
    constraints, values = _solution(path)
    labels = beside(path, ".col")
    if not isinstance(model, NlModel):
        if not labels:
            raise InputError(
                f"{path}: has values by position only. Put {path.stem}.col beside it, which Pyomo "
                "writes with symbolic_solver_labels=True, or give the .nl file as the model."
            )
        try:
            return dict(zip(read_names(labels, len(values)), values, strict=True))
        except InputError as error:
            raise InputError(f"{error} Give the one that was written for {path.name}.") from None
    if (len(values), constraints) != (len(model.columns), len(model.constraints)):
        raise InputError(
            f"{path}: is for {len(values):,} variables and {constraints:,} constraints, but the "
            f"model has {len(model.columns):,} and {len(model.constraints):,}. "
            "Give the .nl file that the solver read."
        )
    # The same model may have been written a second time, in another order.
    with suppress(InputError):
        if labels and set(names := read_names(labels, len(values))) == set(model.columns):
            return dict(zip(names, values, strict=True))
    return dict(zip(model.columns, values, strict=True))


def _solution(path: Path) -> _Solution:
    """After the message: Options, their number, the options, four counts, duals, values."""
    data = read_bytes(path)
    if b"binary" in data[:_BINARY_START] and b"\0" in data[:4]:
        raise InputError(
            f"{path}: the binary form of a .sol file is not read. A solver writes text if it is "
            "given text, as from AMPL's `write gNAME;`."
        )
    text = decode(data, path)
    if not (start := _OPTIONS.search(text)):
        raise InputError(
            f"{path}: has no Options block, so it is not in AMPL's .sol form. Run the solver on "
            "the .nl file with -AMPL, or give names and values as JSON or CSV."
        )
    words = text[start.end() :].split()
    options = int(start[1])
    # If the second option is 3, a tolerance follows the counts, and is counted as two options.
    has_tolerance = options > 4 and words[1:2] == ["3"]
    if has_tolerance:
        options -= 2
    counts = words[options : options + _COUNTS]
    are_counts = all(count.isdecimal() and len(count) <= _MOST_DIGITS for count in counts)
    if len(counts) < _COUNTS or not are_counts:
        raise _damaged(path, "four counts must follow its options")
    constraints, duals, variables, given = map(int, counts)
    if not given:
        raise InputError(f"{path}: the solver left no point in it. Give one that has a point.")
    first = options + _COUNTS + duals
    if has_tolerance:
        first += 1
    values = words[first : first + given]
    rest = words[first + given : first + given + 1]
    if given != variables or len(values) < given or rest not in ([], ["objno"], ["suffix"]):
        raise _damaged(path, f"it does not have the {variables:,} values that it announces")
    if not (rest or text[-1].isspace()):
        raise _damaged(path, "it ends with no line break, so its last number may have lost digits")
    return _Solution(constraints, [_number(word, path) for word in values])


def _number(word: str, path: Path) -> float:
    try:
        return float(word.upper().replace("D", "E"))  # Fortran's exponent
    except ValueError:
        raise _damaged(path, f"{quoted(word)} is no number") from None


def _damaged(path: Path, fault: str) -> InputError:
    return InputError(f"{path}: the file is damaged or cut short: {fault}. Write it again.")
