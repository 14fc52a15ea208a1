"""A sweep's summary as a table."""

from collections.abc import Iterator

from verify.estimates import Bracketed
from verify.output.tables import MISSING, Block, Table, counted
from verify.paper.experiments.summary import SweepResult, SweepSummary
from verify.paper.runs.starts import repairs_in_words
from verify.paper.views.run_cells import start_cells
from verify.paper.views.shared import rests_on

METHOD_TITLES = {
    "sca": "The paper's method",
    "convex": "The certified optimum",
    "ipopt": "Multi-start IPOPT",
    "joint-sca": "joint-sca (ours)",
}
HOW_TO_READ = (
    "Times are means over the draws. A saving is what the rival saves against that row's scheme on "
    "the same draws. Brackets hold 95 % bootstrap intervals. A draw with a "
    'failed or infeasible run is left out of that row\'s figures and counted under "missing".'
)


def with_interval(estimate: Bracketed | None, spec: str = ".2f") -> str:
    if estimate is None or estimate["value"] is None:
        return MISSING
    value, low, high = (
        None if each is None else format(each, spec)
        for each in (estimate["value"], estimate["low"], estimate["high"])
    )
    return f"{value}" if low is None else f"{value} [{low}, {high}]"


def table(summary: SweepSummary, method: str) -> Table:
    rows = []
    for point in summary["points"]:
        if point["method"] == method:
            paired = point.get("paired")
            missing = [f"{point[key]} {key}" for key in ("failed", "infeasible") if point[key]]
            if not missing and paired and paired["seconds"]["excluded"]:
                missing = [f"{paired['seconds']['excluded']} unpaired"]
            rows.append(
                [
                    point["value"],
                    f"{point['scheme'].upper()} {point['access'].upper()}",
                    with_interval(point["objective"], ".1f"),
                    paired["saved_by"].upper() if paired else MISSING,
                    with_interval(paired["seconds"] if paired else None, ".1f"),
                    with_interval(paired["percent"] if paired else None, ".1f"),
                    ", ".join(missing) or "0",
                ]
            )
    headers = [
        summary["key"].replace("_", "\n"),
        "scheme",
        "time (s)",
        "rival",
        "its saving (s)",
        "its saving (%)",
        "missing",
    ]
    return Table(
        f"{METHOD_TITLES[method]}, {counted(summary['draws'], 'draw')}", headers, "llrlrrr", rows
    )


def blocks(record: SweepResult) -> Iterator[Block]:
    for method in record["methods"]:
        yield table(record, method)
    yield f"{HOW_TO_READ} Seed {record['seed']}; {record['ipopt']}."
    if repaired := start_repairs(record):
        yield repaired
    yield rests_on(record["assumptions"])


def start_repairs(record: SweepResult) -> str | None:
    """Both path methods of a case share its start, so it counts once."""
    by_case = {
        (row["value"], row["draw"], row["access"], row["scheme"]): row["start_repair"]
        for row in record["rows"]
        if "start_repair" in row
    }
    return repairs_in_words(list(by_case.values()))


def csv_rows(record: SweepResult) -> list[dict[str, object]]:
    return [
        {k: v for k, v in row.items() if k not in ("history", "start_repair")}
        | start_cells(record, row.get("start_repair"))
        for row in record["rows"]
    ]
