"""Newton's method in floats, for the digits that IPOPT's tolerance left out.

These are guesses, at a fraction of the cost of `kkt_point.polished`, which serves where they fail.
"""

import numpy as np

from verify.nlp.exact.standard_form import Indices
from verify.nlp.local.algebra import Triplets
from verify.nlp.local.saddle import Saddle
from verify.nlp.model.model import ROUNDING
from verify.nlp.reductions.symmetry import slice_normals
from verify.nlp.search.solver import Candidate, Solver
from verify.vector import Vector
from verify.verdicts import WITNESS_DISTANCES

_LAST_DIGIT = 1e-15  # relative: a few roundings of a float
FLOAT_NOISE = 10 * _LAST_DIGIT  # what those add up to in a sum or a linear solve
_MOST_CHANGES = 8  # of the active set; IPOPT's guess of it is seldom far off
_MOST_NEWTON_STEPS = 6  # each doubles the digits, so more mean that it does not converge
_LONGEST_NEWTON_STEP = 0.1  # in sizes: a longer one leaves the point that was to be refined
_CONVERGED = 1e-3 * ROUNDING  # a last step, or a slack, that no verdict can notice
_WIDEST_ACTIVE_SLACK = WITNESS_DISTANCES[1]  # a barrier leaves less, whatever the multiplier
_MOST_PROJECTION_STEPS = 100  # at a cusp each only halves the distance
_SHORTEST_STEP = _LAST_DIGIT / 100  # in sizes: it changes no float
_MOST_DENSE = 50_000  # entries of the Jacobian, of which each step takes a dense factorisation


def refined(solver: Solver, candidate: Candidate) -> Vector | None:
    """An active-set method. At first a limit is active if its multiplier outweighs its slack.

    Then violated limits are added, and those whose multipliers have the wrong sign are dropped.
    """
    program = solver.program
    solve = candidate.solve
    x = candidate.x.copy()
    if solve is None or len(solve.x) != len(x):
        return None
    scales = solver.problem.scales(x)
    change = solver.cost_change(x, scales) or 1.0
    pattern = program.buffers["jacobian"]
    slopes = abs(program.jacobian_entries(x)) * scales[pattern.columns]

    # These arrays hold bounds and constraints alike, the bounds first.
    bounds, constraints = slice(len(x)), slice(len(x), None)
    sizes = np.concatenate([scales, np.bincount(pattern.rows, slopes, pattern.shape[0])])
    lower = np.concatenate([program.lower, program.constraint_lower])
    upper = np.concatenate([program.upper, program.constraint_upper])
    duals = np.concatenate([solve.bound_multipliers, solve.multipliers])
    values = np.concatenate([x, program.bodies(x)])
    limits = np.where(values - lower < upper - values, lower, upper)
    active_slack = np.clip(abs(duals) * sizes / change, _CONVERGED, _WIDEST_ACTIVE_SLACK) * sizes
    is_active = ((lower == upper) | (abs(values - limits) < active_slack)) & (sizes > 0)

    for _ in range(_MOST_CHANGES):
        x = np.where(is_active[bounds], limits[bounds], x)
        multipliers = (duals * is_active)[constraints]
        is_free = ~is_active[bounds]
        if not _newton(
            solver, x, multipliers, is_free, is_active[constraints], limits[constraints]
        ):
            return None
        values = np.concatenate([x, program.bodies(x)])
        duals = np.concatenate([-program.lagrangian_gradient(x, multipliers), multipliers])
        excess = np.maximum(lower - values, values - upper)
        is_violated = ~is_active & (excess > _LAST_DIGIT * sizes) & (sizes > 0)
        outward = np.where(limits == upper, duals, -duals) * sizes
        has_wrong_sign = is_active & (lower < upper) & (outward < -FLOAT_NOISE * change)
        if not (is_violated.any() or has_wrong_sign.any()):
            x[abs(x) < _LAST_DIGIT * solver.problem.sizes(x)] = 0  # exact zeros are quick to prove
            return np.clip(x, program.lower, program.upper)
        limits = np.where(is_violated, np.clip(values, lower, upper), limits)
        is_active = is_active & ~has_wrong_sign | is_violated
    return None


