"""Delivering a command's results, so that an output that fails costs neither the others nor the work."""

import os
import sys
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from .._util.atomic import WriteError
from .._util.host import cache_folder
from ..errors import SpnError
from . import terminal

BROKEN_PIPE = 141  # what a shell reports for a program that SIGPIPE ended
LONG_RUN = 3.0  # seconds, after which even a reader that has left may want the result
_WHOLE = (".json", ".csv")  # These hold all the numbers.


class Delivery:
    """Make one before the work begins. It reports each failure at once, and `finish` gives the exit status."""

    def __init__(self, prog: str) -> None:
        self.prog, self.status = prog, 0
        self.printing = True  # until standard output fails
        self._started, self._has_files, self._is_kept = time.monotonic(), False, False

    def print(self, report: Callable[[], object], *, whole: bool = False) -> None:
        """Call `report`, which prints. `whole` says that it prints all the numbers."""
        if not self.printing:
            return
        try:
            report()
            sys.stdout.flush()
            self._is_kept |= whole
        except OSError as error:
            self.printing = False
            terminal.discard(sys.stdout)
            if not terminal.is_broken_pipe(error):
                self.fail(SpnError(f"Cannot write the standard output: {error.strerror or error}."))

    def print_json(self, data: Callable[[], Any]) -> None:
        self.print(lambda: terminal.print_json(data()), whole=True)

    def write(self, path: str | Path, save: Callable[[Any], object], *, whole: bool = True) -> None:
        """Call `save(path)`. A table counts as a copy of the result, unless `whole` is false."""
        self._has_files = True
        try:
            save(path)
        except SpnError as error:
            self.fail(error)
        except OSError as error:
            self.fail(WriteError(f"Cannot write '{path}': {error.strerror or error}."))
        else:
            self._is_kept |= whole and Path(path).suffix.lower() in _WHOLE
            terminal.wrote(path)

    def fail(self, error: SpnError) -> None:
        terminal.error(error.message, self.prog)
        self.status = max(self.status, error.exit_status)

    def finish(self, save: Callable[[Path], object] | None, suffix: str = ".json") -> int:
        """Let `save` write the whole result to the cache, if a failure has left no copy of it."""
        unread = not self.printing and not self._has_files
        wanted = self.status or (unread and time.monotonic() - self._started > LONG_RUN)
        if wanted and not self._is_kept and save is not None:
            self._rescue(save, suffix)
        return self.status or (BROKEN_PIPE if unread else 0)

    def _rescue(self, save: Callable[[Path], object], suffix: str) -> None:
        from tempfile import gettempdir

        name = f"{self.prog}-{time.strftime('%Y%m%d-%H%M%S')}-{os.urandom(2).hex()}{suffix}"
        for folder in (lambda: cache_folder() / "results", lambda: Path(gettempdir())):  # One disk may be full.
            with suppress(OSError, WriteError):
                folder().mkdir(parents=True, exist_ok=True)
                save(folder() / name)
                terminal.note(f"So that it is not lost, the result was saved in {folder() / name}")
                return
        terminal.note("The result could not be saved in the cache or the temporary folder either.")


def as_json(data: Callable[[], Any]) -> Callable[[Path], None]:
    """Return a function that saves the data as --json prints it."""
    from ..reporting.tables import json_chunks, write_text

    return lambda path: write_text(path, json_chunks(data()))
