"""The report's own tables."""

from collections import Counter

from verify.output.tables import MISSING, Table
from verify.records import Record
from verify.report.summary import agreeing, choice_name
from verify.views.shared import WITNESS_HEADERS, counted, witness_cells
from verify.views.sweep import with_interval


def rules(record: Record) -> Table:
    return Table("", ["verdict", "rule"], "ll", list(record["rules"]["verdicts"].items()))


def claims(record: Record) -> Table:
    rows = []
    for claim in record["claims"]:
        ours, choices = claim.get("evidence"), MISSING
        if claim["kind"] == "measured":
            ways = [("method", claim["by_method"]), ("optimum", claim["at_optimum"])]
            ours = "; ".join(
                f"{way} {_finding(found, claim['unit'])}" for way, found in ways if found
            )
            ours = f"{claim['measure']}: {ours}" if claim["measure"] else ours
            if claim["choices_tried"]:
                choices = f"{claim['choices_agreeing']} of {claim['choices_tried']}"
        rows.append(
            [claim["text"], claim["where"], claim["paper"], ours, choices, claim["verdict"]]
        )
    return Table(
        "", ["claim", "where", "paper", "ours", "choices\nagreeing", "verdict"], "llllll", rows
    )


def _finding(found: Record, unit: str) -> str:
    if found["value"] is None:
        return "has no complete draw"
    notes = ["agrees" if found["agrees"] else "differs"]
    notes += [f"{found['excluded']} draws left out"] * bool(found["excluded"])
    return f"{with_interval(found)}{unit} ({', '.join(notes)})"


def gaps(record: Record) -> Table:
    rows = [
        [
            point["value"],
            point["access"].upper(),
            with_interval(point["gap"], ".1f", 100),
            with_interval(point["limit_gap"], ".1f", 100),
            with_interval(point["iterations"], ".1f"),
            str(point["failed"] + point["infeasible"]),
        ]
        for point in record["experiments"]["gap"]["points"]
        if point["method"] == "sca"
    ]
    headers = ["N", "access", "gap (%)", "limit gap (%)", "iterations", "missing"]
    return Table("The paper's method above the certified optimum", headers, "rlrrrr", rows)


def convergence(record: Record) -> Table:
    points = record["experiments"]["convergence"]["points"]
    as_stated = Counter(
        row["value"]
        for row in record["rows"]
        if (row["experiment"], row["method"], row["status"]) == ("convergence", "sca", "solved")
        and 8 <= row["iterations"] <= 15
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
        f"Algorithm 1 at ε = 0.001, {counted(record['plan']['draws'], 'draw')}",
        headers,
        "rrrrrr",
        rows,
    )


def witnesses(example: Record) -> Table:
    rows = [witness_cells(witness, example["objective"]) for witness in example["witnesses"]]
    return Table("Feasible, better points near that limit", WITNESS_HEADERS, "rrrr", rows)


def claims_under_assumptions(record: Record) -> Table:
    rows = []
    for claim in record["claims"]:
        if claim.get("choices_tried"):
            choices = [record["choices"][index] for index in claim["choices"]]
            found = [choice["claims"][claim["key"]] for choice in choices]
            ranges = [
                _range([f[way] for f in found], claim["unit"])
                for way in ("by_method", "at_optimum")
            ]
            rows.append(
                [claim["text"], claim["paper"], *ranges, claim["reproduced_under"] or "none"]
            )
    headers = ["claim", "paper", "by the method", "at the optimum", "reproduced\nunder"]
    return Table("Each claim over all choices, on few draws", headers, "lllll", rows)


def _range(findings: list[Record | None], unit: str) -> str:
    known = [found for found in findings if found and found["value"] is not None]
    if not known:
        return MISSING
    values = [found["value"] for found in known]
    return (
        f"{min(values):.1f} to {max(values):.1f}{unit}; {sum(f['agrees'] is True for f in known)} "
        "agree"
    )


def settings(record: Record) -> Table:
    rows = []
    for setting in record["plan"]["settings"]:
        choices = [choice for choice in record["choices"] if choice["setting"] == setting]
        best = max(choices, key=agreeing)
        missed = [c for c in record["claims"] if c["key"] in best["claims"]]
        missed = [c["key"] for c in missed if not best["claims"][c["key"]]["by_method"]["agrees"]]
        left_out = max(found["by_method"]["excluded"] for found in best["claims"].values())
        score = f"{agreeing(best)} of {len(best['claims'])}"
        rows.append([choice_name(best), score, ", ".join(missed) or "none", str(left_out)])
    headers = ["choice", "claims\nagreeing", "claims that differ", "most draws\nleft out"]
    return Table(
        "Each setting with its best baseline rules, by the paper's method", headers, "lrlr", rows
    )


def misprints(record: Record) -> Table:
    keys = ("where", "printed", "used", "counterexample")
    return Table("", keys, "llll", [[row[key] for key in keys] for row in record["misprints"]])


def versions(record: Record) -> Table:
    rows = [
        *record["versions"].items(),
        ("solver build", record["ipopt"]),
        ("code", record["code"][:16]),
    ]
    return Table("", ["component", "version"], "ll", rows)
