"""How the start, the schedule and the assumed values decide where the paper's method ends.

    rows = run_sweeps(list(sweeps(plan, template)), workers, progress, store_path)
    study = summary(plan, template, rows)

`plan` is FULL or QUICK, and `rows` may hold other experiments too. The study is plain JSON data,
which start_study_parts.py turns into sentences, tables and figures.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass, replace
from itertools import product
from typing import Literal, TypedDict

import numpy as np

from models.choices import ACCESSES, Access
from models.inputs.scenario import Scenario
from verify.estimates import Spread, spread
from verify.paper.experiments.grid import known
from verify.paper.experiments.sweep import Series, Sweep, SweepRow
from verify.paper.method_options import SCHEDULES, START_RULES, Schedule, StartRule
from verify.paper.report.nu_scan import with_nu
from verify.paper.runs.case import Case
from verify.verdicts import GAP_TOLERANCE, Verdict

NEAR = 0.01  # a gap that few users would mind
_CURVE = "start study: optimum by accuracy"
_LEAST_ETA, _MOST_ETA = 0.02, 0.95


@dataclass(frozen=True)
class StartPlan:
    """`accuracies` and `random_starts` are those of the picture, which shows one network.

    There are enough draws for most limits on the energy to leave 20 feasible networks.
    """

    sizes: tuple[str, ...] = ("6", "10", "22")
    draws: int = 30
    accuracies: int = 40
    random_starts: int = 10
    energy_limits: tuple[float, ...] = (5, 10, 100, 1000)
    nus: tuple[float, ...] = (3, 25, 100)


FULL = StartPlan()
QUICK = StartPlan(
    sizes=("10", "22"), draws=2, accuracies=14, random_starts=3, energy_limits=(10,), nus=(25,)
)
_LIMIT_AT_LARGEST = 10  # J


class Change(TypedDict):
    """One assumed value, set otherwise."""

    assumed: Literal["E_max", "ν", "line of sight"]
    value: str


class Way(TypedDict):
    method: str
    start: StartRule
    schedule: Schedule


class Cell(Way):
    """Gaps and iterations are over the runs that met rule (43); the others are counted.

    `limit_gap` leaves out the `undecided` too, whose limit was not reached or not judged.
    """

    access: Access
    devices: int
    draws: int
    failed: int
    infeasible: int
    near: int
    optimal: int
    refuted: int
    undecided: int
    gap: Spread | None
    limit_gap: Spread | None
    limit_eta: Spread | None
    iterations: Spread | None


class ChangedCell(Cell, Change):
    moved: int  # networks whose optimum the change moves: under E_max, those where it binds


class PathEnd(Way):
    eta: float
    objective: float


class Picture(TypedDict):
    """The optimal time with η held at each of `etas`, and where the paths converge."""

    access: Access
    devices: int
    optimum: float
    etas: list[float]
    times: list[float]
    ends: list[PathEnd]
    missing: int  # paths that reached no limit


class StartStudy(TypedDict):
    epsilon: float
    cells: list[Cell]
    changed: list[ChangedCell]
    pictures: list[Picture]


WAYS = (
    *(Way(method="sca", start=a, schedule=b) for b, a in product(SCHEDULES, START_RULES)),
    Way(method="joint-sca", start="frugal", schedule="alternating"),
)
_AS_PRINTED = [way for way in WAYS if (way["method"], way["schedule"]) == ("sca", "alternating")]


def _changes(plan: StartPlan, own: Scenario) -> Iterator[tuple[Change, Scenario, list[str]]]:
    """Each with the sizes at which it runs."""
    usual = [str(usual_size(map(int, plan.sizes)))]
    for limit in plan.energy_limits:
        sizes = [*usual, plan.sizes[-1]] if limit == _LIMIT_AT_LARGEST else usual
        limited = own.updated({"source_energy_limit": limit})
        yield Change(assumed="E_max", value=f"{limit:g} J"), limited, list(dict.fromkeys(sizes))
    for nu in plan.nus:
        yield Change(assumed="ν", value=f"{nu:g}"), with_nu(own, nu), usual
    stronger = own.updated({"line_of_sight": "unit-modulus"})
    yield Change(assumed="line of sight", value="modulus 1"), stronger, usual


def usual_size(sizes: Iterable[int]) -> int:
    """The nearest to the paper's ten devices."""
    return min(sizes, key=lambda size: abs(size - 10))


