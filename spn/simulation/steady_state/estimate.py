"""Estimates the steady state by the replication/deletion method (Law, Simulation Modeling and Analysis, chapter 9).

Each independent replication drops a warm-up and gives one time average. The confidence interval over these allows for
any correlation within a run, and for nets whose fate or parameters differ from run to run. The replications are made
longer until their averages stand still.
"""

import threading
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from operator import iadd
from typing import Any

import numpy as np

from ...errors import Cancelled
from ...model import Model
from ...model.binding import bind
from ...net import Net
from ...notes import listed, option, stopped_early, warning
from ...parallel.cluster_job import outlives_cluster
from ...results import Floats, OnProgress, Progress, Result
from ...run_settings import MAX_RUNS, choose_seed, whole_number
from ..compiler.program import compile_model
from ..driver import BatchSimulator, Driver, StoppingRule, batches_of
from ..runtime.abi import OVERFLOW, RUNAWAY
from ..runtime.context import DEFAULT_MAX_FIRINGS, KernelContext, Struct
from ..runtime.diagnostics import LimitReached
from ..runtime.extended_abi import SHIFT, WINDOW_ENDS, WINDOWS, ReplicationBatch, WindowSums
from ..runtime.loader import load_kernel
from .averages import KEPT, Averages
from .limits import followed

GROWTH = 4  # of the length, from one attempt to the next
FEWEST_RUNS = 16
_FIRST_FIRINGS = 1 << 11  # in one run of a small net
_FIRST_WORK = 1 << 22  # firings; also of each later attempt, while that leaves `_LEAST_RUNS`
_LAST_WORK = 1 << 25  # An attempt that takes this many firings is the last.
_LEAST_RUNS, _MOST_RUNS = 64, 1 << 16
_ATTEMPTS, _PILOTS = 24, 8
_WORK_LIMITS = 10**11, 3 * 10**8  # of the stopping rule, in firings
_BATCH_WORK, _BATCH_CELLS = 1 << 18, 1 << 17
_FOR_EVER = 1e280


