"""Turn an expansion point's free phases to where the step wants them.

A step may fix a phase that the model leaves free, as by Im(hᴴw) = 0. It then cuts off the point,
but not an equivalent one on its orbit, and it is at that one that the two must be compared.
"""

from collections.abc import Callable

import numpy as np
from scipy import linalg, optimize

from verify.nlp.auditing.checks.subproblem import Subproblem
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.step.call import StepCall, StepFailed
from verify.nlp.auditing.step.differences import spread_of
from verify.nlp.auditing.step.solution import solution
from verify.nlp.local.algebra import finite
from verify.vector import Mask, Vector

_MOST_ROUNDS = 40  # a fixed phase takes five; one that the objective alone prefers takes dozens
_FIRST_RADIUS = 1.0  # in scales, about a radian
_SHRINKING = 0.25  # of a move that did not help: the next trust region
_SETTLED = 1e-10  # in scales; a shorter move is below the solver's accuracy
_LEAST_RADIUS = 1e-6  # in scales; so small a turn changes the merit by its square
_LEAST_GAIN = 1e-9  # of the merit; less is the solver's noise
_WANTED_SLACK = 3  # in scales; more than a turn can give, so that a loose limit still pulls
_TURNS = 3  # each reaches a right angle at most, and a phase may be off by two
_OFFSET = 0.5  # in scales; one search starts so far off, as the opposite phase is stationary too
_MOST_EVALUATIONS = 20  # in one turn; Newton's method on a phase takes five
_RANK_TOLERANCE = 1e-7  # a beam that is zero but for a solver's noise has no phase


def subproblem_at(call: StepCall, numeric: NumericModel, turns: bool) -> Subproblem:
    """If it `turns`, the step is called again at the equivalent point that it prefers."""
    subproblem = Subproblem(call, numeric)
    if not turns:
        return subproblem
    if subproblem.built.is_affine and _orbit_directions(subproblem, subproblem.x).size:
        for turn in (_admitted_on_orbit, _preferred_on_orbit):
            x = turn(subproblem)
            has_turned = np.any(abs(x - subproblem.x) > _SETTLED * subproblem.scales)
            if has_turned and numeric.is_feasible(x):
                subproblem = Subproblem(call.at(x), numeric)
    subproblem.orbit = _orbit_directions(subproblem, subproblem.x)
    return subproblem


def _orbit_directions(subproblem: Subproblem, x: Vector) -> Vector:
    """Orthonormal columns: the moves along x's orbit that change none of the held variables."""
    problem = subproblem.numeric.unboxed
    forward, back = problem.reductions.forward(x), problem.reductions.back
    tangents = [
        back(forward + each) - back(forward) for each in problem.symmetry.tangents(forward).T
    ]
    scaled = np.array(tangents).T / subproblem.scales[:, None]
    held = np.delete(scaled, subproblem.columns, axis=0)
    if held.size:
        scaled = scaled @ linalg.null_space(held, _RANK_TOLERANCE)
    moves = scaled[subproblem.columns]
    return linalg.orth(moves, _RANK_TOLERANCE) if moves.size else moves


def _admitted_on_orbit(subproblem: Subproblem) -> Vector:
    """Without a solver, which at a wrong phase has poor units to work in.

    The step's own variables stay as in its solution. Its inequalities then tell Re(hᴴw) > 0 from
    the opposite phase, and its equalities fix the phase to the last digit.
    """
    built, scaling = subproblem.built, subproblem.scaling
    try:
        z = solution(built, subproblem.numeric.full_scales(built.full_x), scaling).z
    except StepFailed:
        z = scaling.centre
    sizes = spread_of(built.excesses, z, scaling.around(z).scales)
    sizes = np.where(sizes > 0, sizes, np.inf)

    def misses(rows: Mask) -> Callable[[Vector], Vector]:
        def at(x: Vector) -> Vector:
            excess = built.excesses(subproblem.standing_for(x, z)) / sizes
            shortfall = np.maximum(excess + _WANTED_SLACK, 0)
            return finite(np.where(built.is_equality, excess, shortfall)[rows])

        return at

    x = subproblem.x
    if not built.is_equality.all():
        x = _least_squares_turn(subproblem, x, misses(~built.is_equality), first_length=_OFFSET)
    for rows in (~built.is_equality, built.is_equality & ~subproblem.uses_auxiliaries):
        for _ in range(_TURNS if rows.any() else 0):
            x = _least_squares_turn(subproblem, x, misses(rows))
    return x


def _least_squares_turn(
    subproblem: Subproblem, x: Vector, misses: Callable[[Vector], Vector], first_length: float = 0
) -> Vector:
    """x itself, unless a turn lessens the misses."""
    directions = _orbit_directions(subproblem, x)
    columns = subproblem.columns

    def turned(lengths: Vector) -> Vector:
        ahead = x.copy()
        ahead[columns] += subproblem.scales[columns] * (directions @ lengths)
        return _aligned(subproblem.numeric, x, ahead)

    found = optimize.least_squares(
        lambda lengths: misses(turned(lengths)),
        np.full(directions.shape[1], first_length, dtype=float),
        gtol=_SETTLED,
        max_nfev=_MOST_EVALUATIONS,
    )
    return turned(found.x) if np.linalg.norm(found.fun) < np.linalg.norm(misses(x)) else x


def _preferred_on_orbit(subproblem: Subproblem) -> Vector:
    """The point of the orbit that the step admits and rates best, by a trust-region method."""
    numeric, columns = subproblem.numeric, subproblem.columns

    def move_to(x: Vector) -> Vector:
        return ((x - subproblem.x) / subproblem.scales)[columns]

    def merit_of(x: Vector) -> float:
        return subproblem.merit(subproblem.fit(move_to(x)))

    x = subproblem.x
    merit = merit_of(x)
    radius = _FIRST_RADIUS
    for _ in range(_MOST_ROUNDS):
        fit = subproblem.fit_along(move_to(x), _orbit_directions(subproblem, x), radius)
        trial = _aligned(numeric, x, subproblem.point(fit.z))
        length = float(np.linalg.norm(move_to(trial) - move_to(x)))
        if not (length > _SETTLED and np.isfinite(fit.relaxation)):
            break
        trial_merit = merit_of(trial)
        if trial_merit < merit - _LEAST_GAIN:
            x, merit = trial, trial_merit
        else:
            radius = _SHRINKING * min(radius, length)
            if radius < _LEAST_RADIUS:
                break
    return x


def _aligned(numeric: NumericModel, x: Vector, to: Vector) -> Vector:
    reductions = numeric.unboxed.reductions
    turned = numeric.unboxed.symmetry.aligned(reductions.forward(x), reductions.forward(to))
    return reductions.back(turned)
