"""A Plot as a picture for print, in the look of the commands' plots."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from spn.reporting import mpl

from .spec import FEW_POINTS, Heat, Plot, Trace

_MARKERS = "osD^"


def save_plot(plot: Plot, title: str, footer: str, path: Path) -> None:
    figure, (axes,) = mpl.new_figure(size=(8.0, 4.2), title=title, footer=footer)
    handles = [_draw(axes, trace, plot) for trace in plot.drawable]
    x, y = ("y", "x") if plot.sideways else ("x", "y")
    for side, text, log in ((x, plot.x_title, plot.log_x), (y, plot.y_title, plot.log_y)):
        axes.set(**{f"{side}label": mpl.literal(text, 70), f"{side}scale": "log" if log else "linear"})
    axes.set(**{f"{x}lim": plot.x_limits()[:: -1 if plot.sideways else 1], f"{y}lim": plot.y_limits()})
    if plot.names:
        getattr(axes, f"set_{x}ticks")(range(len(plot.names)), [mpl.literal(name) for name in plot.names])
    if named := [(handle, trace.title) for handle, trace in zip(handles, plot.traces, strict=True) if trace.title]:
        mpl.add_legend(axes, [handle for handle, _ in named], [name for _, name in named])
    mpl.save_figure(figure, path)


def save_heat(heat: Heat, title: str, footer: str, path: Path) -> None:
    figure, (axes,) = mpl.new_figure(size=(7.0, 4.6), title=title, footer=footer)
    norm = "log" if heat.log and (heat.cells > 0).any() else "linear"
    image = axes.imshow(heat.cells.T, origin="lower", aspect="auto", cmap=mpl.HEAT, norm=norm, interpolation="nearest")
    figure.colorbar(image, ax=axes, label=mpl.literal(heat.titles[2]))
    axes.grid(False)
    for axis, text, names in zip((axes.xaxis, axes.yaxis), heat.titles, heat.names, strict=False):
        every = math.ceil(len(names) / 8)
        axis.set_ticks(range(0, len(names), every), [mpl.literal(name, 20) for name in names[::every]])
        axis.set_label_text(mpl.literal(text))
    mpl.save_figure(figure, path)


def _draw(axes: Any, trace: Trace, plot: Plot) -> Any:
    style: dict[str, Any] = mpl.line_style(trace.slot) if trace.slot >= 0 else {"color": mpl.INK}
    colour, x = style["color"], trace.x
    y = np.where(np.isfinite(trace.y) & ((trace.y > 0) | (not plot.log_y)), trace.y, np.nan)
    bars = axes.barh if plot.sideways else axes.bar
    if trace.style == "boxes" and trace.low is not None and trace.high is not None:
        return bars(x, trace.high - trace.low, trace.width, trace.low, color=colour, alpha=trace.opacity)
    if trace.has_error_bars:
        whiskers = axes.hlines if plot.sideways else axes.vlines
        whiskers(x, trace.low, trace.high, color=mpl.INK if trace.style == "bars" else colour, lw=1, zorder=3)
    elif trace.low is not None:
        band = axes.fill_between(x, trace.low, trace.high, color=colour, alpha=trace.opacity, linewidth=0)
        if trace.style == "band":
            return band
    if trace.style == "bars":
        return bars(x, y, trace.width, color=colour, alpha=min(1, 4 * trace.opacity))
    if trace.layer:
        style |= {"linestyle": "--", "marker": _MARKERS[(trace.layer - 1) % len(_MARKERS)], "markerfacecolor": "white"}
        style["markevery"] = 1 if trace.style == "dots" else math.ceil(len(x) / 14)
    elif trace.style == "dots" or (trace.style == "line" and len(x) <= FEW_POINTS):
        style["marker"] = "o"
    style |= {"linestyle": "none"} if trace.style == "dots" else {}
    return axes.plot(
        *((y, x) if plot.sideways else (x, y)), linewidth=1.0 if trace.layer else 1.6, markersize=4, **style
    )[0]
