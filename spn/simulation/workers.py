"""What the special methods share: a machine for each thread, and batches played in order."""

import threading
from collections.abc import Callable, Generator, Iterable
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from typing import Any, TypeVar

import numpy as np

from ..errors import Cancelled
from ..results import Floats, OnProgress
from .batches import Threads
from .compiler.program import Program
from .runtime.abi import Record
from .runtime.context import Machine
from .runtime.diagnostics import explain
from .runtime.loader import EXTENDED, load_kernel

Item = TypeVar("Item")


class Block:
    """One record for the kernel, with the arrays that it points to."""

    def __init__(self, kind: type[Record], /, **fields: Any) -> None:
        self._memory = np.zeros(1, kind.dtype())
        self.address: int = self._memory.ctypes.data
        self.arrays: dict[str, Any] = {}
        self.set(**fields)

    def set(self, **fields: Any) -> None:
        for name, value in fields.items():
            if isinstance(value, Block | np.ndarray):
                self.arrays[name] = value
                value = value.address if isinstance(value, Block) else value.ctypes.data
            self._memory[0][name] = value

    def __getitem__(self, name: str) -> Any:
        return self.arrays[name] if name in self.arrays else self._memory[0][name].item()


class WorkerPool:
    """The threads of one job, with its seed and its hooks."""

    def __init__(
        self, seed: int, jobs: int | None, progress: OnProgress | None, cancel: threading.Event | None
    ) -> None:
        self.seed, self.jobs, self.progress, self.cancel = seed, jobs, progress, cancel
        with ThreadPoolExecutor(1) as other:  # so that on first use both parts compile at once
            engine = other.submit(load_kernel, None, cancel)
            self._special = load_kernel(progress, cancel, EXTENDED)
        self.engine = engine.result()
        self._stop = np.zeros(1, np.int64)

    def quiet(self) -> "WorkerPool":
        """The same, for work that is not to be reported."""
        return WorkerPool(self.seed, self.jobs, None, self.cancel)

    def machine(self, program: Program, times: Floats, max_steps: int) -> Machine:
        machine = Machine(program, times, self.seed, max_steps, self._stop)
        if machine.state["error"]:
            raise explain(machine)
        return machine

    def call(self, name: str, machine: Machine, block: Block) -> int:
        return self._special.call(name, machine.address, block.address)

    def in_order(self, work: Callable[[range], Item], batches: Iterable[range]) -> Generator[Item]:
        """The outcome of each batch. Raises `Cancelled` soon after `cancel` is set."""
        try:
            with (
                closing(Threads(self.jobs)) as threads,
                closing(threads.in_order(work, batches, lambda: self._stop.fill(1))) as outcomes,
            ):
                for outcome in outcomes:
                    if self.cancel is not None and self.cancel.is_set():
                        raise Cancelled()
                    if outcome is not None:
                        yield outcome
        finally:
            self._stop[0] = 0

    def alone(self, work: Callable[[], Item]) -> Item:
        """One piece of work, done where it can be cancelled."""
        (outcome,) = self.in_order(lambda _: work(), [range(1)])
        return outcome


def per_thread(make: Callable[[], Item]) -> Callable[[], Item]:
    """A function that gives each thread its own."""
    local = threading.local()

    def own() -> Item:
        if not hasattr(local, "item"):
            local.item = make()
        item: Item = local.item
        return item

    return own


def batches_of(start: int, stop: int, size: int) -> Generator[range]:
    for first in range(start, stop, size):
        yield range(first, min(first + size, stop))
