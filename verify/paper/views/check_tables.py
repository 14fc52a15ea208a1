"""What `check` prints."""

from collections.abc import Iterator
from itertools import groupby

from verify.output.tables import MISSING, Block, Table, number, percent
from verify.paper.points.point_records import (
    CheckResult,
    has_optimal_digits,
)
from verify.paper.views.run_cells import WITNESS_HEADERS, witness_cells
from verify.paper.views.shared import limits_table, rests_on, violation
from verify.verdicts import Verdict

_MOST_VIOLATED, _MOST_NAMED = 30, 24


def blocks(record: CheckResult, *, rounded: bool = False) -> Iterator[Block]:
    """With `rounded`, the question is whether an optimum has these digits."""
    if record["verdict"] != Verdict.GLOBALLY_OPTIMAL and (rounded or has_optimal_digits(record)):
        yield f"{_digits(record)} The verdict below takes the digits as exact."
    yield f"Verdict: {record['verdict']}: {record['reason']}.{_distance(record)}{_advice(record)}"
    yield from _constraints(record)
    kkt = record["kkt"]
    yield Table(
        "The point",
        ["quantity", "value"],
        "lr",
        [
            ["completion time (s)", number(record["objective"], ".9g")],
            ["certified lower bound (s)", number(record["lower_bound"], ".9g")],
            ["gap (%)", percent(record["gap"], unit=False)],
            ["worst relative violation", violation(record["max_violation"])],
            ["KKT residual: stationarity", violation(kkt["stationarity"] if kkt else None)],
            ["KKT residual: complementarity", violation(kkt["complementarity"] if kkt else None)],
        ],
    )
    if record["witnesses"]:
        rows = [witness_cells(witness, record["objective"]) for witness in record["witnesses"]]
        yield Table("Witnesses: feasible, better points nearby", WITNESS_HEADERS, "rrrr", rows)
    if record["sensitivity"]:
        yield limits_table({record["access"]: record["sensitivity"]})
    yield rests_on(record["assumptions"])


def _digits(record: CheckResult) -> str:
    repaired = record["rounding"]["repaired"] if record["rounding"] else None
    if repaired is None:
        return "No optimum was found with these digits, nor any feasible point."
    best = f"the best feasible point found with them takes {repaired['objective']:.7g} s"
    if record["lower_bound"] is None:
        return f"It is unknown whether an optimum has these digits: {best}, but no bound is proven."
    best += f", a gap of {percent(repaired['gap'])} to the proven lower bound"
    if has_optimal_digits(record):
        return f"An optimum has these digits: {best}. That point is in the JSON output."
    return f"No optimum was found with these digits: {best}."


def _distance(record: CheckResult) -> str:
    if record["verdict"] != Verdict.NOT_LOCALLY_OPTIMAL:
        return ""
    best = "the best point found" if record["lower_bound"] is None else "the optimum"
    return f" It takes {record['objective']:.7g} s, {percent(record['gap'])} more than {best}."


def _constraints(record: CheckResult) -> Iterator[Block]:
    rows = record["constraints"]
    violated = sorted((row for row in rows if row["violated"]), key=lambda row: row["slack"])
    active = [row for row in rows if row["active"]]
    yield (
        f"Of the {len(rows)} constraints under {record['access'].upper()}, scheme "
        f"{record['scheme']}: {len(violated)} violated, {len(active)} active, and "
        f"{len(rows) - len(violated) - len(active)} inactive, with room to spare. The JSON and CSV "
        "output list them all."
    )
    if violated:
        worst = f"the worst {_MOST_VIOLATED}" if len(violated) > _MOST_VIOLATED else "worst first"
        yield Table(
            f"Violated constraints, {worst} (SI units)",
            ["constraint", "eq.", "device", "value", "limit", "relative\nslack"],
            "lllrrr",
            [
                [
                    row["name"],
                    row["equation"] or MISSING,
                    row["device"] or MISSING,
                    number(row["value"]),
                    number(row["limit"]),
                    number(row["slack"], ".2e"),
                ]
                for row in violated[:_MOST_VIOLATED]
            ],
        )
    if active:
        kinds = groupby(active, key=lambda row: (row["name"], row["equation"]))
        yield Table(
            f"Active constraints: at their limit, to {record['tolerances']['violation']:g}",
            ["constraint", "eq.", "devices"],
            "lll",
            [[*kind, _devices([row["device"] for row in members])] for kind, members in kinds],
        )


def _devices(names: list[str | None]) -> str:
    more = len(names) - _MOST_NAMED
    return ", ".join(name or MISSING for name in names[:_MOST_NAMED]) + f" and {more} more" * (
        more > 0
    )


def _advice(record: CheckResult) -> str:
    if record["rounding"] and record["rounding"]["optimal"]:
        return " Rounding explains this."
    if record["move"]:
        return f" What helps: {record['move']}."
    if record["rounding"] is None or record["verdict"] != Verdict.INFEASIBLE:
        return ""
    if (repaired := record["rounding"]["repaired"]) is None:
        return " Rounding does not explain this: no feasible point with these digits was found."
    return (
        " Rounding explains this: the best feasible point with the same digits takes "
        f"{repaired['objective']:.7g} s, a gap of {percent(repaired['gap'])}. That repaired "
        "point is in the JSON output."
    )


def csv_rows(record: CheckResult) -> list[dict[str, object]]:
    holds = has_optimal_digits(record)
    overall = {key: record[key] for key in ("verdict", "objective", "gap")}
    return [{**row, **overall, "optimal_digits": holds} for row in record["constraints"]]
