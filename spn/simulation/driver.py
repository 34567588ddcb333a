"""Every kind of Monte Carlo simulation runs on this driver: its batches, progress, cancelling and stopping rule.

Each run has its own random stream, the runs of a batch depend on the job alone, and batches are merged in order. So
the numbers do not depend on how many threads or machines share the work.
"""

import math
import threading
import time
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, closing
from copy import copy
from dataclasses import dataclass, fields
from itertools import islice
from typing import Any, ClassVar, Generic, TypeVar

from .._util.heartbeat import listening
from ..errors import InputError, SpnError, check_cancel
from ..model import Model
from ..parallel.cluster import ClusterExecutor
from ..parallel.executor import Executor, StopEvent
from ..parallel.threads import ThreadExecutor
from ..results import Estimate, Floats, OnProgress, Progress, Series
from ..run_settings import choose_jobs
from .compiler.program import compile_model
from .estimators import find_series, relative_half_width
from .runtime.abi import OUT_OF_CLOCKS
from .runtime.context import KernelContext
from .runtime.diagnostics import explain
from .runtime.loader import EXTENDED, load_kernel

Outcome = TypeVar("Outcome")

_REPORT_EVERY, _QUIET_SET_UP = 0.1, 0.5  # seconds


@dataclass(eq=False)
class BatchSimulator(ABC, Generic[Outcome]):
    """This task simulates batches of runs, in any number of threads. Another machine rebuilds it from its fields."""

    model: Model
    times: Floats
    seed: int
    max_firings: int
    batches_per_task: ClassVar[int] = 16  # On a cluster, one short batch would not pay for its journey.

    def __post_init__(self) -> None:
        self.idle: list[KernelContext] = []  # A thread takes one of these for each batch.
        self.compile()

    def __reduce__(self) -> tuple[type, tuple[Any, ...]]:
        return type(self), tuple(getattr(self, each.name) for each in fields(self))

    def compile(self) -> None:
        self.program = compile_model(self.model, load_kernel())

    def reconfigure(self, **changes: Any) -> None:
        """Change fields that the compiled program does not depend on."""
        vars(self).update(changes, idle=[])

    def new_context(self, stop: StopEvent) -> KernelContext:
        context = KernelContext(self.program, self.times, self.seed, self.max_firings, stop.flag)
        if context["error"]:
            raise explain(context)
        return context

    @abstractmethod
    def simulate(self, context: KernelContext, batch: range) -> Outcome | None:
        """Run the batch that the context has been set to. Return None if the kernel stopped with an error."""

    def recover(self, context: KernelContext) -> None:
        """Make room for the batch to be simulated again, or else raise the kernel's error."""
        if context["error"] != OUT_OF_CLOCKS or not context.add_clocks():
            raise explain(context)

    def __call__(self, batches: list[range], stop: StopEvent) -> list[Outcome | SpnError]:
        """An error ends the list. It counts only if the batches before it do not already satisfy the driver."""
        outcomes: list[Outcome | SpnError] = []
        try:
            context = self.idle.pop()
            context.set(stop=stop.flag)
        except IndexError:
            context = self.new_context(stop)
        try:
            for batch in batches:
                while (outcome := self.simulate(context.start_batch(batch), batch)) is None:
                    self.recover(context)
                outcomes.append(outcome)
        except SpnError as error:
            return [*outcomes, error]
        if not stop.is_set():  # A stop may have cut one of the context's hazard tables short.
            self.idle.append(context)
        return outcomes


