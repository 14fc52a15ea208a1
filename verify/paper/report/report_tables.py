"""The report's tables of measurements, assumptions and corrections."""

from collections import Counter
from typing import Final

from verify.estimates import EstimateRecord
from verify.output.tables import MISSING, Table, counted, number, percent
from verify.paper.report import misprints as corrections
from verify.paper.report.measured import BASELINES, ITERATIONS
from verify.paper.report.plan import DEFAULTS, Plan, choice_name
from verify.paper.report.report_records import (
    SOLVED,
    AdjustedFinding,
    RefutedRun,
    Report,
    measured_claims,
)
from verify.paper.views.run_cells import WITNESS_HEADERS, witness_cells
from verify.paper.views.sweep_tables import with_interval


def rules(record: Report) -> Table:
    return Table(
        "What each verdict means",
        ["verdict", "rule"],
        "ll",
        list(record["rules"]["verdicts"].items()),
    )


def gaps(record: Report) -> Table:
    points = record["experiments"]["gap"]["points"]
    papers, ours = ([p for p in points if p["method"] == name] for name in ("sca", "joint-sca"))
    rows = [
        [
            paper["value"],
            paper["access"].upper(),
            _gap_with_interval(paper["gap"]),
            _gap_with_interval(paper["limit_gap"]),
            _mean(paper["iterations"], ".1f"),
            _gap(joint["gap"]),
            _gap(joint["limit_gap"]),
            _mean(joint["iterations"], ".1f"),
            str(sum(point["failed"] + point["infeasible"] for point in (paper, joint))),
        ]
        for paper, joint in zip(papers, ours, strict=True)
    ]
    columns = ("gap at the\nstop (%)", "gap in the\nlimit (%)", "iterations")
    headers = [f"{whose}:\n{column}" for whose in ("paper's", "joint-sca") for column in columns]
    return Table(
        "The paper's method and ours from our random start, means over "
        + counted(record["experiments"]["gap"]["draws"], "network"),
        ["N", "access", *headers, "runs\nmissing"],
        "rlrrrrrrr",
        rows,
    )


def _gap(estimate: EstimateRecord | None) -> str:
    return percent(estimate["value"] if estimate else None, unit=False)


def _gap_with_interval(estimate: EstimateRecord | None) -> str:
    if estimate is None or estimate["low"] is None:
        return _gap(estimate)
    low, high = percent(estimate["low"], unit=False), percent(estimate["high"], unit=False)
    return f"{_gap(estimate)} [{low}, {high}]"


def _mean(estimate: EstimateRecord | None, spec: str) -> str:
    return with_interval(estimate | {"low": None} if estimate else None, spec)


def convergence(record: Report) -> Table:
    points = record["experiments"]["convergence"]["points"]
    as_stated = Counter(
        row["value"]
        for row in record["rows"]
        if (row["experiment"], row["method"], row["status"]) == ("convergence", "sca", "solved")
        and ITERATIONS[0] <= (row["iterations"] or 0) <= ITERATIONS[1]
    )
    by_method, optima = ([p for p in points if p["method"] == name] for name in ("sca", "convex"))
    rows = [
        [
            point["value"],
            with_interval(point["iterations"], ".1f"),
            str(as_stated[point["value"]]),
            with_interval(point["objective"], ".1f"),
            with_interval(optimum["objective"], ".1f"),
            str(
                max(
                    each["objective"]["excluded"] if each["objective"] else 0
                    for each in (point, optimum)
                )
            ),
        ]
        for point, optimum in zip(by_method, optima, strict=True)
    ]
    headers = [
        "N",
        "iterations",
        "runs with\n8 to 15",
        "time by the\nmethod (s)",
        "time at the\noptimum (s)",
        "missing",
    ]
    return Table(
        "Algorithm 1 from our random start at ε = 0.001, "
        + counted(Plan.of(record["plan"]).draws, "network"),
        headers,
        "rrrrrr",
        rows,
    )


def witnesses(example: RefutedRun) -> Table:
    rows = [witness_cells(witness, example["objective"]) for witness in example["witnesses"]]
    return Table("Feasible, better points near that limit", WITNESS_HEADERS, "rrrr", rows)


def claims_under_assumptions(record: Report) -> Table:
    rows = []
    for claim in measured_claims(record).values():
        if claim["choices_tried"]:
            choices = [record["choices"][index] for index in claim["choices"]]
            found = [choice["claims"][claim["key"]] for choice in choices]
            ranges = [_range([f[way] for f in found], claim["unit"]) for way in SOLVED]
            text = claim["text"] + f" ({claim['measure']})" * bool(claim["measure"])
            rows.append([text, claim["paper"], *ranges])
    headers = ["claim", "paper", "by its method", "at the optimum"]
    title = "The range of each figure over the choices that lose no network, without the scan of ν"
    return Table(title, headers, "llll", rows)


def _range(findings: list[AdjustedFinding | None], unit: str) -> str:
    whole = (found for found in findings if found and not found["excluded"])
    values = [found["value"] for found in whole if found["value"] is not None]
    return f"{min(values):.1f} to {max(values):.1f}{unit}" if values else MISSING


def settings(record: Report) -> Table:
    """The percentage gains side by side, so that a reader sees what each assumption moves."""
    keys = [f"gain-{scheme}-power-budget" for scheme in BASELINES] + ["noma-gain"]
    stated = {key: claim["stated"] for key, claim in measured_claims(record).items()}
    rows = [["The paper", *(number(stated[key], ".2f") for key in keys), MISSING]]
    for choice in record["choices"]:
        changed = [key for key in ("ftd", "ppt") if choice[key]]
        if len(changed) <= (choice["setting"] == DEFAULTS):
            found = [choice["claims"][key]["by_method"] for key in keys]
            gains = (number(each["value"], ".1f") for each in found)
            fewest = min(found, key=lambda each: each["draws"])
            networks = f"{fewest['draws']} of {fewest['draws'] + fewest['excluded']}"
            rows.append([choice_name(choice), *gains, networks])
    headers = ["choice", *map(str.upper, BASELINES), "NOMA over\nFDMA", "networks with\nevery run"]
    title = "Gains by the paper's method (%), as a mean over the values of P₀ that a choice ran at"
    return Table(title, headers, "lrrrrrr", rows)


def misprints(record: Report) -> Table:
    keys: Final = ("where", "kind", "printed", "used", "counterexample")
    order = (corrections.SUBSTANCE, corrections.FORMULA, corrections.SLIP)
    rows = sorted(record["misprints"], key=lambda row: order.index(row["kind"]))
    return Table("What we corrected", keys, "lllll", [[row[key] for key in keys] for row in rows])


def versions(record: Report) -> Table:
    rows = [
        *record["versions"].items(),
        ("solver build", record["ipopt"]),
        ("hash of our source code", record["code"][:16]),
    ]
    return Table("Software", ["component", "version"], "ll", rows)
