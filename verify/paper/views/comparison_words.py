"""A comparison's result in plain sentences."""

from collections.abc import Iterator, Sequence
from statistics import median

from verify.output.tables import counted, percent, percent_range
from verify.paper.runs.comparison import CompareResult
from verify.paper.runs.run_records import (
    CaseResult,
    MethodRun,
)
from verify.paper.views.shared import rests_on
from verify.verdicts import Verdict

_MOST_LISTED = 8
_SUBJECTS = {
    "sca": "the paper's method",
    "ipopt": "multi-start IPOPT",
    "joint-sca": "joint-sca (ours)",
    "convex": "the convex form",
}
_STARTS = {"random": "our random start", "frugal": "our frugal start", "given": "the given start"}


def mishaps(results: list[CaseResult]) -> Iterator[str]:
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


def finding(record: CompareResult) -> str:
    """What opens the output: how each method fared."""
    sentences, optimal = [], []
    for name, subject in _SUBJECTS.items():
        runs = _runs(record, name)
        if runs and name == "sca":
            sentences.append(f"{_setting(record)}, {subject} {_outcome(runs)}")
            if _start_matters(record):
                sentences.append("another start can end elsewhere")
        elif runs and all(run["verdict"] == Verdict.GLOBALLY_OPTIMAL for run in runs):
            optimal.append(subject)
        elif runs:
            sentences.append(f"{subject} {_outcome(runs)}")
    if optimal:
        names = " and ".join(filter(None, [", ".join(optimal[:-1]), optimal[-1]]))
        sentences.append(f"{names} converged to the certified global optimum in every case")
    results = record["results"]
    if infeasible := sum(result["status"] == "infeasible" for result in results):
        sentences.append(f"no point is feasible in {_share(infeasible, len(results))}")
    first, *others = sentences
    return ". ".join([f"Finding: {first}", *(s[0].upper() + s[1:] for s in others)]) + "."


def closing(record: CompareResult, *, details: bool) -> Iterator[str]:
    """How far the finding reaches: what is proved, what was measured, and what was assumed."""
    if details:
        yield from _proved(record)
    if _start_matters(record):
        caveat = (
            "The gap depends on the start, of which the paper says only that it is random. It also "
            "depends on the number of devices, and on two values that the paper leaves out: the "
            "limit E_max on the source's energy, and the training load ν. To see how much, try "
            f"{_other_options(record)}; or --set source_energy_limit=10J."
        )
        if details:
            stops = _stops(_runs(record, "sca"))
            measured = f"{_setting(record)}, the paper's method {stops}"
            caveat = f"Measured, for this start only: {measured}. {caveat}"
        yield caveat
    yield f"{rests_on(record['assumptions'])} To change a value, use --set KEY=VALUE."


def _proved(record: CompareResult) -> Iterator[str]:
    solved = [result for result in record["results"] if result["status"] == "solved"]
    bounded = sum(result["lower_bound"] is not None for result in solved)
    if bounded:
        where = f" (certified in {_share(bounded, len(solved))})" if bounded < len(solved) else ""
        yield (
            f"Proved, whatever the start: no feasible point is faster than the lower bound{where}, "
            "and every local optimum of this problem is global."
        )


def _runs(record: CompareResult, name: str) -> list[MethodRun]:
    return [result["methods"][name] for result in record["results"] if name in result["methods"]]


def _start_matters(record: CompareResult) -> bool:
    """FLA fixes η, which leaves one step and nothing to block it."""
    return bool(_runs(record, "sca")) and record["results"][0]["scheme"] != "fla"


def _setting(record: CompareResult) -> str:
    start = f"from {_STARTS[record['start']]}"
    return f"{start} and on two timescales" if record["schedule"] == "two-timescale" else start


def _other_options(record: CompareResult) -> str:
    start = "random" if record["start"] == "frugal" else "frugal"
    schedule = "two-timescale" if record["schedule"] == "alternating" else "alternating"
    return f"--start {start}, --schedule {schedule}, or a point of your own with --start FILE"


def _stops(runs: list[MethodRun]) -> str:
    stopped = [run for run in runs if run["failure"] is None and run["gap"] is not None]
    if not stopped:
        return "never met its stopping rule (43)"
    counts = sorted(run["iterations"] for run in stopped)
    where = f" in {_share(len(stopped), len(runs))}" if len(stopped) < len(runs) else ""
    after = counted(counts[-1], "iteration")
    if counts[0] < counts[-1]:
        after = f"{counts[0]} to {after}"
    return f"met its stopping rule (43){where} after {after}, {_above([r['gap'] for r in stopped])}"


def _above(each_gap: Sequence[float | None]) -> str:
    gaps = [gap for gap in each_gap if gap is not None]
    text = f"{percent_range(min(gaps), max(gaps))} above the optimum"
    if len(gaps) > 2:
        text += f" (median {percent(median(gaps))})"
    return text


def _outcome(runs: list[MethodRun]) -> str:
    parts = []
    if stalled := [run for run in runs if run["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL]:
        parts.append(
            "converged to a point that is not locally optimal in "
            f"{_share(len(stalled), len(runs))}, "
            + _above([run.get("limit_gap") or run["gap"] for run in stalled])
        )
    for verdict, phrase in (
        (Verdict.GLOBALLY_OPTIMAL, "converged to the certified global optimum"),
        (Verdict.INFEASIBLE, "returned an infeasible point"),
        (Verdict.INCONCLUSIVE, "could not be judged"),
    ):
        if count := sum(run["verdict"] == verdict for run in runs):
            parts.append(f"{phrase} in {_share(count, len(runs))}")
    return ", and ".join(parts)


def _share(count: int, total: int) -> str:
    return f"{count} of {counted(total, 'case')}"
