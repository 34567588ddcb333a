"""The plots of a result: its curves over time, its values at one time, and their convergence.

Each `..._plot` is one panel, which the editor shows too. Each `..._figure` chooses and arranges panels for a file.
The plots of a study are built likewise, by the class of its results.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from ..results import Floats, Result, Series
from .kinds import by_kind, is_near_one
from .numbers import at_time, number, time_title
from .plot_spec import TEXT_COLOUR, FigureSpec, Plot, Trace, is_share, peaks, spans_decades, tiled
from .provenance import joined, provenance
from .selection import QUANTITIES, chosen_series, foremost, greatest, in_view, series_names, series_titles

MOST_PANELS = 9
_MOST_CURVES, _MOST_MEASURES = 16, 6

Titles = Mapping[Series, str]
Colours = Mapping[Series, int]  # Its keys are the curves to draw, in order.


@dataclass(frozen=True)
class View:
    """The user chose to see these curves (or, without names, the usual ones) on an auto, linear or log axis.

    The axis "complement" is as auto, but shows likely events as 1 - x on a log axis.
    """

    names: Sequence[str] = ()
    axis: str = "auto"

    def is_log(self, values: Floats) -> bool:
        if self.axis in ("auto", "complement"):
            return spans_decades(values)
        return self.axis == "log" and bool((values > 0).any())

    def finished(self, figure: FigureSpec) -> FigureSpec:
        if self.axis != "complement":
            return figure
        rows = [[each.complement() if isinstance(each, Plot) else each for each in row] for row in figure.rows]
        return replace(figure, rows=rows)


DEFAULT_VIEW = View()


def axis_title(shown: Sequence[Series], titles: Titles) -> str:
    """Name the one curve, or else the quantity that all share."""
    quantities = {series.quantity for series in shown}
    return titles[shown[0]] if len(shown) == 1 else QUANTITIES[quantities.pop()] if len(quantities) == 1 else ""


def time_plot(result: Result, titles: Titles, colours: Colours, log: bool) -> Plot:
    traces = [Trace.of(titles[series], result.times, result[series], colour) for series, colour in colours.items()]
    y_title = axis_title(list(colours), titles)
    if not y_title and traces and all(is_share(trace.y) for trace in traces):
        y_title = QUANTITIES["probability"] * all(each.quantity in ("probability", "measure") for each in colours)
    return Plot(traces, time_title(result.unit), y_title, log_y=log)


def value_plot(result: Result, titles: Titles, colours: Colours, log: bool) -> Plot:
    """Give each curve a row, for a result that has a single time."""
    fitted = log or all(is_near_one(result[series].value) for series in colours)  # Bars would all look alike.
    traces = [
        Trace.of("", np.array([float(row)]), result[series], colour, style="dots" if fitted else "bars", width=0.6)
        for row, (series, colour) in enumerate(colours.items())
    ]
    names, values = [titles[series] for series in colours], [number(trace.y[0]) for trace in traces]
    y_title = "Value " + at_time(result.times[0], result.unit)
    return Plot(traces, "", y_title, log_y=log, x_names=names, row_values=values, sideways=True, from_zero=not fitted)


def convergence_plot(result: Result, titles: Titles, colours: Colours, log: bool, log_runs: bool) -> Plot:
    """Plot running means against the number of runs. A lone curve also gets the mean of each subsample."""
    convergence = result.convergence
    assert convergence is not None
    runs, y_title, remark = convergence.runs.astype(float), f"Mean {at_time(result.times[-1], result.unit)}", ""
    late = runs >= runs[-1] / (300 if log_runs else 50)  # The wide intervals of still fewer runs would dwarf the rest.
    traces = [Trace.of(titles[s], runs[late], convergence.running[s], colour, late) for s, colour in colours.items()]
    if len(colours) == 1 and len(convergence.subsample_ends) > 1:
        (series,), (running,) = colours, traces
        with np.errstate(all="ignore"):
            means = convergence.subsamples(series)
            y_title, remark = titles[series], f"subsample variance {number(means.var(ddof=1), 2)}"
        traces = [
            replace(running, title="running mean"),
            Trace("", running.x[[0, -1]], running.y[[-1, -1]], TEXT_COLOUR, style="guide"),
            Trace("mean of each subsample", runs[convergence.subsample_ends], means, TEXT_COLOUR, style="dots"),
        ]
    return Plot(traces, "Runs", y_title, log_x=log_runs, log_y=log, remark=remark)


def footer(origin: str, sampled: bool, shown: int = 0, among: int = 0, what: str = "curves") -> str:
    """Say how a figure was made, what its intervals are, and how much it leaves out."""
    omitted = f"{shown} of {among} {what}" * (shown < among)
    return joined(origin, "95% confidence intervals" * sampled, omitted, by=" · ")


def result_figure(result: Result, view: View = DEFAULT_VIEW) -> FigureSpec:
    """Give each kind of quantity a panel. Over time, each measure has one of its own."""
    result = in_view([result], view.names)
    chosen, names, titles = chosen_series([result], view.names), series_names(result), series_titles(result)
    *nodes, measures = ([series for series in chosen if series.quantity == quantity] for quantity in QUANTITIES)
    groups, measures = [greatest(result, group, _MOST_CURVES) for group in nodes if group], measures[:_MOST_MEASURES]
    note = footer(provenance(result), result.runs is not None, sum(map(len, groups)) + len(measures), len(chosen))

    complement = view.axis == "complement"
    groups = [kind for group in groups for kind in by_kind(result, group, complement)]

    def panel(group: list[Series]) -> Plot:
        log = view.is_log(peaks([result[series].value for series in group]))
        if len(result.times) > 1:
            return time_plot(result, names if len(group) > 1 else titles, {s: i for i, s in enumerate(group)}, log)
        plot, quantity = value_plot(result, names, dict.fromkeys(group, 0), log), group[0].quantity
        is_throughput = quantity == "firings" and np.isinf(result.times[0])
        return replace(plot, y_title="Throughput" if is_throughput else QUANTITIES[quantity])

    if len(result.times) == 1:
        title = joined(result.name, at_time(result.times[0], result.unit))
        return FigureSpec([[panel(group)] for group in (*groups, *by_kind(result, measures, complement))], title, note)
    wide, small = [[panel(group)] for group in groups], tiled([panel([series]) for series in measures])
    return FigureSpec([*wide, *small], result.name, note, [3.9] * len(wide) + [2.7] * len(small) if wide else ())


def convergence_figure(result: Result, view: View = DEFAULT_VIEW) -> FigureSpec:
    chosen, titles = chosen_series([result], view.names), series_titles(in_view([result], view.names))
    panels = [convergence_plot(result, titles, {series: 0}, False, False) for series in foremost(chosen, MOST_PANELS)]
    title = joined(result.name, f"convergence {at_time(result.times[-1], result.unit)}", by=": ")
    return FigureSpec(tiled(panels), title, footer(provenance(result), True, len(panels), len(chosen)))
