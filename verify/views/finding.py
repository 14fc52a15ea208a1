"""A comparison's result in plain sentences."""

from collections.abc import Iterator
from statistics import median

from verify.output.tables import percent
from verify.records import Record
from verify.verdicts import Verdict
from verify.views.shared import counted, rests_on

_MOST_LISTED = 8
_SUBJECTS = {
    "sca": "the paper's method",
    "ipopt": "multi-start IPOPT",
    "joint-sca": "joint-sca (ours)",
    "convex": "the convex form",
}


def mishaps(results: list[Record]) -> Iterator[str]:
    """Every infeasible draw, failed run and open verdict, with its cause."""
    lines = []
    for result in results:
        where = f"Draw {result['draw']}, {result['access'].upper()}"
        if result["status"] == "infeasible":
            lines.append(f"{where} is infeasible: {result['reason']}.")
        for name, run in result["methods"].items():
            if run["failure"]:
                shown = " Its last good point is reported." if run["allocation"] else ""
                lines.append(f"{where}: {name} failed: {run['failure']}.{shown}")
            elif run["verdict"] == Verdict.INCONCLUSIVE:
                lines.append(f"{where}: {name} is inconclusive: {run['reason']}.")
    yield from lines[:_MOST_LISTED]
    if len(lines) > _MOST_LISTED:
        yield f"{len(lines) - _MOST_LISTED} more such cases are in the JSON and CSV output."


def finding(record: Record) -> str:
    solved = [result for result in record["results"] if result["status"] == "solved"]
    clauses, optimal = [], []
    for name, subject in _SUBJECTS.items():
        runs = [result["methods"][name] for result in solved if name in result["methods"]]
        if runs and all(run["verdict"] == Verdict.GLOBALLY_OPTIMAL for run in runs):
            optimal.append(subject)
        elif runs:
            clauses.append(f"{subject} {_outcome(runs)}")
    if optimal:
        names = " and ".join(filter(None, [", ".join(optimal[:-1]), optimal[-1]]))
        clauses.append(f"{names} reached the certified global optimum in every case")
    if infeasible := len(record["results"]) - len(solved):
        clauses.append(f"no point is feasible in {_share(infeasible, len(record['results']))}")
    return f"Finding: {'; '.join(clauses)}. {rests_on(record['assumptions'])}"


def _outcome(runs: list[Record]) -> str:
    parts = []
    stalled = [run for run in runs if run["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL]
    if stalled:
        gaps = [run.get("limit_gap") or run["gap"] for run in stalled]
        span = " to ".join(dict.fromkeys(map(percent, (min(gaps), max(gaps)))))
        middle = f" (median {percent(median(gaps))} %)" if len(gaps) > 2 else ""
        parts.append(
            f"stalled at a point that is not locally optimal in {_share(len(stalled), len(runs))}, "
            f"{span} % above the optimum{middle}"
        )
    for verdict, phrase in (
        (Verdict.GLOBALLY_OPTIMAL, "reached the global optimum"),
        (Verdict.INFEASIBLE, "returned an infeasible point"),
        (Verdict.INCONCLUSIVE, "could not be judged"),
    ):
        if count := sum(run["verdict"] == verdict for run in runs):
            parts.append(f"{phrase} in {_share(count, len(runs))}")
    return ", and ".join(parts)


def _share(count: int, total: int) -> str:
    return f"{count} of {counted(total, 'case')}"
