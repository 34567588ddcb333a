"""Plots of a result: its curves over time, and how they converged."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ..methods import METHODS
from ..notes import counted
from ..results import Estimate, Floats, Result, Series
from .mpl import FAINT, PALETTE, add_legend, line_style, literal, new_figure, spans_decades
from .selection import QUANTITIES, chosen_series, measures_first, series_names, series_titles

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MOST_CURVES = 16  # in one panel
MOST_PANELS = 9
_MOST_MEASURES = 6
_FEW_POINTS = 12  # up to this many, each is marked


@dataclass(frozen=True)
class View:
    """What the user chose to see: the names of curves (none: the usual ones), and auto, linear or log axes."""

    names: Sequence[str] = ()
    axis: str = "auto"


DEFAULT_VIEW = View()


def provenance(result: Result) -> str:
    """How a result was made, in a line."""
    return made_by(result.method, result.runs, result.seed, result.complete)


def made_by(method: str, runs: int | None, seed: int | None, complete: bool) -> str:
    parts = [METHODS[method].long_title]
    parts += [] if runs is None else [counted(runs, "run")]
    parts += [] if seed is None else [f"seed {seed}"]
    return ", ".join(parts + ([] if complete else ["stopped early"]))


def moment(time: float, unit: str) -> str:
    return "in the long run" if math.isinf(time) else f"at t = {time:.10g} {unit}".rstrip()


def time_label(unit: str) -> str:
    return literal(f"Time ({unit})" if unit else "Time")


def footer(result: Result, shown: int = 0, among: int = 0, origin: str = "") -> str:
    parts = [origin or provenance(result), "95% intervals" if result.runs is not None else ""]
    return " · ".join(filter(None, [*parts, f"{shown} of {among} curves" if shown < among else ""]))


def panel_grid(count: int, title: str, note: str) -> tuple["Figure", list[Any]]:
    """Small panels, up to three across."""
    columns = 1 if count <= 1 else 2 if count in (2, 4) else 3
    size = (7.0, 4.0) if columns == 1 else (4.2, 3.0)
    figure, panels = new_figure(math.ceil(max(count, 1) / columns), columns, size=size, title=title, footer=note)
    for unused in panels[count:]:
        unused.remove()
    return figure, panels[:count]


def draw_curve(axes: Any, x: Floats, estimate: Estimate, style: dict[str, Any]) -> Any:
    """A line with its interval. Returns the line."""
    value, low, high = (np.where(np.isfinite(y), y, np.nan) for y in (estimate.value, estimate.low, estimate.high))
    if len(x) <= _FEW_POINTS:
        axes.vlines(x, low, high, color=style["color"], linewidth=1)
        return axes.plot(x, value, marker="o", markersize=4, linewidth=1.3, **style)[0]
    every = slice(None, None, -math.ceil(len(x) / 4000))
    rising = (value == 0) & (np.append(value[1:], 0) > 0)  # on a logarithmic axis that band would be a spike
    axes.fill_between(
        x[every], np.where(rising, np.nan, low)[every], high[every], color=style["color"], alpha=0.2, linewidth=0
    )
    axes.margins(x=0)
    return axes.plot(x, value, linewidth=1.6, **style)[0]


def scale_axis(axes: Any, curves: Sequence[Floats], axis: str, over_time: bool = True) -> None:
    """Logarithmic where the curves differ by decades, and then not dragged down by a curve's rise from zero."""
    positive = [kept for curve in curves if len(kept := curve[np.isfinite(curve) & (curve > 0)])]
    signed = any((curve < 0).any() for curve in curves)
    peaks = [curve.max() for curve in positive]
    sizes = (
        peaks if over_time and (len(curves) > 1 or len(curves[0]) > _FEW_POINTS) else np.concatenate([[], *positive])
    )
    if positive and (axis == "log" or (axis == "auto" and not signed and spans_decades(sizes))):
        axes.set_yscale("log", nonpositive="clip")
        few = not over_time or all(len(curve) <= _FEW_POINTS for curve in curves)
        floor = min(curve.min() if few else max(np.quantile(curve, 0.05), curve.max() * 1e-6) for curve in positive)
        margin = max(max(peaks) / floor, 2) ** 0.06
        axes.set_ylim(floor / margin**1.5, max(peaks) * margin)
        for line in axes.lines:
            line.set_ydata(np.where(np.asarray(line.get_ydata()) > 0, line.get_ydata(), np.nan))
    else:
        axes.ticklabel_format(axis="y", useOffset=False, scilimits=(-3, 6), useMathText=True)


def result_figure(result: Result, view: View = DEFAULT_VIEW) -> "Figure":
    """A panel for the probabilities, one for the mean tokens, and one for each measure."""
    chosen = chosen_series([result], view.names)
    groups = _groups(result, chosen)
    note = footer(result, sum(map(len, groups)), len(chosen))
    if len(result.times) == 1:
        return _snapshot(result, groups, view, note)
    wide = sum(group[0].quantity != "measure" for group in groups)
    figure, panels = _wide_over_small(wide, len(groups) - wide, result.name, note)
    names = series_names(result)
    for axes, group in zip(panels, groups, strict=True):
        lines = [draw_curve(axes, result.times, result[series], line_style(i)) for i, series in enumerate(group)]
        scale_axis(axes, [result[series].value for series in group], view.axis)
        is_measure = group[0].quantity == "measure"
        axes.set(xlabel=time_label(result.unit), ylabel=literal(names[group[0]]) if is_measure else _heading(group))
        if not is_measure:
            add_legend(axes, lines, [names[series] for series in group])
    return figure


