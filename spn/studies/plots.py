"""Plots of sweeps, spreads and histograms."""

import itertools
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

import numpy as np

from ..net import Formula
from ..reporting.mpl import FAINT, HEAT, INK, PALETTE, add_legend, line_style, literal, new_figure, spans_decades
from ..reporting.plots import (
    DEFAULT_VIEW,
    MOST_PANELS,
    View,
    draw_curve,
    footer,
    moment,
    panel_grid,
    scale_axis,
    time_label,
)
from ..reporting.selection import chosen_series, measures_first, series_titles
from ..results import Estimate, Floats, Result, Series
from .grids import describe

if TYPE_CHECKING:
    from matplotlib.figure import Figure

    from .histograms import Histogram
    from .propagation import Spread
    from .sweeps import Sweep

_MOST_ROWS = 4
_MOST_LINES = 8
_MOST_TICKS = 10
_MOST_WRITTEN = 7  # cells along a side of a heat map, for each to hold its number


def sweep_figure(sweep: "Sweep", view: View = DEFAULT_VIEW) -> "Figure":
    """Curves for one parameter; heat maps for two, and for more a heat map for each value of the others."""
    results = [result for _, result in sweep.finished()]
    chosen = chosen_series(results, view.names)
    if not view.names:
        chosen = [series for series in chosen if series.quantity == "measure"] or chosen
    varied = [name for name, values in sweep.grid.items() if len(values) > 1] or list(sweep.grid)[:1]
    return (_sweep_curves if len(varied) == 1 else _heat_maps)(sweep, results[0], varied, chosen, view)


