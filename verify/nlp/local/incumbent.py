"""The best feasible point known, and what a global bound then says of any point."""

from collections.abc import Iterable
from typing import NamedTuple

from flint import arb

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.gate import objection
from verify.nlp.local.record import (
    JudgedPoint,
    gain_from_violation,
    is_feasible,
    is_optimal,
    lacks_a_feasible_neighbour,
    violation_caveat,
)
from verify.nlp.measures.gap import Reference, exact_cost
from verify.nlp.model.operations.operation import precise
from verify.output.tables import percent
from verify.verdicts import Verdict

_NO_LOSS = 1e-9  # a gap that two polished copies of one optimum can have
_NO_EXACT_OPTIMUM = " It is no exact optimum: points near it are better, by less than that gap."


class Incumbent(NamedTuple):
    point: JudgedPoint
    reference: Reference


def reference_to(problem: StandardForm, point: JudgedPoint) -> Reference:
    gain = gain_from_violation(point, problem.sense)
    return Reference(problem, problem.vector(point["values"]), gain)


def incumbent_of(problem: StandardForm, points: Iterable[JudgedPoint]) -> Incumbent | None:
    def rank(point: JudgedPoint) -> float:
        """A gain from a violation counts against a point, so that an exact twin comes first."""
        cost = problem.varying_cost(problem.vector(point["values"]))
        return cost + 2 * gain_from_violation(point, problem.sense)

    best = min(filter(is_feasible, points), key=rank, default=None)
    return None if best is None else Incumbent(best, reference_to(problem, best))


def gap_to_best(best: Reference, point: JudgedPoint) -> float:
    """Exactly 0 if the point is as good."""
    cost = exact_cost(best.problem, best.problem.vector(point["values"]))
    return 0.0 if abs(best.strict_gap(cost)) <= _NO_LOSS else best.gap(cost)


@precise
def hold_against_bound(
    point: JudgedPoint,
    best: Reference,
    bound: arb | float,
    tolerance: float,
    source: str,
    may_raise: bool = True,
) -> bool:
    """Gives a feasible point its gap to a bound on the cost, and the verdict that follows.

    `source` names the bound at the head of a sentence. Returns whether the point is now globally
    optimal, which it cannot become without `may_raise`.
    """
    problem = best.problem
    x = problem.vector(point["values"])
    cost = exact_cost(problem, x)
    beside = point.get("reference_objective")
    feasible_cost = cost if beside is None else cost + problem.sense * (beside - point["objective"])
    # A point that is below the bound, by its violation alone, is as far off as one above it.
    point["gap"] = max(abs(best.gap(cost, bound)), abs(best.gap(feasible_cost, bound)))
    said = f"{source} leaves a gap of {percent(point['gap'])}"
    clause = objection(best, x, tolerance, bound=bound, feasible_cost=feasible_cost)
    if is_optimal(point) and best.strict_gap(cost, bound) < -tolerance:
        point["verdict"] = Verdict.INCONCLUSIVE.value
        point["reason"] = f"It meets the conditions for a local optimum. {said}, and {clause}."
    elif clause and point["gap"] <= tolerance:
        point["reason"] += f" {said}, but {clause}."
    if clause or lacks_a_feasible_neighbour(point) or not may_raise:
        return False
    point["reason"] = f"{said}.{violation_caveat(point, problem.sense)}"
    if point["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL:
        point["reason"] += _NO_EXACT_OPTIMUM
    point["verdict"] = Verdict.GLOBALLY_OPTIMAL.value
    return True
