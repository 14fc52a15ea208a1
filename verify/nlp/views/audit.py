"""An `audit` result as tables and sentences, and as rows for a spreadsheet."""

import json
from collections.abc import Iterator

from verify.nlp.auditing.record import AuditResult, Check, Counterexample, Run, Stall
from verify.nlp.views.audit_conclusion import against, conclusion, harm_in_runs, why_it_stalls
from verify.output.tables import MISSING, Block, Table, counted, number, percent
from verify.verdicts import Verdict

_MOST_ROWS = 20  # of a table on the screen; the JSON has them all
_MOST_ERRORS = 3  # runs mostly break off alike
_ASKS = {
    "touches": "the step admits the point itself",
    "feasible": "what it allows is feasible",
    "descends": "what it prefers is no worse",
    "tangent": "its slopes are the model's",
}
_ASKS_OF_TRACE = _ASKS | {
    "feasible": "every iterate is feasible",
    "descends": "the objective never gets worse",
}
_ASKS_OF_UPDATE = _ASKS | {
    "feasible": "what it returns is feasible",
    "descends": "what it returns is no worse",
}
_OUTCOMES = {True: "no fault found", False: "FAILS", None: "not tested"}


def blocks(result: AuditResult) -> Iterator[Block]:
    yield conclusion(result)
    yield from result["notes"]
    if result["checks"]:
        yield _checks(result)
    yield from _limits_of_checks(result)
    for check in result["checks"]:
        if example := check["counterexample"]:
            yield from _failure(check, example, result)
    yield from _how_to_declare(result)
    yield _runs(result)
    yield from _doubts(result)
    if stall := result["stall"]:
        yield why_it_stalls(stall, result)
        yield _move(stall)
    yield _circumstances(result)


def _checks(result: AuditResult) -> Table:
    checks = result["checks"]
    if not result["steps"]:
        rows = [[c["check"], _ASKS_OF_TRACE[c["check"]], _OUTCOMES[c["holds"]]] for c in checks]
        return Table("Checks of the iterates", ["check", "asks whether", "result"], "lll", rows)
    rows = [
        [
            str(check["step"]),
            check["check"],
            _question(check),
            outcome_of(check),
            str(check["points"]) if check["applies"] else MISSING,
            str(check["probes"]) if check["probes"] else MISSING,
        ]
        for check in checks
    ]
    headers = ["step", "check", "asks whether", "result", "points", "probes"]
    return Table("Checks of the steps", headers, "llllrr", rows)


def _question(check: Check) -> str:
    has_searched_a_set = check["probes"] or not check["points"]
    return (_ASKS if has_searched_a_set else _ASKS_OF_UPDATE)[check["check"]]


def outcome_of(check: Check) -> str:
    if not check["applies"]:
        return "does not apply"
    outcome = "not guaranteed" if check["kind"] == "guarantee" else _OUTCOMES[check["holds"]]
    return outcome if check["claimed"] else f"{outcome} (unclaimed)"


def _limits_of_checks(result: AuditResult) -> Iterator[str]:
    if not result["steps"]:
        yield (
            "Without the steps, it cannot be checked whether a bound touches, is tangent, or holds "
            "away from these iterates, nor why a method stalls. For that, write a study."
        )
        return
    if any(check["holds"] for check in result["checks"]):
        yield "A pass is a search that found nothing at so many points. It is no proof."
    for check in result["checks"]:
        if check["holds"] is None and check["applies"]:
            yield f"{check['step']}, {check['check']}: not tested. {check['note']}"


def _failure(check: Check, example: Counterexample, result: AuditResult) -> Iterator[Block]:
    step, name = check["step"], check["check"]
    if not check["claimed"]:
        harm = harm_in_runs([check], result)
        yield f"{step}, {name}: not claimed. {example['finding']} {harm}".strip()
        return
    if check["kind"] == "guarantee":
        lead = f"{step}, {name}: not guaranteed."
    else:
        lead = f"{step or 'The trace'} fails {name}."
    yield f"{lead} {example['finding']} {check['note']}"
    yield _counterexample(example, "expansion point" if step else "iterate before")


def _counterexample(example: Counterexample, first_title: str) -> Table:
    columns = {"optimum" if example.get("at_optimum") else first_title: example["at"]}
    if "direction" in example:
        columns["direction"] = example["direction"]
    elif example.get("point", example["at"]) != example["at"]:
        columns["point"] = example["point"]
    names = list(dict.fromkeys(name for values in columns.values() for name in values))
    arrays = list(dict.fromkeys(name.partition("[")[0] for name in names))
    names.sort(key=lambda name: arrays.index(name.partition("[")[0]))
    marked = [name for name in example.get("entries", []) if name in names]
    title = "Counterexample; * marks the entries that matter most" if marked else "Counterexample"
    if marked and len(names) > _MOST_ROWS:
        title = f"Counterexample: of {len(names):,} entries, those that matter most; JSON has all"
        names, marked = marked, []
    # Every digit, so that the point can be pasted.
    rows = [
        [
            f"{name} *" if name in marked else name,
            *(number(values.get(name), "") for values in columns.values()),
        ]
        for name in names
    ]
    table = Table(title, ["variable", *columns], "l" + "r" * len(columns), rows)
    return table.shortened(_MOST_ROWS)


