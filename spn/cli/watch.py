"""Watching a long job from the terminal: a progress bar, and Ctrl-C as a request to stop."""

import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager
from typing import TYPE_CHECKING

from . import terminal

if TYPE_CHECKING:
    from ..results import OnProgress, Progress

_LOG_PERIOD = 30.0  # seconds between progress lines where there is no terminal
_ECHO = 0.3  # a wrapper such as `timeout` delivers one interrupt twice within this many seconds


@contextmanager
def watching(title: str) -> Iterator[tuple["OnProgress", threading.Event]]:
    """Yield `progress` and `cancel` for a long job. Ctrl-C sets `cancel`; a second one raises KeyboardInterrupt."""
    cancel = threading.Event()
    with _interrupts(cancel), _bar(title, cancel) if sys.stderr.isatty() else _log(title) as progress:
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
def _bar(title: str, cancel: threading.Event) -> Iterator["OnProgress"]:
    from rich import progress as bars
    from rich.console import Console
    from rich.table import Column

    columns = (
        bars.SpinnerColumn(),
        bars.BarColumn(bar_width=20),
        bars.TaskProgressColumn(),
        bars.TimeRemainingColumn(compact=True),
        bars.TextColumn("{task.description}", markup=False, table_column=Column(no_wrap=True, ratio=1)),
    )
    console = Console(stderr=True)
    with bars.Progress(*columns, console=console, transient=True, expand=True, redirect_stdout=False) as bar:
        task = bar.add_task(terminal.printable(title), total=None)

        def show(report: "Progress") -> None:
            text = f"{title}: {report.message}" if report.message else title
            text = "Stopping. Press Ctrl-C again to quit at once." if cancel.is_set() else text
            total = None if report.fraction is None else 1.0
            bar.update(task, description=terminal.printable(text), total=total, completed=report.fraction or 0.0)

        yield show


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
