"""What an audit comes to, in sentences."""

import statistics
from collections import Counter
from collections.abc import Iterator, Sequence

from verify.nlp.auditing.limit import has_reached
from verify.nlp.auditing.record import AuditResult, Check, Run, Stall, counts, is_mismatch
from verify.output.tables import counted, number, percent
from verify.verdicts import Verdict

_ENDS = {
    Verdict.GLOBALLY_OPTIMAL: "at the global optimum",
    Verdict.LOCALLY_OPTIMAL: "at a local optimum",
    Verdict.NOT_LOCALLY_OPTIMAL: "at a point that is not locally optimal",
    Verdict.INFEASIBLE: "at an infeasible point",
    Verdict.INCONCLUSIVE: "at a point that could be neither confirmed nor refuted",
}
_GUARANTEES = {
    "touches": "to admit the point itself",
    "feasible": "feasible iterates",
    "descends": "a monotone objective",
    "tangent": "agreement with the model to first order",
}
_USEFUL_BOUND = 0.5  # a larger proved gap tells a reader nothing of the method
_HARMS = {"feasible": "left the feasible set", "descends": "made the objective worse"}


def listed(items: Sequence[str], most: int = 6) -> str:
    if len(items) > most:
        return f"{', '.join(items[:most])} and {len(items) - most:,} more"
    return " and ".join(filter(None, [", ".join(items[:-1]), *items[-1:]]))


def conclusion(result: AuditResult) -> str:
    """Slips first, then guarantees that are not given, and then where the runs end."""
    sentences = [
        *_headline(result),
        *_guarantees(result),
        _ends(result),
        *_way_in(result),
        *_worsening(result),
        *_spread(result),
        *_proved_gap(result),
    ]
    return " ".join(sentences)


def _headline(result: AuditResult) -> Iterator[str]:
    checks = result["checks"]
    claimed = list(filter(counts, checks))
    slips = [check for check in claimed if check["kind"] == "slip"]
    untested = [f"{c['check']} for {c['step']}" for c in claimed if c["holds"] is None]
    if result.get("interrupted"):
        yield "Interrupted: this is what had finished."
    elif not result["steps"]:
        yield _of_trace({check["check"]: check for check in checks})
    elif slips:
        yield f"The method has a slip: {'; '.join(_faults(slips))}."
    elif untested:
        yield f"The audit is incomplete: {listed(untested)} could not be tested."
    elif not checks:
        yield "The audit is incomplete: no step was checked."
    elif any(check["holds"] is False for check in claimed):
        if mismatched := [str(check["step"]) for check in checks if is_mismatch(check)]:
            steps = listed(list(dict.fromkeys(mismatched)))
            yield f"The values or slopes of {steps} are not the model's, which may be meant."
        elif all(check["applies"] for check in checks):  # a plain update has no slopes to compare
            yield "No slip was found."
    elif result["passed"]:
        yield "The method passes: no fault was found in its steps."
    elif result["stall"]:
        yield "No fault was found in the steps, but the method stalls."
    else:
        yield "No fault was found in the steps, but not every run is shown to reach an optimum."


def _by_step(checks: Sequence[Check]) -> dict[str | None, list[Check]]:
    steps = dict.fromkeys(check["step"] for check in checks)
    return {step: [check for check in checks if check["step"] == step] for step in steps}


def _faults(failed: list[Check]) -> Iterator[str]:
    for step, checks in _by_step(failed).items():
        noun = "checks" if len(checks) > 1 else "check"
        yield f"{step} fails the {noun} {listed([check['check'] for check in checks])}"


def _guarantees(result: AuditResult) -> Iterator[str]:
    lacking = [check for check in result["checks"] if check["kind"] == "guarantee"]
    for step, checks in _by_step([check for check in lacking if check["claimed"]]).items():
        guarantees = listed([_GUARANTEES[check["check"]] for check in checks])
        said = f"The step {step} does not guarantee {guarantees}"
        examples = [check["counterexample"] for check in checks]
        if any(example and example.get("at_optimum") for example in examples):
            said += ", and does not rest at a confirmed optimum"
        yield f"{said}; that may be by design."
        if harm := harm_in_runs(checks, result):
            yield harm
    for step, checks in _by_step([check for check in lacking if not check["claimed"]]).items():
        yield f"As declared, {step} does not claim {listed([c['check'] for c in checks])}."


def harm_in_runs(checks: Sequence[Check], result: AuditResult) -> str:
    """Of guarantees that one step does not give."""
    total = counted(len(result["runs"]), "run")
    harmed = {check["check"]: check["harmed_runs"] for check in checks if check["check"] in _HARMS}
    harms = [f"{_HARMS[name]} in {runs} of {total}" for name, runs in harmed.items() if runs]
    if harms:
        return f"It {listed(harms)}."
    if harmed and not any(run["worsening"] for run in result["runs"]):
        return "That did no harm in any run."
    return ""


def _way_in(result: AuditResult) -> Iterator[str]:
    """When the runs became feasible, if they were not all along."""
    late = [run["feasible_from"] for run in result["runs"] if run["feasible_from"]]
    if late and result["steps"]:
        when = str(min(late)) if min(late) == max(late) else f"{min(late)} to {max(late)}"
        yield f"{counted(len(late), 'run')} became feasible for good in iteration {when}."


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
    if restless := sum(run["status"] == "wandering" and not has_reached(run) for run in runs):
        said += f" {counted(restless, 'run')} did not settle."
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


def _proved_gap(result: AuditResult) -> Iterator[str]:
    """A bound that is not tight still limits what any method could gain."""
    gaps = [run["proved_gap"] for run in result["runs"] if run["proved_gap"] is not None]
    reference = result["reference"]
    if gaps and min(gaps) < _USEFUL_BOUND and reference and reference["kind"] == "best-found":
        yield (
            f"The proved bound is {result['proof']['bound']:.9g}, so the best run is within "
            f"{percent(min(gaps))} of the global optimum."
        )


def _has_settled(run: Run) -> bool:
    return run["status"] == "converged" or has_reached(run)


def why_it_stalls(stall: Stall, result: AuditResult) -> str:
    run = result["runs"][stall["run"]]
    gain = f"takes run {stall['run'] + 1} from {run['objective']:.7g} to {stall['objective']:.7g}"
    if stall["cause"] == "held":
        return f"Why it stalls: no step moves {listed(stall['held'])}. The move below {gain}."
    if stall["cause"] == "integers":
        return (
            "Why it stalls: other values of the integers are better once the rest is optimised "
            f"again, and no step finds them. The move below {gain}."
        )
    if stall["cause"] == "coupling":
        return (
            f"Why it stalls: the steps share {listed(stall['constraints'], 12)}, binding at the "
            "limit. Each step holds a variable there that must give way, so none can gain alone. "
            f"The joint move below {gain}. Put its variables into one step."
        )
    uncoupled = "no constraint couples the steps, so " if len(set(result["steps"])) > 1 else ""
    if not all(check["applies"] for check in result["checks"]):
        return (
            f"Why it stalls: {uncoupled}an update may rest at points that are not stationary for "
            f"the model, or the limit may be a saddle or a kink. The move below {gain}."
        )
    return (
        f"Why it stalls: {uncoupled}the limit may be a saddle, or a kink of the objective that no "
        "step can leave alone, or the steps have become too short to measure. "
        f"The move below {gain}."
    )
