"""Newton's method in floats, for the digits that IPOPT's tolerance left out.

These are guesses, at a fraction of the cost of `kkt_point.polished`, which serves where they fail.
"""

import numpy as np

from verify.nlp.local.algebra import Triplets
from verify.nlp.local.saddle import Saddle
from verify.nlp.search.solver import End, Solver
from verify.vector import Vector

_MOST_CHANGES = 8  # of the set of limits that are held
_MOST_DENSE = 50_000  # entries of the Jacobian


def refined(solver: Solver, end: End) -> Vector | None:
    """At first a limit is held if IPOPT's multiplier on it outweighs its slack. Then those that are
    crossed are taken in, and those that pull are let go."""
    program, solve, x = solver.program, end.solve, end.x.copy()
    if solve is None or len(solve.x) != len(x):
        return None
    count, scales, pattern = len(x), solver.problem.scales(x), program.buffers["jacobian"]
    slopes = abs(program.jacobian_entries(x)) * scales[pattern.columns]
    # Bounds and constraints alike, the bounds first.
    sizes = np.concatenate([scales, np.bincount(pattern.rows, slopes, pattern.shape[0])])
    lower = np.concatenate([program.lower, program.constraint_lower])
    upper = np.concatenate([program.upper, program.constraint_upper])
    pushes = np.concatenate([solve.bound_multipliers, solve.multipliers])
    change, values = solver.cost_change(x, scales) or 1.0, np.concatenate([x, program.bodies(x)])
    limits = np.where(values - lower < upper - values, lower, upper)
    pressure = np.clip(abs(pushes) * sizes / change, 1e-9, 1e-3)
    is_held = ((lower == upper) | (abs(values - limits) < pressure * sizes)) & (sizes > 0)
    for _ in range(_MOST_CHANGES):
        x[is_held[:count]], multipliers = (
            limits[:count][is_held[:count]],
            (pushes * is_held)[count:],
        )
        if not _newton(solver, x, multipliers, ~is_held[:count], is_held[count:], limits[count:]):
            return None
        values = np.concatenate([x, program.bodies(x)])
        pushes = np.concatenate([-program.lagrangian_gradient(x, multipliers), multipliers])
        is_crossed = (
            ~is_held & (np.maximum(lower - values, values - upper) > 1e-15 * sizes) & (sizes > 0)
        )
        outward = np.where(limits == upper, pushes, -pushes) * sizes
        is_pulling = is_held & (lower < upper) & (outward < -1e-14 * change)
        if not (is_crossed.any() or is_pulling.any()):
            x[abs(x) < 1e-15 * solver.problem.sizes(x)] = 0  # an exact zero is quicker to prove
            return np.clip(x, program.lower, program.upper)
        limits = np.where(is_crossed, np.clip(values, lower, upper), limits)
        is_held = is_held & ~is_pulling | is_crossed
    return None


def _newton(
    solver: Solver, x: Vector, multipliers: Vector, is_free: Vector, is_held: Vector, limits: Vector
) -> bool:
    """Moves x and the multipliers in place, and says whether they settled."""
    program, free, rows = solver.program, np.flatnonzero(is_free), np.flatnonzero(is_held)
    jacobian, hessian = program.buffers["jacobian"], program.buffers["hessian"]
    column_of, row_of = np.cumsum(is_free) - 1, np.cumsum(is_held) - 1
    kept = np.flatnonzero(is_held[jacobian.rows] & is_free[jacobian.columns])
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
    system = Saddle(curvature, slopes, solver.problem.scales(x)[free], is_damped=True)
    sizes = solver.problem.sizes(x)[free]
    for _ in range(6):
        gradient = program.lagrangian_gradient(x, multipliers)
        step = -system.solve(np.concatenate([gradient[free], (program.bodies(x) - limits)[rows]]))
        x[free] += step[: len(free)]
        multipliers[rows] += step[len(free) :]
        if not 1e-14 < (length := abs(step[: len(free)] / sizes).max(initial=0)) < 0.1:
            break
    return bool(length < 1e-9)


def onto_the_limits(solver: Solver, end: End) -> End:
    """Mend a tolerated violation by Gauss-Newton steps, however slowly they converge.

    At a cusp, a violation of 1e-12 buys 1e-4 of the objective.
    """
    program, problem, pattern = solver.program, solver.problem, solver.program.buffers["jacobian"]
    is_nearly_feasible = end.violation <= solver.tolerance or end.has_converged
    if not (end.violation and is_nearly_feasible) or np.prod(pattern.shape) > _MOST_DENSE:
        return end
    x, sizes, length = end.x.copy(), problem.sizes(end.x), np.inf
    for bound in (program.lower, program.upper):
        x = np.where(abs(x - bound) < 1e-9 * sizes, bound, x)
    moves = sizes * ((program.lower < x) & (x < program.upper))
    is_held = program.constraint_lower == program.constraint_upper
    for _ in range(100):
        bodies, matrix = program.bodies(x), np.zeros(pattern.shape)
        excess = bodies - np.clip(bodies, program.constraint_lower, program.constraint_upper)
        matrix[pattern.rows, pattern.columns] = program.jacobian_entries(x) * moves[pattern.columns]
        norms = abs(matrix).max(axis=1, initial=0)
        before = np.inf if np.any(excess[~is_held]) else length  # a new limit may need long steps
        is_held |= excess != 0
        rows = np.flatnonzero(is_held & (norms > 0))
        if not (len(rows) and np.isfinite(matrix).all() and np.isfinite(excess).all()):
            break
        step = np.linalg.lstsq(matrix[rows] / norms[rows, None], excess[rows] / norms[rows])[0]
        length = abs(step).max()
        if not 1e-17 < length < min(before, 1e-2):
            break
        x = np.clip(x - step * moves, program.lower, program.upper)
    mended = solver.end(x, end.solve)
    return mended if mended.violation < end.violation else end
