"""Other results, laid over the plot of the current one."""

import math
from dataclasses import dataclass, replace

import numpy as np

from spn.net import Net
from spn.net.diff import Change
from spn.reporting.numbers import parameter_text
from spn.reporting.plot_spec import TEXT_COLOUR, Trace
from spn.reporting.plots import Colours
from spn.reporting.provenance import provenance
from spn.results import Result, Series

from .curves import point

MARKS = "○□◇△"  # as the chart draws the overlays


@dataclass(frozen=True, eq=False)
class Overlay:
    result: Result
    net: Net
    number: int  # Overlays are numbered from 1.

    @property
    def mark(self) -> str:
        return MARKS[self.number - 1]

    def title(self, current: Result, net: Net) -> str:
        """Name its method, and how it differs from the current result, which is of this net."""
        differing = [(k, v) for k, v in self.result.parameters.items() if current.parameters.get(k, v) != v]
        values = [f"{name} = {parameter_text(value)}" for name, value in differing[:2]]
        aligned = replace(self.net, parameters=net.parameters)
        values += ["…"] * (len(differing) > 2) + ["before an edit"] * Change.between(aligned, net).affects_results
        return ", ".join([provenance(replace(self.result, seed=None)), *values])

    def at(self, series: Series, time: float) -> tuple[float, float, float] | None:
        """Return the value and its interval, if it has this curve at this very time."""
        found = np.flatnonzero(np.isclose(self.result.times, time, rtol=1e-9, atol=0))
        if not self.result.has(series) or not len(found):
            return None
        return point(self.result[series], int(found[0]))

    def traces(self, current: Result, net: Net, colours: Colours) -> list[Trace]:
        """Return what it adds to the current result's plot of these curves."""
        kept, title, traces = self.result, self.title(current, net), []
        if len(current.times) == 1:
            found = [(row, *at) for row, series in enumerate(colours) if (at := self.at(series, current.times[0]))]
            rows, value, low, high = np.reshape(found, (-1, 4)).T
            return [Trace(title, rows + 0.12, value, TEXT_COLOUR, low, high, "dots", self.number)] if found else []
        for series in (series for series in colours if kept.has(series)):
            if math.isfinite(kept.times[-1]):
                traces.append(Trace.of("", kept.times, kept[series], colours[series]))
            elif series.quantity != "firings":  # A steady-state value is a level, but a throughput is no count.
                traces.append(Trace("", current.times, kept[series].value.repeat(len(current.times)), colours[series]))
        return [replace(t, title=title * (i == 0), overlay=self.number, opacity=0.1) for i, t in enumerate(traces)]
