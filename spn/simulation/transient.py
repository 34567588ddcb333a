"""Monte Carlo simulation: plays batches, merges them, and reports on the way."""

import math
import threading
import time
from collections.abc import Iterable, Mapping
from contextlib import closing
from dataclasses import replace
from typing import Any

import numpy as np

from ..errors import Cancelled, InputError
from ..model.binding import bind
from ..net import Net
from ..notes import stopped_early
from ..results import Convergence, Floats, OnProgress, Progress, Result, Series
from ..run_settings import choose_jobs, choose_runs, choose_seed, output_times, whole_number
from .batches import DEFAULT_MAX_FIRINGS, Executor, Runner, SimulationJob, Tally, play_all, subsample_ends
from .estimators import accumulate, summarise
from .hints import few_hits
from .runtime.loader import load_kernel

_REPORT_EVERY = 0.1  # seconds
_FEWEST_FOR_PRECISION = 100
_PRECISION_RUNS = 10**10  # where a wanted precision is given up, unless a run count is given
_HOPELESS_WORK = 3 * 10**8  # runs plus firings, after which a quantity that is still 0 ends it


def simulate(
    net: Net,
    *,
    horizon: float | None = None,
    points: int | None = None,
    times: Iterable[float] | None = None,
    runs: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    precision: Mapping[str, float] | None = None,
    max_firings: float | None = None,
    sequences: bool = False,
    client: Any = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Estimate every place, transition and measure of a net over time.

    An option left as None comes from the net's run settings, or else has a default that a note states.
    `precision` maps a measure or place to the wanted half-width of its 95% interval at the last time, relative to its
    value; `runs` is then the most to play. `client` is a dask.distributed client to send batches to.
    `sequences` adds to `details` the likeliest firing sequences that lead to each ever(...) measure.
    Once `cancel` is set, the result so far is returned with `complete` false.
    """
    model = bind(net)
    if sequences and not any(measure.kind == "ever" for measure in model.measures):
        raise InputError("Failure sequences lead to an ever(...) measure. Add one, such as ever(Down > 0).")
    grid, notes = output_times(net, horizon, points, times)
    limit = choose_runs(net, runs, notes) if runs is not None or not precision else _PRECISION_RUNS
    job = SimulationJob(net, grid, choose_seed(net, seed, notes), choose_max_firings(max_firings))
    jobs = choose_jobs(jobs)
    load_kernel(progress, cancel)
    runner = Runner(job, model)
    history = _History(runner, limit, [*model.notes, *notes])
    goals = _Goals(history, precision or {}, give_up=runs is None)
    report_at = 0.0
    with closing(play_all(runner, limit, jobs, _cluster(client))) as tallies:
        for tally in tallies:
            if tally is not None:
                history.add(tally)
                if goals.are_settled():
                    break
            if cancel is not None and cancel.is_set() and history.total.runs < limit:
                if not history.total.runs:
                    raise Cancelled()
                return history.result(False, [stopped_early(f"{history.total.runs:,} runs")])
            if progress is not None and history.total.runs and (began := time.monotonic()) >= report_at:
                fraction = max(history.total.runs / limit, goals.fraction)
                progress(Progress(fraction, f"{history.total.runs:,} runs", history.result(False)))
                report_at = began + max(_REPORT_EVERY, 10 * (time.monotonic() - began))
    result = history.result(True, goals.notes())
    result = replace(result, notes=(*result.notes, *few_hits(model, result)))
    if sequences:
        from .sequences import with_sequences

        return with_sequences(result, model, job, jobs, progress, cancel)
    return result


def choose_max_firings(max_firings: float | None) -> int:
    return DEFAULT_MAX_FIRINGS if max_firings is None else whole_number(max_firings, "The firing limit", 1, 10**15)


def _cluster(client: Any) -> Executor | None:
    if client is None:
        return None
    from ..parallel.cluster import ClusterExecutor

    executor: Executor = ClusterExecutor(client)
    return executor


class _History:
    """The sums so far, and their values at the last time at ever wider checkpoints."""

    def __init__(self, runner: Runner, runs: int, notes: list[str]) -> None:
        self.job, self.model, self.notes = runner.job, runner.model, notes
        slots, points = len(self.model.places) + len(self.model.transitions), len(self.job.times)
        self.base = runner.program.values[:slots]
        self.total = Tally(0, 0, np.zeros((points, slots, 3)), np.zeros((len(self.model.measures), 3, points)))
        self.ends = subsample_ends(runs, runner.grain)
        self.checkpoints: dict[int, tuple[Floats, Floats]] = {}

    def add(self, tally: Tally) -> None:
        self.total.add(tally)
        if self.total.runs in self.ends or self.total.runs > 1.15 * next(reversed(self.checkpoints), 0):
            self.checkpoints[self.total.runs] = self.at_end()

    def at_end(self) -> tuple[Floats, Floats]:
        counts, sums = accumulate(self.model, self.total)
        return counts[..., -1:].copy(), sums[..., -1:].copy()

    def final_values(self) -> Result:
        return summarise(self.model, self.base, *self.at_end(), self.job.times[-1:], max(self.total.runs, 1))

    def convergence(self) -> Convergence:
        checkpoints = self.checkpoints | {self.total.runs: self.at_end()}
        runs = np.array(list(checkpoints), dtype=np.int64)
        counts, sums = (np.concatenate(parts, axis=-1) for parts in zip(*checkpoints.values(), strict=True))
        times = np.full(len(runs), self.job.times[-1])
        running = summarise(self.model, self.base, counts, sums, times, runs.astype(float))
        return Convergence(runs, running, np.flatnonzero(np.isin(runs, self.ends)))

    def result(self, complete: bool, notes: Iterable[str] = ()) -> Result:
        counts, sums = accumulate(self.model, self.total)
        result = summarise(self.model, self.base, counts, sums, self.job.times, self.total.runs)
        undefined = [name for name, estimate in result.measures.items() if not np.isfinite(estimate.value).all()]
        notes = [
            *self.notes,
            *notes,
            *(f"Measure '{name}' is infinite or undefined in some runs." for name in undefined),
        ]
        if complete and self.total.runs == 1:
            notes.append("One run says nothing about the sampling error.")
        return replace(
            result,
            runs=self.total.runs,
            seed=self.job.seed,
            parameters=self.model.parameter_summary(),
            notes=tuple(notes),
            complete=complete,
            convergence=self.convergence(),
            details={"firings": int(counts[1, len(self.model.places) :, -1].sum())},
        )


class _Goals:
    """The precisions asked for."""

    def __init__(self, history: _History, precision: Mapping[str, float], give_up: bool) -> None:
        self.history, self.give_up, self.fraction = history, give_up, 0.0
        self.wanted: dict[str, tuple[Series, float]] = {}
        self.reached: dict[str, float] = {}
        for name, relative in precision.items():
            if not 0 < relative < 1:
                raise InputError(
                    f"The precision for '{name}' must lie between 0 and 1, such as 0.01, not {relative:g}."
                )
            self.wanted[name] = history.final_values().find(name), relative

    def are_settled(self) -> bool:
        if not self.wanted:
            return False
        total, values = self.history.total, self.history.final_values()
        for name, (series, _) in self.wanted.items():
            value, low, high = (float(x[0]) for x in (values[series].value, values[series].low, values[series].high))
            half = max(high - value, value - low)
            self.reached[name] = half / abs(value) if value else math.inf if half else 0.0
        worst = max(self.reached[name] / relative for name, (_, relative) in self.wanted.items())
        self.fraction = 1 / max(worst, 1.0) ** 2 if worst < math.inf else 0.0
        if any(map(math.isnan, self.reached.values())):
            return True
        if worst == math.inf:
            return self.give_up and total.runs + total.steps >= _HOPELESS_WORK
        return worst <= 1 and total.runs >= _FEWEST_FOR_PRECISION

    def notes(self) -> list[str]:
        notes, runs = [], self.history.total.runs
        for name, (_, relative) in self.wanted.items():
            if self.reached[name] == math.inf:
                notes.append(
                    f"The precision was not reached: '{name}' is still 0 at the last time after {runs:,} runs."
                )
            elif not self.reached[name] <= relative:
                notes.append(
                    f"The precision was not reached: after {runs:,} runs '{name}' is known to "
                    f"{100 * self.reached[name]:.3g}%, not {100 * relative:g}%."
                )
        return notes
