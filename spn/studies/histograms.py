"""Distributions over runs: the histogram, quantiles and mean of a measure at one time, perhaps given an event."""

import math
import threading
from collections.abc import Iterator, Sequence
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Cancelled, InputError, RunError
from ..methods import Options
from ..net import Net
from ..notes import HasNotes, option, stopped_early, warning
from ..parallel.cluster_job import outlives_cluster
from ..reporting import tables
from ..reporting.numbers import at_time, number, percent
from ..reporting.plot_spec import FigureSpec, Plot, Trace, tiled
from ..reporting.plots import DEFAULT_VIEW, MOST_PANELS, View, footer
from ..reporting.provenance import joined, method_text, with_caveats
from ..results import Estimate, Floats, OnProgress, Progress
from ..run_settings import choose_runs, choose_seed, output_times, whole_number
from ..simulation import estimators
from ..simulation.driver import Driver
from ..simulation.runtime.loader import load_kernel
from ..simulation.transient import TransientBatch, TransientSimulator, choose_max_firings
from .observations import Observations
from .sketch import QuantileSketch

LEVELS = (0.01, 0.05, 0.25, 0.5, 0.75, 0.95, 0.99)
DEFAULT_BINS = 40
MOST_BINS = 10_000
_FEW_RUNS = 30
_TAIL = 0.995  # bins end at this quantile if the largest value lies far beyond it


@dataclass(frozen=True, eq=False)
class Histogram(HasNotes):
    """It describes the `selected` runs: those in which `given` holds at `time`, or all. Confidence is 95%.

    Bin i holds the values from `edges[i]` up to `edges[i + 1]`. `beyond` counts those past the last bin: a far tail,
    or the runs in which the event of a `time_to` has not come. Such runs count as `time` in the mean, and a quantile
    that falls among them is infinite.
    """

    name: str
    given: str | None
    time: float
    runs: int
    selected: int
    edges: Floats
    counts: Floats
    beyond: int
    discrete: bool  # each bin holds one whole number
    mean: float
    stderr: float
    low: float
    high: float
    sd: float
    quantiles: dict[float, tuple[float, float, float]]  # level: (value, low, high)
    seed: int
    net: str = ""
    unit: str = ""  # of time
    notes: tuple[str, ...] = ()
    complete: bool = True

    @property
    def provenance(self) -> str:
        return with_caveats(method_text("simulate", self.runs, self.seed), self)

    def shares(self) -> Estimate:
        """Estimate the share of the selected runs in each bin, and last in `beyond`."""
        return estimators.proportion(np.append(self.counts, self.beyond), max(self.selected, 1))

    def data(self) -> dict[str, Any]:
        fields = ("value", "low", "high")
        quantiles = [{"level": level, **dict(zip(fields, row, strict=True))} for level, row in self.quantiles.items()]
        return vars(self) | {"counts": self.counts.astype(int), "quantiles": quantiles, "warnings": self.warnings}

    def rows(self) -> Iterator[tables.Row]:
        """Yield a row for the mean, for each quantile and for each bin."""
        lead = {"name": self.name, "given": self.given, "time": self.time}
        record = tables.record("simulate", self)
        columns = ("statistic", "level", "from", "to", "count", "value", "low", "high")
        table: list[tuple[Any, ...]] = [("mean", None, None, None, self.selected, self.mean, self.low, self.high)]
        table += [("quantile", level, None, None, None, *row) for level, row in self.quantiles.items()]
        shares, edges = self.shares(), [*self.edges.tolist(), math.inf]
        for i, count in enumerate([*self.counts, self.beyond][: len(self.counts) + bool(self.beyond)]):
            share = (float(column[i]) for column in (shares.value, shares.low, shares.high))
            table.append(("share", None, edges[i], edges[i + 1], int(count), *share))
        return (lead | dict(zip(columns, row, strict=True)) | record for row in table)

    def save(self, path: str | Path) -> None:
        """Write a table (.csv, .json) or a plot (.png, .svg, .pdf)."""
        tables.save(path, self.data, self.rows, lambda: histogram_figure([self]))

    def bar_plot(self, log: bool) -> Plot:
        centres = (self.edges[:-1] + self.edges[1:]) / 2
        width = (0.8 if self.discrete else 0.95) * np.diff(self.edges).min(initial=math.inf)
        traces = [Trace.of("", centres, self.shares(), 0, slice(-1), style="bars", width=width)] if len(centres) else []
        median = self.quantiles[0.5][0]
        remark = f"mean {number(self.mean, 4)}, median {'not reached' if median == math.inf else number(median, 4)}"
        remark += f"; {percent(self.beyond / self.selected)} lie further on" if self.beyond else ""
        x_title = joined(self.name, self.given or "", by=" given ")
        y_title = "Share of runs" if self.given is None else f"Share of {self.selected:,} such runs"
        remark = remark if self.selected else "no such run"
        return Plot(traces, x_title, y_title, log_y=log, whole_x=self.discrete, from_zero=True, remark=remark)