def convergence_figure(result: Result, view: View = DEFAULT_VIEW) -> "Figure":
    """The running mean at the last time against the number of runs, with the mean of each subsample."""
    convergence = result.convergence
    assert convergence is not None
    chosen = chosen_series([result], view.names)
    shown = chosen if len(chosen) <= MOST_PANELS else measures_first(chosen)[:MOST_PANELS]
    title = f"{result.name}: convergence {moment(result.times[-1], result.unit)}".removeprefix(": ")
    note = footer(result, len(shown), len(chosen)) + " · line: running mean · dots: subsample means"
    figure, panels = panel_grid(len(shown), title, note)
    late, titles = convergence.runs >= convergence.runs[-1] / 50, series_titles(result)
    for axes, series in zip(panels, shown, strict=True):
        running, parts = convergence.running[series], convergence.subsamples(series)
        tail = Estimate(running.value[late], running.stderr[late], running.low[late], running.high[late])
        draw_curve(axes, convergence.runs[late].astype(float), tail, line_style(0))
        ends = convergence.runs[convergence.subsample_ends]
        axes.plot(ends, parts, "o", markersize=3, color=PALETTE[1], clip_on=False)
        axes.axhline(running.value[-1], color=FAINT, linewidth=0.7, linestyle="--")
        axes.ticklabel_format(useOffset=False, scilimits=(-3, 4), useMathText=True)
        axes.set(xlabel="Runs", ylabel=literal(titles[series]))
        if len(parts) > 1:
            axes.set_title(f"subsample variance {parts.var(ddof=1):.2g}", loc="right", size=8, color=FAINT)
    return figure


def _wide_over_small(wide: int, small: int, title: str, note: str) -> tuple["Figure", list[Any]]:
    """Panels of the full width, and below them small ones side by side."""
    columns = 1 if small <= 1 else 2 if small in (2, 4) else 3
    heights = [3.8] * wide + [2.6 if wide or small > 1 else 4.0] * math.ceil(small / columns) or [1.0]
    size = ((6 + 1.5 * columns) / columns, sum(heights) / len(heights))
    figure, cells = new_figure(len(heights), columns, size=size, title=title, footer=note)
    grid = cells[0].get_gridspec()
    grid.set_height_ratios(heights)
    panels = cells[: wide * columns : columns] + cells[wide * columns :][:small]
    for row in range(wide):
        panels[row].set_subplotspec(grid[row, :])
    for unused in set(cells) - set(panels):
        unused.remove()
    return figure, panels


def _heading(group: list[Series]) -> str:
    return QUANTITIES[group[0].quantity]


def _groups(result: Result, chosen: list[Series]) -> list[list[Series]]:
    """The curves of each panel. Where there are too many, those that reach highest are kept."""
    groups = []
    for quantity in ("probability", "tokens", "firings"):
        group = [series for series in chosen if series.quantity == quantity]
        kept = set(sorted(group, key=lambda series: -np.nan_to_num(result[series].value).mean())[:MOST_CURVES])
        groups.append([series for series in group if series in kept])
    measures = [[series] for series in chosen if series.quantity == "measure"]
    return [group for group in groups if group] + measures[:_MOST_MEASURES]


def _snapshot(result: Result, groups: list[list[Series]], view: View, note: str) -> "Figure":
    """For a single time: a labelled dot for each value."""
    measures = [group[0] for group in groups if group[0].quantity == "measure"]
    groups = [group for group in groups if group[0].quantity != "measure"] + ([measures] if measures else [])
    title = f"{result.name}, {moment(result.times[0], result.unit)}".removeprefix(", ")
    height = 0.8 + 0.3 * sum(map(len, groups)) / max(len(groups), 1)
    figure, panels = new_figure(len(groups) or 1, size=(7.5, height), title=title, footer=note)
    panels[0].get_gridspec().set_height_ratios([len(group) + 0.5 for group in groups] or [1])
    names = series_names(result)
    for axes, group in zip(panels, groups, strict=False):
        value, low, high = (np.array([getattr(result[s], key)[0] for s in group]) for key in ("value", "low", "high"))
        rows = np.arange(len(group))
        axes.hlines(rows, low, high, color=PALETTE[0])
        axes.plot(value, rows, "o", color=PALETTE[0], clip_on=False)
        axes.set_yticks(rows, [literal(names[series]) for series in group])
        axes.set(ylim=(len(group) - 0.5, -0.5), xlabel=_heading(group))
        numbers = axes.secondary_yaxis("right")
        numbers.set_yticks(rows, [f"{number:.5g}" for number in value], size=9)
        numbers.spines["right"].set_visible(False)
        numbers.tick_params(length=0)
        if (value > 0).any() and (view.axis == "log" or (view.axis == "auto" and spans_decades(value))):
            axes.set_xscale("log", nonpositive="mask")
        elif not (value < 0).any():
            axes.set_xlim(0, 1.04 * max(filter(math.isfinite, [0, *value, *high])) or 1)
    return figure
