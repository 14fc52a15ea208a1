"""Every verdict, computed from a record's stored rows. No solver runs here."""

from collections import Counter, defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace
from itertools import product
from statistics import median
from typing import Literal

from models.inputs.scenario import Scenario
from verify.output.files import strict
from verify.paper.experiments.grid import Grid
from verify.paper.experiments.sweep import SweepRow
from verify.paper.report import mathematics, method_claims, nu_scan, rules, start_study, trials
from verify.paper.report.measured import CLAIMS, Claim, Evidence
from verify.paper.report.misprints import misprints
from verify.paper.report.plan import (
    DEFAULTS,
    FITTED_DEFAULTS,
    FTD_RULES,
    PPT_RULES,
    Plan,
    choice_name,
)
from verify.paper.report.report_records import (
    SOLVED,
    BothWays,
    ChoiceRecord,
    Judgements,
    MeasuredClaim,
    Measurements,
    OverStarts,
    Report,
    SettledClaim,
    Trial,
    UnderChoice,
)
from verify.paper.report.rules import FindingRecord
from verify.paper.runs.case import Case
from verify.verdicts import Verdict

# A setting's runs, and those of the defaults on the same draws and sweep values.
_RunsBySetting = Mapping[str, tuple[Evidence, Evidence]]


def judged(record: Measurements) -> Report:
    """The record with its verdicts computed afresh from its rows, plan and scenario."""
    rows, plan, study_rows = record["rows"], Plan.of(record["plan"]), record["study_rows"]
    template = Case(Scenario().updated(record["scenario"]))
    scan = nu_scan.summary(plan.nu_plan, template, study_rows)
    study = start_study.summary(plan.start_plan, template, study_rows)
    grids = grids_of(rows)
    choices = [
        ChoiceRecord(setting=setting, ftd=ftd, ppt=ppt, claims={})
        for setting, ftd, ppt in product(plan.settings, FTD_RULES, PPT_RULES)
    ]
    runs = {setting: _runs_under(grids, setting) for setting in plan.settings}
    settled = list(mathematics.statements())
    claims: list[SettledClaim | MeasuredClaim] = [
        *(_settled("method", each) for each in method_claims.statements(grids, rows, study)),
        *(_measured(claim, grids, runs, choices, scan) for claim in CLAIMS),
        *(_settled("mathematical", each) for each in settled),
    ]
    verdicts = {verdict.value: rule for verdict, rule in rules.RULES.items()}
    found: Judgements = {
        "rules": {"agreement": rules.AGREEMENT, "verdicts": verdicts},
        "claims": claims,
        "choices": choices,
        "misprints": misprints({statement.key: statement.evidence for statement in settled}),
        "starts": _over_starts(grids["starts"]),
        "start_study": study,
        "nu_scan": scan,
        "runs": dict(Counter(row["status"] for row in rows)),
    }
    plain: Judgements = strict(found)
    return {**record, **plain}


def grids_of(rows: Iterable[SweepRow]) -> dict[str, Grid]:
    by_sweep = defaultdict(list)
    for row in rows:
        by_sweep[row["experiment"]].append(row)
    return {name: Grid(members) for name, members in by_sweep.items()}


def _settled(
    kind: Literal["method", "mathematical"], statement: mathematics.Statement
) -> SettledClaim:
    return SettledClaim(
        kind=kind,
        key=statement.key,
        where=statement.where,
        text=statement.text,
        paper=statement.paper,
        verdict=statement.verdict,
        evidence=statement.evidence,
        caveat=statement.caveat,
        slip=statement.slip,
    )