def _how_to_declare(result: AuditResult) -> Iterator[str]:
    lacking = [check for check in result["checks"] if check["kind"] == "guarantee"]
    if any(check["claimed"] for check in lacking):
        unclaimed: dict[str | None, list[str]] = {}
        for check in result["checks"]:
            if check["kind"] == "guarantee" or not check["claimed"]:
                unclaimed.setdefault(check["step"], []).append(check["check"])
        yield (
            "If the method does not claim these guarantees, say so in the study, and they are no "
            f"fault: unclaimed = {json.dumps(unclaimed, ensure_ascii=False)}"
        )


def _runs(result: AuditResult) -> Table:
    def worst(run: Run) -> str:
        size = "undefined" if run["max_violation"] is None else f"{run['max_violation']:.1e}"
        return f"{size} in {run['worst_constraint']}" if run["worst_constraint"] else "0"

    def iterations(run: Run) -> str:
        is_unfinished = run["status"] in ("cut-off", "wandering")
        return f"{run['iterations']}+" if is_unfinished else str(run["iterations"])

    rows = [
        [
            str(place),
            number(run["history"][0], ".5g"),
            number(run["objective"], ".7g"),
            percent(None if run["verdict"] == Verdict.INFEASIBLE else run["gap"], unit=False),
            worst(run),
            iterations(run),
            run["verdict"],
        ]
        for place, run in enumerate(result["runs"], 1)
    ]
    title = "Runs" if result["steps"] else "The trace"
    if result["reference"]:
        title += f", against {against(result)}"
    headers = ["run", "start", "objective", "gap (%)", "worst violation", "iterations", "verdict"]
    return Table(title, headers, "rrrrlrl", rows)


def _doubts(result: AuditResult) -> Iterator[str]:
    """The reason behind one run of each verdict that is no optimum, and each way of failing."""
    runs = result["runs"]
    first_places: dict[str, int] = {}
    for place, run in enumerate(runs, 1):
        if run["error"]:
            first_places.setdefault(run["error"], place)
    for error, place in list(first_places.items())[:_MOST_ERRORS]:
        yield f"Run {place} broke off. {error}"
    seen = {Verdict.GLOBALLY_OPTIMAL.value, Verdict.LOCALLY_OPTIMAL.value}
    stalled = result["stall"] and result["stall"]["run"] + 1  # the next paragraph is about it
    for place, run in sorted(enumerate(runs, 1), key=lambda pair: pair[0] != stalled):
        if run["verdict"] not in seen and not (run["error"] and run["verdict"] == "inconclusive"):
            seen.add(run["verdict"])
            who = f"The end of run {place}" if result["steps"] else "The last iterate"
            yield f"{who} is {run['verdict']}. {run['reason']}"


def _move(stall: Stall) -> Table:
    rows = [
        [
            move["variable"],
            ", ".join(move["steps"]) or "no step",
            number(move["limit"]),
            number(move["optimum"]),
        ]
        for move in stall["move"]
    ]
    headers = ["variable", "moved by", "at the limit", "after the move"]
    return Table("The move that helps, largest change first", headers, "llrr", rows).shortened(
        _MOST_ROWS
    )


def _circumstances(result: AuditResult) -> str:
    model = result["model"]
    said = (
        f"{model['sense'].capitalize()} {model['objective']}: "
        f"{counted(model['variables'], 'variable')}, "
        f"{counted(model['constraints'], 'constraint')}. "
        f"Seed {result['seed']}; {result['ipopt']}."
    )
    if result["reference"] and result["reference"]["kind"] == "best-found":
        said += " No tight global bound was proved, so a better optimum may exist."
    if any(check["probes"] for check in result["checks"]):
        said += (
            " Clarabel solved the steps in rescaled units; where a step has several solutions, "
            "your solver may take another path."
        )
    return said


def csv_rows(result: AuditResult) -> list[dict[str, object]]:
    """A row for each check and each run. A prefix sets the variables apart."""
    rows: list[dict[str, object]] = []
    for check in result["checks"]:
        row: dict[str, object] = {"kind": "check"}
        row |= {key: check.get(key) for key in ("step", "check", "holds", "points", "probes")}
        row |= {"applies": check["applies"], "claimed": check["claimed"], "failure": check["kind"]}
        example = check["counterexample"]
        row["reason"] = f"{example['finding']} {check['note']}" if example else check["note"]
        if example:
            row |= {f"at:{name}": value for name, value in example["at"].items()}
            row |= {f"value:{name}": value for name, value in example.get("point", {}).items()}
        rows.append(row)
    keys = "status", "objective", "gap", "max_violation", "iterations", "verdict", "reason"
    rows += [
        {"kind": "run", "run": place}
        | {key: run.get(key) for key in keys}
        | {f"value:{name}": value for name, value in run["values"].items()}
        for place, run in enumerate(result["runs"], 1)
    ]
    # The values come last, however early a counterexample brings them.
    columns = sorted(dict.fromkeys(key for row in rows for key in row), key=lambda key: ":" in key)
    return [{key: row.get(key) for key in columns} for row in rows]
