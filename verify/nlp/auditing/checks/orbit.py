"""Turn an expansion point's free phases to where the step wants them.

A step may fix a phase that the model leaves free, as by Im(hᴴw) = 0. It then cuts off the point,
but not an equivalent one on its orbit, and it is at that one that the two must be compared.
"""

import numpy as np
from scipy import linalg

from verify.nlp.auditing.checks.subproblem import Subproblem
from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.step.call import StepCall
from verify.vector import Vector

_MOST_ROUNDS = 40  # a fixed phase takes five; one that the objective alone prefers takes dozens
_FIRST_RADIUS = 1.0  # in scales, about a radian
_SHRINKING = 0.25  # of a move that did not help: the next trust region
_SETTLED = 1e-10  # in scales; a shorter move is below the solver's accuracy
_WIDE_RADIUS = 100  # in scales: a box that holds the step's solution
_RANK_TOLERANCE = 1e-7  # a beam that is zero but for a solver's noise has no phase


def subproblem_at(call: StepCall, numeric: NumericModel, turns: bool) -> Subproblem:
    """If it `turns`, the step is called again at the equivalent point that it prefers."""
    subproblem = Subproblem(call, numeric)
    if not turns:
        return subproblem
    x = _preferred_on_orbit(subproblem)
    if x is not subproblem.x and numeric.is_feasible(x):
        subproblem = Subproblem(call.at(x), numeric)
    subproblem.orbit = _orbit_directions(subproblem, subproblem.x)
    return subproblem


def _orbit_directions(subproblem: Subproblem, x: Vector) -> Vector:
    """Orthonormal columns: the moves along x's orbit that change none of the held variables."""
    problem = subproblem.numeric.problem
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


def _preferred_on_orbit(subproblem: Subproblem) -> Vector:
    """The point of the orbit that the step admits and rates best, by a trust-region method."""
    numeric, columns = subproblem.numeric, subproblem.columns

    def move_to(x: Vector) -> Vector:
        return ((x - subproblem.x) / subproblem.scales)[columns]

    def merit_of(x: Vector) -> float:
        return subproblem.merit(subproblem.fit(move_to(x)))

    x = subproblem.x
    if not (subproblem.built.is_affine and _orbit_directions(subproblem, x).size):
        return x
    if (solution := subproblem.best(_WIDE_RADIUS)) is not None:
        guess = _aligned(numeric, x, subproblem.point(solution))
        if np.allclose(np.delete(guess, columns), np.delete(x, columns), rtol=_SETTLED, atol=0):
            x = min(x, guess, key=merit_of)
    merit = merit_of(x)
    radius = _FIRST_RADIUS
    for _ in range(_MOST_ROUNDS):
        fit = subproblem.fit_along(move_to(x), _orbit_directions(subproblem, x), radius)
        trial = _aligned(numeric, x, subproblem.point(fit.z))
        length = float(np.linalg.norm(move_to(trial) - move_to(x)))
        if not (length > _SETTLED and np.isfinite(fit.relaxation)):
            break
        trial_merit = merit_of(trial)
        if trial_merit < merit:
            x, merit = trial, trial_merit
        else:
            radius = _SHRINKING * min(radius, length)
    return x


def _aligned(numeric: NumericModel, x: Vector, to: Vector) -> Vector:
    reductions = numeric.problem.reductions
    turned = numeric.problem.symmetry.aligned(reductions.forward(x), reductions.forward(to))
    return reductions.back(turned)
