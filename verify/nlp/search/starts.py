"""Where the solvers begin, and the scales in which they work."""

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.solver.multistart import spread
from verify.solver.program import Program, Scaling
from verify.vector import Vector

_WIDE = 1e4  # a range of more magnitudes than this is also sampled by order of magnitude
_DECADES = 2  # of magnitudes that starts reach, since a magnitude is only a guess
_MERE_GUARD = 1e3 * _WIDE  # magnitudes: a wider range says nothing about a variable's scale
_SHARE_OF_RANGE = 1e-2  # the least scale of a variable, so that IPOPT can cross its range
_SCALING_SAMPLES = 5  # points, so that the median survives two that lie beside a pole
_LARGEST_EXPONENT = 400  # of two: the product of two scales must be a float


def draw_starts(problem: StandardForm, count: int, seed: int) -> Vector:
    """A Latin hypercube over the bounds, a row a start. The model's own point comes first.

    Where a bound is missing, a variable is spread over 1 to 100 magnitudes from its initial value,
    from its one bound or from zero.
    """
    generator = np.random.default_rng(seed)
    lower, upper, initial = problem.lower, problem.upper, problem.initial
    shares = spread(count, len(lower), generator)
    centre = np.clip(np.nan_to_num(initial), lower, upper)
    # Each start has its own reach, so that some stay close in every variable at once.
    decades = _DECADES * spread(count, 1, generator)
    reach = np.maximum(problem.magnitudes, abs(centre)) * 10**decades
    is_narrow = upper - lower < _WIDE * problem.magnitudes
    is_odd = np.arange(count)[:, None] % 2 == 1
    is_whole = np.isfinite(upper - lower) & (is_narrow | is_odd)
    low = np.where(is_whole, lower, np.maximum(lower, centre - reach))
    high = np.where(is_whole, upper, np.minimum(upper, centre + reach))
    starts = low + shares * (high - low)
    # Logarithms and roots of unbounded variables are common, and random signs would sink them all.
    every_fourth = starts[2::4]
    mirrored = np.where(centre < 0, -abs(every_fourth), abs(every_fourth))
    every_fourth[:] = np.where(np.isinf(lower) & (mirrored <= upper), mirrored, every_fourth)
    starts[0] = np.where(np.isnan(initial), starts[0], centre)
    return np.array(list(map(problem.start_near, starts))) if problem.factors else starts


@np.errstate(all="ignore")
def typical_scaling(problem: StandardForm, program: Program) -> Scaling:
    """The scales of the variables, of the constraints and of the cost: powers of two.

    A function's scale is its median change over one magnitude, at points about that far from the
    origin or the nearest bound, so no added constant and no factor changes what a solver sees.
    """
    lower, upper = problem.lower, problem.upper
    origin = np.clip(0.0, lower, upper)
    width = np.where(upper - lower < _MERE_GUARD * problem.magnitudes, upper - lower, 0)
    guesses = [problem.magnitudes, abs(origin), _SHARE_OF_RANGE * width]
    scales = _power_of_two(np.maximum.reduce(guesses))
    low, high = np.maximum(lower, origin - scales), np.minimum(upper, origin + scales)
    shares = spread(_SCALING_SAMPLES, len(scales), np.random.default_rng(0))
    pattern = program.buffers["jacobian"]
    changes = []
    for x in low + shares * (high - low):
        if not np.isfinite([program.cost(x), *program.bodies(x)]).all():
            x = np.clip(np.where(np.isnan(problem.initial), abs(x), problem.initial), lower, upper)
        rows = np.zeros(len(program.constraint_lower))
        slopes = abs(program.jacobian_entries(x)) * scales[pattern.columns]
        np.maximum.at(rows, pattern.rows, slopes)
        cost = abs(program.gradient(x)) * scales
        changes.append(np.r_[rows, np.median(cost[cost != 0]) if cost.any() else 0])
    table = np.ma.masked_invalid(np.log(changes))
    typical = _power_of_two(np.exp(np.ma.median(table, axis=0).filled(0)))
    return Scaling(scales, typical[:-1], float(typical[-1]))


def _power_of_two(values: Vector) -> Vector:
    return np.exp2(np.clip(np.round(np.log2(values)), -_LARGEST_EXPONENT, _LARGEST_EXPONENT))