def histogram_figure(histograms: Sequence[Histogram], view: View = DEFAULT_VIEW) -> FigureSpec:
    """Give a panel to each of the histograms, which are of the same runs. Those of a constant are left out."""
    first, varying = histograms[0], [each for each in histograms if each.sd > 0] or histograms
    panels = [each.bar_plot(view.axis == "log" and bool(each.counts.any())) for each in varying[:MOST_PANELS]]
    note = footer(first.provenance, True, len(panels), len(varying), "histograms")
    return FigureSpec(tiled(panels), joined(first.net, at_time(first.time, first.unit)), note)


def histogram(
    net: Net,
    measure: str,
    *,
    given: str | None = None,
    bins: int = DEFAULT_BINS,
    client: Any = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
    **settings: Any,
) -> Histogram:
    """Return the distribution over runs of a measure at the last time, among the runs in which `given` then holds.

    Each of the two is the name of one of the net's measures, or a formula. The `settings` are `horizon`, `runs`,
    `seed`, `jobs` and `max_firings`.
    """
    return histograms(net, [measure], Options.of(settings), given, bins, client, progress, cancel)[0]


@outlives_cluster
def histograms(
    net: Net,
    measures: Sequence[str],
    options: Options,
    given: str | None,
    bins: int,
    client: Any = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> list[Histogram]:
    """Return a histogram of each measure, all from the same runs. Memory does not grow with the runs."""
    options.check()
    if not options.is_plain_simulation:
        raise InputError(
            f"A histogram needs plain simulation over time. Drop {option('method')} and {option('steady')}."
        )
    if options.precision:
        raise InputError("A histogram needs a number of runs, not a precision.")
    bins = whole_number(bins, "The number of bins", 1, MOST_BINS)
    observations = observe(net, measures, given)
    times, notes = output_times(net, options.horizon, 1 if options.times is None else None, options.times)
    limit, seed = choose_runs(net, options.runs, notes), choose_seed(net, options.seed, notes)
    load_kernel(progress, cancel)
    simulator = TransientSimulator(observations.model, times[-1:], seed, choose_max_firings(options.max_firings), True)
    gatherers = {name: _Gatherer(name, times[-1] if observations.is_wait(name) else math.inf) for name in measures}
    runs = 0

    def add(batch: TransientBatch) -> None:
        nonlocal runs
        runs, columns = runs + batch[0].runs, observations.read(batch[1])
        chosen = slice(None) if given is None else _finite(given, columns[given]) != 0
        for name, gatherer in gatherers.items():
            gatherer.add(columns[name][chosen])

    with suppress(Cancelled):
        driver = Driver(options.jobs, client, progress, cancel)
        simulator.run(driver, limit, add, lambda: Progress(runs / limit, f"{runs:,} runs for the distribution"))
    if not runs:
        raise Cancelled()
    notes += [stopped_early(f"{runs:,} runs")] if runs < limit else []
    make = partial(Histogram, given=given, time=float(times[-1]), runs=runs, seed=seed, complete=runs == limit)
    return [make(**each.summary(bins, given, notes), net=net.name, unit=net.run.unit) for each in gatherers.values()]


def observe(net: Net, measures: Sequence[str], given: str | None) -> Observations:
    """Raise the InputError that `histograms` would for these formulas."""
    if not measures:
        raise InputError("There is nothing to take a distribution of. Name a measure or give a formula.")
    observations = Observations(net, [*measures, *([] if given is None else [given])])
    if given is not None and observations.is_wait(given):
        raise InputError(f"'{given}' is a time, not an event. Compare it with a number, or give ever(c).")
    return observations


def _finite(name: str, values: Floats) -> Floats:
    if not np.isfinite(values).all():
        advice = f"Leave those out with {option('given')}, or fix it."
        raise RunError(f"'{name}' is infinite or undefined in some runs. {advice}")
    return values


class _Gatherer:
    """`cut` is the value that stands for "not yet": the time for a `time_to`, and otherwise infinity."""

    def __init__(self, name: str, cut: float) -> None:
        self.name, self.cut = name, float(cut)
        self.sketch, self.waiting = QuantileSketch(), 0

    def add(self, values: Floats) -> None:
        come = _finite(self.name, values)[values < self.cut]
        self.sketch.add(come)
        self.waiting += len(values) - len(come)

    def summary(self, bins: int, given: str | None, notes: list[str]) -> dict[str, Any]:
        values, counts = self.sketch.table()
        selected = self.sketch.count + self.waiting
        edges, discrete = _edges(values, counts, bins)
        binned = np.histogram(values, edges, weights=counts)[0]
        notes = list(notes)
        if given is not None and selected < _FEW_RUNS:
            few = f"only {selected} runs" if selected > 1 else ("no run", "only one run")[selected]
            notes.append(warning(f"'{given}' held in {few}, too few to rely on. Use more runs."))
        if self.waiting:
            notes.append(
                f"In {self.waiting:,} runs the event of '{self.name}' had not come by {self.cut:g}. "
                f"They count as {self.cut:g} in the mean, which is therefore a lower bound."
            )
        reach = np.cumsum(counts)
        return self.moments(values, counts, selected) | {
            "name": self.name,
            "selected": selected,
            "edges": edges,
            "counts": binned,
            "beyond": selected - int(binned.sum()),
            "discrete": discrete,
            "quantiles": {level: _quantile(values, reach, selected, level) for level in LEVELS},
            "notes": tuple(notes),
        }

    def moments(self, values: Floats, counts: Floats, selected: int) -> dict[str, float]:
        """Given their count, the selected runs are independent draws of the conditional distribution."""
        sketch = self.sketch
        if not selected:
            return dict.fromkeys(("mean", "stderr", "low", "high", "sd"), math.nan)
        if not self.waiting and np.isin(values, (0, 1)).all():
            estimate = estimators.proportion(counts[values == 1].sum(), selected)
        else:
            gap = self.cut - sketch.mean if self.waiting else 0.0
            mean = sketch.mean + gap * self.waiting / selected
            sd = math.sqrt((sketch.squares + gap**2 * sketch.count * self.waiting / selected) / max(selected - 1, 1))
            unusual = selected - max(self.waiting, counts.max(initial=0))
            jump = sd * math.sqrt(selected / unusual) if unusual else abs(mean)
            estimate = estimators.mean(mean, sd, selected, jump, 0.0 if self.cut < math.inf else -np.inf, self.cut)
        figures = (estimate.value, estimate.stderr, estimate.low, estimate.high, estimate.sd)
        return dict(zip(("mean", "stderr", "low", "high", "sd"), np.array(figures, float).tolist(), strict=True))


def _quantile(values: Floats, reach: Floats, total: int, level: float) -> tuple[float, float, float]:
    """Return a quantile with its distribution-free confidence interval, a pair of order statistics.

    The count below a quantile is binomial, whatever the distribution (David and Nagaraja, 2003, Order Statistics).
    """
    from scipy.stats import binom

    if not total:
        return math.nan, math.nan, math.nan
    ranks = math.ceil(level * total - 1e-9), binom.ppf(0.025, total, level), binom.ppf(0.975, total, level) + 1
    padded = np.concatenate([[-np.inf], values, [np.inf]])
    value, low, high = padded[np.searchsorted(np.append(0, reach), ranks)].tolist()
    return value, low, high


def _edges(values: Floats, counts: Floats, bins: int) -> tuple[Floats, bool]:
    """Return the round edges of at most about `bins` bins, and whether each bin holds one whole number."""
    if not len(values):
        return np.zeros(1), False
    least, most = values[0], values[-1]
    whole = bool((values == np.floor(values)).all())
    if whole and most - least < bins:
        return np.arange(least, most + 2) - 0.5, True
    tail = values[np.searchsorted(np.cumsum(counts), _TAIL * counts.sum())]
    most = tail if most - least > 4 * (tail - least) > 0 else most
    rough = max((most - least) / bins, abs(most) * 1e-12) if most > least else abs(least) / 10
    power = 10.0 ** math.floor(math.log10(rough))
    width = next(step * power for step in (1, 2, 5, 10) if step * power >= rough)
    width = max(width, 1.0) if whole else width
    steps = np.arange(math.floor(least / width), math.floor(most / width) + 2)
    edges = np.array([float(f"{step * width:.14g}") for step in steps])
    edges[0] = min(edges[0], least)
    return (edges - 0.5 if whole else edges), whole and width == 1
