"""The spread that uncertain factors cause, beside the mean and its confidence interval."""

from contextlib import suppress
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from spn import methods
from spn._util import parsing
from spn.errors import Cancelled
from spn.methods import Options
from spn.net import Net
from spn.reporting.kinds import by_kind
from spn.reporting.numbers import margin, rounded, time_text
from spn.results import Progress, Result, Series
from spn.studies import propagation
from spn.studies.propagation import Spread

from ...widgets.basic import column
from ..jobs import Task, Work
from ..panel import Context, Export, table_exports
from ..plots.explorer import Explorer, plot_exports
from ..results.curves import ResultCurves, curves_of, point
from ..setup import Setting, cluster, measure_kinds
from .study import Study

_KEY = "Bands: 5–95% and 25–75%. Line: median. Dots: mean, with its confidence interval."


@dataclass(frozen=True, eq=False)
class SpreadOutcome:
    spread: Spread
    mean: Result | None  # of the net with its factors left random; None if the study was stopped before that
    curves: ResultCurves


class SpreadPanel(Study):
    purpose = (
        "How far the results move over the values that the random parameters can take. "
        "Unlike a confidence interval, this spread does not shrink with more runs."
    )
    hint = "Press Compute to see percentile bands over the uncertain factors."
    outcome: SpreadOutcome

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        tip = "How many joint values of the factors to try"
        self.form.add_text("samples", Setting("Samples", parsing.count, str(propagation.DEFAULT_SAMPLES), tip))
        self.add_solver_rows(propagation.DEFAULT_INNER_RUNS)
        self.explorer = Explorer(self.redraw, self._read_out)
        self.explorer.set_key(_KEY)
        self.add_tool(self.explorer.complement_button)
        self.add_tool(self.explorer.log_button)
        column(self.content).addWidget(self.explorer)

    def prepare(self, net: Net) -> Work:
        samples = self.form.value("samples") or propagation.DEFAULT_SAMPLES
        return partial(_spread, net, self.solver_settings(), samples, self.setup.text("scheduler"))

    def present(self) -> None:
        spread, mean, curves = self.outcome.spread, self.outcome.mean, self.outcome.curves
        of_mean = [note.within("The mean: ") for note in mean.warnings] if mean else []
        self.describe(f"Over {', '.join(spread.factors)}: {spread.provenance}", [*spread.notes, *of_mean])
        self.explorer.time.set_times(spread.times, curves.result.unit)
        self.explorer.legend.offer(curves.titles, sorted(curves.usual, key=lambda series: -_width(spread, series))[:1])
        self.redraw()

    def redraw(self) -> None:
        if self.outcome is None:
            return
        outcome, explorer = self.outcome, self.explorer
        shown, plot = explorer.legend.shown, partial(outcome.spread.band_plot, outcome.mean, outcome.curves.titles)
        groups = by_kind(outcome.curves.result, shown, explorer.complement, measure_kinds(self.net, shown))
        panes = [plot({series: shown[series] for series in group}, explorer.log) for group in groups]
        explorer.show_plots(panes, over_time=len(outcome.spread.times) > 1)
        self._read_out()

    def _read_out(self) -> None:
        if self.outcome is None:
            return
        spread, mean, index = self.outcome.spread, self.outcome.mean, self.explorer.index

        def read(series: Series) -> list[str]:
            low, _, middle, _, high = spread.bands[series][:, index].tolist()
            cells = [rounded(value, value - (high - low) / 2, value) for value in (low, middle, high)]
            at = None if mean is None else point(mean[series], index)
            return [*cells, *(() if at is None else (rounded(*at), margin(*at)))]

        heading = time_text(float(spread.times[index]), self.outcome.curves.result.unit)
        self.explorer.legend.read_out([heading, "5%", "Median", "95%", "Mean", ""], read)
        self.explorer.mark_time()

    def exports(self) -> list[Export]:
        spread = self.outcome.spread
        pictures = plot_exports(self.explorer.panes.plots, self.net.name, spread.origin(self.outcome.mean), "spread")
        return table_exports("Spread", spread.save, "spread") + pictures


def _width(spread: Spread, series: Series) -> float:
    """Measure the bands at their widest. Measures count for more, since they are what the user asked about."""
    widest = float(np.nan_to_num(np.ptp(spread.bands[series], axis=0)).max())
    return 10 * widest if series.quantity == "measure" else widest


def _spread(net: Net, settings: dict[str, Any], samples: int, address: str, task: Task) -> SpreadOutcome:
    options, mean = methods.with_seed(net, Options.of(settings))[0], None
    with cluster(address) as client:
        seeded: dict[str, Any] = settings | {"seed": options.seed}
        spread = propagation.spread(net, samples=samples, **seeded, client=client, **task.hooks)
        if spread.complete:
            with suppress(Cancelled):
                mean = methods.run(
                    net,
                    replace(options, runs=None),
                    client=client if options.takes("client") else None,
                    progress=lambda now: task.progress(Progress(now.fraction, f"The mean: {now.message}")),
                    cancel=task.cancel,
                )
    return SpreadOutcome(spread, mean, curves_of(net, mean or spread.example, options.target))
