import json
from dataclasses import replace

import numpy as np
import pytest

from models.inputs.draws import draw_network
from models.inputs.scenario import Scenario
from verify.output.parts import Figures
from verify.output.tables import render
from verify.paper.experiments.sweep import run_sweeps
from verify.paper.report import (
    gap_dependence,
    nu_scan,
    nu_scan_parts,
    start_study,
    start_study_parts,
)
from verify.paper.runs.case import Case
from verify.paper.runs.solve import solve_case
from verify.workers.parallel import Workers

TEMPLATE = Case(Scenario(devices=3), methods=("sca", "convex"), verdicts=False)
STARTS = start_study.StartPlan(
    sizes=("3",), draws=1, accuracies=12, random_starts=1, energy_limits=(1, 1e6), nus=(25,)
)
NUS = nu_scan.NuPlan(values=(9, 25), draws=3, power_budgets=("42 dBm",))


def in_words(parts, record):
    record = json.loads(json.dumps(record, allow_nan=False))
    if parts is start_study_parts:
        drawn = [*parts.where_runs_end(record), parts.gap_by_start(record)]
    else:
        drawn = [Figures(*pair) for pair in parts.figures(record)]
    assert all(each.figures and each.caption for each in drawn)
    blocks = [*parts.sentences(record), parts.how_to_read(record), *parts.tables(record).values()]
    return render(blocks, "markdown")


@pytest.fixture(scope="module")
def start_rows(tmp_path_factory):
    sweeps, store = list(start_study.sweeps(STARTS, TEMPLATE)), tmp_path_factory.mktemp("s") / "w"
    return run_sweeps(sweeps, Workers(1), lambda *_: None, store)


def test_the_start_study_reports_what_a_single_run_gives(start_rows):
    study = start_study.summary(STARTS, TEMPLATE, start_rows)
    for cell in study["cells"][2::5]:
        way = {key: cell[key] for key in ("access", "start", "schedule")}
        run = solve_case(replace(TEMPLATE, **way))["methods"]["sca"]
        assert cell["gap"]["median"] == pytest.approx(run["gap"])
        assert cell["iterations"]["median"] == run["iterations"]
    gap = study["cells"][0]["gap"]["median"]
    assert f"{100 * gap:.3g} % after" in next(start_study_parts.sentences(study))


def test_a_changed_value_reaches_the_runs_and_a_limit_is_seen_to_bind(start_rows):
    study = start_study.summary(STARTS, TEMPLATE, start_rows)
    cells = {cell["value"]: cell for cell in study["changed"] if cell["start"] == "frugal"}
    assert (cells["1 J"]["moved"], cells["1e+06 J"]["moved"]) == (1, 0)
    case = replace(TEMPLATE, scenario=nu_scan.with_nu(TEMPLATE.scenario, 25), start="frugal")
    assert cells["25"]["gap"]["median"] == pytest.approx(solve_case(case)["methods"]["sca"]["gap"])


def test_a_median_of_few_networks_stays_out_of_the_headline():
    cells = [
        {"optimal": 0, "refuted": runs, "limit_gap": {"median": gap}}
        for runs, gap in ((30, 0.09), (20, 0.3), (7, 0.003))
    ]
    assert gap_dependence.span(cells) == "9 to 30 %"


def test_the_picture_s_curve_lies_above_the_optimum_and_comes_near_it(start_rows):
    pictures = start_study.summary(STARTS, TEMPLATE, start_rows)["pictures"]
    assert [picture["access"] for picture in pictures] == ["fdma", "noma"]
    for picture in pictures:
        assert 1 <= min(picture["times"]) / picture["optimum"] < 1.01
        assert len(picture["ends"]) == len(start_study.WAYS)
        assert picture["ends"][-1]["objective"] == pytest.approx(picture["optimum"], rel=1e-4)


def test_failed_paths_are_counted_and_enter_no_figure(start_rows):
    rows = [row | {"status": "failed"} if row["method"] == "sca" else row for row in start_rows]
    study = start_study.summary(STARTS, TEMPLATE, rows)
    assert (study["cells"][0]["failed"], study["cells"][0]["gap"]) == (1, None)
    assert study["pictures"][0]["missing"] == 4
    assert "4 failed or were undecided" in in_words(start_study_parts, study)


@pytest.mark.parametrize("nu", [3, 18, 100])
def test_the_scan_changes_nu_and_keeps_a(nu):
    own = Scenario(smoothness=5, strong_convexity=1, xi=0.1)
    before, after = draw_network(own), draw_network(nu_scan.with_nu(own, nu))
    assert after.local_round_factor == pytest.approx(nu)
    assert after.global_round_factor == pytest.approx(before.global_round_factor)


def made_up_rows(status="solved"):
    """The fitted gains are the paper's at ν = 25, and NOMA's gain only at the scenario's own ν."""
    paper = {"s2fl": 0, "ftd": 21.24, "ppt": 18.21, "fla": 13.42, "eba": 4.03}
    rows = []
    for sweep in nu_scan.sweeps(NUS, TEMPLATE):
        nu = draw_network(sweep.template.scenario).local_round_factor
        for labels, case in sweep.cases():
            time = 100 / (1 - paper[case.scheme] * nu / 25 / 100)
            if case.access == "noma":
                time = 100 - 8.36 * 5.771 / nu
            run = {"status": status, "objective": time * (1 + case.draw), "iterations": 10}
            rows += [labels | run | {"method": method} for method in case.methods]
    return rows


def test_the_fit_finds_a_planted_nu_and_the_held_out_claims_can_fail_it():
    scan = nu_scan.summary(NUS, TEMPLATE, made_up_rows())
    for curve in scan["curves"]:
        assert (curve["best"]["value"], curve["best"]["low"]) == (25, 25)
        assert np.isclose(curve["points"][-1]["miss"], 0)
    text = in_words(nu_scan_parts, scan)
    assert text.startswith("All of this was found afterwards")
    assert "NOMA's gain goes from 8.4 to 1.9 %" in text
    # The four fitted, and the two others that the paper puts near them: FTD and EBA at 0.5 MHz.
    assert "at most 6 of the 11 figures" in text


def test_a_scan_without_a_finished_run_says_so():
    scan = nu_scan.summary(NUS, TEMPLATE, made_up_rows("infeasible"))
    assert scan["lost"] == scan["runs"] > 0
    assert "nothing could be fitted" in in_words(nu_scan_parts, scan)
