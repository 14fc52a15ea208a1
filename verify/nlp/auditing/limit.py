"""The verdict on where a trajectory ends.

A convex solver's last digits must not refute a sound method. So a limit has reached an optimum if
its objective is within the gap tolerance of the confirmed optimum that descent from it leads to.
"""

from collections.abc import Sequence

import numpy as np

from verify.nlp.auditing.numeric_model import NumericModel
from verify.nlp.auditing.record import Run
from verify.nlp.auditing.trajectory import Trajectory
from verify.nlp.judge import descend_from, judge_point
from verify.nlp.local.gate import objection
from verify.nlp.local.incumbent import reference_to
from verify.nlp.local.record import JudgedPoint, is_optimal
from verify.nlp.measures.gap import exact_cost
from verify.nlp.measures.violation import fractions, whole_values
from verify.output.tables import percent
from verify.vector import Vector
from verify.verdicts import Verdict

_RECENT_ROUNDS = 8  # of a run that does not settle; enough to hold a turn of a cycle
_UNFINISHED = {
    "cut-off": "It was still moving at the last iteration.",
    "wandering": "It does not settle.",
    "failed": "It broke off.",
}


def gap_to_close(numeric: NumericModel, x: Vector, optima: Sequence[JudgedPoint]) -> float:
    """How far an iterate is from the nearest of these optima, whatever the objective's constant."""
    problem = numeric.problem
    cost = exact_cost(problem, problem.vector(numeric.indexing.named(x)))
    gaps = (reference_to(problem, optimum).strict_gap(cost) for optimum in optima)
    return min(gaps, key=abs, default=0.0)


def has_reached(run: Run) -> bool:
    return run["verdict"] in (Verdict.LOCALLY_OPTIMAL, Verdict.GLOBALLY_OPTIMAL)


def judged(numeric: NumericModel, trajectory: Trajectory, seek_witnesses: bool = True) -> Run:
    """The record of a run or a trace, with the verdict on its last point."""
    named = numeric.indexing.named
    run: Run = {
        "status": trajectory.status,
        "error": trajectory.error,
        "objective": numeric.sense * trajectory.costs[-1],
        "max_violation": trajectory.worst.violation,
        "worst_constraint": trajectory.worst.name or None,
        "verdict": Verdict.INCONCLUSIVE.value,
        "reason": "",
        "gap": None,
        "proved_gap": None,
        "local_gap": None,
        "iterations": len(trajectory.iterates) - 1,
        "feasible_from": trajectory.feasible_from(numeric.solver.tolerance),
        "history": [numeric.sense * cost for cost in trajectory.costs],
        "worsening": trajectory.worsening,
        "start": named(trajectory.iterates[0]),
        "values": named(trajectory.iterates[-1]),
        "optimum": None,
        "witnesses": [],
    }
    verdict, run["reason"] = _verdict(numeric, trajectory, run, seek_witnesses)
    run["verdict"] = str(verdict)
    return run


def _verdict(
    numeric: NumericModel, trajectory: Trajectory, run: Run, seek_witnesses: bool
) -> tuple[Verdict | str, str]:
    """With its reason. The evidence for it goes into `run`."""
    solver, problem = numeric.solver, numeric.problem
    tolerances = solver.tolerances
    violation, broken = trajectory.violations[-1]
    if violation > tolerances.violation:
        last = problem.reductions.forward(trajectory.iterates[-1])
        if fractions(problem, whole_values(problem, last, tolerances.violation)):
            return Verdict.INFEASIBLE, judge_point(solver, last)["reason"]  # with its rounding
        return Verdict.INFEASIBLE, f"It breaks {broken} by {violation:.2g} (relative)."
    x = problem.reductions.forward(np.clip(trajectory.iterates[-1], numeric.lower, numeric.upper))
    optimum = descend_from(solver, x)
    if optimum["verdict"] == Verdict.INFEASIBLE:
        return optimum["verdict"], optimum["reason"]
    reference = reference_to(problem, optimum)
    gap = reference.gap(exact_cost(problem, x))
    run["optimum"] = optimum
    run["local_gap"] = gap
    leads = f"Descent from it leads to {numeric.sense * float(reference.cost):.9g}"
    if gap < -tolerances.gap:
        return Verdict.INCONCLUSIVE, f"{leads}, which is worse."
    clause = objection(reference, x, tolerances.gap)
    if clause is None and trajectory.status == "wandering":
        recent = trajectory.costs[-_RECENT_ROUNDS:]
        if any(abs(reference.gap(cost)) > tolerances.gap for cost in recent):
            return Verdict.INCONCLUSIVE, "It does not settle, and only passes through this point."
    if clause is None and is_optimal(optimum):
        return Verdict.LOCALLY_OPTIMAL, f"{leads}, a confirmed local optimum."
    if clause is None:
        unconfirmed = f"{leads}, no better, but that is not confirmed. {optimum['reason']}"
        return Verdict.INCONCLUSIVE, unconfirmed
    leads += f", a gap of {percent(gap)}." if gap > tolerances.gap else f", and {clause}."
    if trajectory.status in _UNFINISHED or not seek_witnesses:
        return Verdict.INCONCLUSIVE, f"{_UNFINISHED.get(trajectory.status, '')} {leads}"
    direct = judge_point(solver, x)
    run["witnesses"] = direct["witnesses"]
    if direct["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL:
        return direct["verdict"], f"{direct['reason']} {leads}"
    return Verdict.INCONCLUSIVE, f"{leads} No better point was confirmed close to it."
