"""Which values of the unstated ν would explain the paper's figures, crossed with the start.

    rows = run_sweeps(list(sweeps(plan, template)), workers, progress, store_path)
    scan = summary(plan, template, rows)

`plan` is FULL or QUICK, and `rows` may hold other experiments too. The scan is plain JSON data,
which nu_scan_parts.py turns into sentences, tables and figures. It looks for the paper's figures
on purpose, so nothing that it finds may become a default.
"""

import math
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import TypedDict

import numpy as np

from models.choices import SCHEMES
from models.inputs.draws import draw_network
from models.inputs.scenario import Scenario
from verify.estimates import Bracketed, Estimate, estimate, mean, reduction
from verify.paper.experiments.grid import Grid
from verify.paper.experiments.sweep import Series, Sweep, SweepRow
from verify.paper.method_options import START_RULES
from verify.paper.report.measured import CLAIMS, Evidence
from verify.paper.runs.case import Case
from verify.vector import Vector

FITTED = {scheme: f"gain-{scheme}-power-budget" for scheme in ("ftd", "ppt", "fla", "eba")}
# Savings in seconds are not among them: the unstated a could match any one.
TESTED = (
    "gain-ftd-bandwidth",
    "gain-ppt-bandwidth",
    "gain-fla-bandwidth",
    "gain-eba-0.5-mhz",
    "gain-eba-2.5-mhz",
    "noma-gain",
    "noma-saving-ratio",
)
# How the times are obtained: by which method, in the runs of which start.
WAYS = {"random": ("sca", "random"), "frugal": ("sca", "frugal"), "optimum": ("convex", "random")}
_CLAIMS = {claim.key: claim for claim in CLAIMS if claim.key in (*FITTED.values(), *TESTED)}
_PAPER = {key: claim.stated or math.nan for key, claim in _CLAIMS.items()}


@dataclass(frozen=True)
class NuPlan:
    """The scenario's own ν is scanned too. With γ ≤ L, (9) allows no ν below 2/ln 2 = 2.89."""

    values: tuple[float, ...] = (3, 9, 13, 18, 25, 40, 100)
    draws: int = 20
    power_budgets: tuple[str, ...] = ("38 dBm", "42 dBm", "46 dBm")
    bandwidths: tuple[str, ...] = ("0.5 MHz", "2.5 MHz")


FULL = NuPlan()
QUICK = NuPlan(values=(13, 25, 100), draws=2, power_budgets=("42 dBm",))


class ScanEstimate(Bracketed):
    excluded: int


class ScanPoint(TypedDict):
    nu: float
    claims: dict[str, ScanEstimate]
    miss: float | None  # root mean square over the fitted gains, in percentage points
    iterations: float | None  # of S2FL under FDMA, as a mean


class Curve(TypedDict):
    """`best` is the scanned ν of least miss; its interval is over resampled networks."""

    way: str
    points: list[ScanPoint]
    best: ScanEstimate


class NuScan(TypedDict):
    found_afterwards: bool
    own_nu: float
    draws: int
    power_budgets: list[str]
    bandwidths: list[str]
    paper: dict[str, float]  # by claim
    curves: list[Curve]
    runs: int
    lost: int  # failed or infeasible


def with_nu(scenario: Scenario, nu: float) -> Scenario:
    """The same problem but for ν. Only γ = L reaches every ν, and ξ then keeps a as it was."""
    smoothness = scenario.smoothness
    # (9) with γ = L: (2 − Lδ)·Lδ = 2/(ν·ln 2)
    step_size = (1 - math.sqrt(1 - 2 / (nu * math.log(2)))) / smoothness
    xi = scenario.xi * (scenario.strong_convexity / smoothness) ** 2
    return scenario.updated({"strong_convexity": smoothness, "step_size": step_size, "xi": xi})


