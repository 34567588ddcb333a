"""Many independent jobs, on this machine's cores or on a Dask cluster.

The solvers hold the GIL, so further cores need processes. These are plain subprocesses: `multiprocessing` would
from ..notes import option
from ..notes import option
import the user's script again in each. They start only if the work lasts long enough to pay for them.
"""

import contextlib
import os
import pickle
import queue
import subprocess
import sys
import threading
from collections.abc import Callable, Generator, Iterable
from pathlib import Path
from typing import Any, TypeVar

from .._util.host import core_count
from ..errors import RunError
from ..notes import option

Item = TypeVar("Item")
Value = TypeVar("Value")

HEAD_START = 1.0  # seconds of work in this process before others join in
_HEARTBEAT = 0.05
_ONE_THREAD = dict.fromkeys(("OMP_NUM_THREADS", "OPENBLAS_NUM_THREADS", "MKL_NUM_THREADS"), "1")


def map_jobs(
    function: Callable[[Item, threading.Event], Value],
    items: Iterable[Item],
    *,
    jobs: int | None = None,
    client: Any = None,
    cancel: threading.Event | None = None,
) -> Generator[tuple[int, Value]]:
    """(index, function(item, cancel)) for each item, in the order of finishing. The function and items must pickle.

    The first error is raised. Once `cancel` is set the iteration ends, and jobs under way are dropped.
    """
    if client is None:
        cores = core_count()
        results = _Local(function, list(items)).results(min(jobs or cores, cores))
    else:
        from .cluster import ClusterExecutor

        results = ClusterExecutor(client).results(function, items)
    with contextlib.closing(results):
        for result in results:
            if result is not None:
                yield result
            if cancel is not None and cancel.is_set():
                return


class _Local:
    def __init__(self, function: Callable[[Any, threading.Event], Any], items: list[Any]) -> None:
        self.function, self.count = function, len(items)
        self.waiting: queue.SimpleQueue[tuple[int, Any]] = queue.SimpleQueue()
        for entry in enumerate(items):
            self.waiting.put(entry)
        self.finished: queue.SimpleQueue[tuple[int, Any] | BaseException] = queue.SimpleQueue()
        self.stop = threading.Event()
        self.helpers: list[subprocess.Popen[bytes]] = []
        self.hiring = threading.Lock()

    def results(self, jobs: int) -> Generator[tuple[int, Any] | None]:
        threads = [threading.Thread(target=self.work, args=(i > 0,), daemon=True) for i in range(min(jobs, self.count))]
        for thread in threads:
            thread.start()
        try:
            left = self.count
            while left:
                try:
                    result = self.finished.get(timeout=_HEARTBEAT)
                except queue.Empty:
                    yield None
                    continue
                if isinstance(result, BaseException):
                    raise result
                left -= 1
                yield result
        finally:
            with self.hiring:
                self.stop.set()
            for helper in self.helpers:
                helper.kill()
            for thread in threads:
                thread.join()

    def work(self, elsewhere: bool) -> None:
        try:
            if elsewhere:
                self.supervise()
            else:
                self.drain(lambda item: self.function(item, self.stop))
        except BaseException as error:
            self.finished.put(error)

    def drain(self, do: Callable[[Any], Any]) -> None:
        while not self.stop.is_set():
            try:
                index, item = self.waiting.get_nowait()
            except queue.Empty:
                return
            self.finished.put((index, do(item)))

    def supervise(self) -> None:
        self.stop.wait(HEAD_START)
        with self.hiring:
            if self.stop.is_set() or self.waiting.empty():
                return
            self.helpers.append(helper := _start_helper())
        with helper:
            _ask(helper, self.function)  # no job is taken before the helper is ready for it
            self.drain(lambda item: _ask(helper, item))


def _start_helper() -> subprocess.Popen[bytes]:
    """In a session of its own, so that Ctrl-C reaches only us."""
    paths = os.pathsep.join([str(Path(__file__).parents[2]), *filter(None, sys.path)])
    return subprocess.Popen(
        [sys.executable, "-P", "-c", f"from {__name__} import serve; serve()"],
        stdin=subprocess.PIPE,
        stdout=subprocess.PIPE,
        env=os.environ | _ONE_THREAD | {"PYTHONPATH": paths},
        start_new_session=True,
    )


def _ask(helper: subprocess.Popen[bytes], question: Any) -> Any:
    assert helper.stdin is not None and helper.stdout is not None
    try:
        pickle.dump(question, helper.stdin)
        helper.stdin.flush()
        value, error = pickle.load(helper.stdout)
    except (OSError, EOFError, pickle.UnpicklingError):
        raise RunError(f"A worker process died. It may have run out of memory: try fewer {option('jobs')}.") from None
    if error is not None:
        raise error
    return value


def serve() -> None:
    """A helper: reads a function, then items, and answers each. It ends as soon as its parent does."""
    answers, sys.stdout = sys.stdout.buffer, sys.stderr
    questions: queue.SimpleQueue[Any] = queue.SimpleQueue()

    def listen() -> None:
        try:
            while True:
                questions.put(pickle.load(sys.stdin.buffer))
        finally:
            os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    function = questions.get()
    answer: tuple[Any, Exception | None] = None, None
    while True:
        try:
            pickle.dump(answer, answers)
            answers.flush()
        except OSError:
            os._exit(0)
        try:
            answer = function(questions.get(), threading.Event()), None
        except Exception as error:
            answer = None, error
