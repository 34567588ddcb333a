"""Runs tasks that release Python's global lock, as the simulation kernel does, on this machine's cores."""

from collections import deque
from collections.abc import Iterable
from concurrent.futures import Future, ThreadPoolExecutor, wait
from itertools import islice
from typing import Any

from .._util.host import core_count
from .executor import HEARTBEAT, Results, StopEvent, Task


class ThreadExecutor:
    """Results come in the order of the items, which are read as needed and so may be endless."""

    def __init__(self, jobs: int | None) -> None:
        self.threads = jobs or core_count()
        self._pool = ThreadPoolExecutor(self.threads, "spn")

    def results(self, task: Task, items: Iterable[Any]) -> Results:
        stop, pending = StopEvent(), deque[Future[Any]]()
        futures = (self._pool.submit(lambda i, item: (i, task(item, stop)), *each) for each in enumerate(items))
        try:
            while True:
                pending.extend(islice(futures, 2 * self.threads + 1 - len(pending)))
                if not pending:
                    return
                yield pending.popleft().result() if wait([pending[0]], HEARTBEAT).done else None
        finally:
            if pending:
                stop.set()
                wait([future for future in pending if not future.cancel()])
