"""The start study for a reader. Each function takes what `start_study.summary` returns."""

from collections.abc import Iterable, Iterator, Sequence

import numpy as np
from matplotlib.figure import Figure
from scipy.interpolate import CubicSpline

from models.choices import ACCESSES
from verify.estimates import Spread
from verify.output.figures import PANEL, STYLES, finish
from verify.output.parts import Figures
from verify.output.tables import MISSING, Table, counted, percent
from verify.paper.report.gap_dependence import feasible, median_and_range
from verify.paper.report.start_study import NEAR, WAYS, Cell, Picture, StartStudy, Way, usual_size
from verify.vector import Vector

_ALTERNATING, _TWO_TIMESCALES = WAYS[:2], WAYS[2:4]


def sentences(study: StartStudy) -> Iterator[str]:
    """The conclusion first."""
    cells = study["cells"]
    size = usual_size(cell["devices"] for cell in cells)
    yield (
        f"Where the paper's rule (43) stops its method depends on the start. With {size} devices "
        f"under FDMA, the gap there is {_gaps(cells, _ALTERNATING, size)} (medians over "
        f"{counted(cells[0]['draws'], 'network')}, under our default values). Under NOMA it is "
        f"{_gaps(cells, _ALTERNATING, size, 'noma')}."
    )
    yield (
        "The paper says only that its start is random and feasible, so both starts are ours. The "
        "random one draws η from 0.1 to 0.9, each CPU speed from its whole range, each transmit "
        "power from a tenth of the largest up, and the weights of the shares of power and band "
        "from 0.1 to 1, all uniformly; each phase lasts one to two times what it must. The frugal "
        "one has η = 0.5, the slowest CPU speeds, equal shares, a tenth of the largest transmit "
        "power, and each phase as short as it can be. We chose it after we had seen that it does "
        "well."
    )
    yield " ".join(map(_explanation, study["pictures"]))
    slow = [cell for way in _TWO_TIMESCALES for cell in _cells(cells, way)]
    etas = [eta for cell in _cells(cells, _TWO_TIMESCALES[1]) if (eta := cell["limit_eta"])]
    yield (
        "The paper mentions two timescales, and gives no schedule for them. In our reading the "
        "resource step is repeated to convergence between accuracy steps. With "
        f"{size} devices under FDMA, the gap is then {_gaps(cells, _TWO_TIMESCALES, size)}. Over "
        f"all sizes and both accesses, this schedule {_limits(slow)}. None of its runs counts "
        "toward a verdict."
    ) + (
        " From the frugal start its η ends within "
        f"{max(abs(e[end] - 0.5) for e in etas for end in ('min', 'max')):.0e} of our first, 0.5, "
        "so that gap follows this choice, and a first η nearer the optimal one can leave less."
        if etas
        else ""
    )


def _cells(cells: Iterable[Cell], way: Way) -> list[Cell]:
    return [cell for cell in cells if _label(cell) == _label(way)]


def _label(way: Way) -> str:
    if way["method"] == "joint-sca":
        return f"joint-sca (ours), {way['start']} start"
    return f"{way['start']} start" + ", two timescales" * (way["schedule"] == "two-timescale")


def _gaps(cells: Sequence[Cell], ways: Sequence[Way], size: int, access: str = "fdma") -> str:
    phrases = []
    for way in ways:
        (cell,) = (c for c in _cells(cells, way) if (c["devices"], c["access"]) == (size, access))
        gap, iterations, found = cell["gap"], cell["iterations"], "unknown, as no run finished,"
        if gap and iterations:
            found = f"{percent(gap['median'])} after {iterations['median']:g} iterations"
        phrases.append(f"{found} from our {way['start']} start")
    return ", and ".join(phrases)


def _limits(cells: Sequence[Cell]) -> str:
    return (
        f"converged to the optimum in {sum(cell['optimal'] for cell in cells)} of "
        f"{counted(feasible(cells), 'run')}, and to a point that is not a local optimum in "
        f"{sum(cell['refuted'] for cell in cells)}; "
        f"{sum(cell['failed'] + cell['undecided'] for cell in cells)} failed or were undecided"
    )


def _best_times(picture: Picture, etas: Sequence[float]) -> Vector:
    """Between the certified values, by a spline in the coordinates in which the curve is convex."""
    known, wanted = (-np.log(-np.log(each)) for each in (picture["etas"], etas))
    return np.exp(CubicSpline(known, np.log(picture["times"]), extrapolate=False)(wanted))


def _explanation(picture: Picture) -> str:
    """How much of each gap the end's η explains."""
    ends = [end for end in picture["ends"] if end["method"] == "sca"]
    etas = [end["eta"] for end in ends]
    above = np.array([end["objective"] for end in ends]) / _best_times(picture, etas) - 1
    where = f"On the network that the summary pictures, under {picture['access'].upper()}"
    if not np.isfinite(above).any():
        return f"{where}, no path of the paper's method converged within the curve's range."
    outside = int(np.isnan(above).sum())
    worst = max(end["objective"] for end in ends) / picture["optimum"] - 1
    return (
        f"{where}, {counted(len(ends), 'path')} of the paper's method end at η from "
        f"{min(etas):.2f} to {max(etas):.2f}, up to {percent(worst)} above the optimum. Each "
        f"is within {np.ceil(1000 * np.nanmax(abs(above))) / 10:g} % of the best time for its own "
        f"η{f' (apart from {outside} outside the curve)' if outside else ''}: the rest of its gap "
        "is the cost of stopping at that η."
    )


