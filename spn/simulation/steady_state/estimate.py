"""The long run by simulation: independent runs, each with a warm-up, made longer until their averages stand still.

The runs are independent, so the interval over their averages allows for any correlation within a run, and for nets
whose fate or parameters differ from run to run.
"""

import math
import threading
import time
from collections.abc import Callable, Iterable, Mapping
from contextlib import closing
from dataclasses import replace

import numpy as np

from ...errors import Cancelled, InputError, RunError
from ...model import Model
from ...model.binding import bind
from ...net import Net
from ...notes import option, stopped_early, warning
from ...results import OnProgress, Progress, Result
from ...run_settings import MAX_RUNS, choose_jobs, choose_seed, whole_number
from ..batches import DEFAULT_MAX_FIRINGS
from ..compiler.program import compile_model
from ..runtime.abi import OUT_OF_CLOCKS, OVERFLOW, RUNAWAY
from ..runtime.context import Machine
from ..runtime.diagnostics import explain
from ..runtime.extended_abi import SHIFT, WINDOW_ENDS, WINDOWS, Long, Stretch
from ..workers import Block, WorkerPool, batches_of, per_thread
from .averages import KEPT, Averages, is_averaged

GROWTH = 4  # of the length, from one attempt to the next
FEWEST_RUNS = 16
_FIRST_FIRINGS = 1 << 11  # in one run of a small net
_FIRST_WORK = 1 << 22  # firings; also of each later attempt, while that leaves `_LEAST_RUNS`
_LAST_WORK = 1 << 25  # an attempt that takes this many is the last
_LEAST_RUNS, _MOST_RUNS = 64, 1 << 16
_ATTEMPTS = 24
_PRECISION_WORK = 10**11  # firings, after which a wanted precision is given up unless a run count is given
_HOPELESS_WORK = 3 * 10**8  # the same for a quantity that is still 0
_BATCH_WORK, _BATCH_CELLS = 1 << 18, 1 << 17
_PILOTS = 8
_FOR_EVER = 1e280


