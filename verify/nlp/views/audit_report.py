"""An audit on one page, as HTML and Markdown, with its convergence plot and its JSON."""

import numpy as np
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

from verify.nlp.auditing.record import AuditResult
from verify.nlp.views.audit import blocks
from verify.nlp.views.audit_conclusion import conclusion
from verify.output import figures, files
from verify.output.page import page_files
from verify.output.parts import Figures, Heading, Notice, Part
from verify.verdicts import Verdict

_STYLE_OF = {
    Verdict.GLOBALLY_OPTIMAL: 0,
    Verdict.LOCALLY_OPTIMAL: 2,
    Verdict.NOT_LOCALLY_OPTIMAL: 1,
    Verdict.INFEASIBLE: 4,
    Verdict.INCONCLUSIVE: 3,
}
_FLOOR = 1e-8  # of the gaps that are drawn: a logarithmic axis cannot show 0
_LOG_AXIS_RATIO = 30  # objectives that span more would hide the end of a run on a linear axis
_CAPTION = "Each line is one run. Its style shows the verdict on its last point, which is marked."


def report_files(result: AuditResult, study: str) -> dict[str, str | bytes]:
    """`study` is the file's name alone, since the page may go to a stranger."""
    title = f"Audit of {study}"
    _, *after_conclusion = blocks(result)
    parts: list[Part] = [
        Heading(title, level=1),
        Notice(conclusion(result), is_good_news=result["passed"]),
        Figures({"convergence": convergence_figure(result)}, _CAPTION),
        *after_conclusion,
    ]
    return page_files("audit", title, parts) | {"audit.json": files.to_json(result)}


def convergence_figure(result: AuditResult) -> Figure:
    """Each run's objective and, beside it, its distance from the best on a logarithmic scale."""
    reference, (width, height) = result["reference"], figures.PANEL
    figure = Figure(figsize=(width * (2 if reference else 1), height), layout="constrained")
    panels = figure.subplots(1, 2 if reference else 1, squeeze=False)[0]
    histories = [np.array(run["history"], dtype=float) for run in result["runs"]]
    labelled: set[str] = set()
    for run, history in zip(result["runs"], histories, strict=True):
        style = figures.STYLES[_STYLE_OF[Verdict(run["verdict"])]]
        style = style | {"markevery": [-1], "markerfacecolor": "white", "linewidth": 1.1}
        panels[0].plot(
            history, label=None if run["verdict"] in labelled else run["verdict"], **style
        )
        labelled.add(run["verdict"])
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
    figures.finish(panels[0], "The objective", "objective")
    for axes in panels:
        axes.set_xlabel("iteration")
        axes.xaxis.set_major_locator(MaxNLocator(integer=True))
    return figure
