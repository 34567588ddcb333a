"""The look of every plot, and how one is saved. No display is needed."""

import io
import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from .._util.atomic import write_atomically
from ..version import VERSION

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# After Okabe and Ito: distinct under the common kinds of colour blindness. Their yellow is too faint for a line.
PALETTE = ("#0072b2", "#e69f00", "#009e73", "#d55e00", "#cc79a7", "#56b4e9", "#8c7a00", "#444444")
DASHES = ("-", "--", ":", "-.")
HEAT = "viridis"
INK, FAINT = "#222222", "#666666"

_DECADES = 2.5  # values further apart than this get a logarithmic axis
_LONGEST_LABEL = 40


def line_style(index: int) -> dict[str, Any]:
    """The colour and dashes of the curve with this number."""
    return {"color": PALETTE[index % len(PALETTE)], "linestyle": DASHES[index // len(PALETTE) % len(DASHES)]}


def literal(text: str, longest: int = _LONGEST_LABEL) -> str:
    """A user's text for matplotlib: on one line, not too long, and never read as mathematics."""
    text = "".join(char for char in " ".join(text.split()) if char.isprintable())
    return (text if len(text) <= longest else text[: longest - 1] + "…").replace("$", r"\$")


def spans_decades(values: Iterable[float]) -> bool:
    """Whether these values are better seen on a logarithmic axis."""
    numbers = np.fromiter(values, dtype=float)
    positive = numbers[np.isfinite(numbers) & (numbers > 0)]
    return bool(len(positive) and not (numbers < 0).any() and positive.max() > positive.min() * 10**_DECADES)


def new_figure(
    rows: int = 1, columns: int = 1, *, size: tuple[float, float] = (7.0, 3.6), title: str = "", footer: str = ""
) -> tuple["Figure", list[Any]]:
    """A figure and its axes, row by row. `size` is that of one panel, in inches; the texts are shown literally."""
    from matplotlib.figure import Figure

    figure = Figure(figsize=(size[0] * columns, size[1] * rows + 0.5), layout="constrained", facecolor="white")
    panels = list(figure.subplots(rows, columns, squeeze=False).flat)
    for axes in panels:
        axes.set_prop_cycle(color=PALETTE)
        axes.spines[["top", "right"]].set_visible(False)
        axes.spines[["left", "bottom"]].set_color(FAINT)
        axes.tick_params(which="both", color=FAINT, labelcolor=INK, labelsize=9)
        axes.grid(color="#E4E4E4", linewidth=0.6)
        axes.set_axisbelow(True)
    if title:
        figure.suptitle(literal(title, int(10 * size[0] * columns)), fontsize=12, fontweight="bold", color=INK)
    figure.supxlabel(" · ".join(filter(None, (literal(footer, 200), f"SPN Studio {VERSION}"))), size=7.5, color=FAINT)
    return figure, panels


def add_legend(axes: Any, handles: list[Any], labels: list[str], title: str = "") -> None:
    """A legend beside the panel, where it hides no curve. The labels are shown literally."""
    shown = [" " + literal(label) for label in labels]  # the space keeps a leading underscore from hiding one
    axes.legend(
        handles,
        shown,
        title=literal(title) or None,
        loc="upper left",
        bbox_to_anchor=(1.01, 1),
        frameon=False,
        fontsize=9,
        title_fontsize=9,
        handletextpad=0.3,
    )


def save_figure(figure: "Figure", path: str | Path) -> None:
    """Write a .png, .svg or .pdf file atomically. The same figure gives the same bytes."""
    from matplotlib import rc_context

    kind = Path(path).suffix.lower().lstrip(".")
    undated = {"svg": {"Date": None}, "pdf": {"CreationDate": None}}.get(kind)
    data = io.BytesIO()
    with rc_context({"svg.fonttype": "none", "svg.hashsalt": "spn"}), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        figure.savefig(data, format=kind, dpi=200, metadata=undated)
    write_atomically(path, data.getvalue())
