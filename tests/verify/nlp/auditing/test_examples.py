"""The studies in examples/, through the command line."""

import csv
import io
import json
from pathlib import Path

import pytest

from verify.nlp.auditing import evidence

EXAMPLES = Path(__file__).parents[4] / "examples"
QUICK = "--runs", 1, "--starts", 2, "--time-limit", 0.1, "--jobs", 1


@pytest.fixture
def audited(cli, monkeypatch):
    monkeypatch.setattr(evidence, "_POINTS", (4, 4))  # the zoo tests the search at its full size

    def run(study, *more):
        status, out, _ = cli("audit", EXAMPLES / study, *QUICK, *more, "--format", "json")
        result = json.loads(out)
        failed = {(c["step"], c["check"]) for c in result["checks"] if c["holds"] is False}
        return status, result, failed

    return run


def test_power_control_passes_and_writes_its_report(audited, tmp_path):
    status, result, _ = audited("power_control.py", "--output", "review")
    assert status == 0 and all(check["holds"] for check in result["checks"])
    assert len((EXAMPLES / "power_control.py").read_text().splitlines()) < 50
    page = (tmp_path / "review/audit.html").read_text()
    assert "s2fl-verify audit power_control.py --runs 1" in page
    assert "The source of sum_rate.py" in page and "top-level name model (line 14)" in page
    assert "The method passes" in page and "data:image/png" in page and str(EXAMPLES) not in page
    assert "convergence.png" in (tmp_path / "review/audit.md").read_text()
    assert json.loads((tmp_path / "review/audit.json").read_text()) == result


def test_the_lost_ln_2_is_caught(cli):
    study = EXAMPLES / "power_control.py:slipped"
    status, out, _ = cli("audit", study, *QUICK, "--max-iterations", 3, "--format", "csv")
    failed = [row for row in csv.DictReader(io.StringIO(out)) if row["holds"] == "False"]
    assert status == 1 and [row["check"] for row in failed] == ["descends", "tangent"]
    assert "ln 2" in failed[1]["reason"]


def test_the_papers_steps_are_sound_and_stall_on_the_energy_constraint(audited):
    status, result, _ = audited("paper_study.py")
    assert status == 1 and all(check["holds"] for check in result["checks"])
    assert result["runs"][0]["verdict"] == "not-locally-optimal" and result["runs"][0]["witnesses"]
    assert "energy[0]" in result["stall"]["constraints"]
    assert not {"budget", "sensing", "upload[0]"} & set(result["stall"]["constraints"])
    assert {"eta", "tau_h"} <= {move["variable"] for move in result["stall"]["move"]}


def test_joint_sca_passes(audited):
    assert audited("paper_study.py:joint", "--max-iterations", 26, "--gap-tolerance", 1e-3)[0] == 0


def test_48_as_printed_does_not_touch(audited):
    _, result, failed = audited("paper_study.py:printed", "--max-iterations", 1)
    assert failed == {("printed_resource_step", "touches")}
    line = int(result["checks"][4]["counterexample"]["constraint"].split("line ")[1][:-1])
    assert "(51)" in (EXAMPLES / "paper_study.py").read_text().splitlines()[line - 1]


def test_the_uav_method_passes(audited):
    assert audited("uav_collection.py")[0] == 0
