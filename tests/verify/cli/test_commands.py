import csv
import io
import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

import verify
from models.reference import many_starts
from tests import known
from verify.cli.parser import build_parser
from verify.paper.runs import solve

THREE = known.path("three_devices")
ROOT = Path(verify.__file__).parents[1]


@pytest.mark.parametrize("draws", [1, 3])
def test_compare_fits_a_terminal_opens_with_the_finding_and_closes_with_its_reach(cli, draws):
    status, out, _ = cli(
        "compare", "--set", "devices=3", "--starts", 2, "--draws", draws, "--jobs", 1, "--details"
    )
    assert status == 0
    assert max(map(len, out.splitlines())) <= 100
    finding, *_, proved, measured, assumed = (" ".join(p.split()) for p in out.split("\n\n"))
    assert f"not locally optimal in {2 * draws} of {2 * draws} cases" in finding
    assert proved.startswith("Proved")
    assert "--start frugal" in measured
    assert "ν = 5.771" in assumed
    assert ("median" in out) == (draws > 1)
    assert f" from {2 * draws} starts" in out
    assert "The points" in out


def test_compare_prints_one_screen_and_other_formats_keep_every_table(cli):
    words = ("compare", "--set", "devices=3", "--starts", 2, "--jobs", 1)
    out = cli(*words)[1]
    assert len(out.splitlines()) <= 42
    text = " ".join(out.split())
    assert text.startswith("Finding")
    for kept in ("gap (%) worst violation", "depends on the start", "ν = 5.771", "--details"):
        assert kept in text
    markdown = cli(*words, "--format", "markdown")[1]
    for detail in ("The points", "optima reached", "Witnesses", "What limits", "Proved"):
        assert detail in markdown
        assert detail not in out


def test_help_names_the_paper_and_puts_every_command_under_one_use():
    parser = build_parser()
    own, paper = parser.format_help().split("Check one paper")
    assert "arXiv:2308.04953" in paper
    listed = [re.findall(r"^  ([a-z]+)  ", part, re.MULTILINE) for part in (own, paper)]
    assert "nlp" in listed[0] and "compare" in listed[1]
    (commands,) = (action.choices for action in parser._actions if action.dest == "command")
    assert sorted(listed[0] + listed[1]) == sorted(commands)
    assert commands["check"].format_usage().startswith("usage: s2fl-verify check [-h]")


@pytest.mark.parametrize(
    ("style", "mark"),
    [("markdown", "| FDMA"), ("latex", r"\begin{tabular}"), ("csv", "0,fdma,s2fl")],
)
def test_compare_in_each_format(cli, style, mark):
    status, out, _ = cli(
        "compare", THREE, "--methods", "convex", "--access", "fdma", "--format", style
    )
    assert status == 0
    assert mark in out
    assert "60.2317" in out


@pytest.mark.parametrize(
    ("words", "named"),
    [
        (["compare", "--set", "bandwith=1e6"], "bandwidth"),
        (["compare", "--set", "step_size=0.5"], "step_size below 0.5"),
        (["compare", "--set", "min_cpu_frequency=3 GHz"], "f_min ≤ f_max"),
        (["compare", "--scheme", "eba", "--access", "noma"], "access fdma"),
        (["compare", "--methods", "sqp"], "joint-sca"),
        (["compare", "--starts", "1000000"], "10,000"),
        (["compare", "--draws", "9000", "--set", "devices=2000"], "1,000,000"),
        (["compare", "--max-gap", "nan"], "--max-gap"),
        (["compare", "missing.toml"], "missing.toml"),
        (["compare", "--output", "nowhere/a.json"], "no folder"),
        (["certify", THREE, "--output", THREE], "this is an input"),
        (["recheck", THREE], "three_devices.toml"),
        (["sweep", "bandwidth", "1 MHz", "2 W"], "bandwidth"),
        (["sweep", "power_budjet", "1"], "power_budget"),
    ],
)
def test_bad_input_exits_2_with_the_mend(cli, tmp_path, words, named):
    status, out, err = cli(*words)
    assert (status, out) == (2, "")
    assert named in err
    assert not list(tmp_path.iterdir())


def test_an_infeasible_scenario_exits_1_and_names_the_limit(cli):
    status, out, _ = cli("compare", THREE, "--set", "source_energy_limit=1 mJ", "--jobs", 1)
    assert status == 1
    assert "source_energy_limit (E_max) = 0.001 J" in out
    assert cli("certify", THREE, "--set", "source_energy_limit=1 mJ", "--output", "c.json")[0] == 1
    assert cli("recheck", "c.json")[0] == 0


def test_max_gap_decides_the_exit_status(cli):
    words = "compare", THREE, "--methods", "sca", "--access", "fdma", "--max-gap"
    assert (cli(*words, 0.001)[0], cli(*words, 0.5)[0]) == (1, 0)


