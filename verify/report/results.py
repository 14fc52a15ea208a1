"""Run the plan, and compute every verdict from its rows. The record is results.json."""

import platform
from collections import Counter, defaultdict
from collections.abc import Mapping
from dataclasses import asdict, replace
from itertools import product
from pathlib import Path
from statistics import median

from models.choices import SCHEMES
from models.inputs.files import FORMAT
from verify import __version__
from verify.experiments.statistics import Grid
from verify.experiments.summary import summarise
from verify.experiments.sweep import run_sweeps
from verify.output.files import strict
from verify.records import Progress, Record
from verify.report import mathematics, method_claims
from verify.report.measured import CLAIMS, Claim, Evidence
from verify.report.misprints import misprints
from verify.report.plan import FTD_RULES, PPT_RULES, Plan, assumption_sweeps, main_sweeps
from verify.report.rules import AGREEMENT, RULES, Finding, reproducing_choice, verdict_of
from verify.report.summary import choice_name
from verify.runs.assumptions import assumptions
from verify.runs.case import Case
from verify.runs.parallel import Workers, run_here
from verify.runs.store import code_fingerprint, library_versions
from verify.verdicts import Verdict


def results(
    plan: Plan, template: Case, workers: Workers, progress: Progress, store_path: Path
) -> Record:
    main = list(main_sweeps(plan, template))
    varied = [sweep for name in plan.settings for sweep in assumption_sweeps(plan, template, name)]
    rows = run_sweeps([*main, *varied], workers, progress, store_path)
    by_sweep = defaultdict(list)
    for row in rows:
        by_sweep[row["experiment"]].append(row)
    grids = {name: Grid(members) for name, members in by_sweep.items()}

    choices = _choices(plan, grids)
    settled = list(mathematics.statements())
    claims = [
        *({"kind": "method"} | asdict(s) for s in method_claims.statements(grids, rows)),
        *({"kind": "measured"} | _measured(claim, grids, choices) for claim in CLAIMS),
        *({"kind": "mathematical"} | asdict(s) for s in settled),
    ]
    record = {
        "format": FORMAT,
        "seed": template.seed,
        "plan": asdict(plan),
        "rules": {"agreement": AGREEMENT, "verdicts": RULES},
        "claims": claims,
        "choices": choices,
        "misprints": misprints({statement.key: statement.evidence for statement in settled}),
        "counterexample": _counterexample(grids["gap"], template),
        "starts": _over_starts(grids["starts"]),
        "experiments": {sweep.name: summarise(sweep, grids[sweep.name]) for sweep in main},
        "runs": dict(Counter(row["status"] for row in rows)),
        "assumptions": assumptions(template.scenario, SCHEMES, template.methods),
        "scenario": template.scenario.to_json(),
        "versions": {"s2fl-verify": __version__, "python": platform.python_version()}
        | library_versions(),
        "code": code_fingerprint(),
        "ipopt": ", ".join(sorted({row["ipopt"] for row in rows})),
        "rows": rows,
    }
    return strict(record)


def _choices(plan: Plan, grids: Mapping[str, Grid]) -> list[Record]:
    """Every combination of a setting, an FTD rule and a PPT rule, with each claim under it."""
    choices = []
    for setting, ftd, ppt in product(plan.settings, FTD_RULES, PPT_RULES):
        suffix = f" under {setting}"
        own = {name.removesuffix(suffix): g for name, g in grids.items() if name.endswith(suffix)}
        evidence = Evidence(own, "sca", {"ftd": ftd, "ppt": ppt})
        findings = {claim.key: _both_ways(claim, evidence) for claim in CLAIMS if claim.varies}
        choices.append({"setting": setting, "ftd": ftd, "ppt": ppt, "claims": findings})
    return choices


def _both_ways(claim: Claim, evidence: Evidence) -> Record:
    def flat(finding: Finding) -> Record:
        return asdict(finding.estimate) | {"agrees": finding.agrees, "close": finding.close}

    at_optimum = flat(claim.test(replace(evidence, method="convex"))) if claim.at_optimum else None
    return {"by_method": flat(claim.test(evidence)), "at_optimum": at_optimum}


def _measured(claim: Claim, grids: Mapping[str, Grid], choices: list[Record]) -> Record:
    found = _both_ways(claim, Evidence(grids, "sca"))
    distinct = _distinct_choices(claim, choices) if claim.varies else []
    by_choice = [choices[index]["claims"][claim.key]["by_method"] for index in distinct]
    place = reproducing_choice(found["by_method"], by_choice)
    under = None if place is None else choice_name(choices[distinct[place] if place else 0])
    described = {
        key: getattr(claim, key) for key in ("key", "where", "text", "paper", "unit", "measure")
    }
    return (
        described
        | found
        | {
            "verdict": verdict_of(found["by_method"], by_choice),
            "reproduced_under": under,
            "choices_agreeing": sum(each["agrees"] is True for each in by_choice),
            "choices_tried": len(distinct),
            "choices": distinct,
        }
    )


def _distinct_choices(claim: Claim, choices: list[Record]) -> list[int]:
    """Places in `choices`. One that differs only in a rule which the claim ignores is no other."""
    places: dict[tuple[str, ...], int] = {}
    for index, choice in enumerate(choices):
        places.setdefault((choice["setting"], *(choice[rule] for rule in claim.rules)), index)
    return list(places.values())


def _counterexample(grid: Grid, template: Case) -> Record | None:
    """The first run that was refuted, in full, so that a reader can check it."""
    for row in grid.rows:
        if row["method"] == "sca" and row["verdict"] == Verdict.NOT_LOCALLY_OPTIMAL:
            scenario = template.scenario.updated({"devices": row["value"]})
            where = {"draw": row["draw"], "access": row["access"]}
            result = run_here(replace(template, scenario=scenario, verdicts=True, **where).solve)
            run = result["methods"]["sca"]
            return where | {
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


def _over_starts(grid: Grid) -> Record | None:
    """How much of the gap is the luck of the start: medians over networks of the limit gaps."""
    runs = [row for row in grid.rows if row["method"] == "sca"]
    gaps = defaultdict(list)
    for run in runs:
        if run["status"] == "solved":
            gaps[run["draw"]].append(run["limit_gap"])
    if not gaps:
        return None
    return {
        "runs": len(runs),
        "failed": len(runs) - sum(map(len, gaps.values())),
        "optimal": sum(run["verdict"] == Verdict.GLOBALLY_OPTIMAL for run in runs),
        "best": median(map(min, gaps.values())),
        "median": median(map(median, gaps.values())),
        "worst": median(map(max, gaps.values())),
    }
