"""An audit on one page, as HTML and Markdown, with its convergence plot and its JSON."""

from pathlib import Path

import numpy as np
from matplotlib import colormaps
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from verify.nlp.auditing.record import AuditResult
from verify.nlp.provenance import Provenance
from verify.nlp.views.audit import blocks, csv_rows
from verify.nlp.views.audit_conclusion import conclusion
from verify.nlp.views.repeating import how_to_repeat, on_a_page
from verify.output import figures, files, tables
from verify.output.page import page_files
from verify.output.parts import Figures, Heading, Notice, Part
from verify.verdicts import Verdict

_MARKER_OF = {
    Verdict.GLOBALLY_OPTIMAL: "*",
    Verdict.LOCALLY_OPTIMAL: "o",
    Verdict.NOT_LOCALLY_OPTIMAL: "s",
    Verdict.INFEASIBLE: "X",
    Verdict.INCONCLUSIVE: "D",
}
_MOST_NAMED = 10  # runs in the legend, one for each colour; further ones are grey
_FLOOR = 1e-8  # of the gaps that are drawn: a logarithmic axis cannot show 0
_LOG_AXIS_RATIO = 30  # objectives that span more would hide the end of a run on a linear axis
_LEGEND: figures.Style = {"fontsize": "small", "frameon": False, "handlelength": 3.2}
_CAPTION = "Each line is one run, numbered as in the table. Its last point bears its verdict."


def report_files(result: AuditResult, provenance: Provenance) -> dict[str, str | bytes]:
    title = f"Audit of {Path(provenance['command'][1]).name}"
    _, *after_conclusion = blocks(result)
    parts: list[Part] = [
        Heading(title, level=1),
        Notice(conclusion(result), is_good_news=result["passed"]),
        Figures({"convergence": convergence_figure(result)}, _CAPTION),
        Heading("Checks and runs"),
        *after_conclusion,
        *how_to_repeat(provenance),
    ]
    contents = page_files("audit", title, on_a_page(parts, provenance))
    contents["audit.csv"] = tables.render_csv(csv_rows(result))
    contents["audit.json"] = files.to_json(result)
    return contents


def convergence_figure(result: AuditResult) -> Figure:
    """Each run's objective and, beside it, its distance from the best on a logarithmic scale."""
    reference, (width, height) = result["reference"], figures.PANEL
    figure = Figure(figsize=(width * (2 if reference else 1), 1.1 * height), layout="constrained")
    panels = figure.subplots(1, 2 if reference else 1, squeeze=False)[0]
    histories = [np.array(run["history"], dtype=float) for run in result["runs"]]
    for place, (run, history) in enumerate(zip(result["runs"], histories, strict=True)):
        style = _style(place, Verdict(run["verdict"]))
        is_named = place < _MOST_NAMED
        panels[0].plot(
            history, label=f"{place + 1}: {run['verdict']}" if is_named else None, **style
        )
        if reference:
            gaps = abs(history - reference["objective"]) / (abs(reference["objective"]) or 1.0)
            panels[1].plot(100 * np.maximum(gaps, _FLOOR), **style)
    values = np.concatenate(histories)
    if 0 < _LOG_AXIS_RATIO * np.nanmin(values, initial=np.inf) < np.nanmax(values, initial=0):
        panels[0].set_yscale("log")
    if reference:
        kind = "proved bound" if reference["kind"] == "proved-bound" else "best found"
        panels[0].axhline(reference["objective"], color="0.5", linewidth=0.7, label=kind)
        panels[1].set_yscale("log")
        unit = "%" if reference["objective"] else "hundredths"
        figures.finish(panels[1], f"Distance from the {kind}", f"distance ({unit})")
    handles, labels = panels[0].get_legend_handles_labels()
    figure.legend(
        handles, labels, loc="outside lower center", ncols=4 if reference else 2, **_LEGEND
    )
    figures.finish(panels[0], "The objective", "objective", legend=None)
    for axes in panels:
        axes.set_xlabel("iteration")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure


def _style(place: int, verdict: Verdict) -> figures.Style:
    """Colours and dashes tell the runs apart, so that they read in grey too."""
    is_named = place < _MOST_NAMED
    return {
        "color": colormaps["tab10"](place) if is_named else "0.7",
        "linestyle": figures.STYLES[place % len(figures.STYLES)]["linestyle"],
        "linewidth": 1.3,
        "marker": _MARKER_OF[verdict],
        "markevery": [-1],
        "markerfacecolor": "white",
        "zorder": 2 if is_named else 1,
    }