def spread_figure(spread: "Spread", result: Result | None = None, view: View = DEFAULT_VIEW) -> "Figure":
    """The bands of each curve and, given the `result` of the whole net, its mean with the sampling interval."""
    example = result or spread.example
    chosen = chosen_series([example], view.names)
    shown = chosen if len(chosen) <= MOST_PANELS else measures_first(chosen)[:MOST_PANELS]
    note = f"Spread: {spread.samples:,} samples, each {spread.each}, seed {spread.seed}"
    note += "" if result is None else " · Mean: " + footer(result, len(shown), len(chosen))
    figure, panels = panel_grid(len(shown), f"{example.name}: spread over {', '.join(spread.factors)}", note)
    titles, single = series_titles(example), len(spread.times) == 1
    x = np.array([0.0, 1.0]) if single else spread.times
    key: dict[str, Any] = {}
    for axes, series in zip(panels, shown, strict=True):
        p5, p25, p50, p75, p95 = bands = np.broadcast_to(spread.bands[series], (5, len(x)))
        key["5% to 95% over the factors"] = axes.fill_between(x, p5, p95, color=PALETTE[0], alpha=0.18, linewidth=0)
        key["25% to 75%"] = axes.fill_between(x, p25, p75, color=PALETTE[0], alpha=0.35, linewidth=0)
        key["median"] = axes.plot(x, p50, color=PALETTE[0], linewidth=1.3)[0]
        if result is not None:
            mean, every = result[series], max(1, len(x) // 16)
            at = np.array([0.5]) if single else x[::every]
            axes.vlines(at, mean.low[::every], mean.high[::every], color=PALETTE[1], linewidth=1.1)
            dots = axes.plot(at, mean.value[::every], "o", markersize=2.5, color=PALETTE[1])[0]
            key["mean" if result.runs is None else "mean, with its 95% sampling interval"] = dots
        axes.margins(x=0)
        scale_axis(axes, list(bands), view.axis)
        axes.set(ylabel=literal(titles[series]), xlabel=time_label(example.unit))
        if single:
            axes.set(xticks=[], xlabel=literal(moment(spread.times[0], example.unit)))
    figure.suptitle(figure.get_suptitle() + "\n", fontsize=12, fontweight="bold", color=INK)
    top = 1 - 0.22 / figure.get_figheight()
    figure.legend(key.values(), key, loc="upper center", bbox_to_anchor=(0.5, top), ncols=4, frameon=False, fontsize=8)
    return figure


def histogram_figure(histograms: Sequence["Histogram"], view: View = DEFAULT_VIEW) -> "Figure":
    varying = [each for each in histograms if each.sd > 0]
    first, shown = histograms[0], (varying or histograms)[:MOST_PANELS]
    title = f"{first.net}, {moment(first.time, first.unit)}".removeprefix(", ")
    figure, panels = panel_grid(len(shown), title, f"{first.runs:,} runs, seed {first.seed} · 95% intervals")
    for axes, histogram in zip(panels, shown, strict=True):
        shares, edges = histogram.shares(), histogram.edges
        centres = (edges[:-1] + edges[1:]) / 2
        axes.bar(centres, shares.value[:-1], np.diff(edges) * (0.8 if histogram.discrete else 0.96), color=PALETTE[0])
        axes.vlines(centres, shares.low[:-1], shares.high[:-1], color=INK, linewidth=0.7)
        axes.grid(axis="x", visible=False)
        if histogram.discrete:
            axes.set_xlim(edges[0] - 0.4, edges[-1] + 0.4)
            axes.locator_params(axis="x", integer=True, min_n_ticks=1)
        if view.axis == "log" and histogram.counts.any():
            axes.set_yscale("log")
        summary = f"mean {histogram.mean:.4g}, median {histogram.quantiles[0.5][0]:.4g}".replace("inf", "not reached")
        summary += f"; {100 * shares.value[-1]:.4g}% lie further on" if histogram.beyond else ""
        axes.set_title(summary if histogram.selected else "no such run", loc="right", size=9, color=FAINT)
        among = "runs" if histogram.given is None else f"{histogram.selected:,} such runs"
        axes.set(xlabel=literal(histogram.title, 80 if len(shown) == 1 else 45), ylabel=f"Share of {among}")
    return figure


def _tick(value: Formula) -> str:
    return literal(value, 24) if isinstance(value, str) else f"{value:.6g}"


def _label_ticks(axis: Any, values: Sequence[Formula]) -> None:
    every = -(-len(values) // _MOST_TICKS)
    labels = [_tick(value) for value in values[::every]]
    slanted = axis.axis_name == "x" and sum(map(len, labels)) > 32
    axis.set_ticks(range(0, len(values), every), labels, **({"rotation": 35, "ha": "right"} if slanted else {}))


def _sweep_curves(sweep: "Sweep", first: Result, varied: list[str], chosen: list[Series], view: View) -> "Figure":
    """A row for each curve: its last value against the parameter, and its course over time for some values."""
    name, values, titles = varied[0], sweep.grid[varied[0]], series_titles(first)
    timed = len(first.times) > 1
    shown = chosen[: MOST_PANELS if view.names or not timed else _MOST_ROWS]
    note = footer(first, len(shown), len(chosen), sweep.provenance)
    if timed and shown:
        figure, panels = new_figure(len(shown), 2, size=(5.2, 3.0), title=first.name, footer=note)
    else:
        figure, panels = panel_grid(len(shown), first.name, note)
    numeric = not any(isinstance(value, str) for value in values)
    x = np.array(values if numeric else range(len(values)), dtype=float)
    order = np.argsort(x)
    for row, series in enumerate(shown):
        axes = panels[2 * row if timed else row]
        fields = [sweep.values(series, field=field).ravel()[order] for field in ("value", "stderr", "low", "high")]
        draw_curve(axes, x[order], Estimate(*fields), line_style(0) | ({} if numeric else {"linestyle": "none"}))
        scale_axis(axes, [fields[0]], view.axis, over_time=False)
        axes.set(xlabel=literal(name), ylabel=literal(titles[series]))
        axes.set_title(literal(moment(first.times[-1], first.unit)), loc="right", size=9, color=FAINT)
        if not numeric:
            _label_ticks(axes.xaxis, values)
        elif x.min() > 0 and x.max() >= 100 * x.min() and np.median(x) < x.max() / 5:
            axes.set_xscale("log")
        if timed:
            _courses(panels[2 * row + 1], sweep, name, series, view)
    return figure


def _courses(axes: Any, sweep: "Sweep", name: str, series: Series, view: View) -> None:
    finished = sweep.finished()
    some = [finished[i] for i in np.unique(np.linspace(0, len(finished) - 1, _MOST_LINES).round().astype(int))]
    lines = [draw_curve(axes, result.times, result[series], line_style(i)) for i, (_, result) in enumerate(some)]
    scale_axis(axes, [result[series].value for _, result in some], view.axis)
    values = [point[name] for point, _ in some]
    add_legend(axes, lines, [value if isinstance(value, str) else _tick(value) for value in values], name)
    axes.set_xlabel(time_label(some[0][1].unit))


def _heat_maps(sweep: "Sweep", first: Result, varied: list[str], chosen: list[Series], view: View) -> "Figure":
    sizes, titles = [len(sweep.grid[name]) for name in varied], series_titles(first)
    facets = [(series, rest) for series in chosen for rest in itertools.product(*map(range, sizes[2:]))]
    shown = facets[:MOST_PANELS]
    note = sweep.provenance
    note += f" · {len(shown)} of {len(facets)} maps" if len(shown) < len(facets) else ""
    title = f"{first.name}, {moment(first.times[-1], first.unit)}".removeprefix(", ")
    figure, panels = panel_grid(len(shown), title, note)
    for axes, (series, rest) in zip(panels, shown, strict=True):
        whole = sweep.values(series).reshape(sizes)
        _heat_map(axes, whole.T[rest[::-1]], whole, view.axis)
        _label_ticks(axes.xaxis, sweep.grid[varied[0]])
        _label_ticks(axes.yaxis, sweep.grid[varied[1]])
        others = describe({name: sweep.grid[name][i] for name, i in zip(varied[2:], rest, strict=True)})
        axes.set_title(literal(", ".join(filter(None, (titles[series], others))), 50), size=10)
        axes.set(xlabel=literal(varied[0]), ylabel=literal(varied[1]))
    return figure


def _heat_map(axes: Any, cells: Floats, whole: Floats, axis: str) -> None:
    """`whole` sets the colours, so that the maps of one curve can be compared."""
    logarithmic = spans_decades(whole.ravel()) if axis == "auto" else axis == "log" and (whole > 0).any()
    known = whole[np.isfinite(whole) & ((whole > 0) | (not logarithmic))]
    limits = {"vmin": known.min(), "vmax": known.max()} if len(known) else {}
    norm = "log" if logarithmic else "linear"
    image = axes.imshow(cells, origin="lower", aspect="auto", cmap=HEAT, norm=norm, interpolation="nearest", **limits)
    bar = axes.figure.colorbar(image, ax=axes)
    bar.ax.tick_params(labelsize=8)
    if not logarithmic:
        bar.formatter.set_useOffset(False)
    axes.grid(False)
    if max(cells.shape) <= _MOST_WRITTEN and len(known):
        digits = 3 + int(np.clip(np.log10(np.abs(known).max() / np.ptp(known)), 0, 4)) if np.ptp(known) else 4
        for (row, column), value in np.ndenumerate(cells):
            if np.isfinite(value):
                dark = (value > 0 or not logarithmic) and image.norm(value) < 0.6
                style = {"color": "white" if dark else INK, "size": 8 if cells.shape[1] <= 4 else 6}
                axes.text(column, row, f"{value:.{digits}g}", ha="center", va="center", **style)