def _newton(
    solver: Solver,
    x: Vector,
    multipliers: Vector,
    is_free: Vector,
    is_active: Vector,
    limits: Vector,
) -> bool:
    """Moves x and the multipliers in place, and says whether they converged."""
    program = solver.program
    free, rows = np.flatnonzero(is_free), np.flatnonzero(is_active)
    jacobian, hessian = program.buffers["jacobian"], program.buffers["hessian"]
    column_of, row_of = np.cumsum(is_free) - 1, np.cumsum(is_active) - 1
    kept = np.flatnonzero(is_active[jacobian.rows] & is_free[jacobian.columns])
    upper = np.flatnonzero(is_free[hessian.rows] & is_free[hessian.columns])
    lower = upper[hessian.rows[upper] != hessian.columns[upper]]
    curvature = Triplets(
        column_of[np.concatenate([hessian.rows[upper], hessian.columns[lower]])],
        column_of[np.concatenate([hessian.columns[upper], hessian.rows[lower]])],
        program.hessian_entries(x, multipliers)[np.concatenate([upper, lower])],
        len(free),
    )
    places = row_of[jacobian.rows[kept]], column_of[jacobian.columns[kept]]
    slopes = Triplets(*places, program.jacobian_entries(x)[kept], len(rows))
    if solver.has_cheap_starts:
        slopes = _with_the_slice(solver, x, free, slopes)
    no_drift = np.zeros(slopes.height - len(rows))
    system = Saddle(curvature, slopes, solver.problem.scales(x)[free], is_damped=True)
    sizes = solver.problem.sizes(x)[free]
    for _ in range(_MOST_NEWTON_STEPS):
        gradient = program.lagrangian_gradient(x, multipliers)
        residuals = (program.bodies(x) - limits)[rows]
        step = -system.solve(np.concatenate([gradient[free], residuals, no_drift]))
        x[free] += step[: len(free)]
        multipliers[rows] += step[len(free) : len(free) + len(rows)]
        length = abs(step[: len(free)] / sizes).max(initial=0)
        if not FLOAT_NOISE < length < _LONGEST_NEWTON_STEP:
            break
    return bool(length < _CONVERGED)


def _with_the_slice(solver: Solver, x: Vector, free: Indices, jacobian: Triplets) -> Triplets:
    """One more row for each direction of a symmetry, along which Newton's steps would drift."""
    problem = solver.problem
    normals = slice_normals(problem.symmetry.tangents(x), problem.sizes(x))[:, free]
    rows, columns = normals.nonzero()
    return Triplets(
        np.concatenate([jacobian.rows, jacobian.height + rows]),
        np.concatenate([jacobian.columns, columns]),
        np.concatenate([jacobian.entries, normals[rows, columns]]),
        jacobian.height + len(normals),
    )


def projected(solver: Solver, candidate: Candidate) -> Candidate:
    """Mend a tolerated violation by Gauss-Newton steps, however slowly they converge.

    At a cusp, a violation of 1e-12 gains 1e-4 of the objective.
    """
    program = solver.program
    pattern = program.buffers["jacobian"]
    is_nearly_feasible = candidate.violation <= solver.tolerance or candidate.has_converged
    if not (candidate.violation and is_nearly_feasible) or np.prod(pattern.shape) > _MOST_DENSE:
        return candidate
    x = candidate.x.copy()
    sizes = solver.problem.sizes(x)
    length = np.inf
    for bound in (program.lower, program.upper):
        x = np.where(abs(x - bound) < _CONVERGED * sizes, bound, x)
    moves = sizes * ((program.lower < x) & (x < program.upper))
    is_active = program.constraint_lower == program.constraint_upper
    for _ in range(_MOST_PROJECTION_STEPS):
        bodies = program.bodies(x)
        excess = bodies - np.clip(bodies, program.constraint_lower, program.constraint_upper)
        matrix = np.zeros(pattern.shape)
        matrix[pattern.rows, pattern.columns] = program.jacobian_entries(x) * moves[pattern.columns]
        norms = abs(matrix).max(axis=1, initial=0)
        # Steps must shrink, but a newly violated limit may need a long one.
        before = np.inf if np.any(excess[~is_active]) else length
        is_active |= excess != 0
        rows = np.flatnonzero(is_active & (norms > 0))
        if not (len(rows) and np.isfinite(matrix).all() and np.isfinite(excess).all()):
            break
        step = np.linalg.lstsq(matrix[rows] / norms[rows, None], excess[rows] / norms[rows])[0]
        length = abs(step).max()
        if not _SHORTEST_STEP < length < min(before, WITNESS_DISTANCES[0]):
            break
        x = np.clip(x - step * moves, program.lower, program.upper)
    mended = solver.evaluate(x, candidate.solve)
    return mended if mended.violation < candidate.violation else candidate
