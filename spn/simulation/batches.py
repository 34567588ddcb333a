"""Batches of runs: the unit of threads, progress, cancelling and cluster tasks.

Which runs a batch holds depends on the job alone, and batches are merged in order, so the numbers do not depend on
who works on them.
"""

import threading
from collections import deque
from collections.abc import Callable, Generator, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor, wait
from contextlib import closing
from dataclasses import dataclass
from itertools import islice
from typing import Protocol, TypeVar

import numpy as np

from .._util.host import core_count
from ..errors import InputError
from ..model import Model
from ..model.binding import bind
from ..net import Net
from ..results import Floats
from .compiler.program import compile_model
from .runtime.abi import OUT_OF_CLOCKS
from .runtime.context import Machine
from .runtime.diagnostics import explain
from .runtime.fast_paths import MAX_STEPS, choose_fast_path
from .runtime.loader import load_kernel

Item = TypeVar("Item")

DEFAULT_MAX_FIRINGS = 10**8  # in one run
MAX_CELLS = 10**7  # output times x (places + transitions + measures)
SUBSAMPLES = 20
HEARTBEAT = 0.05  # seconds
_PILOT_STEPS = 20_000
_BATCH_STEPS = 2_000_000


@dataclass(frozen=True, eq=False)
class SimulationJob:
    """All that a worker needs, in a form that can be sent to another machine."""

    net: Net
    times: Floats
    seed: int
    max_firings: int = DEFAULT_MAX_FIRINGS
    keep_samples: bool = False


@dataclass(eq=False)
class Tally:
    """Sums over runs, laid out as in `records.State`."""

    runs: int
    steps: int
    changes: Floats
    sums: Floats
    samples: Floats | None = None  # of one batch: [run, measure] at the last time

    def add(self, other: "Tally") -> None:
        self.runs += other.runs
        self.steps += other.steps
        self.changes += other.changes
        self.sums += other.sums


class Runner:
    """Plays batches of one job, from any number of threads."""

    def __init__(self, job: SimulationJob, model: Model | None = None) -> None:
        self.job, self.model = job, model or bind(job.net)
        curves = len(self.model.places) + len(self.model.transitions) + len(self.model.measures)
        if curves * len(job.times) > MAX_CELLS:
            raise InputError(
                f"{curves:,} curves at {len(job.times):,} times pass the limit of {MAX_CELLS:,} values. "
                f"Use at most {MAX_CELLS // curves:,} points."
            )
        self.program = compile_model(self.model, load_kernel())
        self._abreast = choose_fast_path(self.program, job.keep_samples)
        self.grain = self._abreast.runs if self._abreast else 1  # of a good batch size
        self._stop = np.zeros(1, np.int64)
        self._local = threading.local()

    def stop(self) -> None:
        """Make every batch under way, and every later one, raise `Cancelled`."""
        self._stop[0] = 1

    def machine(self) -> Machine:
        """The calling thread's own."""
        if not hasattr(self._local, "machine"):
            machine = Machine(self.program, self.job.times, self.job.seed, self.job.max_firings, self._stop)
            if machine.state["error"]:
                raise explain(machine)
            self._local.machine = machine
        own: Machine = self._local.machine
        return own

    def play(self, batch: range) -> Tally:
        machine = self.machine()
        samples = np.zeros((len(batch) if self.job.keep_samples else 0, len(self.model.measures)))
        abreast = self._abreast if 2 * len(batch) >= self.grain else None
        while True:
            sums = {name: np.zeros_like(machine.arrays[name]) for name in ("tally", "sums", "levels")}
            machine.attach(**sums, samples=samples)
            machine.set(first_run=batch.start, run_count=len(batch), total_steps=0, keep_samples=self.job.keep_samples)
            if abreast:
                if abreast.play(machine):
                    break
                abreast = None
            elif not (error := machine.call("run_batch")):
                break
            elif error != OUT_OF_CLOCKS or not machine.add_clocks():
                raise explain(machine)
        steps = int(machine.state["total_steps"])
        return Tally(len(batch), steps, sums["tally"], sums["sums"], samples if self.job.keep_samples else None)


class Executor(Protocol):
    def tallies(self, runner: Runner, batches: Iterator[range]) -> Generator[Tally | None]:
        """The tally of each batch, in order, with a None at least every `HEARTBEAT` while waiting.

        `batches` may be very long, so it is read as needed. Closing the generator abandons the rest.
        """


class Threads:
    """This machine's cores. The kernel runs without the GIL."""

    def __init__(self, jobs: int | None = None) -> None:
        self.jobs = jobs or core_count()
        self._pool = ThreadPoolExecutor(self.jobs, "spn")

    def tallies(self, runner: Runner, batches: Iterator[range]) -> Generator[Tally | None]:
        return self.in_order(runner.play, batches, runner.stop)

    def in_order(
        self, work: Callable[[range], Item], batches: Iterable[range], abandon: Callable[[], None]
    ) -> Generator[Item | None]:
        batches = iter(batches)
        pending: deque[Future[Item]] = deque()
        try:
            while True:
                room = 2 * self.jobs + 1 - len(pending)
                pending.extend(self._pool.submit(work, batch) for batch in islice(batches, room))
                if not pending:
                    return
                yield pending.popleft().result() if wait([pending[0]], HEARTBEAT).done else None
        finally:
            if pending:
                abandon()
                for future in pending:
                    future.cancel()

    def close(self) -> None:
        self._pool.shutdown()


def subsample_ends(runs: int, grain: int = 1) -> list[int]:
    """Small subsamples are rounded to the grain, since no batch crosses the end of one."""
    grain = grain if 2 * grain < runs < 16 * SUBSAMPLES * grain else 1
    return sorted(({runs * k // SUBSAMPLES // grain * grain for k in range(1, SUBSAMPLES)} | {runs}) - {0})


def play_all(runner: Runner, runs: int, jobs: int | None, remote: Executor | None = None) -> Generator[Tally | None]:
    """The tally of each batch of `runs` runs, in order, with a None at least every `HEARTBEAT`.

    A few pilot batches show how long a run is, which sets the size of the others.
    """
    ends = subsample_ends(runs, runner.grain)

    def batch(start: int, size: int) -> range:
        return range(start, min(start + size, next(end for end in ends if end > start)))

    def rest(start: int, largest: int, grain: int) -> Iterator[range]:
        while start < runs:
            wanted = min(largest, max(start // 4, largest // 32, 1))
            yield (following := batch(start, wanted + -(start + wanted) % grain))
            start = following.stop

    model = runner.model
    size = len(model.places) + len(model.transitions)
    per_run = 3 + size // 8 + len(model.measures) * len(runner.job.times) // 32  # in steps, roughly
    done = work = 0
    with closing(Threads(jobs)) as threads:
        while done < runs and work < _PILOT_STEPS:
            with closing(threads.tallies(runner, iter([batch(done, 1 + 7 * done)]))) as pilot:
                for tally in pilot:
                    if tally is not None:
                        done, work = done + tally.runs, work + tally.steps + per_run * tally.runs
                    yield tally
        largest = max(1, max(_BATCH_STEPS, 16 * size * len(runner.job.times)) * done // work)
        grain = runner.grain if work < MAX_STEPS * done // 2 else 1
        yield from (remote or threads).tallies(runner, rest(done, largest, grain))
