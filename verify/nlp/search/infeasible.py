"""Where no start ended feasible: the least violation, and the limits that are in conflict."""

import math
from dataclasses import replace
from fractions import Fraction
from typing import TypedDict

import numpy as np

from verify.nlp.exact.standard_form import StandardForm
from verify.nlp.local.record import Values
from verify.nlp.model.intervals import Empty
from verify.nlp.model.model import Model, Objective, Variable
from verify.nlp.model.ranges import propagate
from verify.nlp.search.solver import End, Solver
from verify.nlp.search.symbolic import program_of
from verify.solver.ipopt import Ipopt
from verify.solver.program import Scaling
from verify.vector import Vector

_MOST_TO_THIN = 20  # limits in a conflict, each of which is tried without
_NO_SLACK = 1e-6  # in the constraints' scales: an interior-point method leaves this much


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


def infeasibility(solver: Solver, starts: Vector) -> Infeasible | End | None:
    """An `End` is a feasible point after all. None means that nothing was learnt."""
    problem = solver.problem
    if broken := [limit for limit in problem.broken if limit.violation > solver.tolerance]:
        return {
            "proved": True,
            "reason": broken[0].why,
            "least_violation": max(limit.violation for limit in broken),
            "conflict": [{"name": b.name, "kind": b.kind, "side": b.side} for b in broken],
            "values": None,
        }
    least = _least_violation(solver, starts)
    if least and least[0].violation == 0:
        return least[0]
    weights = least[1] if least else {}
    everything = list(range(len(problem.rows)))
    conflict = next(
        (rows for rows in (list(weights), everything) if _excludes(problem, rows)), None
    )
    is_proved = conflict is not None or _adds_up_to_a_contradiction(problem, weights)
    if not is_proved and least and least[0].violation <= solver.tolerance:
        return least[0]
    if not (is_proved or weights):
        return None
    for row in conflict.copy() if conflict and len(conflict) <= _MOST_TO_THIN else ():
        if conflict and _excludes(problem, rest := [other for other in conflict if other != row]):
            conflict = rest
    is_thin = conflict is not None and (len(conflict) <= _MOST_TO_THIN or not weights)
    rows = [problem.rows[i] for i in (conflict or [] if is_thin else weights)]
    return {
        "proved": is_proved,
        "reason": "no point in the functions' domains keeps all of these limits"
        if is_proved
        else "minimising the violation found no feasible point. One may lie elsewhere, and "
        "--prove searches further",
        "least_violation": least[0].violation if least else math.nan,
        "conflict": [
            {
                "name": row.name,
                "kind": "constraint" if row.column < 0 else "bound",
                "side": row.side,
            }
            for row in rows
        ],
        "values": problem.named(least[0].x) if least else None,
    }


def _least_violation(solver: Solver, starts: Vector) -> tuple[End, dict[int, float]] | None:
    """The point, and the multipliers of the rows that keep it from doing better."""
    problem, scaling, count = solver.problem, solver.scaling, len(solver.problem.names)
    if not count or not problem.model.constraints:
        return None
    elastic = _elastic(problem.model, scaling.constraints)
    ipopt, slacks = (
        Ipopt(program_of(elastic), solver.build),
        np.ones(len(elastic.variables) - count),
    )
    wider = Scaling(np.r_[scaling.variables, slacks], scaling.constraints)
    best = None
    for start in starts:
        solve = ipopt.solve(np.r_[start, slacks], wider)
        end = solver.end(problem.lifted(solve.x[:count]))
        if solver.is_far_out(end):
            continue
        if end.violation <= solver.tolerance and not solve.objective > _NO_SLACK:
            return end, {}
        if solve.converged and (best is None or solve.objective < best[1].objective):
            best = end, solve
    if best is None:
        return None
    end, solve = best
    weights = {}
    for place, row in enumerate(problem.rows):
        if row.column < 0:
            weight, size = solve.multipliers[row.constraint], scaling.constraints[row.constraint]
        else:
            weight, size = solve.bound_multipliers[row.column], scaling.variables[row.column]
        if (abs(weight) if row.side == "equal" else row.sign * weight) * size > 1e-6:
            weights[place] = float(row.sign * weight)
    return end, weights


def _elastic(model: Model, scales: Vector) -> Model:
    """Minimise the sum of what each constraint must be moved by, in its own scale."""
    tape, variables, constraints, slacks = model.tape.copy(), list(model.variables), [], []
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
    if any(node.operation == "if" for node in problem.tape.nodes):
        return False
    try:
        propagate(problem.tape.nodes, problem.node_limits(rows), rounds=20)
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
        (Fraction(weight / largest).limit_denominator(10**4), problem.row_nodes[row])
        for row, weight in weights.items()
        if problem.columns[row] < 0
    )
    least = total.pop(-1, Fraction())
    for place, slope in total.items():
        operation, _, column = problem.tape.nodes[place]
        if operation != "variable":
            return False
        if math.isinf(end := (problem.lower if slope > 0 else problem.upper)[column]):
            return False
        least += slope * Fraction(end)
    return least > 0