@outlives_cluster
def simulate_steady(
    net: Net,
    *,
    runs: float | None = None,
    seed: int | None = None,
    jobs: int | None = None,
    precision: Mapping[str, float] | None = None,
    client: Any = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Estimate the steady-state average of every place and measure, and the firings per unit of time.

    The warm-up and the length of a run are chosen here; `details` gives them, and `details["settled"]` is false, with
    a warning, if the averages were still moving. `runs` is the number of independent replications, or with `precision`
    the most. The net's own horizon and number of runs are not used. `client` is a dask.distributed client.
    """
    model, notes = bind(net), list[str]()
    count = None if runs is None else whole_number(runs, "The number of replications", FEWEST_RUNS, MAX_RUNS)
    rule = StoppingRule(model, precision or {}, _WORK_LIMITS if runs is None else None)
    seed, driver = choose_seed(net, seed, notes), Driver(jobs, client, progress, cancel)
    driver.load_both_kernels()
    result = ReplicationDeletion(model, seed, driver, count, rule).run()
    return replace(result, notes=(*model.notes, *notes, *result.notes))


def window_times(length: float) -> Floats:
    """Return output times for runs of this length, each of which will shift its own windows."""
    return length * np.array(WINDOW_ENDS)


def quoted(names: Iterable[str]) -> str:
    return listed((f"'{name}'" for name in dict.fromkeys(names)), 6)


class _PilotSimulator(BatchSimulator[tuple[float, int, bool]]):
    def simulate(self, context: KernelContext, batch: range) -> tuple[float, int, bool] | None:
        """Return the time at which one run ended, its firings, and whether it was cut off rather than came to rest."""
        error = context.call("run_batch")
        return (context["now"], context["steps"], error != 0) if error in (0, RUNAWAY, OVERFLOW) else None


class ReplicationSimulator(BatchSimulator[Averages]):
    """The times are the ends of the windows, of which the last is the length of a run."""

    def compile(self) -> None:
        measures = followed(self.model).compiled()
        self.program = compile_model(replace(self.model, measures=measures), load_kernel())

    def simulate(self, context: KernelContext, batch: range) -> Averages | None:
        model, slots = self.model, len(self.model.places) + len(self.model.transitions)
        context.extension = sums = Struct(
            ReplicationBatch,
            length=self.times[-1],
            since=np.zeros(slots),
            held=np.zeros(slots),
            window_sums=np.zeros((len(batch), WINDOWS, slots), WindowSums.dtype()),
            readings=np.zeros((len(batch), len(self.program.model.measures), 3, WINDOWS)),
            waiting=np.zeros(len(model.transitions), np.int64),
        )
        if context.call_extended("run_replications"):
            return None
        counts = {"waiting": sums["waiting"], "alive": sums["alive"], "steps": context["total_steps"]}
        return Averages.of(model, sums["length"], sums["window_sums"], sums["readings"], **counts)


@dataclass(eq=False)
class ReplicationDeletion:
    model: Model
    seed: int
    driver: Driver
    runs: int | None
    rule: StoppingRule
    wait_for_rare_firings: bool = True  # It then waits for ever and time_to measures, and warns of what never fired.
    latest: tuple[Averages, float] | None = None  # The answer so far has these sums and this length.

    def run(self, firings: int = _FIRST_FIRINGS, work: int = _FIRST_WORK) -> Result:
        """The first attempt's runs have about so many `firings`, and each attempt spends about so much `work`."""
        self.slots = len(self.model.places) + len(self.model.transitions)
        self.length, cost = self._pilot(firings * max(1, len(self.model.transitions) // 32))
        self.simulator = ReplicationSimulator(self.model, window_times(self.length), self.seed, DEFAULT_MAX_FIRINGS)
        try:
            for attempt in range(1, _ATTEMPTS + 1):
                if (short := self._attempt(cost + 16 + 2 * self.slots, work, attempt == _ATTEMPTS)) is None:
                    break
                self.length, cost = GROWTH * self.length, GROWTH * short.steps / short.runs
                limit = int(min(DEFAULT_MAX_FIRINGS, 16 * cost + (1 << 21)))
                self.simulator.reconfigure(times=window_times(self.length), max_firings=limit)
        except (LimitReached, Cancelled) as error:
            if self.latest is None:
                raise
            if isinstance(error, Cancelled):
                return self._result(False, stopped_early(f"{self.latest[0].runs:,} runs"))
        return self._result(True)

    def _pilot(self, firings: int) -> tuple[float, float]:
        """Return the time in which a run fires about so often, or else comes to rest, and its firings."""
        simulator = _PilotSimulator(replace(self.model, measures=()), np.array([_FOR_EVER]), self.seed, firings)
        ends: list[tuple[float, int, bool]] = []
        self.driver.run(simulator, batches_of(MAX_RUNS, MAX_RUNS + _PILOTS, 1), ends.append, local=True)
        paces = [1 / time for time, _, cut_off in ends if cut_off and time > 0]
        length = len(paces) / sum(paces) if paces else 64 * max(time for time, _, _ in ends) or 1.0
        return min(length, _FOR_EVER), sum(steps for _, steps, _ in ends) / _PILOTS

    def _attempt(self, cost: float, work: int, last: bool) -> Averages | None:
        """Simulate enough runs to judge their length by and, if it will do, as many as were asked for.

        Return their sums if longer runs are needed after all. `cost` is the work of one run.
        """
        trial = min(int(np.clip(work / cost, _LEAST_RUNS, _MOST_RUNS)), self.runs or MAX_RUNS)
        size = max(1, int(min(_BATCH_WORK / cost, _BATCH_CELLS / (1 + self.slots + len(self.model.measures)))))
        total: Any = None
        goal: int | None = trial

        def add(outcome: Averages) -> bool:
            nonlocal total
            total = outcome if total is None else iadd(total, outcome)
            if total.runs >= FEWEST_RUNS:
                self.latest = total, self.length
            return total.runs > trial and self._is_precise(total)

        def describe() -> Progress | None:
            if total is None or self.latest is None:
                return None
            message = f"{total.runs:,} runs of length {self.length:.3g}"
            return Progress(total.runs / goal if goal else None, message, self._result(False))

        self.driver.run(self.simulator, batches_of(0, trial, size), add, describe)
        if last or not self._needs_longer(total):
            goal = self.runs
            more = goal or (MAX_RUNS if self.rule.wanted and not total.unsettled(self.model) else 0)
            if not self._is_precise(total):
                self.driver.run(self.simulator, batches_of(trial, more, size), add, describe)
        return total if not last and self._needs_longer(total) else None

    def _needs_longer(self, averages: Averages) -> bool:
        if averages.steps / averages.runs * _LEAST_RUNS >= _LAST_WORK or self.length >= _FOR_EVER:
            return False
        waits = self.wait_for_rare_firings and averages.has_late_hits
        return waits or averages.is_short or bool(averages.unsettled(self.model))

    def _is_precise(self, averages: Averages) -> bool:
        if not self.rule.wanted:
            return False
        work = averages.steps + averages.runs * (16 + 2 * self.slots)
        return self.rule.should_stop(averages.result(self.model, self.length).__getitem__, work)

    def _result(self, complete: bool, *first_notes: str) -> Result:
        assert self.latest is not None
        averages, length = self.latest
        result, moving = averages.result(self.model, length), averages.unsettled(self.model)
        notes, end, exact = list(first_notes), length * (1 - SHIFT / 2), option("method", "exact")
        if moving:
            text = (
                f"The net has not settled, so do not take these as steady-state values. At time {end:.3g}, "
                f"{quoted(moving)} still changed from one part of a run to the next. The net may grow without bound "
                f"or have a very slow part: look at it over time, or try {exact}."
            )
            notes.append(warning(text))
        idle = [t.name for i, t in enumerate(self.model.transitions) if averages.waiting[i] and not averages.fired[i]]
        if idle and self.wait_for_rare_firings:
            text = (
                f"Enabled, but never fired in {averages.runs:,} runs to time {end:.3g}: {quoted(idle)}. The results "
                f"leave out what follows such a firing. For a rare event, use {option('method', 'rare')} or {exact}."
            )
            notes.append(warning(text))
        notes += self.rule.notes(result.__getitem__, averages.runs) if complete else ()
        details = {"length": end, "warm_up": end - KEPT * length, "settled": not moving, "firings": averages.steps}
        return replace(result, seed=self.seed, notes=(*notes, *result.notes), complete=complete, details=details)
