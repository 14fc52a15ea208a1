"""Run the plan, and keep all that the report needs. The record is results.json."""

import platform
from dataclasses import asdict, replace
from pathlib import Path

from models.choices import SCHEMES
from verify import __version__
from verify.files.text import FORMAT
from verify.output.files import strict
from verify.paper.experiments.grid import Grid
from verify.paper.experiments.summary import summarise
from verify.paper.experiments.sweep import run_sweeps
from verify.paper.report import nu_scan, start_study
from verify.paper.report.circumstances import Stopwatch
from verify.paper.report.judging import grids_of, judged
from verify.paper.report.plan import Plan, assumption_sweeps, main_sweeps
from verify.paper.report.report_records import (
    Measurements,
    RefutedRun,
    Report,
)
from verify.paper.runs.assumptions import assumptions
from verify.paper.runs.case import Case
from verify.paper.runs.comparison import solved
from verify.progress import Progress
from verify.verdicts import Verdict
from verify.workers.parallel import Workers, run_here
from verify.workers.store import code_fingerprint, library_versions


def results(
    plan: Plan, template: Case, workers: Workers, progress: Progress, store_path: Path
) -> Report:
    stopwatch = Stopwatch(store_path)
    main = list(main_sweeps(plan, template))
    varied = [sweep for name in plan.settings for sweep in assumption_sweeps(plan, template, name)]
    studies = [
        *start_study.sweeps(plan.start_plan, template),
        *nu_scan.sweeps(plan.nu_plan, template),
    ]
    every_row = run_sweeps([*main, *varied, *studies], workers, progress, store_path)
    of_studies = {sweep.name for sweep in studies}
    rows = [row for row in every_row if row["experiment"] not in of_studies]
    grids = grids_of(rows)
    record: Measurements = {
        "format": FORMAT,
        "seed": template.seed,
        "plan": asdict(plan),
        "counterexample": _counterexample(grids["gap"], template),
        "experiments": {sweep.name: summarise(sweep, grids[sweep.name]) for sweep in main},
        "assumptions": assumptions(template.scenario, SCHEMES, template.methods),
        "scenario": template.scenario.to_json(),
        "versions": {"s2fl-verify": __version__, "python": platform.python_version()}
        | library_versions(),
        "code": code_fingerprint(),
        "ipopt": ", ".join(sorted({row["ipopt"] for row in rows})),
        "rows": rows,
        "study_rows": [row for row in every_row if row["experiment"] in of_studies],
    }
    return judged(strict(record)) | {"circumstances": stopwatch.circumstances(workers)}


def _counterexample(grid: Grid, template: Case) -> RefutedRun | None:
    """The first run that was refuted, in full, so that a reader can check it."""
    for row in grid.rows:
        if row["method"] == "sca" and row["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL:
            scenario = template.scenario.updated({"devices": row["value"]})
            case = replace(template, scenario=scenario, draw=row["draw"], access=row["access"])
            result = run_here(solved, replace(case, verdicts=True))
            run = result["methods"]["sca"]
            return {
                "draw": case.draw,
                "access": case.access,
                "format": FORMAT,
                "seed": template.seed,
                "scenario": scenario.to_json(),
                "lower_bound": result["lower_bound"],
                "objective": run["limit_objective"],
                "allocation": run["limit_allocation"],
                "move": run["move"],
                "witnesses": run["witnesses"],
            }
    return None
