"""Watching a long job from the terminal: a progress bar, and Ctrl-C as a request to stop."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from ..api.progress import terminal_bar
from . import terminal

if TYPE_CHECKING:
    from ..results import OnProgress, Progress

_LOG_PERIOD = 30.0  # seconds between progress lines where there is no terminal
_ECHO = 0.3  # a wrapper such as `timeout` delivers one interrupt twice within this many seconds


@contextmanager
def watching(title: str) -> Iterator[tuple["OnProgress", threading.Event]]:
    """Yield `progress` and `cancel` for a long job. Ctrl-C sets `cancel`; a second one raises KeyboardInterrupt."""
    cancel = threading.Event()

    def notice() -> str:
        return "Stopping. Press Ctrl-C again to quit at once." * cancel.is_set()

    with _interrupts(cancel), terminal_bar(title, notice) if sys.stderr.isatty() else _log(title) as progress:
        yield progress, cancel


@contextmanager
def _interrupts(cancel: threading.Event) -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    first = 0.0

    def interrupt(*_: object) -> None:
        nonlocal first
        if not cancel.is_set():
            first = time.monotonic()
            cancel.set()
        elif time.monotonic() - first > _ECHO:
            raise KeyboardInterrupt

    previous = signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def _log(title: str) -> Iterator["OnProgress"]:
    last, told = time.monotonic(), False

    def show(report: "Progress") -> None:
        nonlocal last, told
        if report.compiling:
            if not told:
                terminal.note(report.message)
            last, told = time.monotonic(), True
        elif time.monotonic() - last > _LOG_PERIOD:
            last = time.monotonic()
            done = "" if report.fraction is None else f" {report.fraction:.0%}"
            terminal.note(f"{title}:{done} {report.message}".rstrip())

    yield show