class Driver:
    """Runs the batches of one job on threads, or on the cluster of a dask.distributed `client`."""

    def __init__(
        self, jobs: int | None, client: Any, progress: OnProgress | None, cancel: threading.Event | None
    ) -> None:
        self.threads = ThreadExecutor(choose_jobs(jobs))
        self.cluster = None if client is None else ClusterExecutor(client, ordered=True)
        self.progress, self.cancel, self._report_at = progress, cancel, 0.0

    def load_both_kernels(self) -> None:
        load_kernel(self.progress, self.cancel, EXTENDED)

    def aside(self) -> "Driver":
        """Return a driver for a small side job, which stays on this machine and is not reported."""
        driver = copy(self)
        driver.cluster = driver.progress = None
        return driver

    def run(
        self,
        simulator: BatchSimulator[Outcome],
        batches: Iterable[range],
        add: Callable[[Outcome], bool | None],
        describe: Callable[[], Progress | None] = lambda: None,
        *,
        local: bool = False,
    ) -> bool:
        """Give the outcome of each batch to `add`, in order, and tell whether it ended the loop by returning True.

        `describe` makes the progress reports. Soon after `cancel` is set, `Cancelled` is raised.
        """
        executor: Executor = self.threads if local or self.cluster is None else self.cluster
        size, batches = 1 if executor is self.threads else simulator.batches_per_task, iter(batches)
        with closing(executor.results(simulator, iter(lambda: list(islice(batches, size)), []))) as results:
            for result in results:
                for outcome in result[1] if result else ():
                    if isinstance(outcome, SpnError):
                        raise outcome
                    if add(outcome):
                        return True
                check_cancel(self.cancel)
                if self.progress and (began := time.monotonic()) >= self._report_at and (report := describe()):
                    self.progress(report)  # Reports take at most a tenth of the time.
                    self._report_at = began + max(_REPORT_EVERY, 10 * (time.monotonic() - began))
        return False


def setting_up(progress: OnProgress | None, cancel: threading.Event | None) -> AbstractContextManager[None]:
    """Within this, checking or compiling a net says so once it takes long, and can then be cancelled."""
    due = time.monotonic() + _QUIET_SET_UP

    def listen() -> None:
        nonlocal due
        if time.monotonic() >= due:
            check_cancel(cancel)
            if progress is not None:
                progress(Progress(None, "Setting up the net"))
            due = time.monotonic() + _REPORT_EVERY

    return listening(listen)


def batches_of(start: int, stop: int, size: int) -> Iterator[range]:
    return (range(first, min(first + size, stop)) for first in range(start, stop, size))


class StoppingRule:
    """Stops at a relative half-width of the confidence intervals, in the manner of Chow and Robbins (1965).

    It gives up at the first of the `limits` on work, or at the second while an estimate is still 0 or unbounded.
    """

    def __init__(self, model: Model, wanted: Mapping[str, float], limits: tuple[float, float] | None = None) -> None:
        for name, share in wanted.items():
            if not 0 < share < 1:
                raise InputError(f"The precision for '{name}' must lie between 0 and 1, such as 0.01, not {share:g}.")
        self.wanted, self.series = wanted, {name: find_series(model, name) for name in wanted}
        self.most_work, self.hopeless_work = limits or (math.inf, math.inf)
        self.relaxations = [(1, 0)]  # After so much work, an interval so many times wider will do: (times, work).
        self.reached: dict[str, float] = {}
        self.fraction = 0.0  # of the runs that seem to be needed

    def should_stop(self, estimate: Callable[[Series], Estimate], work: float, sound: bool = True) -> bool:
        """Judge the estimates so far. Unless the sample is `sound`, narrow intervals are not believed."""
        self.reached = {name: relative_half_width(estimate(series)) for name, series in self.series.items()}
        if not all(map(math.isfinite, self.reached.values())):
            self.fraction = 0.0
            return work >= self.hopeless_work
        worst = max(self.reached[name] / share for name, share in self.wanted.items())
        shares = (min((times / max(worst, times)) ** 2, work / due if due else 1.0) for times, due in self.relaxations)
        self.fraction = max(shares)
        return (sound and self.fraction == 1) or work >= self.most_work

    def notes(self, estimate: Callable[[Series], Estimate], runs: int) -> Iterator[str]:
        for name, share in self.wanted.items():
            if not (reached := relative_half_width(estimate(self.series[name]))) <= share:
                known = f"known to {100 * reached:.3g}%, not {100 * share:g}%"
                state = known if math.isfinite(reached) else "still 0, or has no finite interval"
                yield f"The precision was not reached: after {runs:,} runs '{name}' is {state}."
