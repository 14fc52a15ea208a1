"""The figure that papers print, and the distribution of the gaps behind it."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from verify.nlp.draws.record import DrawsResult, Summary
from verify.nlp.views.draws import gap_key
from verify.nlp.views.draws_conclusion import of_method
from verify.output import figures
from verify.output.tables import counted
from verify.vector import Vector

_SIZE = (2 * figures.PANEL[0], 0.95 * figures.PANEL[1])
_LOG_AXIS_RATIO = 30  # numbers that span more are crowded on a linear axis
_FLOOR = 0.01  # of the gap tolerance: a logarithmic axis cannot show a gap of 0
_FAR_BOUND = 3  # in spans of the curves: a bound farther off would flatten them
_BEST: figures.Style = {"color": "0.45", "linewidth": 4, "alpha": 0.45, "zorder": 1.9}
_BOUND: figures.Style = {"color": "0.2", "linewidth": 0.9, "linestyle": (0, (1, 1.5)), "zorder": 2}


def _style(place: int) -> figures.Style:
    return figures.STYLES[(place + 1) % len(figures.STYLES)] | {"linewidth": 1.3, "markersize": 5}


def _name(result: DrawsResult, method: str) -> str:
    names = {"methods": method, "search": "best point found"}
    return figures.as_text(names.get(result["kind"], "stored points"))


def opening_figure(result: DrawsResult) -> tuple[str, Figure, str] | None:
    """Its file's name, the figure and its caption. One mean alone would show nothing."""
    if not any(row["objective"]["draws"] for row in result["summary"]):
        return None
    if len(result["summary"]) > 1:
        return "means", *_means_figure(result)
    return ("draws", *_draws_figure(result)) if result["kind"] != "quick" else None


def _unit(result: DrawsResult) -> str:
    unit = result["accuracy"]["unit"] if result["accuracy"] else ""
    return f" ({unit})" if unit else ""


def _draws_figure(result: DrawsResult) -> tuple[Figure, str]:
    figure = Figure(figsize=(_SIZE[0], 0.8 * _SIZE[1]), layout="constrained")
    axes = figure.subplots()
    draws = result["draws"]
    x = [draw["draw"] for draw in draws]
    if result["kind"] == "search":
        series = {"best point found": "objective", "proved bound": "bound"}
        quantity = result["model"]["objective"]
        caption = "The best objective and the proved bound of each draw."
    else:
        series = {"of the best known": "shortfall", "of the proved bound": "shortfall_at_most"}
        quantity = f"shortfall{_unit(result)}"
        caption = (
            "How far each point falls short. Its distance from the global optimum is at least the "
            "dot, and at most the dash."
        )
    marks = ({"marker": "o", "color": _style(0)["color"]}, {"marker": "_", "color": "0.2"})
    for (label, key), mark in zip(series.items(), marks, strict=True):
        y = np.array([draw.get(key) for draw in draws], float)
        if np.isfinite(y).any():
            axes.plot(x, y, label=label, linestyle="none", markersize=4, **figures.Style(mark))
    accuracy = result["accuracy"]
    if accuracy and not accuracy["is_relative"]:
        axes.axhline(accuracy["amount"], label="claimed accuracy", **_BEST)
    if missing := result["summary"][0]["objective"]["excluded"]:
        caption += f" Without a feasible point, {counted(missing, 'draw')} cannot be shown."
    axes.set_xlabel("draw")
    axes.xaxis.set_major_locator(MaxNLocator(integer=True, min_n_ticks=1))
    figures.finish(axes, "", figures.as_text(quantity), legend="beside")
    return figure, caption


def _means_figure(result: DrawsResult) -> tuple[Figure, str]:
    """With its caption. Without a parameter, the methods stand side by side."""
    figure = Figure(figsize=_SIZE, layout="constrained")
    axes = figure.subplots()
    methods = result["methods"]
    is_varied = len(result["values"]) > 1
    x = _parameter_axis(axes, result) if is_varied else np.array([-0.5, len(methods) - 0.5])
    for place, method in enumerate(methods):
        rows = [row for row in result["summary"] if row["method"] == method]
        _draw_means(axes, x if is_varied else np.array([place]), rows, _name(result, method), place)
    if not is_varied:
        axes.set_xticks(range(len(methods)), [_name(result, method) for method in methods])
        axes.set_xlim(*x)
    caption = "The mean objective over the draws, with its 95 % interval."
    best = _over_instances(result, "best")
    if result["kind"] != "search" and np.isfinite(best).any():
        axes.plot(x, np.resize(best, len(x)), label="best known", **_BEST)
    caption += _draw_bound(axes, x, _over_instances(result, "bound"))
    if any(row["objective"]["excluded"] for row in result["summary"]):
        caption += (
            " A hollow marker leaves out the draws counted beside it, which have no feasible "
            "point. It is then a mean over other draws than the curves around it. A marker is "
            "missing where no draw has one."
        )
    if axes.lines and 0 < _LOG_AXIS_RATIO * axes.dataLim.y0 < axes.dataLim.y1:
        axes.set_yscale("log")
    quantity = f"mean {result['model']['objective']}{_unit(result)}"
    figures.finish(axes, "", figures.as_text(quantity), legend="beside")
    return figure, caption


