"""Bound a quadratic form, or a slope on a variable with no finite range, by completing squares."""

from collections.abc import Iterator
from contextlib import suppress
from math import inf, isfinite

from verify.nlp.proof.checker.forms import ONE, Rejected, terms_in
from verify.nlp.proof.checker.underestimator import Step, Underestimator
from verify.vector import Vector

_LOSS = 1e-9  # of the size, given up to make a singular form definite


def complete_squares(
    underestimator: Underestimator, slopes: Vector, unit: Vector, size: float
) -> list[Step]:
    """`slopes` are the form's at the point. Those that hold a variable at a bound go first."""
    taken = []
    for step in _steps(underestimator, slopes.tolist(), unit.tolist(), size):
        square = (
            underestimator.form.get(((step.subject, 2.0),), 0)
            if isinstance(step.subject, int)
            else 0
        )
        if step.rule != "complete" or square > 0:
            with suppress(Rejected):
                underestimator.take(step)
                taken.append(step)
    return taken


def _steps(
    underestimator: Underestimator, slopes: list[float], unit: list[float], size: float
) -> Iterator[Step]:
    region, count = underestimator.region, len(slopes)
    free = {j for j in range(count) if region.ranges[j] == (-inf, inf) and j in underestimator.form}
    pivots = free | {j for term in terms_in(underestimator.form) for j, _ in term if j < count}
    held, squared = [], set(pivots)
    for place in range(count, len(region.nodes) - 1):
        form, (low, high) = region.forms[place], region.ranges[place]
        columns = {key for key in form if isinstance(key, int) and key < count}
        is_linear = len(columns) == len(form.keys() - {ONE})
        if is_linear and isfinite(high - low) and columns & (squared if low == high else free):
            held.append((place, sum(abs(float(form[j])) * unit[j] for j in columns)))
            pivots |= columns
    held += [(j, unit[j]) for j in sorted(pivots)]
    for place, reach in held:
        low, high = region.ranges[place]
        width = max((high - low) * (len(held) / _LOSS) ** 0.5, 1e-3 * reach)
        if 1e-150 < width < 1e150 and isfinite(size / width**2):
            yield Step("between", place, size / width**2)
    for j in sorted(pivots):
        if slopes[j] and abs(slopes[j]) * unit[j] > _LOSS * size:
            yield Step("limit", j, slopes[j])
    for j in sorted(pivots, key=lambda j: (j not in free, j)):
        yield Step("complete", j)
