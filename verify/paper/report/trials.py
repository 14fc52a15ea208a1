"""A claim under other choices of what the paper leaves open, held to the test of the defaults."""

from collections.abc import Collection, Iterator, Sequence

from verify.estimates import Estimate
from verify.paper.report import rules
from verify.paper.report.measured import Claim
from verify.paper.report.nu_scan import NuScan, ScanPoint
from verify.paper.report.report_records import AdjustedFinding, Trial
from verify.paper.report.rules import FindingRecord


def under_choice(
    claim: Claim, found: FindingRecord, on_same: FindingRecord, in_full: FindingRecord
) -> AdjustedFinding:
    """`on_same` and `in_full` are the defaults on the choice's draws and sweep values, and on all.

    Their difference is the luck of those draws and values. A number is decided only if taking
    that luck out leaves it on the same side of the allowance.
    """
    value, agrees = found["value"], found["agrees"]
    if stated := (claim.between if claim.stated is None else (claim.stated,)):
        same, full = on_same["value"], in_full["value"]
        same_draws = found["excluded"] == on_same["excluded"]
        if same_draws and value is not None and same is not None and full is not None:
            value = full + (value - same)
            if rules.number_agrees(Estimate(value, None, None, 1, 0), *stated).close != agrees:
                agrees = None
        else:
            value = None
    elif agrees and on_same["agrees"] and not in_full["agrees"]:
        agrees = None
    # A choice that makes networks infeasible could match just by removing the hard ones.
    selects = found["excluded"] > on_same["excluded"]
    if agrees and (selects or min(found["draws"], in_full["draws"]) < rules.FEWEST_DRAWS):
        agrees = None
    return {**found, "adjusted": value, "agrees": agrees}


def scan_points(scan: NuScan, known: Collection[str]) -> Iterator[tuple[str, ScanPoint]]:
    """By name, without the defaults and the `known` choices, which ran on more networks."""
    for curve in scan["curves"]:
        for point in curve["points"]:
            name = f"ν = {point['nu']:.3g}, {curve['way']} start (found afterwards)"
            is_default = (point["nu"], curve["way"]) == (scan["own_nu"], "random")
            if curve["way"] != "optimum" and not is_default and name not in known:
                yield name, point


def scanned(scan: NuScan, point: ScanPoint, key: str) -> FindingRecord:
    found = point["claims"][key]
    estimate = Estimate(draws=scan["draws"] - found["excluded"], **found)
    return rules.number_agrees(estimate, scan["paper"][key]).to_json()


def in_scan(
    claim: Claim, in_full: FindingRecord, scan: NuScan, known: Collection[str]
) -> Iterator[Trial]:
    if claim.key not in scan["paper"]:
        return
    random = next(curve for curve in scan["curves"] if curve["way"] == "random")
    own = next(point for point in random["points"] if point["nu"] == scan["own_nu"])
    for name, point in scan_points(scan, known):
        found, on_same = (scanned(scan, each, claim.key) for each in (point, own))
        yield Trial(**under_choice(claim, found, on_same, in_full), choice=name)


def example(trials: Sequence[Trial]) -> Trial | None:
    """One that agrees, else one that is undecided, else any: on the most networks if it agrees,
    and then the nearest to the paper."""

    def rank(trial: Trial) -> tuple[float, ...]:
        miss = -(trial["value"] or 0) if trial["difference"] is None else abs(trial["difference"])
        standing = (True, None, False).index(trial["agrees"])
        return standing, -trial["draws"] * bool(trial["agrees"]), trial["excluded"] > 0, miss

    return min((trial for trial in trials if trial["value"] is not None), key=rank, default=None)
