"""Whether a point fails only because its digits were rounded, as in a paper's table."""

from decimal import Decimal

import numpy as np

from models.allocation import PER_DEVICE, PHASES, Allocation
from models.feasibility import restore
from models.problem import Problem
from models.reference.optimum import ConvexForm
from verify.paper.judge import Judgement, judge
from verify.paper.points.assess import Reference, measure
from verify.paper.points.point_records import RoundingRecord
from verify.solver import BuildName
from verify.vector import Numeric
from verify.verdicts import Tolerances

# A table gives the four times alike, and each other quantity in a way of its own.
_COLUMNS = (("eta",), PHASES, *((name,) for name in PER_DEVICE))
# A round number such as 0.01 or 2e9 more likely lost its trailing zeros than all but one digit.
_FEWEST_DIGITS = 2


def explain_by_rounding(
    problem: Problem,
    judged: Judgement,
    reference: Reference | None,
    tolerances: Tolerances,
    build: BuildName,
) -> RoundingRecord:
    """Whether rounding explains the adverse verdict.

    An infeasible point needs a feasible one with its digits, and any other needs an optimum.
    """
    given = judged.point

    def is_optimum(other: Judgement) -> bool:
        """Mending may have moved a point off the digits, so they are compared again."""
        if reference is None or reference.lower_bound is None:
            return False
        gap = reference.gap(other.objective)
        return gap is not None and abs(gap) <= tolerances.gap and _rounds_to(other.point, given)

    # Where the digits leave IPOPT no room, the certified point or the given one may still serve.
    found = _best_within_digits(problem, given, tolerances.violation, build)
    certified = reference.point if reference and _rounds_to(reference.point, given) else None
    candidates = [*(judge(problem, each) for each in (found, certified) if each), judged]
    feasible = [each for each in candidates if each.max_violation <= tolerances.violation]
    if not feasible:
        return {"explains": False, "repaired": None, "optimal": False}
    is_infeasible = judged.max_violation > tolerances.violation or judged.objective is None
    best = next(filter(is_optimum, feasible), feasible[0])
    return {
        "explains": is_infeasible or is_optimum(best),
        "repaired": {**measure(best, reference), "allocation": best.point.to_json()},
        "optimal": is_optimum(best),
    }


def _best_within_digits(
    problem: Problem, point: Allocation, tolerance: float, build: BuildName
) -> Allocation | None:
    """The best feasible point that rounds to the given digits, or None if none was found."""
    if not 0 < point.eta < 1:
        return None
    values, errors = point.variables(), rounding_errors(point)
    highest = {name: value + errors[name] for name, value in values.items()}
    highest["eta"] = min(highest["eta"], 1 - 1e-12)
    lowest = {k: np.maximum(values[k] - errors[k], 1e-9 * highest[k]) for k in values}
    low, high = Allocation(**lowest), Allocation(**highest)
    if not (low.is_interior and high.is_interior):
        return None
    middle = Allocation(**{name: (lowest[name] + highest[name]) / 2 for name in values})
    with np.errstate(all="ignore"):
        found = ConvexForm.of(problem).solve(middle, build, within=(low, high)).allocation
    if not _rounds_to(found, point) or judge(problem, found).max_violation > tolerance:
        return None
    return restore(problem, found)


def _rounds_to(exact: Allocation, written: Allocation) -> bool:
    values, errors = written.variables(), rounding_errors(written)
    return all(
        np.all(np.abs(value - values[name]) <= errors[name] + 1e-9 * np.abs(value))
        for name, value in exact.variables().items()
    )


def rounding_errors(point: Allocation) -> dict[str, Numeric]:
    """Half a unit in the last place of each value, judged from the digits that its column shows.

    A column has either fixed decimals or fixed significant digits. The larger error covers both.
    """
    values, errors = point.variables(), {}
    columns = {names: _written(values, names) for names in _COLUMNS if names[0] in values}
    finest = min((_last_place(n) for written in columns.values() for n in written), default=0)
    for names, written in columns.items():
        digits = max([_FEWEST_DIGITS, *(len(number.as_tuple().digits) for number in written)])
        # A column of round numbers may have lost zeros, but no more than the table shows anywhere.
        restored = max([finest, *(number.adjusted() + 1 - _FEWEST_DIGITS for number in written)])
        last_place = min([restored, *map(_last_place, written)])
        for name in names:
            magnitudes = np.floor(np.log10(np.maximum(np.abs(values[name]), 1e-300)) + 1e-13)
            errors[name] = 0.5 * 10.0 ** np.maximum(magnitudes + 1 - digits, last_place)
    return errors


def _written(values: dict[str, Numeric], names: tuple[str, ...]) -> list[Decimal]:
    """The nonzero values to 13 digits, which sheds the noise of a conversion of units."""
    numbers = np.hstack([values[name] for name in names])
    return [Decimal(f"{number:.12e}").normalize() for number in numbers if number]


def _last_place(number: Decimal) -> int:
    return int(number.as_tuple().exponent)