def sweeps(plan: StartPlan, template: Case) -> Iterator[Sweep]:
    free = [Series(access, "s2fl") for access in ACCESSES]
    own_size = [str(template.scenario.devices)]
    for way in WAYS:
        case = replace(template, methods=(way["method"],), verdicts=True)
        case = replace(case, start=way["start"], schedule=way["schedule"])
        yield Sweep(_name(way), "devices", plan.sizes, free, plan.draws, case)
        attempts = range(plan.random_starts if way["start"] == "random" else 1)
        series = [replace(s, variant=f"start {k}", attempt=k) for s in free for k in attempts]
        yield Sweep(f"{_name(way)}, one network", "devices", own_size, series, 1, case)
    for (change, scenario, sizes), way in product(_changes(plan, template.scenario), _AS_PRINTED):
        case = replace(template, scenario=scenario, methods=("sca",), verdicts=True)
        case = replace(case, start=way["start"])
        yield Sweep(_name(way, change), "devices", sizes, free[:1], plan.draws, case)
    # FLA holds η, so its optimum is the best time at that η. Even steps in ln ln(1/η) follow the
    # curve's bend at both ends.
    etas = np.exp(-np.geomspace(-np.log(_LEAST_ETA), -np.log(_MOST_ETA), plan.accuracies))
    held = [Series(access, "fla") for access in ACCESSES]
    certified = replace(template, methods=("convex",), verdicts=False)
    yield Sweep(_CURVE, "fla_accuracy", [f"{eta:.4f}" for eta in etas], held, 1, certified)


def summary(plan: StartPlan, template: Case, rows: Sequence[SweepRow]) -> StartStudy:
    def runs(way: Way, access: Access, size: str, change: Change | None = None) -> list[SweepRow]:
        return [row for row in _of(rows, _name(way, change), access) if row["value"] == size]

    cells = [
        _cell(way, access, size, runs(way, access, size))
        for access, size, way in product(ACCESSES, plan.sizes, WAYS)
    ]
    changed = []
    for change, _, sizes in _changes(plan, template.scenario):
        for size, way in product(sizes, _AS_PRINTED):
            found = runs(way, "fdma", size, change)
            moved = sum(map(_optima_differ, found, runs(way, "fdma", size)))
            changed.append(ChangedCell(**_cell(way, "fdma", size, found), **change, moved=moved))
    pictures = [_picture(rows, access, template.scenario.devices) for access in ACCESSES]
    return StartStudy(
        epsilon=template.epsilon,
        cells=cells,
        changed=changed,
        pictures=list(filter(None, pictures)),
    )


def _optima_differ(one: SweepRow, other: SweepRow) -> bool:
    a, b = one["lower_bound"], other["lower_bound"]
    return a is not None and b is not None and abs(a / b - 1) > GAP_TOLERANCE


def _name(way: Way, change: Change | None = None) -> str:
    under = f", {change['assumed']} = {change['value']}" if change else ""
    return f"start study: {way['method']}, {way['start']}, {way['schedule']}{under}"


def _of(rows: Sequence[SweepRow], experiment: str, access: Access) -> list[SweepRow]:
    return [row for row in rows if row["experiment"] == experiment and row["access"] == access]


def _converged(runs: Sequence[SweepRow]) -> list[SweepRow]:
    decided = (Verdict.GLOBALLY_OPTIMAL, Verdict.NOT_LOCALLY_OPTIMAL)
    return [run for run in runs if run["status"] == "solved" and run["verdict"] in decided]


def _cell(way: Way, access: Access, size: str, runs: list[SweepRow]) -> Cell:
    finished, converged = [run for run in runs if run["status"] == "solved"], _converged(runs)
    optimal = sum(run["verdict"] == Verdict.GLOBALLY_OPTIMAL for run in converged)
    return Cell(
        **way,
        access=access,
        devices=int(size),
        draws=len(runs),
        failed=sum(run["status"] == "failed" for run in runs),
        infeasible=sum(run["status"] == "infeasible" for run in runs),
        near=sum(gap < NEAR for gap in known(finished, "gap")),
        optimal=optimal,
        refuted=len(converged) - optimal,
        undecided=len(finished) - len(converged),
        gap=spread(run["gap"] for run in finished),
        limit_gap=spread(run["limit_gap"] for run in converged),
        limit_eta=spread(run["limit_eta"] for run in converged),
        iterations=spread(run["iterations"] for run in finished),
    )


def _picture(rows: Sequence[SweepRow], access: Access, devices: int) -> Picture | None:
    curve = [row for row in _of(rows, _CURVE, access) if row["status"] == "solved"]
    paths = [(way, _of(rows, f"{_name(way)}, one network", access)) for way in WAYS]
    bounds = [run["lower_bound"] for _, runs in paths for run in runs if run["lower_bound"]]
    if len(curve) < 2 or not bounds:
        return None
    ends = [
        PathEnd(**way, eta=run["limit_eta"], objective=objective)
        for way, runs in paths
        for run in _converged(runs)
        if (objective := run["limit_objective"]) is not None
    ]
    return Picture(
        access=access,
        devices=devices,
        optimum=bounds[0],
        etas=known(curve, "eta"),
        times=known(curve, "objective"),
        ends=ends,
        missing=sum(len(runs) for _, runs in paths) - len(ends),
    )
