"""Write the report's folder. Everything is rendered first, and then each file is written whole."""

from collections.abc import Iterator
from pathlib import Path

from verify.output import files, tables
from verify.output.page import page_files
from verify.paper.report import document
from verify.paper.report.report_records import MeasuredClaim, Report, SettledClaim


def write_report(record: Report, folder: Path) -> None:
    title = f"{document.TITLE}: arXiv:2308.04953"
    contents = page_files("report", title, document.parts(record), figure_prefix="figures/")
    if (example := record["counterexample"]) is not None:
        point = {key: value for key, value in example.items() if key != "scenario"}
        contents["counterexample/scenario.json"] = files.to_json(example["scenario"])
        contents["counterexample/allocation.json"] = files.to_json(point)
    rows = (*record["rows"], *record["study_rows"])
    contents["rows.csv"] = tables.render_csv(
        [{key: cell for key, cell in row.items() if key != "history"} for row in rows]
    )
    contents["claims.csv"] = tables.render_csv(claim_rows(record))
    contents["results.json"] = files.to_json(record, indent=None)
    files.write_folder(folder, contents)


def claim_rows(record: Report) -> list[dict[str, object]]:
    """The claims with their estimates spread over columns."""

    def cells(claim: SettledClaim | MeasuredClaim) -> Iterator[tuple[str, object]]:
        for key, value in claim.items():
            if isinstance(value, dict):
                yield from ((f"{key}_{inner}", item) for inner, item in value.items())
            elif key not in ("choices", "at_optimum", "example"):
                yield key, value

    return [dict(cells(claim)) for claim in record["claims"]]
