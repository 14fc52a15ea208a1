"""A sweep summed up: each curve's mean at each value, and its paired difference to S2FL."""

from collections import Counter
from typing import Literal, NotRequired, TypedDict

from models.inputs.scenario import ScenarioRecord, setting_unit
from verify.estimates import EstimateRecord, estimate, mean, reduction, saving
from verify.paper.experiments.grid import Averaged, Grid, known
from verify.paper.experiments.sweep import Sweep, SweepRow
from verify.paper.method_options import Schedule
from verify.paper.runs.starts import StartLabels


class PairedSaving(TypedDict):
    saved_by: Literal["noma", "s2fl"]
    seconds: EstimateRecord
    percent: EstimateRecord


class CurvePoint(TypedDict):
    """Means over the draws; None where no run has that figure."""

    value: str
    method: str
    access: str
    scheme: str
    failed: int
    infeasible: int
    objective: EstimateRecord | None
    gap: EstimateRecord | None
    limit_gap: EstimateRecord | None
    iterations: EstimateRecord | None
    paired: NotRequired[PairedSaving]


class SweepSummary(TypedDict):
    name: str
    key: str
    unit: str
    values: list[str]  # as they were written
    si_values: list[object]  # numbers, unless the key takes words or ranges
    draws: int
    points: list[CurvePoint]


class SweepResult(SweepSummary, StartLabels):
    """What the `sweep` command writes."""

    format: int
    seed: int
    methods: list[str]
    schedule: Schedule
    ipopt: str
    assumptions: list[str]
    scenario: ScenarioRecord
    rows: list[SweepRow]


def summarise(sweep: Sweep, grid: Grid) -> SweepSummary:
    points = [
        _point(grid, curve, column) for column in range(len(grid.values)) for curve in grid.curves()
    ]
    return {
        "name": sweep.name,
        "key": sweep.key,
        "unit": setting_unit(sweep.key),
        "values": grid.values,
        "si_values": [getattr(sweep.scenario(value), sweep.key) for value in grid.values],
        "draws": sweep.draws,
        "points": points,
    }


def _point(grid: Grid, curve: tuple[str, str, str, str], column: int) -> CurvePoint:
    method, access, scheme, variant = curve
    runs = [run for run in grid.runs(*curve) if run["value"] == grid.values[column]]
    statuses = Counter(run["status"] for run in runs)

    def averaged(key: Averaged) -> EstimateRecord | None:
        figures = grid.matrix(*curve, key=key)[:, [column]]
        return estimate(mean, figures).to_json() if known(runs, key) else None

    point = CurvePoint(
        value=grid.values[column],
        method=method,
        access=access,
        scheme=scheme,
        failed=statuses["failed"],
        infeasible=statuses["infeasible"],
        objective=averaged("objective"),
        gap=averaged("gap"),
        limit_gap=averaged("limit_gap"),
        iterations=averaged("iterations"),
    )
    # A baseline is set against S2FL, and S2FL under FDMA against NOMA.
    rival = (method, "noma" if scheme == "s2fl" else access, "s2fl", "")
    if rival != curve and rival in grid.curves() and not variant:
        pair = [grid.matrix(*each)[:, [column]] for each in (rival, curve)]
        point["paired"] = PairedSaving(
            saved_by="noma" if scheme == "s2fl" else "s2fl",
            seconds=estimate(saving, *pair).to_json(),
            percent=estimate(reduction, *pair).to_json(),
        )
    return point