def simulate_steady(
    net: Net,
    *,
    runs: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    precision: Mapping[str, float] | None = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Estimate the long-run average of every place and measure, and the firings per unit of time.

    The warm-up and the length of a run are chosen here; `details` gives them, and `details["settled"]` is false, with
    a note, if the averages were still moving. `runs` is the number of independent long runs, or with `precision` the
    most. The net's own horizon and number of runs are not used.
    """
    model, notes = bind(net), list[str]()
    count = None if runs is None else whole_number(runs, "The number of long runs", FEWEST_RUNS, MAX_RUNS)
    crew = WorkerPool(choose_seed(net, seed, notes), choose_jobs(jobs), progress, cancel)
    result = LongRuns(model, crew, count, precision or {}).settle()
    return replace(result, notes=(*model.notes, *notes, *result.notes))


def check_precision(precision: Mapping[str, float]) -> None:
    for name, relative in precision.items():
        if not 0 < relative < 1:
            raise InputError(f"The precision for '{name}' must lie between 0 and 1, such as 0.01, not {relative:g}.")


def window_times(length: float) -> np.ndarray:
    """Output times for a machine whose runs will place their own windows."""
    return length * np.array(WINDOW_ENDS)


def listed(names: Iterable[str], most: int = 6) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(f"'{name}'" for name in names[:most]) + (f" and {len(names) - most} more" * (len(names) > most))


class _Outgrown(RunError):
    """A run passed a limit, as those of a net that grows without bound will."""


class LongRuns:
    """`firings` is the length of the first attempt's runs, and `work` the firings to spend on one attempt.

    `patient` attends to rare firings too: it waits for ever and time_to measures, and notes what never fired.
    """

    def __init__(
        self,
        model: Model,
        crew: WorkerPool,
        runs: int | None,
        precision: Mapping[str, float],
        firings: int = _FIRST_FIRINGS,
        work: int = _FIRST_WORK,
        patient: bool = True,
    ) -> None:
        check_precision(precision)
        self.model, self.crew, self.runs, self.precision, self.work = model, crew, runs, precision, work
        measures = tuple(replace(m, kind="total") if is_averaged(m) else m for m in model.measures)
        self.program = compile_model(replace(model, measures=measures), crew.engine)
        self.slots = len(model.places) + len(model.transitions)
        self.length, self.cost = crew.alone(lambda: self._pilot(firings * max(1, len(model.transitions) // 32)))
        self.max_steps = DEFAULT_MAX_FIRINGS
        self.latest: tuple[Averages, float] | None = None
        self.patient, self.report_at = patient, 0.0

    def _pilot(self, firings: int) -> tuple[float, float]:
        """The length in which a run fires about so often, or else comes to rest, and the firings that it takes."""
        program = compile_model(replace(self.model, measures=()), self.crew.engine)
        machine = self.crew.machine(program, np.array([_FOR_EVER]), firings)
        paces, ends, steps = [], [0.0], 0
        for run in range(_PILOTS):
            machine.set(first_run=MAX_RUNS + run, run_count=1)
            while (error := machine.call("run_batch")) == OUT_OF_CLOCKS and machine.add_clocks():
                pass
            if error and error not in (RUNAWAY, OVERFLOW):
                raise explain(machine)
            now, steps = float(machine.state["now"]), steps + int(machine.state["steps"])
            if error and now > 0:
                paces.append(1 / now)
            ends.append(now)
        length = len(paces) / sum(paces) if paces else 64 * max(ends) or 1.0
        return min(length, _FOR_EVER), steps / _PILOTS

    def settle(self) -> Result:
        try:
            for attempt in range(_ATTEMPTS):
                averages = self._attempt(attempt == _ATTEMPTS - 1)
                if not self._wants_longer(averages) or self._is_last(averages) or attempt == _ATTEMPTS - 1:
                    break
                self.cost = GROWTH * averages.steps / averages.runs
                self.length *= GROWTH
                self.max_steps = int(min(DEFAULT_MAX_FIRINGS, 16 * self.cost + (1 << 21)))
        except _Outgrown as error:
            if self.latest is None:
                raise RunError(error.message, error.where) from None
        except Cancelled:
            if self.latest is None:
                raise
            result = self._result(False)
            return replace(result, notes=(stopped_early(f"{result.runs:,} runs"), *result.notes))
        return self._result(True)

    def _wants_longer(self, averages: Averages) -> bool:
        return (self.patient and averages.has_late_hits) or averages.is_short or bool(averages.unsettled(self.model))

    def _is_last(self, averages: Averages) -> bool:
        return averages.steps / averages.runs * _LEAST_RUNS >= _LAST_WORK or self.length >= _FOR_EVER

    def _attempt(self, last: bool) -> Averages:
        """Runs of the present length: enough to judge them by and, if they pass, as many as were asked for."""
        cost = self.cost + 16 + 2 * self.slots
        trial = min(int(np.clip(self.work / cost, _LEAST_RUNS, _MOST_RUNS)), self.runs or MAX_RUNS)
        size = max(1, int(min(_BATCH_WORK / cost, _BATCH_CELLS / (1 + self.slots + len(self.model.measures)))))
        machine = per_thread(lambda: self.crew.machine(self.program, window_times(self.length), self.max_steps))
        total = self._add(None, machine, batches_of(0, trial, size), trial, lambda _: False)
        if self._wants_longer(total) and not (last or self._is_last(total)):
            return total
        if not self.precision:
            return self._add(total, machine, batches_of(trial, self.runs or 0, size), self.runs, lambda _: False)
        if self._is_precise(total) or (self.runs is None and total.unsettled(self.model)):
            return total
        return self._add(total, machine, batches_of(trial, self.runs or MAX_RUNS, size), self.runs, self._is_precise)

    def _add(
        self,
        total: Averages | None,
        machine: Callable[[], Machine],
        batches: Iterable[range],
        goal: int | None,
        enough: Callable[[Averages], bool],
    ) -> Averages:
        with closing(self.crew.in_order(lambda batch: self._play(machine(), batch), batches)) as outcomes:
            for outcome in outcomes:
                total = outcome if total is None else total + outcome
                if total.runs >= FEWEST_RUNS:
                    self.latest = total, self.length
                if enough(total):
                    break
                self._report(total, goal)
        assert total is not None
        return total

    def _play(self, machine: Machine, batch: range) -> Averages:
        model = self.model
        while True:
            job = Block(
                Long,
                length=self.length,
                since=np.zeros(self.slots),
                held=np.zeros(self.slots),
                stretches=np.zeros((len(batch), WINDOWS, self.slots), Stretch.dtype()),
                readings=np.zeros((len(batch), len(model.measures), 3, WINDOWS)),
                waiting=np.zeros(len(model.transitions), np.int64),
            )
            machine.set(first_run=batch.start, run_count=len(batch), total_steps=0)
            code = self.crew.call("run_long", machine, job)
            if not code:
                break
            if code != OUT_OF_CLOCKS or not machine.add_clocks():
                error = explain(machine)
                raise _Outgrown(error.message, error.where) if code in (RUNAWAY, OVERFLOW, OUT_OF_CLOCKS) else error
        counts = {"waiting": job["waiting"], "alive": job["alive"], "steps": int(machine.state["total_steps"])}
        with np.errstate(all="ignore"):
            return Averages.of(model, self.length, job["stretches"], job["readings"], **counts)

    def _reached(self, result: Result) -> dict[str, float]:
        return {
            name: relative_width(result[name].value, result[name].low, result[name].high) for name in self.precision
        }

    def _is_precise(self, averages: Averages) -> bool:
        with np.errstate(all="ignore"):
            reached = self._reached(averages.result(self.model, self.length))
        limit = _PRECISION_WORK if all(map(math.isfinite, reached.values())) else _HOPELESS_WORK
        spent = self.runs is None and averages.steps + averages.runs * (16 + 2 * self.slots) >= limit
        return spent or all(reached[name] <= wanted for name, wanted in self.precision.items())

    def _report(self, total: Averages, goal: int | None) -> None:
        if self.crew.progress is not None and self.latest is not None and (began := time.monotonic()) >= self.report_at:
            message = f"{total.runs:,} runs of length {self.length:.3g}"
            self.crew.progress(Progress(total.runs / goal if goal else None, message, self._result(False)))
            self.report_at = began + max(0.1, 10 * (time.monotonic() - began))

    def _result(self, complete: bool) -> Result:
        assert self.latest is not None
        averages, length = self.latest
        with np.errstate(all="ignore"):
            result, moving = averages.result(self.model, length), averages.unsettled(self.model)
        notes, end = list[str](), length * (1 - SHIFT / 2)
        if moving:
            text = (
                f"The net has not settled, so do not take these as long-run values. At time {end:.3g}, "
                f"{listed(moving)} still changed from one part of a run to the next. The net may grow without bound "
                f"or have a very slow part: look at it over time, or try {option('method', 'exact')}."
            )
            notes.append(warning(text))
        idle = [
            transition.name
            for i, transition in enumerate(self.model.transitions)
            if averages.waiting[i] and not averages.fired[i]
        ]
        if idle and self.patient:
            notes.append(
                f"Enabled, but never fired in {averages.runs:,} runs to time {end:.3g}: {listed(idle)}. The results "
                f"leave out what follows such a firing. For a rare event, use {option('method', 'rare')} "
                f"or {option('method', 'exact')}."
            )
        notes += [
            f"The precision was not reached: after {averages.runs:,} runs '{name}' is "
            + (
                f"known to {100 * got:.3g}%, not {100 * self.precision[name]:g}%."
                if got < math.inf
                else "0 or unbounded."
            )
            for name, got in self._reached(result).items()
            if complete and not got <= self.precision[name]
        ]
        details = {"length": end, "warm_up": end - KEPT * length, "settled": not moving, "firings": averages.steps}
        return replace(result, seed=self.crew.seed, notes=(*notes, *result.notes), complete=complete, details=details)


def relative_width(value: np.ndarray, low: np.ndarray, high: np.ndarray) -> float:
    """The longer side of the last interval, as a share of the value."""
    centre = float(value[-1])
    half = max(float(high[-1]) - centre, centre - float(low[-1]))
    return half / abs(centre) if centre and math.isfinite(half) else math.inf if half else 0.0
