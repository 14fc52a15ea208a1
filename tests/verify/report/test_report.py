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
from verify.experiments.statistics import Grid
from verify.report import method_claims, plan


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
        settings=("defaults",),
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


def test_the_report(folder, cli):
    record = json.loads((folder / "results.json").read_text())
    claims = {claim["key"]: claim for claim in record["claims"]}
    assert len(claims) == len(record["claims"])
    assert (
        claims["locally-optimal-fdma"]["verdict"]
        == claims["no-global-method"]["verdict"]
        == "refuted"
    )
    assert (
        claims["time-power-budget"]["verdict"]
        == claims["sensing-active"]["verdict"]
        == "reproduced"
    )
    tried = [
        claims[f"gain-{scheme}-bandwidth"]["choices_tried"] for scheme in ("fla", "ftd", "ppt")
    ]
    assert tried == [1, 2, 3]
    assert claims["time-power-budget"]["reproduced_under"] == "defaults"
    assert claims["best-scheme"]["at_optimum"]["agrees"]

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
    figures = re.findall(r"\]\((figures/\w+)\.png\)", markdown)
    assert len(figures) == html.count("<img") == 16
    assert all((folder / f"{name}.pdf").read_bytes().startswith(b"%PDF") for name in figures)

    example = folder / "counterexample"
    assert (
        "not-locally-optimal"
        in cli("check", example / "scenario.json", example / "allocation.json")[1]
    )
    if shutil.which("pdflatex"):
        command = ["pdflatex", "-interaction=batchmode", "-halt-on-error", "all.tex"]
        assert subprocess.run(command, cwd=folder / "tables", capture_output=True).returncode == 0

    # Verdicts follow the data: with other rows they turn.
    rows = [
        row
        | {
            "verdict": "globally-optimal",
            "largest_rise": 0.01,
            "sensing_multiplier": 0.0,
            "gap": 0.01,
        }
        for row in record["rows"]
        if row["experiment"] == "gap"
    ]
    turned = [
        statement.verdict for statement in method_claims.statements({"gap": Grid(rows)}, rows)
    ]
    assert turned[:5] == ["reproduced"] * 2 + ["cannot be tested"] + ["not reproduced"] * 2
