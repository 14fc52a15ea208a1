"""Where no start ended feasible: the least violation, and the limits that are in conflict."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import NamedTuple, TypedDict

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.record import Values
from verify.nlp.model.intervals import Empty
from verify.nlp.model.model import Model, Objective, Variable
from verify.nlp.model.ranges import can_propagate, propagate
from verify.nlp.search.programs import program_of
from verify.nlp.search.solver import Candidate, Solver
from verify.solver.ipopt import Ipopt
from verify.solver.program import Scaling
from verify.vector import Vector

_MOST_TO_FILTER = 20  # limits in a conflict, since each costs a propagation without it
_PROPAGATION_ROUNDS = 20  # a contradiction may have to travel along a chain of limits
_LARGEST_DENOMINATOR = 10**4  # multipliers that cancel terms exactly are simple fractions
_NO_SLACK = 1e-6  # in the constraints' scales: an interior-point method leaves this much
_NO_MULTIPLIER = _NO_SLACK  # and as much on the multiplier of an inactive limit


class Limit(TypedDict):
    name: str
    kind: str  # constraint or bound
    side: str


class Infeasible(TypedDict):
    proved: bool
    reason: str
    least_violation: float  # relative, as everywhere
    conflict: list[Limit]
    values: Values | None  # where the violation is least


class _LeastViolation(NamedTuple):
    point: Candidate
    multipliers: dict[int, float]  # of the rows that keep it from doing better


def infeasibility(solver: Solver, starts: Vector) -> Infeasible | Candidate | None:
    """A `Candidate` is a feasible point after all. None means that nothing was learnt."""
    problem = solver.problem
    broken = [limit for limit in problem.broken if limit.violation > solver.tolerance]
    if broken:
        return {
            "proved": True,
            "reason": broken[0].why,
            "least_violation": max(limit.violation for limit in broken),
            "conflict": [{"name": b.name, "kind": b.kind, "side": b.side} for b in broken],
            "values": None,
        }
    least = _least_violation(solver, starts)
    if least and least.point.violation == 0:
        return least.point
    weights = least.multipliers if least else {}
    suspects = list(weights), list(range(len(problem.rows)))
    conflict = next((rows for rows in suspects if _excludes(problem, rows)), None)
    is_proved = conflict is not None or _adds_up_to_a_contradiction(problem, weights)
    if not is_proved and least and least.point.violation <= solver.tolerance:
        return least.point
    if not (is_proved or weights):
        return None
    if conflict is not None and len(conflict) <= _MOST_TO_FILTER:
        conflict = _irreducible(problem, conflict)
    elif conflict is None or weights:
        conflict = list(weights)
    rows = [problem.rows[place] for place in conflict]
    return {
        "proved": is_proved,
        "reason": "no point in the functions' domains keeps all of these limits"
        if is_proved
        else "minimising the violation found no feasible point. One may lie elsewhere, and "
        "--prove searches further",
        "least_violation": least.point.violation if least else math.nan,
        "conflict": [
            {
                "name": row.name,
                "kind": "constraint" if row.column < 0 else "bound",
                "side": row.side,
            }
            for row in rows
        ],
        "values": problem.named(least.point.x) if least else None,
    }


def _irreducible(problem: StandardForm, conflict: list[int]) -> list[int]:
    """The deletion filter: drop each row without which the others still leave no point."""
    for row in conflict.copy():
        others = [other for other in conflict if other != row]
        if _excludes(problem, others):
            conflict = others
    return conflict


def _least_violation(solver: Solver, starts: Vector) -> _LeastViolation | None:
    problem = solver.problem
    scaling = solver.scaling
    count = len(problem.names)
    if not count or not problem.model.constraints:
        return None
    elastic = elastic_model(problem.model, scaling.constraints)
    ipopt = Ipopt(program_of(elastic), solver.build)
    slacks = np.ones(len(elastic.variables) - count)
    wider = Scaling(np.r_[scaling.variables, slacks], scaling.constraints)
    best = None
    for start in starts:
        solve = ipopt.solve(np.r_[start, slacks], wider)
        candidate = solver.evaluate(problem.lifted(solve.x[:count]))
        if solver.is_far_out(candidate):
            continue
        if candidate.violation <= solver.tolerance and not solve.objective > _NO_SLACK:
            return _LeastViolation(candidate, {})
        if solve.converged and (best is None or solve.objective < best[1].objective):
            best = candidate, solve
    if best is None:
        return None
    candidate, solve = best
    weights = {}
    for place, row in enumerate(problem.rows):
        if row.column < 0:
            weight, size = solve.multipliers[row.constraint], scaling.constraints[row.constraint]
        else:
            weight, size = solve.bound_multipliers[row.column], scaling.variables[row.column]
        outward = abs(weight) if row.side == "equal" else row.sign * weight
        if outward * size > _NO_MULTIPLIER:
            weights[place] = float(row.sign * weight)
    return _LeastViolation(candidate, weights)


def elastic_model(model: Model, scales: Vector) -> Model:
    """Minimise the sum of what each constraint must be moved by, in its own scale."""
    tape = model.tape.copy()
    variables = list(model.variables)
    constraints = []
    slacks = []
    for constraint, size in zip(model.constraints, scales.tolist(), strict=True):
        terms = [(1.0, constraint.body)]
        for sign, limit in ((1, constraint.lower), (-1, constraint.upper)):
            if math.isfinite(limit):
                slacks.append(tape.add_column())
                variables.append(Variable("slack", 0.0))
                terms.append((sign * size, slacks[-1]))
        constraints.append(constraint._replace(body=tape.combine(terms)))
    total = Objective("violation", tape.combine((1.0, slack) for slack in [0.0, *slacks]), 1.0)
    return replace(
        model,
        tape=tape,
        variables=tuple(variables),
        objective=total,
        constraints=tuple(constraints),
    )


def _excludes(problem: StandardForm, rows: list[int]) -> bool:
    """Whether propagating ranges through these rows leaves no point."""
    if not can_propagate(problem.tape.nodes):
        return False
    try:
        propagate(problem.tape.nodes, problem.node_limits(rows), rounds=_PROPAGATION_ROUNDS)
    except Empty:
        return True
    return False


def _adds_up_to_a_contradiction(problem: StandardForm, weights: dict[int, float]) -> bool:
    """Farkas: in exact fractions, a weighted sum of rows is positive within the bounds.

    Their nonlinear terms must cancel.
    """
    if not weights:
        return False
    largest = max(map(abs, weights.values()))
    total = problem.tape.multiplied_out(
        (Fraction(weight / largest).limit_denominator(_LARGEST_DENOMINATOR), problem.row_nodes[row])
        for row, weight in weights.items()
        if problem.columns[row] < 0
    )
    least = total.pop(-1, Fraction())
    columns = {place: column for column, place in enumerate(problem.tape.variable_nodes)}
    for place, slope in total.items():
        if place not in columns:
            return False
        bound = (problem.lower if slope > 0 else problem.upper)[columns[place]]
        if math.isinf(bound):
            return False
        least += slope * Fraction(bound)
    return least > 0
