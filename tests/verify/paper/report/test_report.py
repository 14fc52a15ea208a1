import csv
import json
import re
import shutil
import subprocess
from collections import defaultdict
from dataclasses import replace

import pytest

from verify.cli import report
from verify.cli.main import main
from verify.output.parts import NamedTable
from verify.paper.experiments.grid import Grid
from verify.paper.report import claim_tables, document, findings, method_claims, opening, plan
from verify.paper.report.folder import write_report
from verify.paper.report.judging import judged
from verify.paper.report.nu_scan import NuPlan
from verify.paper.report.start_study import StartPlan


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    """The whole pipeline, on the least plan that has every part."""
    folder = tmp_path_factory.mktemp("report")
    least = replace(
        plan.QUICK,
        draws=2,
        assumption_draws=1,
        starts=2,
        gap_sizes=("2", "6"),
        settings=("defaults", plan.BEST_FIT),
        start_plan=StartPlan(
            sizes=("2",), draws=1, accuracies=4, random_starts=1, energy_limits=(10,), nus=(25,)
        ),
        nu_plan=NuPlan((25,), 1, ("42 dBm",)),
    )
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(report, "QUICK", least)
        patch.setitem(plan.VALUES, "convergence", ("2", "3", "4", "5", "6"))
        assert (
            main(
                ["report", "--quick", "--set", "devices=2", "--jobs", "1", "--output", str(folder)]
            )
            == 0
        )
    return folder


@pytest.fixture
def record(folder):
    return json.loads((folder / "results.json").read_text())


def repeated(rows, times=10):
    """As if there had been enough draws for a verdict."""
    return [row | {"draw": row["draw"] + 2 * k} for k in range(times) for row in rows]


def test_the_report(folder, record, cli):
    claims = {claim["key"]: claim for claim in record["claims"]}
    assert len(claims) == len(record["claims"])
    assert (
        claims["locally-optimal-fdma"]["verdict"]
        == claims["no-global-method"]["verdict"]
        == "refuted"
    )
    tried = [
        claims[f"gain-{scheme}-bandwidth"]["choices_tried"] for scheme in ("fla", "ftd", "ppt")
    ]
    assert tried == [2, 4, 6]

    # A figure of the table, computed again from the raw rows.
    totals = defaultdict(float)
    with (folder / "rows.csv").open(encoding="utf-8") as file:
        for row in csv.DictReader(file):
            if (row["experiment"], row["method"], row["access"]) == ("power_budget", "sca", "fdma"):
                totals[row["scheme"], row["value"]] += float(row["objective"])
    gains = [
        100 * (1 - totals["s2fl", v] / totals["ftd", v]) for v in ("38 dBm", "42 dBm", "46 dBm")
    ]
    assert claims["gain-ftd-power-budget"]["by_method"]["value"] == pytest.approx(sum(gains) / 3)

    html, markdown = (
        (folder / name).read_text(encoding="utf-8") for name in ("report.html", "report.md")
    )
    assert "This is a preview" in html
    assert all(
        link.startswith(("data:", "#")) for link in re.findall(r'(?:src|href)="([^"]*)', html)
    )
    assert str(folder) not in html + markdown
    assert not [key for key in claims if "-" in key and key in markdown]
    assert "the changes made with --set" in markdown
    assert record["circumstances"]["date"] in markdown
    for number in ("4", "5", "6", "7", "8", "9", "10(a)", "10(b)"):
        assert f"the paper's Fig. {number}:" in markdown
    figures = re.findall(r"\]\((figures/\w+)\.png\)", markdown)
    assert len(figures) == html.count("<img") == 27
    assert markdown.index("figures/ends_fdma.png") < markdown.index("## Findings")
    assert all((folder / f"{name}.pdf").read_bytes().startswith(b"%PDF") for name in figures)

    example = folder / "counterexample"
    assert (
        "not-locally-optimal"
        in cli("check", example / "scenario.json", example / "allocation.json")[1]
    )
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "all.tex"]
        assert subprocess.run(command, cwd=folder / "tables", capture_output=True).returncode == 0


def test_a_preview_reproduces_nothing_measured_and_more_draws_do(record):
    def passed(record):
        return {c["key"]: c for c in record["claims"] if c["verdict"].startswith("reproduced")}

    assert {claim["kind"] for claim in passed(record).values()} == {"mathematical"}
    few = [row for row in record["rows"] if " under " in row["experiment"]]
    main = [row for row in record["rows"] if " under " not in row["experiment"]]
    fuller = judged(record | {"rows": few + repeated(main)})
    assert passed(fuller).keys() > {*passed(record), "sensing-active", "objective-falls"}
    assert passed(fuller)["time-power-budget"]["reproduced_under"] == "defaults"
    assert "At the optimum, S2FL beats every baseline" in next(findings.points(fuller))
    cells = [
        cell
        for part in document.parts(fuller)
        if isinstance(part, NamedTable) and part.name == "claims"
        for cell in part.table.rows
    ]
    assert all(re.fullmatch(r"[+-]\d.* \([+-]\d+ %\)", row[3]) for row in cells)
    assert sum("scale with the assumed constant a" in row[-1] for row in cells) == 2


