"""How every figure looks. Markers and dashes tell the curves apart, so they read in grey."""

import io
from typing import Any, Literal

from matplotlib.axes import Axes
from matplotlib.figure import Figure

from verify.output import escape

Style = dict[str, Any]  # Matplotlib's keyword arguments
STYLES: tuple[Style, ...] = (
    {"color": "#000000", "marker": "o", "linestyle": "-"},
    {"color": "#b2420a", "marker": "s", "linestyle": "--"},
    {"color": "#0060a8", "marker": "^", "linestyle": "-."},
    {"color": "#00795a", "marker": "D", "linestyle": ":"},
    {"color": "#9a4a8c", "marker": "v", "linestyle": (0, (6, 2, 1, 2, 1, 2))},
)
PANEL = (4.6, 3.7)


def as_text(label: str) -> str:
    """Matplotlib reads what stands between dollars as a formula, and hides a label such as _a."""
    text = escape.terminal(label).replace("$", r"\$")
    return f" {text}" if text.startswith("_") else text


def finish(
    axes: Axes, title: str, quantity: str, *, legend: Literal["below", "beside"] | None = "below"
) -> None:
    axes.set_title(title, fontsize="medium")
    axes.set_ylabel(quantity)
    axes.grid(color="0.9")
    axes.spines[["top", "right"]].set_visible(False)
    if legend is None or not axes.get_legend_handles_labels()[0]:
        return
    if legend == "beside":
        axes.legend(frameon=False, handlelength=3.2, loc="center left", bbox_to_anchor=(1, 0.5))
    else:
        below: Style = {"loc": "upper center", "bbox_to_anchor": (0.47, -0.17), "ncols": 3}
        axes.legend(fontsize="small", frameon=False, handlelength=3.2, columnspacing=1, **below)


def encoded(figure: Figure, kind: str) -> bytes:
    """`kind` is pdf or png. No date goes in, so that equal results give equal files."""
    content = io.BytesIO()
    metadata = {"CreationDate": None} if kind == "pdf" else None
    figure.savefig(content, format=kind, dpi=170, metadata=metadata)
    figure.set_layout_engine("none")  # laid out once, for every kind
    return content.getvalue()