def _parameter_axis(axes: Axes, result: DrawsResult) -> Vector:
    values = result["values"]
    axes.set_xlabel(figures.as_text(str(result["vary"])))
    are_numbers = all(type(value) in (int, float) for value in values)
    x = np.array(values, float) if are_numbers else np.arange(len(values), dtype=float)
    if not are_numbers:
        axes.set_xticks(x, [figures.as_text(str(value)) for value in values])
    elif 0 < _LOG_AXIS_RATIO * x.min() < x.max():
        axes.set_xscale("log")
    elif len(x) <= 10:
        axes.set_xticks(x)
    return x


def _draw_means(axes: Axes, x: Vector, rows: list[Summary], name: str, place: int) -> None:
    style = _style(place)
    estimates = [row["objective"] for row in rows]
    mean, low, high = np.array([(e["value"], e["low"], e["high"]) for e in estimates], float).T
    order = np.argsort(x)
    axes.plot(x[order], mean[order], label=name, **style)
    axes.vlines(x, low, high, color=style["color"], linewidth=1)
    for at, height, estimate in zip(x, mean, estimates, strict=True):
        if estimate["excluded"] and np.isfinite(height):
            axes.plot(at, height, markerfacecolor="white", **style)
            said = f"{estimate['excluded']:,} left out"
            offset = (6, -11 if place % 2 else 5)
            axes.annotate(
                said, (at, height), offset, textcoords="offset points", size=7, color=style["color"]
            )


def _over_instances(result: DrawsResult, key: str) -> Vector:
    """For each value, the mean over the instances that have an optimum. NaN if one lacks `key`."""
    draws = of_method(result, result["methods"][0])
    count = len(result["values"])
    means = []
    for place in range(count):
        known = [draw.get(key) for draw in draws[place::count] if draw.get("best") is not None]
        means.append(np.mean(np.array(known or [None], float)))
    return np.array(means)


def _draw_bound(axes: Axes, x: Vector, bound: Vector) -> str:
    """Returns what the caption must add."""
    if not np.isfinite(bound).any():
        return " No bound is drawn, since not every draw has one."
    low, high = axes.dataLim.intervaly
    reach = _FAR_BOUND * max(high - low, abs(high) / 10)
    if np.nanmin(bound) < low - reach or np.nanmax(bound) > high + reach:
        return " The proved bound is too loose to be drawn beside them; the table has it."
    axes.plot(x, np.resize(bound, len(x)), label="proved bound", marker="_", **_BOUND)
    return ""


def gaps_figure(result: DrawsResult) -> tuple[Figure, str] | None:
    key = gap_key(result)
    if all(draw.get(key) is None for draw in result["draws"]):
        return None
    figure = Figure(figsize=(_SIZE[0], 0.8 * _SIZE[1]), layout="constrained")
    axes = figure.subplots()
    tolerance = result["tolerances"]["gap"]
    floor = _FLOOR * tolerance
    widest = max(np.nanmax(np.array([draw.get(key) for draw in result["draws"]], float)), tolerance)
    accuracy = result["accuracy"]
    if accuracy and accuracy["is_relative"]:
        widest = max(widest, accuracy["amount"])
        axes.axvline(100 * accuracy["amount"], label="claimed accuracy", **_BEST)
    for place, method in enumerate(result["methods"]):
        gaps = np.array([draw.get(key) for draw in of_method(result, method)], float)
        known = np.sort(np.maximum(gaps[np.isfinite(gaps)], floor))
        shares = 100 * np.r_[np.arange(len(known) + 1), len(known)] / len(gaps)
        style: figures.Style = _style(place) | {"marker": None, "linewidth": 1.6}
        x = 100 * np.r_[floor, known, 2 * widest]
        axes.step(x, shares, where="post", label=_name(result, method), **style)
    axes.axvline(100 * tolerance, label="our tolerance", **_BOUND)
    axes.set(xscale="log", xlabel="gap (%)", ylim=(-2, 102))
    axes.xaxis.set_major_formatter("{x:g}")
    figures.finish(axes, "", "draws within that gap (%)", legend="beside")
    caption = (
        "The share of all draws that end within each gap. Those without a gap keep a curve below "
        f"100 %. Gaps under {100 * floor:g} % are drawn there."
    )
    return figure, caption
