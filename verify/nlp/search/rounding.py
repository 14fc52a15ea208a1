"""Whether a point is an optimum that was printed with few digits, as in a paper's table."""

from collections.abc import Iterator
from decimal import Decimal

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.active_set import polished
from verify.nlp.local.record import JudgedPoint, Rounding, is_optimal
from verify.nlp.local.verdict import local_verdict
from verify.nlp.search.solver import Solver
from verify.vector import Vector
from verify.verdicts import Tolerances

# A round number such as 0.01 or 2e9 more likely lost its trailing zeros than all but one digit.
_FEWEST_DIGITS = 2
_FEWEST_DECIMALS = 2  # with fewer, a zero shows no digits of its own
_DECIMAL_ROUNDING = 1e-12  # relative: lets a value that lies exactly half way round either way
_LONGEST_POLISH = 0.1  # in sizes: a limit that is farther away is not taken for active
_LOGARITHM_ROUNDING = 1e-13  # or a power of ten could fall into the decade below


@np.errstate(all="ignore")
def rounding(
    problem: StandardForm,
    point: JudgedPoint,
    tolerances: Tolerances,
    optima: list[JudgedPoint],
    solver: Solver | None = None,
    may_be_rounded: bool = True,
) -> Rounding:
    """The best confirmed optimum with the point's digits. Without `solver`, no IPOPT runs."""
    given = np.array(list(point["values"].values()))
    errors, digits, decimals = half_units(given)
    forward, back = problem.reductions.forward, problem.reductions.back

    def sizes_at(x: Vector) -> Vector:
        """Of the user's variables."""
        return abs(back(problem.sizes(x)) - back(np.zeros_like(x)))

    if decimals < _FEWEST_DECIMALS:  # a zero is then one only beside its variable's own size
        small = 0.5 * 10.0 ** (1 - digits) * sizes_at(forward(given))
        errors = np.where(given == 0, np.minimum(errors, small), errors)

    def has_the_digits(x: Vector) -> bool:
        return bool(np.all(abs(back(x) - given) <= errors + _DECIMAL_ROUNDING * abs(given)))

    def candidates() -> Iterator[JudgedPoint]:
        yield from optima
        yield point
        x = forward(np.clip(given, back(problem.lower), back(problem.upper)))
        sizes = sizes_at(x)
        reach = float((errors[sizes > 0] / sizes[sizes > 0]).max(initial=0))
        guesses = [polished(problem, x), polished(problem, x, min(2 * reach, _LONGEST_POLISH))]
        if solver:  # on a continuum, the optimum with these digits need not be the nearest
            box = _box(problem, given - errors, given + errors)
            guesses.append(polished(problem, solver.from_nearby(x, box).x))
        for guess in filter(has_the_digits, guesses):
            yield local_verdict(problem, guess, tolerances, effort=0)

    matches = (
        c for c in candidates() if is_optimal(c) and has_the_digits(problem.vector(c["values"]))
    )
    repaired = next(matches, None) if may_be_rounded else None
    if repaired is not None:
        repaired = repaired.copy()
        repaired.pop("count", None)
    return {
        "explains": repaired is not None,
        "optimal": repaired is not None,
        "repaired": repaired,
        "digits": digits,
        "decimals": decimals,
    }


def _box(problem: StandardForm, low: Vector, high: Vector) -> tuple[Vector, Vector]:
    """The bounds, narrowed for those of the user's variables that the reductions have kept."""
    lower, upper = problem.lower.copy(), problem.upper.copy()
    columns: dict[str, int] = {}
    for column, name in enumerate(problem.names):
        columns.setdefault(name, column)
    for variable, *limits in zip(problem.given.variables, low, high, strict=True):
        if variable.name in columns:
            column = columns[variable.name]
            lower[column], upper[column] = np.clip(limits, lower[column], upper[column])
    return lower, upper


def half_units(values: Vector) -> tuple[Vector, int, int]:
    """Half a unit in each value's last place, and the significant digits and decimals shown.

    The values have either fixed decimals or fixed significant digits. The larger error covers both.
    """
    nonzero = [value for value in values.tolist() if value] or [1.0]
    written = [Decimal(repr(value)).normalize() for value in nonzero]
    digits = max(_FEWEST_DIGITS, *(len(number.as_tuple().digits) for number in written))
    last_place = min(int(number.as_tuple().exponent) for number in written)
    last_place = min(last_place, max(number.adjusted() for number in written) + 1 - digits)
    leading = np.floor(
        np.log10(np.maximum(abs(values), np.finfo(float).tiny)) + _LOGARITHM_ROUNDING
    )
    return 0.5 * 10.0 ** np.maximum(leading + 1 - digits, last_place), digits, -last_place
