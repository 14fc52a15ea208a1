"""Bound a quadratic form, or a slope on a variable with no finite range, by completing squares.

Completing one square after another is a Cholesky factorisation, so the form must be positive
definite. It is made so by adding multiples of (v − low)(v − high), which is nowhere positive.
"""

from collections.abc import Iterator
from contextlib import suppress
from math import isfinite

from verify.nlp.model.intervals import EVERYTHING
from verify.nlp.proof.checker.forms import ONE, Rejected, terms_in
from verify.nlp.proof.checker.region import Region
from verify.nlp.proof.checker.underestimator import Step, Underestimator
from verify.vector import Vector

# The share of the cost's scale that is given up to make a singular form definite. It is below the
# smallest gap that a proof aims at.
_LOSS = 1e-9
# An equality has no width, and so could have any weight. It gets that of a range this wide, as a
# share of its typical change, which outweighs the form's own curvature a million times.
_LEAST_WIDTH = 1e-3
_SQUARABLE = (1e-150, 1e150)  # the square of a number between these is still a float


def complete_squares(
    underestimator: Underestimator, slopes: Vector, scales: Vector, cost_scale: float
) -> list[Step]:
    """Takes the steps, and returns them. `slopes` are the form's at the point."""
    taken = []
    for step in _steps(underestimator, slopes.tolist(), scales.tolist(), cost_scale):
        if step.rule == "complete" and isinstance(step.subject, int):
            square = underestimator.form.get(((step.subject, 2.0),), 0)
            if not square > 0:
                continue
        with suppress(Rejected):
            underestimator.take(step)
            taken.append(step)
    return taken


def _steps(
    underestimator: Underestimator, slopes: list[float], scales: list[float], cost_scale: float
) -> Iterator[Step]:
    region = underestimator.region
    form = underestimator.form
    free = {j for j in range(len(scales)) if region.ranges[j] == EVERYTHING and j in form}
    pivots = free | {j for term in terms_in(form) for j, _ in term if region.is_variable(j)}

    # The nodes whose ranges add curvature, each with its typical change.
    confined = []
    for place, columns in _confining_sums(region, free, set(pivots)):
        change = sum(abs(float(region.forms[place][j])) * scales[j] for j in columns)
        confined.append((place, change))
        pivots |= columns
    confined += [(j, scales[j]) for j in sorted(pivots)]

    for place, change in confined:
        low, high = region.ranges[place]
        width = max((high - low) * (len(confined) / _LOSS) ** 0.5, _LEAST_WIDTH * change)
        if _SQUARABLE[0] < width < _SQUARABLE[1] and isfinite(cost_scale / width**2):
            yield Step("between", place, cost_scale / width**2)
    # A slope that holds a variable at a bound is that bound's multiplier.
    for j in sorted(pivots):
        if slopes[j] and abs(slopes[j]) * scales[j] > _LOSS * cost_scale:
            yield Step("limit", j, slopes[j])
    # Free variables go first, since nothing may be left on them.
    for j in sorted(pivots, key=lambda j: (j not in free, j)):
        yield Step("complete", j)


def _confining_sums(
    region: Region, free: set[int], pivots: set[int]
) -> Iterator[tuple[int, set[int]]]:
    """Linear nodes, with their variables: equalities on a pivot, and ranges on a free variable."""
    for place in range(len(region.nodes) - 1):  # the last node is the cost
        if region.is_variable(place):
            continue
        form = region.forms[place]
        low, high = region.ranges[place]
        columns = {key for key in form if isinstance(key, int) and region.is_variable(key)}
        is_linear = len(columns) == len(form.keys() - {ONE})
        if is_linear and isfinite(high - low) and columns & (pivots if low == high else free):
            yield place, columns