def test_failed_starts_are_kept_and_no_result_exits_3(cli, monkeypatch):
    monkeypatch.setitem(many_starts._OPTIONS, "max_iter", 0)
    status, out, _ = cli(
        "compare", THREE, "--methods", "ipopt", "--starts", 2, "--jobs", 1, "--format", "json"
    )
    record = json.loads(out)
    assert (status, record["summary"][0]["failed"]) == (3, 1)
    run = record["results"][0]["methods"]["ipopt"]
    assert [start["status"] for start in run["starts"]] == ["Maximum_Iterations_Exceeded"] * 2
    assert (run["objective"], run["verdict"]) == (None, "inconclusive")
    assert (
        "none of 2 starts"
        in cli("compare", THREE, "--methods", "ipopt", "--starts", 2, "--jobs", 1)[1]
    )


def test_a_path_that_has_not_converged_is_not_refuted(cli):
    out = cli("compare", THREE, "--max-iterations", 3, "--methods", "sca", "--access", "fdma")[1]
    assert "inconclusive" in out
    assert "still moving after 3 iterations" in out


def test_without_a_certificate_the_table_says_what_gaps_are_against(cli, monkeypatch):
    monkeypatch.setattr(solve, "certify", lambda *_: None)
    out = " ".join(
        cli("compare", THREE, "--methods", "ipopt,sca", "--starts", 2, "--access", "noma")[
            1
        ].split()
    )
    assert "against the best point found" in out
    assert "globally-optimal" not in out
    assert "not-locally-optimal" in out


def test_stored_results_feed_check_and_recheck(cli, tmp_path):
    (tmp_path / "s.toml").write_text("devices = 3")
    cli(
        "compare",
        "s.toml",
        "--methods",
        "sca,convex",
        "--seed",
        5,
        "--draws",
        2,
        "--jobs",
        1,
        "--output",
        "r.json",
    )
    words = "check", "s.toml", "r.json", "--access", "noma", "--draw", 1, "--method"
    assert cli(*words, "convex")[0] == 0
    status, out, _ = cli(*words, "sca")
    assert (status, "Verdict: not-locally-optimal" in out) == (1, True)

    assert cli("certify", "s.toml", "--scheme", "ppt", "--seed", 2, "--output", "c.json")[0] == 0
    assert cli("check", "s.toml", "c.json")[0] == cli("recheck", "c.json")[0] == 0
    certificate = json.loads((tmp_path / "c.json").read_text())
    (tmp_path / "c.json").write_text(json.dumps(certificate | {"lower_bound": 1e6}))
    assert cli("recheck", "c.json")[0] == 1


def test_a_device_s_name_stays_text(cli, write_json):
    scenario = verify.load_scenario(THREE).to_json()
    for device, name in zip(scenario["device"], ["<b>", "50%_a|b", "=1+1"], strict=True):
        device["name"] = name
    files = write_json("s.json", scenario), write_json("a.json", known.certified().point.to_json())
    assert "&lt;b&gt;" in cli("check", *files, "--format", "markdown")[1]
    assert r"50\%\_a\textbar{}b" in cli("check", *files, "--format", "latex")[1]
    rows = csv.DictReader(io.StringIO(cli("check", *files, "--format", "csv")[1]))
    assert {row["device"] for row in rows} == {"<b>", "50%_a|b", "'=1+1", ""}


def test_sweep_pairs_the_draws_and_counts_the_infeasible(cli, tmp_path):
    words = (
        "sweep",
        "source_energy_limit",
        "none",
        "1 mJ",
        "--set",
        "devices=2",
        "--scheme",
        "s2fl,ftd",
    )
    status, out, _ = cli(
        *words, "--draws", 3, "--methods", "convex", "--jobs", 1, "--output", "out"
    )
    assert (status, "3 infeasible" in out) == (0, True)
    assert (tmp_path / "out/sweep.png").read_bytes().startswith(b"\x89PNG")
    record = json.loads((tmp_path / "out/sweep.json").read_text())
    free, ftd = ([row["objective"] for row in record["rows"][k : k + 3]] for k in (0, 3))
    direct = verify.compare({"devices": 2}, access="fdma", methods="convex", draws=3)["results"]
    assert free == [result["methods"]["convex"]["objective"] for result in direct]
    assert record["points"][1]["paired"]["percent"]["value"] == pytest.approx(
        100 * (1 - sum(free) / sum(ftd))
    )


def test_it_runs_beside_a_models_package_of_the_user_s(tmp_path):
    (tmp_path / "models").mkdir()
    (tmp_path / "models/__init__.py").write_text("raise SystemExit('the wrong models')")
    command = [
        sys.executable,
        "-m",
        "verify",
        "compare",
        THREE,
        "--methods",
        "convex",
        "--jobs",
        "2",
    ]
    environment = os.environ | {"PYTHONPATH": str(ROOT), "LC_ALL": "C"}
    run = subprocess.run(
        command, cwd=tmp_path, env=environment, capture_output=True, encoding="utf-8"
    )
    assert run.returncode == 0, run.stderr
    assert "56.08973" in run.stdout
