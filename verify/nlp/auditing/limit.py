"""The verdict on where a path ends.

A convex solver's last digits must not refute a sound method. So a limit has reached an optimum if
its objective is within the gap tolerance of the confirmed optimum that descent from it leads to.
"""

import numpy as np

from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.path import Path, violation_of
from verify.nlp.auditing.record import Run
from verify.nlp.local.gate import objection
from verify.nlp.local.incumbent import reference_to
from verify.nlp.local.record import is_optimal
from verify.nlp.local.verdict import local_verdict
from verify.nlp.measures.gap import exact_cost
from verify.nlp.search.descent import descend_and_judge
from verify.output.tables import percent
from verify.verdicts import Tolerances, Verdict

_UNFINISHED = {
    "cut-off": "It was still moving at the last iteration.",
    "wandering": "It does not settle.",
    "failed": "It broke off.",
}


def gap_to_close(gauge: Gauge, run: Run) -> float:
    """How far the run is from the optimum that it leads to, whatever the objective's constant."""
    if run["optimum"] is None:
        return 0.0
    problem = gauge.solver.problem
    cost = exact_cost(problem, problem.vector(run["values"]))
    return reference_to(problem, run["optimum"]).strict_gap(cost)


def has_reached(run: Run) -> bool:
    return run["verdict"] in (Verdict.LOCALLY_OPTIMAL, Verdict.GLOBALLY_OPTIMAL)


def judged(gauge: Gauge, path: Path, tolerances: Tolerances, seek_witnesses: bool = True) -> Run:
    solver, x, named = gauge.solver, path.iterates[-1], gauge.layout.named
    run: Run = {
        "status": path.status,
        "error": path.error,
        "objective": gauge.sense * path.costs[-1],
        "max_violation": path.violation,
        "worst_constraint": path.broken,
        "verdict": Verdict.INCONCLUSIVE.value,
        "reason": "",
        "gap": None,
        "local_gap": None,
        "iterations": len(path.iterates) - 1,
        "history": [gauge.sense * cost for cost in path.costs],
        "worsening": path.worsening,
        "start": named(path.iterates[0]),
        "values": named(x),
        "optimum": None,
        "witnesses": [],
    }

    def conclude(verdict: Verdict | str, reason: str) -> Run:
        run["verdict"], run["reason"] = str(verdict), reason
        return run

    violation, broken = violation_of(gauge, x)
    if violation > tolerances.violation:
        return conclude(Verdict.INFEASIBLE, f"It breaks {broken} by {violation:.2g} (relative).")
    lifted = solver.problem.lifted(np.clip(x, gauge.lower, gauge.upper))
    optimum = descend_and_judge(solver, solver.evaluate(lifted))
    if optimum["verdict"] == Verdict.INFEASIBLE:
        return conclude(optimum["verdict"], optimum["reason"])
    reference = reference_to(solver.problem, optimum)
    gap = reference.gap(exact_cost(solver.problem, lifted))
    run["optimum"], run["local_gap"] = optimum, gap
    leads = f"Descent from it leads to {gauge.sense * float(reference.cost):.9g}"
    if gap < -tolerances.gap:
        return conclude(Verdict.INCONCLUSIVE, f"{leads}, which is worse.")
    clause = objection(reference, lifted, tolerances.gap)
    if clause is None and is_optimal(optimum):
        return conclude(Verdict.LOCALLY_OPTIMAL, f"{leads}, a confirmed local optimum.")
    if clause is None:
        unconfirmed = f"{leads}, no better, but that is not confirmed. {optimum['reason']}"
        return conclude(Verdict.INCONCLUSIVE, unconfirmed)
    leads += f", a gap of {percent(gap)}." if gap > tolerances.gap else f", and {clause}."
    if path.status in _UNFINISHED or not seek_witnesses:
        return conclude(Verdict.INCONCLUSIVE, f"{_UNFINISHED.get(path.status, '')} {leads}")
    direct = local_verdict(solver.problem, lifted, tolerances)
    run["witnesses"] = direct["witnesses"]
    if direct["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL:
        return conclude(direct["verdict"], f"{direct['reason']} {leads}")
    return conclude(Verdict.INCONCLUSIVE, f"{leads} No better point was confirmed close to it.")
