"""What `check` prints."""

from collections.abc import Iterator

from verify.output.tables import MISSING, Block, Table, number, percent
from verify.records import Record
from verify.views.shared import WITNESS_HEADERS, limits_table, rests_on, violation, witness_cells


def blocks(record: Record) -> Iterator[Block]:
    yield Table(
        f"Constraints under {record['access'].upper()}, scheme {record['scheme']} (SI units)",
        ["constraint", "eq.", "device", "value", "limit", "relative\nslack", "state"],
        "lllrrrl",
        [
            [
                row["name"],
                row["equation"],
                row["device"] or MISSING,
                number(row["value"]),
                number(row["limit"]),
                number(row["slack"], ".2e"),
                "VIOLATED" if row["violated"] else "active" if row["active"] else "inactive",
            ]
            for row in record["constraints"]
        ],
    )
    kkt = record["kkt"] or {}
    yield Table(
        "The point",
        ["quantity", "value"],
        "lr",
        [
            ["completion time (s)", number(record["objective"], ".9g")],
            ["certified lower bound (s)", number(record["lower_bound"], ".9g")],
            ["gap (%)", percent(record["gap"])],
            ["worst relative violation", violation(record["max_violation"])],
            ["KKT residual: stationarity", violation(kkt.get("stationarity"))],
            ["KKT residual: complementarity", violation(kkt.get("complementarity"))],
        ],
    )
    if record["witnesses"]:
        rows = [witness_cells(witness, record["objective"]) for witness in record["witnesses"]]
        yield Table("Witnesses: feasible, better points nearby", WITNESS_HEADERS, "rrrr", rows)
    if record["sensitivity"]:
        yield limits_table({record["access"]: record["sensitivity"]})
    yield f"Verdict: {record['verdict']}: {record['reason']}.{_advice(record)}"
    yield rests_on(record["assumptions"])


def _advice(record: Record) -> str:
    if record["move"]:
        return f" What helps: {record['move']}."
    if record["rounding"] is None:
        return ""
    if (repaired := record["rounding"]["repaired"]) is None:
        return " Rounding does not explain this: no feasible point with these digits was found."
    return (
        " Rounding explains this: the best feasible point with the same digits takes "
        f"{repaired['objective']:.7g} s, a gap of {percent(repaired['gap'])} %. That repaired "
        "point is in the JSON output."
    )


def csv_rows(record: Record) -> list[Record]:
    overall = {key: record[key] for key in ("verdict", "objective", "gap")}
    return [row | overall for row in record["constraints"]]
