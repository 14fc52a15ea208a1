"""What an audit comes to, in sentences."""

import statistics
from collections import Counter
from collections.abc import Iterator, Sequence

from verify.nlp.auditing.limit import has_reached
from verify.nlp.auditing.record import AuditResult, Check, Run, Stall
from verify.output.tables import counted, number, percent
from verify.verdicts import Verdict

_ENDS = {
    Verdict.GLOBALLY_OPTIMAL: "at the global optimum",
    Verdict.LOCALLY_OPTIMAL: "at a local optimum",
    Verdict.NOT_LOCALLY_OPTIMAL: "at a point that is not locally optimal",
    Verdict.INFEASIBLE: "at an infeasible point",
    Verdict.INCONCLUSIVE: "at a point that could be neither confirmed nor refuted",
}


def listed(items: Sequence[str], most: int = 6) -> str:
    if len(items) > most:
        return f"{', '.join(items[:most])} and {len(items) - most:,} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def conclusion(result: AuditResult) -> str:
    sentences = [*_headline(result), _ends(result), *_worsening(result), *_spread(result)]
    return " ".join(sentences)


def _headline(result: AuditResult) -> Iterator[str]:
    checks = result["checks"]
    failed = [check for check in checks if check["holds"] is False]
    if result.get("interrupted"):
        yield "Interrupted: this is what had finished."
    elif not result["steps"]:
        yield _of_trace({check["check"]: check for check in checks})
    elif failed:
        yield f"The method is not sound: {'; '.join(_faults(failed))}."
    elif untested := [f"{c['check']} for {c['step']}" for c in checks if c["holds"] is None]:
        yield f"The audit is incomplete: {listed(untested)} could not be tested."
    elif not checks:
        yield "The audit is incomplete: no step was checked."
    elif result["passed"]:
        yield "The method passes: no fault was found in its steps."
    elif result["stall"]:
        yield "No fault was found in the steps, but the method stalls."
    else:
        yield "No fault was found in the steps, but not every run is shown to reach an optimum."


def _faults(failed: list[Check]) -> Iterator[str]:
    for step in dict.fromkeys(check["step"] for check in failed):
        names = [check["check"] for check in failed if check["step"] == step]
        noun = "checks" if len(names) > 1 else "check"
        yield f"{step} fails the {noun} {listed(names)}"


def _of_trace(checks: dict[str, Check]) -> str:
    count = counted(checks["feasible"]["points"], "iterate")
    feasible = "all" if checks["feasible"]["holds"] else "not all"
    monotone = {
        True: ", and the objective never gets worse",
        False: ", and the objective gets worse at least once",
        None: "",
    }[checks["descends"]["holds"]]
    return f"Of {count}, {feasible} are feasible{monotone}."


def _ends(result: AuditResult) -> str:
    runs = result["runs"]
    counts = Counter(Verdict(run["verdict"]) for run in runs)
    if len(counts) == 1:
        only = "The run" if result["steps"] else "The trace"
        who = "Every run" if len(runs) > 1 else only
        said = f"{who} ends {_ENDS[next(iter(counts))]}."
    else:
        parts = [f"{count} {_ENDS[verdict]}" for verdict, count in counts.most_common()]
        said = f"The {len(runs)} runs end: {listed(parts)}."
    if broken := sum(run["status"] == "failed" for run in runs):
        said += f" {counted(broken, 'run')} broke off."
    if slow := sum(run["status"] == "cut-off" and not has_reached(run) for run in runs):
        said += f" {counted(slow, 'run')} had not converged; raise --max-iterations."
    return said


def _worsening(result: AuditResult) -> Iterator[str]:
    runs = enumerate(result["runs"], 1)
    found = [(place, worsening) for place, run in runs if (worsening := run.get("worsening"))]
    if found:
        place, first = found[0]
        yield (
            f"The objective gets worse in {counted(len(found), 'run')}: in iteration "
            f"{first['iteration']} of run {place}, {first['step']} takes it from "
            f"{number(first['before'], '.7g')} to {number(first['after'], '.7g')}."
        )


def against(result: AuditResult) -> str:
    if (reference := result["reference"]) is None:
        return ""
    kind = "proved bound" if reference["kind"] == "proved-bound" else "best objective found"
    return f"the {kind}, {reference['objective']:.9g}"


def _spread(result: AuditResult) -> Iterator[str]:
    runs = [run for run in result["runs"] if run["verdict"] != Verdict.INFEASIBLE]
    gaps = sorted(run["gap"] for run in runs if run["gap"] is not None)
    if not gaps:
        return
    low, high = percent(max(gaps[0], 0), unit=False), percent(max(gaps[-1], 0))
    if gaps[-1] <= result["tolerances"]["gap"]:
        size = f"at most {high}" if gaps[-1] > 0 else high
        yield f"The gap to {against(result)}, is {size}."
    elif gaps[-1] - gaps[0] <= result["tolerances"]["gap"]:
        yield f"The gap to {against(result)}, is {high}."
    else:
        median = percent(max(statistics.median(gaps), 0))
        # Runs that were cut off or broke off may differ only in when that happened.
        ends = [run["gap"] for run in runs if run["gap"] is not None and _has_settled(run)]
        matters = bool(ends) and max(ends) - min(ends) > result["tolerances"]["gap"]
        yield (
            f"{'The start matters: the' if matters else 'The'} gap to {against(result)}, runs "
            f"from {low} to {high}, with a median of {median}."
        )


def _has_settled(run: Run) -> bool:
    return run["status"] == "converged" or has_reached(run)


def why_it_stalls(stall: Stall, result: AuditResult) -> str:
    run = result["runs"][stall["run"]]
    gain = f"takes run {stall['run'] + 1} from {run['objective']:.7g} to {stall['objective']:.7g}"
    if stall["cause"] == "held":
        return f"Why it stalls: no step moves {listed(stall['held'])}. The move below {gain}."
    if stall["cause"] == "coupling":
        return (
            f"Why it stalls: the steps share {listed(stall['constraints'], 12)}, binding at the "
            "limit. Each step holds a variable there that must give way, so none can gain alone. "
            f"The joint move below {gain}. Put its variables into one step."
        )
    uncoupled = "no constraint couples the steps, so " if len(set(result["steps"])) > 1 else ""
    return (
        f"Why it stalls: {uncoupled}the limit may be a saddle, or a kink of the objective that no "
        "step can leave alone, or the steps have become too short to measure. "
        f"The move below {gain}."
    )
