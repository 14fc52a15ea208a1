"""Figures of sweeps."""

import re
from collections.abc import Sequence
from typing import Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from verify.output.figures import PANEL, STYLES, finish
from verify.paper.experiments.grid import Averaged
from verify.paper.experiments.summary import CurvePoint, SweepSummary
from verify.paper.experiments.sweep import SweepRow
from verify.paper.views.sweep_tables import METHOD_TITLES

_SCHEME_ORDER = ("s2fl", "ftd", "fla", "ppt", "eba")
_AXIS_NAMES = {
    "power_budget": "power budget $P_0$",
    "bandwidth": "bandwidth $B$",
    "required_data": "required data $D_0$",
    "global_accuracy": r"global accuracy $\epsilon_0$",
    "antennas": "antennas per beam $N_a$",
    "devices": "devices $N$",
}
_NUMBER_AND_UNIT = re.compile(r"\s*([-+]?[\d.]+(?:[eE][-+]?\d+)?)\s*([A-Za-z/]*)\s*")


def sweep_figure(summary: SweepSummary, methods: Sequence[str]) -> Figure:
    """Mean completion time, a panel a method. All of the sweep's methods share one scale."""
    figure = Figure(figsize=(PANEL[0] * len(methods), PANEL[1]), layout="constrained")
    means = _numbers(summary["points"], "objective", "value")
    has_both = len({point["access"] for point in summary["points"]}) > 1
    for axes, method in zip(
        figure.subplots(1, len(methods), squeeze=False)[0], methods, strict=True
    ):
        positions = _sweep_axis(axes, summary)
        for (scheme, access), points in _curves(summary, method).items():
            style = STYLES[_SCHEME_ORDER.index(scheme)] | {"markerfacecolor": "white"}
            if access == "noma":
                style |= {"markerfacecolor": style["color"], "linewidth": 0.8, "markersize": 4}
            label = f"{scheme.upper()} {access.upper()}" if has_both else scheme.upper()
            axes.plot(positions, _numbers(points, "objective", "value"), label=label, **style)
        if np.isfinite(means).any():
            low, high = np.nanmin(means), np.nanmax(means)
            if high > 30 * low:
                axes.set(yscale="log", ylim=(low / 1.3, high * 1.3))
            else:
                margin = 0.06 * (high - low) or 0.06 * high
                axes.set_ylim(low - margin, high + margin)
        finish(
            axes,
            METHOD_TITLES[method] + ", run by us" * (method == "sca"),
            "mean completion time (s)",
        )
    return figure


def gap_figure(summary: SweepSummary) -> Figure:
    """How far above the certified optimum the paper's method converges."""
    figure = Figure(figsize=PANEL, layout="constrained")
    axes = figure.subplots()
    positions = _sweep_axis(axes, summary)
    for style, ((_, access), points) in zip(STYLES, _curves(summary, "sca").items(), strict=False):
        value, low, high = (
            100 * _numbers(points, "limit_gap", k) for k in ("value", "low", "high")
        )
        axes.plot(positions, value, label=access.upper(), markerfacecolor="white", **style)
        axes.fill_between(positions, low, high, color=style["color"], alpha=0.13, linewidth=0)
    axes.set_ylim(bottom=0)
    finish(axes, "The paper's method, run by us to convergence", "mean gap to the optimum (%)")
    return figure


def convergence_figure(runs: Sequence[SweepRow]) -> Figure:
    """The end of each run's path, above a thin line at that network's optimum.

    Starts lie so far above the optimum that an axis which held them would hide the gap.
    """
    figure = Figure(figsize=PANEL, layout="constrained")
    axes = figure.subplots()
    for style, run in zip(STYLES, runs, strict=False):
        label = f"$N$ = {run['value']}"
        axes.plot(run["history"], label=label, markerfacecolor="white", markevery=3, **style)
        if run["lower_bound"]:
            axes.axhline(run["lower_bound"], color=style["color"], ls=style["linestyle"], lw=0.6)
            end = (len(run["history"]) - 1, run["lower_bound"], run["history"][-1])
            axes.vlines(*end, color=style["color"], linewidth=3)
    if runs:
        least = min(run["lower_bound"] or run["history"][-1] for run in runs)
        axes.set_ylim(0.9 * least, 1.3 * max(run["history"][-1] for run in runs))
    axes.set_xlabel("iteration")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(axes, "Algorithm 1, run by us on one network of each size", "completion time (s)")
    return figure


def excess_figure(runs: Sequence[SweepRow]) -> Figure:
    """How far above the optimum each path is at each iteration, on a logarithmic scale."""
    figure = Figure(figsize=PANEL, layout="constrained")
    axes = figure.subplots()
    sizes = list(dict.fromkeys(run["value"] for run in runs))[: len(STYLES)]
    for run in runs:
        if run["value"] in sizes and run["lower_bound"]:
            is_ours = run["method"] == "joint-sca"
            excess = 100 * (np.array(run["history"]) / run["lower_bound"] - 1)
            style = dict(STYLES[sizes.index(run["value"])])
            style["linestyle"] = ":" if is_ours else "-"
            axes.plot(
                excess,
                label=f"{'ours' if is_ours else 'Alg. 1'}, $N$ = {run['value']}",
                markerfacecolor=style["color"] if is_ours else "white",
                markevery=[-1],
                **style,
            )
    axes.set(yscale="log", xlabel="iteration")
    axes.yaxis.set_major_formatter("{x:g}")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    finish(axes, "Algorithm 1, run by us, and our joint-sca", "time above the optimum (%)")
    return figure


def _curves(summary: SweepSummary, method: str) -> dict[tuple[str, str], list[CurvePoint]]:
    curves: dict[tuple[str, str], list[CurvePoint]] = {}
    for point in summary["points"]:
        if point["method"] == method:
            curves.setdefault((point["scheme"], point["access"]), []).append(point)
    return curves


def _numbers(
    points: Sequence[CurvePoint], key: Averaged, part: Literal["value", "low", "high"]
) -> np.ndarray:
    return np.array([each[part] if (each := point[key]) else None for point in points], dtype=float)


def _sweep_axis(axes: Axes, summary: SweepSummary) -> list[float]:
    """In the unit that the values were written in, if they share one; else SI, or by name."""
    name = _AXIS_NAMES.get(summary["key"], summary["key"].replace("_", " "))
    values, unit = summary["si_values"], summary["unit"]
    positions: list[float] = [value for value in values if isinstance(value, int | float)]
    if len(positions) < len(values):
        positions = list(range(len(values)))
        axes.set_xticks(positions, summary["values"], parse_math=False)
    else:
        written = [
            match for text in summary["values"] if (match := _NUMBER_AND_UNIT.fullmatch(text))
        ]
        if len(written) == len(positions) and len({match[2] for match in written}) == 1:
            positions, unit = [float(match[1]) for match in written], written[0][2] or unit
        if 0 < 100 * min(positions) < max(positions):
            axes.set_xscale("log")
        elif np.diff(sorted(positions)).min(initial=np.inf) > np.ptp(positions) / 9:
            axes.set_xticks(positions)
    axes.set_xlabel(f"{name} ({unit})" if unit else name)
    return positions