def tables(study: StartStudy) -> dict[str, Table]:
    """By the name of their LaTeX files."""
    headers = [
        "N",
        "start and schedule",
        "gap at the\nstop (%)",
        f"under\n{100 * NEAR:g} %",
        "iterations",
        "gap in the\nlimit (%)",
        "limit is\noptimal",
        "left out",
    ]
    return {
        f"starts_{access}": Table(
            f"The paper's method by start and schedule, under {access.upper()}: medians and "
            f"ranges over {counted(study['cells'][0]['draws'], 'network')}",
            headers,
            "rlrrrrrr",
            [_row(cell) for cell in study["cells"] if cell["access"] == access],
        )
        for access in ACCESSES
    }


def how_to_read(study: StartStudy) -> str:
    return (
        "The gap is the time above the certified optimum where the paper's rule (43) stops the "
        f"path, at ε = {study['epsilon']:g}. The limit is where the path ends when it is run on. "
        "On two timescales, every repeat of the resource step counts as an iteration. A failed or "
        "infeasible run is left out of its row's figures, and an undecided one out of its limit."
    )


def _iterations(spread: Spread | None) -> str:
    if spread is None:
        return MISSING
    return f"{spread['median']:g} ({spread['min']:g} to {spread['max']:g})"


def _row(cell: Cell) -> list[str]:
    lost = [f"{cell[key]} {key}" for key in ("failed", "infeasible", "undecided") if cell[key]]
    return [
        str(cell["devices"]),
        _label(cell),
        median_and_range(cell["gap"]),
        f"{cell['near']} of {cell['draws']}",
        _iterations(cell["iterations"]),
        percent(cell["limit_gap"]["median"], unit=False) if cell["limit_gap"] else MISSING,
        f"{cell['optimal']} of {cell['draws']}",
        ", ".join(lost) or "0",
    ]


def where_runs_end(study: StartStudy) -> Iterator[Figures]:
    """The summary's picture, unless its network is infeasible."""
    pictures = study["pictures"]
    if not pictures:
        return
    caption = (
        f"Where the method ends, on one network of {pictures[0]['devices']} devices. The curve is "
        "the certified best time with the local accuracy η held, and each mark is where one run "
        "converges: of the paper's method, or of our variant joint-sca. A mark on the curve has "
        "the best resources for its η; only the curve's lowest point is a local optimum. Both "
        "starts and the two-timescale schedule are ours. Marks can hide one another, and one "
        "network's gaps can be far from the medians. The paper has no such figure."
    )
    if missing := sum(picture["missing"] for picture in pictures):
        caption += f" Not shown: {counted(missing, 'path')} that reached no limit."
    yield Figures({f"ends_{each['access']}": _ends_figure(each) for each in pictures}, caption)


def gap_by_start(study: StartStudy) -> Figures:
    return Figures(
        {f"gap_by_start_{access}": _gap_figure(study["cells"], access) for access in ACCESSES},
        "The median gap where rule (43) stops the path, over "
        f"{counted(study['cells'][0]['draws'], 'network')}. The paper has no such figure.",
    )


def _ends_figure(picture: Picture) -> Figure:
    figure = Figure(figsize=PANEL, layout="constrained")
    axes, optimum = figure.subplots(), picture["optimum"]
    etas = np.linspace(picture["etas"][0], picture["etas"][-1], 200).tolist()
    axes.plot(etas, _best_times(picture, etas), color="0.55", linewidth=1.2)
    axes.axhline(optimum, color="0.55", linewidth=0.7, linestyle=":")
    axes.text(0.99, optimum, "the optimum", ha="right", va="bottom", fontsize="small", color="0.3")
    for way, style in zip(WAYS, STYLES, strict=True):
        ends = [end for end in picture["ends"] if _label(end) == _label(way)]
        marks = {"color": style["color"], "marker": style["marker"], "fillstyle": "none", "ls": ""}
        label = _label(way) + f" ({len(ends)} paths)" * (len(ends) > 1)
        axes.plot([e["eta"] for e in ends], [e["objective"] for e in ends], label=label, **marks)
    top = max([1.2 * optimum, *(end["objective"] for end in picture["ends"])])
    margin = 0.08 * (top - optimum)
    axes.set(xlim=(0, 1), ylim=(optimum - margin, top + margin), xlabel=r"local accuracy $\eta$")
    finish(
        axes,
        f"Where our runs end on one network, {picture['access'].upper()}",
        "completion time (s)",
    )
    return _with_two_columns(figure)


def _gap_figure(cells: Sequence[Cell], access: str) -> Figure:
    figure = Figure(figsize=PANEL, layout="constrained")
    axes = figure.subplots()
    for way, style in zip(WAYS, STYLES, strict=True):
        own = [cell for cell in _cells(cells, way) if cell["access"] == access]
        sizes = [cell["devices"] for cell in own]
        gaps = [100 * cell["gap"]["median"] if cell["gap"] else np.nan for cell in own]
        axes.plot(sizes, gaps, label=_label(way), markerfacecolor="white", **style)
    axes.set(xticks=sizes, xlabel="devices $N$")
    finish(axes, f"The gap by start and schedule, {access.upper()}", "median gap (%)")
    return _with_two_columns(figure)


def _with_two_columns(figure: Figure) -> Figure:
    """These labels are too long for the usual three."""
    figure.axes[0].legend(
        fontsize="x-small",
        frameon=False,
        columnspacing=1,
        loc="upper center",
        bbox_to_anchor=(0.45, -0.19),
        ncols=2,
    )
    return figure