def test_the_text_and_the_verdicts_come_from_the_stored_record(
    folder, record, tmp_path, monkeypatch
):
    # Drawing takes seconds.
    monkeypatch.setattr("verify.output.figures.encoded", lambda figure, kind: b"")
    derived = ("claims", "choices", "misprints", "rules", "start_study", "nu_scan")
    again = judged(record | dict.fromkeys(derived))
    assert again == record
    write_report(again, tmp_path)
    for name in ("report.md", "claims.csv", "rows.csv", "tables/all.tex"):
        assert (tmp_path / name).read_bytes() == (folder / name).read_bytes()


def test_the_same_agreement_counts_for_less_under_a_fitted_default(record):
    gains = {"ppt": 0.1821, "eba": 0.0403}  # the paper's

    def as_in_the_paper(row):
        if row["experiment"] != "power_budget":
            return row
        return row | {"objective": 1 / (1 - gains.get(row["scheme"], 0))}

    main = [as_in_the_paper(row) for row in record["rows"] if " under " not in row["experiment"]]
    few = [row for row in record["rows"] if " under " in row["experiment"]]
    fuller = judged(record | {"rows": few + repeated(main)})
    _, ppt, _, eba, _ = (row[-1] for row in claim_tables.gains(fuller).rows)
    assert eba == "reproduced"
    assert ppt.startswith("reproduced only under some assumptions. It agrees under a default")
    (in_full,) = (row for row in claim_tables.numbers(fuller).rows if row[1] == "18.21 %")
    assert "miss" not in in_full[-1]


@pytest.mark.parametrize(
    ("verdict", "agrees", "draws", "reason"),
    [
        ("cannot be tested", None, 2, "Too few networks"),
        ("cannot be tested", None, 50, "interval is too wide"),
        ("cannot be tested", False, 50, "another choice is too uncertain"),
        ("not reproduced", False, 50, "No choice"),
        ("reproduced only under some assumptions", False, 50, "under: K = 1"),
    ],
)
def test_the_first_table_gives_each_reason(record, verdict, agrees, draws, reason):
    (eba,) = (claim for claim in record["claims"] if claim["key"] == "gain-eba-power-budget")
    eba |= {"verdict": verdict, "reproduced_under": "K = 1"}
    eba["by_method"] |= {"agrees": agrees, "draws": draws}
    cell = claim_tables.gains(record).rows[3][-1]
    assert cell.startswith(verdict) and reason in cell


def test_each_fault_is_counted_once(record):
    assert re.fullmatch(
        r"Of 45 claims: .* 4 refuted, .* 3 misprinted formulas and 8 slips .*",
        opening.tally(record),
    )
    (error,) = (row for row in record["misprints"] if row["kind"] == "error of substance")
    assert error["where"].startswith("(12e)")


def test_the_headline_follows_the_runs(record):
    def with_verdicts(random, frugal):
        rows = [
            row | {"verdict": frugal if "frugal" in row["experiment"] else random}
            for row in record["study_rows"]
        ]
        return judged(record | {"study_rows": rows})

    stalls, optimal = "not-locally-optimal", "globally-optimal"
    assert "From both of our starts" in " ".join(findings.points(with_verdicts(stalls, stalls)))
    turned = with_verdicts(stalls, optimal)
    assert "From both of our starts" not in " ".join(findings.points(turned))
    problem, conclusion, *_ = opening.blocks(turned)
    assert "short of it in 5 of 10 runs" in conclusion
    assert all(cause in conclusion for cause in ("start", "number of devices", "E_max", "ν"))
    assert (problem.count(". "), conclusion.count(". ")) == (1, 2)


def test_verdicts_on_the_method_follow_the_rows(record):
    other = {"verdict": "globally-optimal", "largest_rise": 0.01, "sensing_multiplier": 0.0}
    rows = [row | other | {"gap": 0.01} for row in record["rows"] if row["experiment"] == "gap"]
    rows = repeated(rows, 20)
    cells = [cell | {"refuted": 0, "optimal": 1} for cell in record["start_study"]["cells"]]
    found = method_claims.statements({"gap": Grid(rows)}, rows, {"cells": cells})
    turned = [each.verdict for each in found]
    assert turned[:5] == ["reproduced"] * 2 + ["cannot be tested"] + ["not reproduced"] * 2
