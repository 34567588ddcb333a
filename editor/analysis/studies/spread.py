"""The spread that uncertain factors cause, beside the mean and its sampling interval."""

import math
from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from spn import methods
from spn._util import parsing
from spn.errors import Cancelled
from spn.methods import Options
from spn.net import Net
from spn.results import Progress, Result, Series
from spn.studies import propagation
from spn.studies.propagation import Spread

from ...widgets.basic import column
from ..formatting import margin, measured, time_text, time_title
from ..jobs import Task, Work
from ..panel import Context, Export, table_exports
from ..plots.explorer import Explorer, plot_exports
from ..plots.spec import Plot, Trace
from ..results.curves import ResultCurves, axis_title, curves_of
from ..results.drawing import point
from ..setup import Setting, cluster
from .study import Study

_KEY = "Bands: 5–95% and 25–75%. Line: median. Dots: mean, with its sampling interval."
_DOTS = 16


@dataclass(frozen=True, eq=False)
class Spreading:
    spread: Spread
    mean: Result | None  # of the net with its factors left random; None if the study was stopped before that
    curves: ResultCurves


class SpreadPanel(Study):
    purpose = (
        "How far the results move over the values that the random parameters can take. "
        "Unlike a sampling interval, this spread does not shrink with more runs."
    )
    hint = "Press Compute to see percentile bands over the uncertain factors."
    outcome: Spreading

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        tip = "How many joint values of the factors to try"
        self.form.add_text("samples", Setting("Samples", parsing.count, str(propagation.DEFAULT_SAMPLES), tip))
        self.add_solver_rows(propagation.DEFAULT_INNER_RUNS)
        self.explorer = Explorer(self.redraw, self._read_out)
        self.explorer.set_key(_KEY)
        self.add_tool(self.explorer.log_button)
        column(self.content).addWidget(self.explorer)

    def prepare(self, net: Net) -> Work:
        samples, solve = self.form.value("samples") or propagation.DEFAULT_SAMPLES, not self.form.value("solver")
        return partial(_spread, net, self.solver_options(), samples, solve, self.setup.text("scheduler"))

    def present(self) -> None:
        spread, curves = self.outcome.spread, self.outcome.curves
        self.describe(_summary(spread), spread.notes)
        self.explorer.time.set_times(spread.times, curves.result.unit)
        self.explorer.legend.offer(curves.titles, sorted(curves.usual, key=lambda series: -_width(spread, series))[:1])
        self.redraw()

    def redraw(self) -> None:
        if self.outcome is None:
            return
        spread, mean, curves, legend = self.outcome.spread, self.outcome.mean, self.outcome.curves, self.explorer.legend
        timed, traces = len(spread.times) > 1, []
        for row, series in enumerate(legend.shown):
            x, slot, title = (
                spread.times if timed else np.array([float(row)]),
                legend.slots[series],
                curves.titles[series],
            )
            p5, p25, p50, p75, p95 = spread.bands[series]
            for low, high, opacity, name in ((p5, p95, 0.16, "5–95%"), (p25, p75, 0.26, "25–75%")):
                band = Trace(name * (row == 0), x, p50, slot, low, high, "band" if timed else "boxes", opacity=opacity)
                traces.append(band if timed else replace(band, width=0.5))
            traces.append(Trace(f"{title}, median", x, p50, slot))
            if mean is not None:
                every = math.ceil(len(x) / _DOTS)
                some, estimate = slice((len(x) - 1) % every, None, every), mean[series]
                ends = (estimate.low[some], estimate.high[some])
                traces.append(Trace("mean" * (row == 0), x[some], estimate.value[some], -1, *ends, "dots"))
        names = [] if timed else [curves.titles[series] for series in legend.shown]
        titles = (time_title(curves.result.unit), axis_title(legend.shown, curves.titles)) if timed else ("", "")
        plot = Plot(traces, *titles, log_y=self.explorer.log, names=names, sideways=not timed, from_zero=False)
        self.explorer.show_plot(plot, over_time=timed)
        self._read_out()

    def _read_out(self) -> None:
        if self.outcome is None:
            return
        spread, mean, index = self.outcome.spread, self.outcome.mean, self.explorer.index

        def read(series: Series) -> list[str]:
            low, _, middle, _, high = spread.bands[series][:, index].tolist()
            cells = [measured(value, value - (high - low) / 2, value) for value in (low, middle, high)]
            at = None if mean is None else point(mean[series], index)
            return [*cells, *(() if at is None else (measured(*at), margin(*at)))]

        heading = time_text(float(spread.times[index]), self.outcome.curves.result.unit)
        self.explorer.legend.read_out([heading, "5%", "Median", "95%", "Mean", ""], read)
        self.explorer.mark_time()

    def exports(self) -> list[Export]:
        spread = self.outcome.spread
        pictures = plot_exports(self.explorer.chart.shown, self.net.name, _summary(spread), "spread")
        return table_exports("Spread", spread.save, "spread") + pictures


def _width(spread: Spread, series: Series) -> float:
    """Of the bands at their widest. Measures count for more, since they are what the user asked about."""
    return float(np.nan_to_num(np.ptp(spread.bands[series], axis=0)).max()) * (
        10 if series.quantity == "measure" else 1
    )


def _summary(spread: Spread) -> str:
    each = f"{spread.runs:,} runs each" if spread.runs else spread.method
    ending = "" if spread.complete else ", stopped early"
    return f"{spread.samples:,} samples of {', '.join(spread.factors)} ({each}), seed {spread.seed}{ending}"


def _spread(net: Net, options: Options, samples: int, solve: bool, address: str, task: Task) -> Spreading:
    options, mean = methods.with_seed(net, options)[0], None
    with cluster(address) as client:
        spread = propagation.spread(net, options, samples, solve=solve, client=client, **task.hooks)
        if spread.complete:
            with suppress(Cancelled):
                mean = methods.run(
                    net,
                    replace(options, runs=None),
                    client=client if options.takes("client") else None,
                    progress=lambda now: task.progress(Progress(now.fraction, f"The mean: {now.message}")),
                    cancel=task.cancel,
                )
    return Spreading(spread, mean, curves_of(net, mean or spread.example, options.target))
