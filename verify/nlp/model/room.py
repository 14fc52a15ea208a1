"""The variables that a model's constraints leave only one value, found in exact fractions."""

import math
from collections.abc import Iterator
from fractions import Fraction
from typing import NamedTuple

from verify.nlp.model.model import Model, owners_of
from verify.nlp.model.tape import Tape

_CONSTANT = -1  # its place among the terms of `Tape.multiplied_out`
_MOST_NESTED = 4  # as in a power of the root of a sum of squares

Exact = Fraction | float  # a float only for an infinite limit


class _Inequality(NamedTuple):
    """Σ weight·x[column] + norms ≤ limit. The norms are positive unless `in_norms` all vanish."""

    weights: dict[int, Fraction]
    in_norms: set[int]
    limit: Fraction


def without_room(model: Model) -> dict[int, float]:
    """By their columns, with that value. Only variables in use count, and some may be missed."""
    lower = [_exact(variable.lower) for variable in model.variables]
    upper = [_exact(variable.upper) for variable in model.variables]
    inequalities = list(_inequalities(model))
    for weights, _, limit in inequalities:
        if len(weights) == 1:
            [(column, weight)] = weights.items()
            if weight > 0:
                upper[column] = min(upper[column], limit / weight)
            else:
                lower[column] = max(lower[column], limit / weight)
    forced = {column: low for column, low in enumerate(lower) if low == upper[column]}
    for weights, in_norms, limit in inequalities:  # p + q ≤ 0 forces both to their lower bounds
        ends = {column: (lower if w > 0 else upper)[column] for column, w in weights.items()}
        if sum(weights[column] * end for column, end in ends.items()) == limit:
            forced |= ends
            forced |= dict.fromkeys(in_norms, Fraction(0))
    forced |= dict.fromkeys(_beside_a_zero_diagonal(model), Fraction(0))
    in_use = owners_of(model)
    return {
        column: float(value)
        for column, value in forced.items()
        if model.tape.variable_nodes[column] in in_use and float(value) == value
    }


def _exact(limit: float) -> Exact:
    return Fraction(limit) if math.isfinite(limit) else limit


def _inequalities(model: Model) -> Iterator[_Inequality]:
    limited = [(row.body, row.lower, row.upper) for row in model.constraints]
    for matrix in model.matrix_inequalities:
        limited += [(row[place], 0.0, math.inf) for place, row in enumerate(matrix.real)]
    for body, lower, upper in limited:
        for sign, limit in ((1, upper), (-1, lower)):
            if math.isfinite(limit) and (found := _inequality(model.tape, sign, body, limit)):
                yield found


def _inequality(tape: Tape, sign: int, body: int, limit: float) -> _Inequality | None:
    """Of sign·(body − limit) ≤ 0, if it has that form."""
    terms = tape.multiplied_out([(sign, body)])
    found = _Inequality({}, set(), sign * Fraction(limit) - terms.pop(_CONSTANT, 0))
    for place, weight in terms.items():
        if tape.nodes[place].operation == "variable":
            found.weights[tape.nodes[place].data] = weight
        elif weight > 0 and _is_like_a_norm(tape, place, _MOST_NESTED):
            found.in_norms.update(tape.supports[place])
        else:
            return None
    return found


def _is_like_a_norm(tape: Tape, place: int, depth: int) -> bool:
    """Whether the node is zero where its variables all are, and positive elsewhere."""
    operation, arguments, data = tape.nodes[place]
    is_power = operation == "pow" and data > 0
    is_square = operation == "product" and arguments[0] == arguments[1]
    if not (depth and (is_power or is_square or operation == "abs")):
        return False
    terms = tape.multiplied_out([(1, arguments[0])])
    if _CONSTANT in terms:
        return False
    if tape.supports[place] != frozenset[int]().union(*(tape.supports[term] for term in terms)):
        return False  # a variable has cancelled, and is free
    if _sole_variable(tape, arguments[0]) is not None:
        return not is_power or data % 2 != 1  # an odd power may be negative
    return all(w > 0 and _is_like_a_norm(tape, term, depth - 1) for term, w in terms.items())


def _beside_a_zero_diagonal(model: Model) -> Iterator[int]:
    """In a semidefinite matrix, a zero on the diagonal makes its whole row zero."""
    tape = model.tape
    for matrix in model.matrix_inequalities:
        for place, row in enumerate(matrix.real):
            if tape.multiplied_out([(1, row[place])]):
                continue
            for entry in (*row, *(matrix.imaginary[place] if matrix.imaginary else ())):
                if (column := _sole_variable(tape, entry)) is not None:
                    yield column


def _sole_variable(tape: Tape, place: int) -> int | None:
    """Its column, if the node is a multiple of one variable."""
    terms = list(tape.multiplied_out([(1, place)]))
    if len(terms) != 1 or terms[0] == _CONSTANT or tape.nodes[terms[0]].operation != "variable":
        return None
    return int(tape.nodes[terms[0]].data)
