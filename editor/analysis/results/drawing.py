"""The plots of a result, and of the results that are laid over it."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace

import numpy as np

from spn.net import Net
from spn.net.diff import Change
from spn.reporting.plots import provenance
from spn.results import Estimate, Result, Series

from ..formatting import number, time_text, time_title
from ..plots.spec import Plot, Trace, estimate_trace
from .curves import ResultCurves, axis_title, has

MARKS = "○□◇△"  # as the chart draws the overlays
_CONVERGENCE_SPAN = 300  # the wide intervals of still fewer runs would dwarf the rest


@dataclass(frozen=True, eq=False)
class Overlay:
    result: Result
    net: Net
    layer: int  # from 1

    @property
    def mark(self) -> str:
        return MARKS[self.layer - 1]

    def title(self, current: Result, net: Net) -> str:
        """Its method, and how it differs from the current result, which is of this net."""
        differing = [(k, v) for k, v in self.result.parameters.items() if current.parameters.get(k, v) != v]
        values = [f"{name} = {value if isinstance(value, str) else number(value)}" for name, value in differing[:2]]
        aligned = replace(self.net, parameters=net.parameters)
        values += ["…"] * (len(differing) > 2) + ["before an edit"] * Change.between(aligned, net).affects_results
        return ", ".join([provenance(replace(self.result, seed=None)), *values])

    def at(self, series: Series, time: float) -> tuple[float, float, float] | None:
        """The value and its interval, if it has this curve at this very time."""
        found = np.flatnonzero(np.isclose(self.result.times, time, rtol=1e-9, atol=0))
        if not has(self.result, series) or not len(found):
            return None
        return point(self.result[series], int(found[0]))


def point(estimate: Estimate, index: int) -> tuple[float, float, float]:
    return float(estimate.value[index]), float(estimate.low[index]), float(estimate.high[index])


def time_plot(curves: ResultCurves, slots: Mapping[Series, int], overlays: Sequence[Overlay], log: bool) -> Plot:
    result = curves.result
    traces = [estimate_trace(curves.titles[s], result.times, result[s], slot) for s, slot in slots.items()]
    for overlay in overlays:
        kept, title = overlay.result, overlay.title(result, curves.net)
        for series in (series for series in slots if has(kept, series)):
            trace = estimate_trace(title, kept.times, kept[series], slots[series])
            if math.isinf(kept.times[-1]):  # a long-run value is a level, but a throughput is no count of firings
                if series.quantity == "firings":
                    continue
                trace = Trace(title, result.times, np.full(len(result.times), trace.y[0]), trace.slot)
            traces.append(replace(trace, layer=overlay.layer, opacity=0.1))
            title = ""
    return Plot(traces, time_title(result.unit), axis_title(list(slots), curves.titles), log_y=log)


def value_plot(curves: ResultCurves, slots: Mapping[Series, int], overlays: Sequence[Overlay], log: bool) -> Plot:
    """For a single time, or the long run: a row for each curve."""
    result, time = curves.result, float(curves.result.times[0])
    traces = []
    for row, (series, slot) in enumerate(slots.items()):
        bar = estimate_trace("", np.array([float(row)]), result[series], slot, "dots" if log else "bars")
        traces.append(replace(bar, width=0.6))
    for overlay in overlays:
        found = [(row, *at) for row, series in enumerate(slots) if (at := overlay.at(series, time))]
        if found:
            rows, value, low, high = np.array(found).T
            traces.append(
                Trace(overlay.title(result, curves.net), rows + 0.12, value, -1, low, high, "dots", overlay.layer)
            )
    names = [curves.titles[series] for series in slots]
    return Plot(traces, "", time_text(time, result.unit), log_y=log, names=names, sideways=True)


def convergence_plot(curves: ResultCurves, slots: Mapping[Series, int], log: bool) -> Plot:
    """The running means at the last time. A curve on its own also has the mean of each subsample."""
    result, convergence = curves.result, curves.result.convergence
    assert convergence is not None
    runs = convergence.runs.astype(float)
    known = {series: slot for series, slot in slots.items() if has(convergence.running, series)}
    late, traces = runs >= runs[-1] / _CONVERGENCE_SPAN, []
    for series, slot in known.items():
        running = convergence.running[series]
        traces.append(
            Trace(curves.titles[series], runs[late], running.value[late], slot, running.low[late], running.high[late])
        )
    if len(known) == 1 and len(convergence.subsample_ends) > 1:
        with np.errstate(invalid="ignore"):
            means = convergence.subsamples(next(iter(known)))
        traces.append(Trace("Mean of each subsample", runs[convergence.subsample_ends], means, -1, style="dots"))
    title = f"Mean at {time_text(float(result.times[-1]), result.unit)}"
    return Plot(traces, "Runs", title, log_x=True, log_y=log, from_zero=False)
