"""Run every method on wild scenarios, and count crashes, failures and wrong verdicts."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from typing import TypedDict

import joblib
import numpy as np
from tqdm import tqdm

from benchmarks.scenarios import wild_case
from models.allocation import Allocation
from models.problem import Problem
from verify.output.tables import Block, Table
from verify.paper.judge import judge
from verify.paper.method_options import METHODS
from verify.paper.proof.certify import TARGET_GAP, certificate
from verify.paper.proof.recheck import RecheckResult, recheck
from verify.paper.runs.run_records import MethodRun
from verify.paper.runs.solve import solve_case
from verify.verdicts import GAP_TOLERANCE, VIOLATION_TOLERANCE, Verdict

# Both are below the defaults, to save time. That only makes it harder for a method to finish.
STARTS, ITERATIONS = 3, 300


class Examined(TypedDict):
    number: int
    status: str
    wrong: list[str]
    methods: dict[str, MethodRun]


def examine(number: int) -> Examined:
    case = replace(wild_case(number), starts=STARTS, max_iterations=ITERATIONS)
    try:
        result, proof = solve_case(case), certificate(case.problem())
    except Exception as error:
        return {"number": number, "status": "crashed", "wrong": [repr(error)], "methods": {}}
    checked = recheck(proof) if proof else None
    wrong = ["its certificate was rejected"] * (checked is not None and not checked["confirmed"])
    for name, run in result["methods"].items():
        wrong += [f"{name}: {fault}" for fault in faults(case.problem(), run, checked)]
    methods = result["methods"]
    return {"number": number, "status": result["status"], "wrong": wrong, "methods": methods}


def faults(problem: Problem, run: MethodRun, checked: RecheckResult | None) -> Iterator[str]:
    """Hold the published record against the rechecked bounds, judging each point afresh."""
    if run["allocation"] is None or checked is None or "lower_bound" not in checked:
        return
    judged = judge(problem, Allocation.of(run.get("limit_allocation") or run["allocation"]))
    is_feasible = judged.max_violation <= VIOLATION_TOLERANCE
    if is_feasible == (run["verdict"] == Verdict.INFEASIBLE):
        yield "feasibility misjudged"
    if judged.objective is None:
        return
    if judged.max_violation == 0 and judged.objective < checked["lower_bound"] * (1 - 1e-12):
        yield "a feasible point lies below the bound"
    is_near = abs(judged.objective / checked["upper_bound"] - 1) <= 1.01 * GAP_TOLERANCE
    if run["verdict"] == Verdict.GLOBALLY_OPTIMAL and not is_near:
        yield "called optimal, but is not"
    if run["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL:
        witnesses = [judge(problem, Allocation.of(w["allocation"])) for w in run["witnesses"]]
        confirmed = [
            w
            for w in witnesses
            if w.max_violation <= VIOLATION_TOLERANCE and (w.objective or np.inf) < judged.objective
        ]
        if len(confirmed) != 3 or judged.objective <= checked["upper_bound"]:
            yield "refuted without three true witnesses"


def measure(count: int) -> list[Examined]:
    work = joblib.Parallel(-1, return_as="generator_unordered")(
        map(joblib.delayed(examine), range(count))
    )
    found = tqdm(work, total=count, unit="scenario", mininterval=10, ncols=80)
    return sorted(found, key=lambda entry: entry["number"])


def blocks(found: list[Examined]) -> Iterator[Block]:
    statuses = Counter(entry["status"] for entry in found)
    solved = [entry for entry in found if entry["status"] == "solved"]
    gaps = (run["gap"] for run in _runs(solved, "convex") if not run["failure"])
    close = sum(gap is not None and gap <= TARGET_GAP for gap in gaps)
    wrong = sum(bool(entry["wrong"]) for entry in found) - statuses["crashed"]
    yield (
        f"{len(found)} scenarios: {len(solved)} feasible, {statuses['infeasible']} infeasible, "
        f"{statuses['crashed']} crashed, {wrong} with a wrong verdict. {close} certificates have "
        f"bounds within {TARGET_GAP:g}."
    )
    verdicts = (Verdict.GLOBALLY_OPTIMAL, Verdict.NOT_LOCALLY_OPTIMAL, Verdict.INCONCLUSIVE)
    rows = []
    for name in METHODS:
        runs = _runs(solved, name)
        finished = sum(run["failure"] is None for run in runs)
        counts = [str(sum(run["verdict"] == verdict for run in runs)) for verdict in verdicts]
        share = 100 * finished / max(len(runs), 1)
        rows.append([name, str(finished), f"{share:.1f}", *counts])
    headers = ["method", "finished", "(%)", *verdicts]
    yield Table("Of the feasible scenarios", headers, "lrrrrr", rows)

    listed = [[str(entry["number"]), fault] for entry in found for fault in entry["wrong"]]
    listed += [
        [str(entry["number"]), f"{name}: {run['failure']}"]
        for entry in solved
        for name, run in entry["methods"].items()
        if run["failure"]
    ]
    if listed:
        yield Table("Every failure", ["scenario", "what happened"], "rl", listed)


def _runs(solved: list[Examined], method: str) -> list[MethodRun]:
    return [entry["methods"][method] for entry in solved]
