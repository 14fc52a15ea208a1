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
    if decimals < 2:  # then a zero shows no digits, and is one only beside its variable's own size
        small = 0.5 * 10.0 ** (1 - digits) * problem.sizes(problem.lifted(given))[: len(given)]
        errors = np.where(given == 0, np.minimum(errors, small), errors)

    def has_the_digits(x: Vector) -> bool:
        return bool(np.all(abs(x[: len(given)] - given) <= errors + 1e-12 * abs(given)))

    def candidates() -> Iterator[JudgedPoint]:
        yield from optima
        yield point
        x = problem.lifted(np.clip(given, problem.lower[: len(given)], problem.upper[: len(given)]))
        reach = float((errors / problem.sizes(x)[: len(given)]).max(initial=0))
        guesses = [polished(problem, x), polished(problem, x, min(2 * reach, 0.1))]
        if solver:  # on a continuum, the optimum with these digits need not be the nearest
            box = np.array([problem.lower, problem.upper])
            box[:, : len(given)] = np.clip([given - errors, given + errors], *box[:, : len(given)])
            guesses.append(polished(problem, solver.from_nearby(x, (box[0], box[1])).x))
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


def half_units(values: Vector) -> tuple[Vector, int, int]:
    """Half a unit in each value's last place, and the significant digits and decimals shown.

    The values have either fixed decimals or fixed significant digits. The larger error covers both.
    """
    written = [Decimal(repr(value)).normalize() for value in values.tolist() if value] or [
        Decimal(1)
    ]
    digits = max(_FEWEST_DIGITS, *(len(number.as_tuple().digits) for number in written))
    last_place = min(int(number.as_tuple().exponent) for number in written)
    last_place = min(last_place, max(number.adjusted() for number in written) + 1 - digits)
    leading = np.floor(np.log10(np.maximum(abs(values), 1e-300)) + 1e-13)
    return 0.5 * 10.0 ** np.maximum(leading + 1 - digits, last_place), digits, -last_place
