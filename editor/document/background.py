"""Short jobs that must not hold the window up, such as checking a large net."""

from collections.abc import Callable
from concurrent.futures import Future
from contextlib import suppress
from threading import Thread
from typing import Any

from PySide6.QtCore import QObject, Qt, QTimer, Signal

_HEAD_START_MS = 20  # in which the window shows an edit, before it has to share Python with the job


class LatestJob(QObject):
    """This runs one job at a time on a thread, and reports only on the job that was asked for last."""

    done = Signal(object)
    _finished = Signal(object)

    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.busy = False
        self._wanted: Callable[[], Any] | None = None
        self._head_start = QTimer(self, singleShot=True, interval=_HEAD_START_MS)
        self._head_start.timeout.connect(self._begin)
        self._finished.connect(self._report, Qt.ConnectionType.QueuedConnection)

    def start(self, job: Callable[[], Any]) -> None:
        self._wanted = job
        if not self.busy:
            self.busy = True
            self._head_start.start()

    def _begin(self) -> None:
        self.busy = self._wanted is not None
        if self._wanted is not None:
            Thread(target=self._work, args=(self._wanted,), daemon=True).start()

    def cancel(self) -> None:
        self._wanted = None

    def _work(self, job: Callable[[], Any]) -> None:
        outcome: Future[Any] = Future()
        try:
            outcome.set_result(job())
        except Exception as error:
            outcome.set_exception(error)
        with suppress(RuntimeError):  # the owner was closed meanwhile
            self._finished.emit((job, outcome))

    def _report(self, finished: tuple[Callable[[], Any], Future[Any]]) -> None:
        job, outcome = finished
        self.busy = False
        if job is self._wanted:
            self._wanted = None
            self.done.emit(outcome.result())
        elif self._wanted is not None:
            self.start(self._wanted)
