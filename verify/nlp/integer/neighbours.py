"""The assignments next to one: an integer changes by 1, or a 1 and a 0 swap in one constraint."""

from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.integer.subproblems import Subproblems
from verify.vector import Vector

MOST_MOVES = 100_000  # that are listed; those with more are counted as having this many

Move = tuple[tuple[int, int], ...]  # each column that changes, with its step


def moves_from(subproblems: Subproblems, x: Vector) -> list[Move]:
    """Those within the bounds. The ones that gain most to first order come first."""
    slopes = np.nan_to_num(subproblems.solver.program.gradient(x), posinf=0, neginf=0).tolist()
    moves = islice(_moves(subproblems.problem, x), MOST_MOVES)
    return sorted(moves, key=lambda move: sum(step * slopes[column] for column, step in move))


def _moves(problem: StandardForm, x: Vector) -> Iterator[Move]:
    integers = problem.integers.tolist()
    may_rise = [column for column in integers if x[column] + 1 <= problem.upper[column]]
    may_fall = [column for column in integers if x[column] - 1 >= problem.lower[column]]
    yield from (((column, 1),) for column in may_rise)
    yield from (((column, -1),) for column in may_fall)
    ones = {column for column in may_fall if x[column] == 1}
    zeros = {column for column in may_rise if x[column] == 0}
    seen = set[tuple[int, int]]()
    supports = problem.given.tape.supports
    for support in dict.fromkeys(supports[row.body] for row in problem.given.constraints):
        for one, zero in product(sorted(support & ones), sorted(support & zeros)):
            if (one, zero) not in seen:
                seen.add((one, zero))
                yield (one, -1), (zero, 1)


def moved(x: Vector, move: Move) -> Vector:
    neighbour = x.copy()
    for column, step in move:
        neighbour[column] += step
    return neighbour


def in_words(problem: StandardForm, x: Vector, move: Move) -> str:
    changes = (
        f"{problem.names[column]} from {round(x[column])} to {round(x[column]) + step}"
        for column, step in move
    )
    return f"change {' and '.join(changes)}"
