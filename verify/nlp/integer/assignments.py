"""Ways to good assignments, by quick solves alone: enumerating, rounding, diving and moving."""

import math
from collections.abc import Iterator
from itertools import product

import numpy as np

from verify.nlp.integer.domains import Box
from verify.nlp.integer.neighbours import moved, moves_from
from verify.nlp.integer.subproblems import Subproblems, Trial
from verify.vector import Vector

# An assignment costs a solve, or only an evaluation if no variable is continuous.
_FEW_SOLVES = 64
_FEW_EVALUATIONS = 4_096
_WHOLE = 1e-6  # an interior-point method stops this near to a bound
_SOLVER_NOISE = 1e-8  # of the cost without its constant


def is_better(subproblems: Subproblems, cost: float, than: float) -> bool:
    if not math.isfinite(than):
        return cost < than
    return cost < than - _SOLVER_NOISE * abs(than - subproblems.problem.offset)


def every_assignment(subproblems: Subproblems) -> Vector | None:
    """A row each, if they are few."""
    lower, upper = (bound[subproblems.integers] for bound in subproblems.box)
    is_pure = len(subproblems.integers) == len(subproblems.problem.given.variables)
    if np.prod(np.maximum(upper - lower + 1, 0)) > (_FEW_EVALUATIONS if is_pure else _FEW_SOLVES):
        return None
    if np.any(lower > upper):
        return np.zeros((0, len(lower)))
    return np.array(list(product(*map(np.arange, lower, upper + 1))))


def rounded(
    subproblems: Subproblems, x: Vector, thresholds: Vector | float = 0.5, box: Box | None = None
) -> Trial:
    """An integer goes up if its fraction passes its threshold, as far as linear rows allow.

    Those that pass by most are decided first, so that a "choose one" row keeps its favourite.
    """
    integers = subproblems.integers
    wanted = np.floor(x[integers] + 1 - thresholds)
    box = box or subproblems.box
    x = x.copy()
    for place in np.argsort(thresholds - x[integers], kind="stable"):
        column = integers[place]
        value = np.clip(wanted[place], box.lower[column], box.upper[column])
        x[column] = value
        if box.lower[column] == box.upper[column]:
            continue
        subproblems.work += 1
        for choice in (value, value + 1, value - 1):
            if narrower := _narrowed(subproblems, box, column, choice, choice):
                box = narrower
                x[column] = choice
                break
    return subproblems.held_at(x)


def dives(subproblems: Subproblems, relaxed: Trial, cutoff: float, work: int) -> Iterator[Trial]:
    """Rounds one integer at a time and solves again, and goes back where that leads nowhere.

    This is depth-first branch and bound with local solves, so it proves nothing. It gives each
    assignment that beats `cutoff` and those before it, until `work` is spent.
    """
    integers = subproblems.integers
    last_work = subproblems.work + work
    waiting = [(subproblems.box, relaxed)]  # each box with its parent's solution
    while waiting and subproblems.work < last_work:
        box, parent = waiting.pop()
        if not is_better(subproblems, parent.cost, cutoff):
            continue
        node = relaxed if box is subproblems.box else subproblems.within(box, parent.x)
        if node.has_failed and not node.is_feasible:
            node = node._replace(cost=parent.cost)
        if not is_better(subproblems, node.cost, cutoff):
            continue
        values = np.clip(node.x, *box)[integers]
        distances = abs(values - np.round(values))
        if distances.max() <= _WHOLE:
            trial = subproblems.held_at(node.x)
            if is_better(subproblems, trial.cost, cutoff):
                cutoff = trial.cost
                yield trial
            if trial.is_feasible or not distances.any():
                continue
        column = integers[distances.argmax()]
        value = values[distances.argmax()]
        sides = [(math.ceil(value), math.inf), (-math.inf, math.floor(value))]
        if value - math.floor(value) > 0.5:  # the nearer side goes last, and so is taken first
            sides.reverse()
        children = (_narrowed(subproblems, box, column, *side) for side in sides)
        waiting += [(child, node) for child in children if child]


def _narrowed(
    subproblems: Subproblems, box: Box, column: int, low: float, high: float
) -> Box | None:
    """With what the linear rows then imply for the integers. None if they cannot hold."""
    lower, upper = box.lower.copy(), box.upper.copy()
    lower[column] = max(lower[column], low)
    upper[column] = min(upper[column], high)
    if lower[column] > upper[column]:
        return None
    tight = subproblems.rows.tightened(Box(lower, upper))
    if tight is None:
        return None
    integers = subproblems.integers
    lower[integers] = tight.lower[integers]
    upper[integers] = tight.upper[integers]
    return Box(lower, upper)


def improved(subproblems: Subproblems, trial: Trial, work: int) -> Trial:
    """Moves to the first better neighbour, until there is none or `work` is spent."""
    last_work = subproblems.work + work
    moves = moves_from(subproblems, trial.x)
    while moves and subproblems.work < last_work:
        neighbour = subproblems.held_at(moved(trial.x, moves.pop(0)))
        if is_better(subproblems, neighbour.cost, trial.cost):
            trial = neighbour
            untried = set(moves)
            # A move that has just failed is likely to fail again.
            moves = sorted(moves_from(subproblems, trial.x), key=lambda move: move not in untried)
    return trial


def improved_with_repairs(subproblems: Subproblems, trial: Trial, work: int) -> Trial:
    """Goes on from an assignment that no neighbour beats, with moves of several integers.

    In a matching, every neighbour breaks a linear row. So one integer is changed, and the others
    keep their values as far as the rows allow.
    """
    last_work = subproblems.work + work
    steps = _steps_from(subproblems, trial)
    while steps and subproblems.work < last_work:
        column, value = steps.pop(0)
        box = _narrowed(subproblems, subproblems.box, column, value, value)
        repaired = rounded(subproblems, trial.x, box=box) if box else trial
        if is_better(subproblems, repaired.cost, trial.cost):
            trial = improved(subproblems, repaired, last_work - subproblems.work)
            steps = _steps_from(subproblems, trial)
    return trial


def _steps_from(subproblems: Subproblems, trial: Trial) -> list[tuple[int, float]]:
    """Each change of one integer, as its column and its new value."""
    moves = moves_from(subproblems, trial.x)
    return [(column, trial.x[column] + step) for (column, step), *others in moves if not others]
