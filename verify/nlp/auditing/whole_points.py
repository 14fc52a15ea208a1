"""Feasible points for starts and checks, in a model that may have integers.

A random move would leave the whole values. So the integers are held, and points.py works on the
continuous model that is left.
"""

import math
from collections.abc import Sequence
from itertools import chain, zip_longest

import numpy as np

from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.points import expansion_points, interior_point, off_bounds
from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.integer.assignments import rounded
from verify.nlp.integer.subproblems import Subproblems
from verify.nlp.reductions.integers import IntegersHeld
from verify.nlp.search.solver import Solver
from verify.vector import Mask, Vector

_MOST_ASSIGNMENTS = 6  # each costs a compiled model


def feasible_near(numeric: NumericModel, x: Vector, is_free: Mask | bool = True) -> Vector | None:
    """Only the free entries move. Integers are rounded as far as the linear constraints allow."""
    problem = numeric.problem
    if not len(problem.integers):
        return interior_point(numeric, x, is_free)
    trial = rounded(Subproblems(numeric.solver), problem.reductions.forward(x))
    solved = np.where(is_free, problem.reductions.back(trial.x), x)
    wanted = x.copy()
    wanted[problem.integers] = solved[problem.integers]
    if np.any(wanted[problem.integers] % 1):
        return None
    held = IntegersHeld(numeric.model, wanted)
    inner = _numeric_model(numeric, held)
    is_inner_free = np.broadcast_to(is_free, len(x))[held.columns]
    for guess in (wanted, solved):
        found: Vector | None = held.forward(guess)
        if inner:
            start = np.where(is_inner_free, off_bounds(inner, held.forward(guess)), held.forward(x))
            found = interior_point(inner, start, is_inner_free)
        if found is not None and numeric.is_feasible(np.where(is_free, held.back(found), x)):
            return np.where(is_free, held.back(found), x)
    return None


def check_points(
    numeric: NumericModel,
    suspects: Sequence[Vector],
    visited: Sequence[Vector],
    wanted: int,
    seed: int,
) -> list[Vector]:
    """As `expansion_points`. With integers, at a few of the assignments that the runs took."""
    integers = numeric.problem.integers
    if not len(integers):
        return expansion_points(numeric, suspects, visited, wanted, seed)
    by_assignment: dict[tuple[float, ...], list[Vector]] = {}
    for x in filter(numeric.is_feasible, [*suspects, *visited]):
        by_assignment.setdefault(tuple(np.round(x[integers])), []).append(x)
    groups = list(by_assignment.values())[:_MOST_ASSIGNMENTS]
    each = [_with_held(numeric, group, math.ceil(wanted / len(groups)), seed) for group in groups]
    in_turn = chain.from_iterable(zip_longest(*each))
    return [x for x in in_turn if x is not None and numeric.is_feasible(x)][:wanted]


def _with_held(numeric: NumericModel, alike: list[Vector], wanted: int, seed: int) -> list[Vector]:
    held = IntegersHeld(numeric.model, alike[0])
    inner = _numeric_model(numeric, held)
    visited = list(map(held.forward, alike))
    points = expansion_points(inner, [], visited, wanted, seed) if inner else visited[:1]
    return list(map(held.back, points))


def _numeric_model(numeric: NumericModel, held: IntegersHeld) -> NumericModel | None:
    """None if no variable is left."""
    if not held.model.variables:
        return None
    whole = numeric.solver
    inner = NumericModel(Solver(StandardForm(held.model), whole.build, whole.tolerances))
    inner.typical = numeric.typical[held.columns]
    return inner
