"""The last gate: what every claim of optimality, and every witness against one, must pass.

The evidence for a verdict is about points: a KKT point lies near, or a bound is proved. The gate
asks whether the objective agrees, in the model as the user wrote it. A verdict that fails here is
not given.
"""

import sys
from collections.abc import Sequence

import numpy as np
from flint import arb

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.active_set import polished
from verify.nlp.local.record import BetterPoint
from verify.nlp.measures.gap import Reference, exact_cost
from verify.nlp.measures.violation import worst_share_of_a_limit, worst_violation
from verify.nlp.model.operations.operation import precise
from verify.output.tables import percent
from verify.vector import Vector

_BESIDE = 1e-3  # relative distance from an optimum of zero; an iterative solver gets this near
_MOST_OF_A_LIMIT = 1e-2  # what a point may miss it by: the limit must keep its leading digits


@precise
def objection(
    optimum: Reference,
    x: Vector,
    tolerance: float,
    *,
    bound: arb | float | None = None,
    feasible_cost: arb | float | None = None,
    leads_to: Vector | None = None,
) -> str | None:
    """Why x is not as good as `optimum`, or as a `bound` on its cost, if it is not.

    `feasible_cost` is that of an exactly feasible point beside x, and `leads_to` is where descent
    from x ends, if these are known. The answer is a clause.
    """
    cost = exact_cost(optimum.problem, x)
    gap = optimum.gap(cost, bound)
    if gap > tolerance:
        return f"the point's objective is {percent(gap)} worse"
    strict_gap = optimum.strict_gap(cost, bound)
    if strict_gap > tolerance:
        return f"apart from its constant, the point's objective is {percent(strict_gap)} worse"
    if not strict_gap >= -tolerance:
        return "the point's objective is better, which it can be only by breaking a limit"
    if feasible_cost is not None and not abs(optimum.strict_gap(feasible_cost, bound)) <= tolerance:
        return "the point's objective is as good only by breaking a limit"
    if bound is not None and float(optimum.cost - bound) > tolerance * optimum.size_for_a_bound:
        return "the bound leaves room for a better optimum than the best one known"
    if bound is not None and 0 < abs(cost) < sys.float_info.min:
        return "the objective is below the range of floats, where a bound tells nothing apart"
    share, name = worst_share_of_a_limit(optimum.problem, x)
    if share > _MOST_OF_A_LIMIT:
        return f"the point misses {name} by {percent(share)} of the limit, which large terms hide"
    if optimum.is_zero and not _is_beside_an_optimum(optimum, x, leads_to):
        return "the point is worse, and beside an optimum of zero no gap can excuse that"
    return None


def _is_beside_an_optimum(optimum: Reference, x: Vector, leads_to: Vector | None) -> bool:
    """A gap at zero rests on a guessed scale, which a heavy penalty can make far too large."""
    problem = optimum.problem
    columns = list(problem.tape.supports[problem.cost_node])

    def is_near(other: Vector) -> bool:
        other = problem.symmetry.aligned(other, x)
        return bool(np.all((abs(x - other) <= _BESIDE * problem.sizes(other))[columns]))

    def is_as_good(other: Vector) -> bool:
        """To within the last digits of either point."""
        if optimum.gap(exact_cost(problem, other)) <= 0:
            return True
        return Reference(problem, other).gap(optimum.cost) >= 0

    if is_near(optimum.x) or is_as_good(x):
        return True
    end = polished(problem, x) if leads_to is None else leads_to
    return is_near(end) and is_as_good(end)


@precise
def true_witnesses(
    problem: StandardForm, x: Vector, witnesses: Sequence[BetterPoint], tolerance: float
) -> list[BetterPoint]:
    """Those whose values, as they are printed, are feasible and better than x."""
    cost = exact_cost(problem, problem.lifted(x))

    def is_true(witness: BetterPoint) -> bool:
        point = problem.vector(witness["values"])
        is_feasible = worst_violation(problem, point, tolerance).violation <= tolerance
        return is_feasible and bool(exact_cost(problem, point) < cost)

    return list(filter(is_true, witnesses))