def _measured(
    claim: Claim,
    grids: Mapping[str, Grid],
    runs: _RunsBySetting,
    choices: list[ChoiceRecord],
    scan: nu_scan.NuScan,
) -> MeasuredClaim:
    """The claim's verdict. What each of `choices` gives for it is entered there too."""
    in_full = _both_ways(claim, Evidence(grids, "sca"))
    for found in filter(None, (in_full[way] for way in SOLVED)):
        if found["draws"] < rules.FEWEST_DRAWS:
            found["agrees"] = None
    distinct = _enter(claim, in_full, runs, choices) if claim.varies else []
    by_choice = [
        Trial(**choices[k]["claims"][claim.key]["by_method"], choice=choice_name(choices[k]))
        for k in distinct
    ]
    others = [trial for trial in by_choice if trial["choice"] != DEFAULTS]
    others += trials.in_scan(claim, in_full["by_method"], scan, [t["choice"] for t in by_choice])
    is_fitted = not FITTED_DEFAULTS.isdisjoint(claim.rules)
    verdict = rules.verdict_of(in_full["by_method"], others, has_fitted_default=is_fitted)
    example, under = trials.example(others), None
    if in_full["by_method"]["agrees"]:
        example, under = None, DEFAULTS
    elif verdict == rules.ClaimVerdict.CONDITIONAL and example:
        under = example["choice"]
    return {
        "kind": "measured",
        "key": claim.key,
        "where": claim.where,
        "text": claim.text,
        "paper": claim.paper,
        "unit": claim.unit,
        "measure": claim.measure,
        "stated": claim.stated,
        "caveat": claim.caveat,
        **in_full,
        "verdict": verdict,
        "slip": False,
        "crossed_in_scan": crossed_in_scan(claim, scan),
        "reproduced_under": under,
        "example": example,
        "choices_agreeing": sum(each["agrees"] is True for each in by_choice),
        "choices_tried": len(distinct),
        "choices": distinct,
    }


def crossed_in_scan(claim: Claim, scan: nu_scan.NuScan) -> bool:
    """Whether, from one start, some ν give less than the paper's number and others more."""
    if (stated := scan["paper"].get(claim.key)) is None:
        return False
    for curve in scan["curves"]:
        values = (point["claims"][claim.key]["value"] for point in curve["points"])
        if curve["way"] != "optimum" and len({v < stated for v in values if v is not None}) > 1:
            return True
    return False


def _enter(
    claim: Claim, in_full: BothWays, runs: _RunsBySetting, choices: list[ChoiceRecord]
) -> list[int]:
    """Returns the places of the distinct choices: a rule that the claim ignores makes no other."""
    places: dict[tuple[str, ...], int] = {}
    for index, choice in enumerate(choices):
        of_baseline = {"ftd": choice["ftd"], "ppt": choice["ppt"]}
        own = {scheme: of_baseline[scheme] for scheme in claim.rules}
        first = places.setdefault((choice["setting"], *own.values()), index)
        if first == index:
            changed, defaults = runs[choice["setting"]]
            found = _both_ways(claim, replace(changed, rules=own))
            on_same = _both_ways(claim, defaults)
            choice["claims"][claim.key] = _adjusted(claim, found, on_same, in_full)
        else:
            choice["claims"][claim.key] = choices[first]["claims"][claim.key]
    return list(places.values())


def _adjusted(claim: Claim, *three: BothWays) -> UnderChoice:
    optima = [each["at_optimum"] for each in three if each["at_optimum"]]
    return {
        "by_method": trials.under_choice(claim, *(each["by_method"] for each in three)),
        "at_optimum": trials.under_choice(claim, *optima) if optima else None,
    }


def _runs_under(grids: Mapping[str, Grid], setting: str) -> tuple[Evidence, Evidence]:
    suffix = f" under {setting}"
    own = {name.removesuffix(suffix): grid for name, grid in grids.items() if name.endswith(suffix)}
    defaults = {}
    for name, grid in own.items():
        ran = {(row["draw"], row["value"]) for row in grid.rows}
        defaults[name] = Grid(row for row in grids[name].rows if (row["draw"], row["value"]) in ran)
    return Evidence(own, "sca"), Evidence(defaults, "sca")


def _both_ways(claim: Claim, evidence: Evidence) -> BothWays:
    def by(method: str) -> FindingRecord:
        return claim.test(replace(evidence, method=method)).to_json()

    return {"by_method": by("sca"), "at_optimum": by("convex") if claim.at_optimum else None}


def _over_starts(grid: Grid) -> OverStarts | None:
    """How much of the gap is the luck of the start: medians over networks of the limit gaps."""
    runs = [row for row in grid.rows if row["method"] == "sca"]
    gaps = defaultdict(list)
    for run in runs:
        if run["status"] == "solved" and run["limit_gap"] is not None:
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
        "widest": max(max(each) - min(each) for each in gaps.values()),
    }