def sweeps(plan: NuPlan, template: Case) -> Iterator[Sweep]:
    series = [*(Series("fdma", scheme) for scheme in SCHEMES), Series("noma", "s2fl")]
    swept = {"power_budget": plan.power_budgets, "bandwidth": plan.bandwidths}
    for nu, scenario in _scenarios(plan, template.scenario).items():
        for start in START_RULES:
            methods = tuple(method for method, each in WAYS.values() if each == start)
            case = replace(
                template, scenario=scenario, start=start, methods=methods, verdicts=False
            )
            for key, values in swept.items():
                yield Sweep(_name(nu, start, key), key, values, series, plan.draws, case)


def summary(plan: NuPlan, template: Case, rows: Sequence[SweepRow]) -> NuScan:
    by_sweep: dict[str, list[SweepRow]] = {sweep.name: [] for sweep in sweeps(plan, template)}
    own = [row for row in rows if row["experiment"] in by_sweep]
    for row in own:
        by_sweep[row["experiment"]].append(row)
    grids = {name: Grid(members) for name, members in by_sweep.items()}
    curves = []
    for way, (method, start) in WAYS.items():
        evidence = {
            nu: Evidence(
                {k: grids[_name(nu, start, k)] for k in ("power_budget", "bandwidth")}, method
            )
            for nu in _scenarios(plan, template.scenario)
        }
        points = [_point(nu, runs) for nu, runs in evidence.items()]
        curves.append(Curve(way=way, points=points, best=_best(evidence)))
    return NuScan(
        found_afterwards=True,
        own_nu=_nu_of(template.scenario),
        draws=plan.draws,
        power_budgets=list(plan.power_budgets),
        bandwidths=list(plan.bandwidths),
        paper=_PAPER,
        curves=curves,
        runs=len(own),
        lost=sum(row["status"] != "solved" for row in own),
    )


def _nu_of(scenario: Scenario) -> float:
    return draw_network(scenario).local_round_factor


def _scenarios(plan: NuPlan, own: Scenario) -> dict[float, Scenario]:
    scenarios = {float(nu): with_nu(own, nu) for nu in plan.values} | {_nu_of(own): own}
    return dict(sorted(scenarios.items()))


def _name(nu: float, start: str, key: str) -> str:
    return f"ν scan: {key}, ν = {nu!r}, {start} start"


def _measured(found: Estimate) -> ScanEstimate:
    return ScanEstimate(value=found.value, low=found.low, high=found.high, excluded=found.excluded)


def _miss(means: Sequence[Vector]) -> Vector:
    """From the mean times of S2FL and then of each fitted baseline, a row for each resample."""
    ours, *theirs = means
    misses = [reduction(ours, t) - _PAPER[k] for t, k in zip(theirs, FITTED.values(), strict=True)]
    return np.sqrt(np.mean(np.square(misses), axis=0))


def _times(runs: Evidence) -> list[Vector]:
    return [runs.of("power_budget", scheme) for scheme in ("s2fl", *FITTED)]


def _point(nu: float, runs: Evidence) -> ScanPoint:
    iterations = estimate(mean, runs.of("power_budget", key="iterations")).value
    return ScanPoint(
        nu=nu,
        claims={key: _measured(claim.test(runs).estimate) for key, claim in _CLAIMS.items()},
        miss=estimate(lambda *means: _miss(means), *_times(runs)).value,
        iterations=iterations if runs.method == "sca" else None,
    )


def _best(evidence: Mapping[float, Evidence]) -> ScanEstimate:
    """A ν at which no network has every run takes no part: it would leave none to compare on."""
    times = {nu: _times(runs) for nu, runs in evidence.items()}
    times = {
        nu: t for nu, t in times.items() if np.isfinite(np.hstack(t)).all(axis=1).any()
    } or times
    values, size = np.array(list(times)), 1 + len(FITTED)

    def best(*means: Vector) -> Vector:
        misses = [_miss(means[k : k + size]) for k in range(0, len(means), size)]
        return values[np.argmin(misses, axis=0)]

    return _measured(estimate(best, *(matrix for each in times.values() for matrix in each)))
