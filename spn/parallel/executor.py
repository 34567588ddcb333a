"""Threads, processes and clusters share this interface."""

import threading
from collections.abc import Callable, Generator, Iterable
from typing import Any, Protocol

import numpy as np

HEARTBEAT = 0.05  # seconds


class StopEvent(threading.Event):
    """This event is set when nobody waits for a task any more. Compiled code polls its `flag`."""

    def __init__(self) -> None:
        super().__init__()
        self.flag = np.zeros(1, np.int64)

    def set(self) -> None:
        self.flag[0] = 1
        super().set()


Task = Callable[[Any, StopEvent], Any]  # A task must pickle, as must its items and values, to leave this process.
Results = Generator[tuple[int, Any] | None]


class Executor(Protocol):
    def results(self, task: Task, items: Iterable[Any]) -> Results:
        """Yield the index of each item with its `task(item, stop)`, and None after each `HEARTBEAT` of waiting.

        A task's error is raised here. Closing the generator abandons the tasks that are left.
        """
