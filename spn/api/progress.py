"""Progress bars for a terminal and for a notebook."""

import html
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from typing import Any

from ..notes import printable

Show = Callable[[Any], None]  # It is given a `Progress`.

_PERIOD = 0.2  # seconds between the updates of a notebook


def progress_bar(title: str) -> AbstractContextManager[Show]:
    shell = sys.modules["IPython"].get_ipython() if "IPython" in sys.modules else None
    return _notebook_bar(title) if hasattr(shell, "kernel") else terminal_bar(title)


@contextmanager
def terminal_bar(title: str, notice: Callable[[], str] = str) -> Iterator[Show]:
    """Whatever `notice` returns is shown in place of the job's own message."""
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
        task = bar.add_task(printable(title), total=None)

        def show(report: Any) -> None:
            text = notice() or (f"{title}: {report.message}" if report.message else title)
            total = None if report.fraction is None else 1.0
            bar.update(task, description=printable(text), total=total, completed=report.fraction or 0.0)

        yield show


@contextmanager
def _notebook_bar(title: str) -> Iterator[Show]:
    """Plain HTML needs no widgets, so it works in any notebook."""
    from IPython.display import HTML, display

    handle, last = display(HTML(f"<progress></progress> {html.escape(title)}"), display_id=True), 0.0

    def show(report: Any) -> None:
        nonlocal last
        if time.monotonic() - last > _PERIOD:
            last, value = time.monotonic(), "" if report.fraction is None else f' value="{report.fraction:.3f}"'
            handle.update(HTML(f"<progress{value}></progress> {html.escape(f'{title}: {report.message}')}"))

    try:
        yield show
    finally:
        handle.update(HTML(""))
