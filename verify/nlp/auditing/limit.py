"""The verdict on where a path ends.

A convex solver's last digits must not refute a sound method. So a limit has reached an optimum if
its objective is within the gap tolerance of the confirmed optimum that descent from it leads to.
"""

import numpy as np

from verify.nlp.auditing.gauge import Gauge
from verify.nlp.auditing.path import Path, violation_of
from verify.nlp.auditing.record import Run
from verify.nlp.local.record import JudgedPoint
from verify.nlp.local.verdict import gain_from_violation, is_optimal, local_verdict
from verify.nlp.search.descent import settle
from verify.nlp.search.yardstick import least_change
from verify.output.tables import percent
from verify.vector import Vector
from verify.verdicts import Tolerances, Verdict

_UNFINISHED = {
    "cut-off": "It was still moving at the last iteration.",
    "wandering": "It does not settle.",
    "failed": "It broke off.",
}


def relative_gap(gauge: Gauge, point: Run | JudgedPoint, reference: float, x: Vector) -> float:
    """As in `nlp`, where x is the optimum. At an optimum of zero, a point that is all but x is
    held to a share of the objective's largest change: a solver's last digits must not count."""
    scales = np.maximum(gauge.scales(x), gauge.typical)
    size = min(abs(reference), abs(gauge.sense * reference - gauge.solver.problem.offset))
    change = gauge.cost_change(x, scales) or 1.0
    if size <= 1e-6 and size <= 1e-6 * (least := least_change(gauge.program, x, scales, change)):
        is_near = np.all(abs(np.array(list(point["values"].values())) - x) <= 1e-3 * scales)
        size = 1e-3 * (max(change, least) if is_near else least)
        size = min(size, abs(reference)) if abs(reference) > 1e-6 * least else size
    return gauge.sense * (point["objective"] - reference) / size


def earned(point: JudgedPoint, sense: float) -> float:
    """The objective without what it gains by a tolerated violation."""
    return point["objective"] + sense * gain_from_violation(point, sense)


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
    optimum = settle(solver, solver.end(lifted))
    if optimum["verdict"] == Verdict.INFEASIBLE:
        return conclude(optimum["verdict"], optimum["reason"])
    there = np.array(list(optimum["values"].values()))
    gap = relative_gap(gauge, run, earned(optimum, gauge.sense), there)
    run["optimum"], run["local_gap"] = optimum, gap
    leads = f"Descent from it leads to {earned(optimum, gauge.sense):.9g}"
    if gap < -tolerances.gap:
        return conclude(Verdict.INCONCLUSIVE, f"{leads}, which is worse.")
    if gap <= tolerances.gap:
        if is_optimal(optimum):
            return conclude(Verdict.LOCALLY_OPTIMAL, f"{leads}, a confirmed local optimum.")
        unconfirmed = f"{leads}, no better, but that is not confirmed. {optimum['reason']}"
        return conclude(Verdict.INCONCLUSIVE, unconfirmed)
    leads += f", a gap of {percent(gap)}."
    if path.status in _UNFINISHED or not seek_witnesses:
        return conclude(Verdict.INCONCLUSIVE, f"{_UNFINISHED.get(path.status, '')} {leads}")
    direct = local_verdict(solver.problem, lifted, tolerances.violation)
    run["witnesses"] = direct["witnesses"]
    if direct["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL:
        return conclude(direct["verdict"], f"{direct['reason']} {leads}")
    return conclude(Verdict.INCONCLUSIVE, f"{leads} No better point was confirmed close to it.")
