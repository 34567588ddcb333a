"""What the commands print: reports on standard output, notes and errors on standard error."""

import errno
import io
import os
import shlex
import shutil
import sys
from collections.abc import Iterable, Sequence
from typing import Any, TextIO

from ..notes import Note, as_keyword, printable
from ..reporting.numbers import number

_NARROWEST_TEXT = 12
_GAP = 2


def prepare_streams() -> None:
    """Make the standard streams take any character. Stand in for any that is closed, as under Windows's pythonw."""
    if sys.stdout is None:  # Writing to this one fails, so that a report is not lost unnoticed.
        sys.stdout = os.fdopen(os.open(os.devnull, os.O_RDONLY), "w")
    if sys.stderr is None:
        sys.stderr = os.fdopen(os.open(os.devnull, os.O_WRONLY), "w")
    for stream in (sys.stdout, sys.stderr):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="backslashreplace")


def say(text: str = "") -> None:
    print(printable(text))


def note(text: str) -> None:
    """Nobody reading the notes is no reason to lose the results."""
    try:
        print(printable(text), file=sys.stderr, flush=True)
    except OSError:
        discard(sys.stderr)


def is_broken_pipe(error: OSError) -> bool:
    """Tell whether the reader has left, which Windows reports as an invalid argument."""
    return isinstance(error, BrokenPipeError) or (sys.platform == "win32" and error.errno == errno.EINVAL)


def discard(stream: TextIO) -> None:
    """Send a dead standard stream nowhere, so that Python's last flush of it prints no traceback."""
    if stream in (sys.__stdout__, sys.__stderr__) or (stream is sys.stdout and sys.__stdout__ is None):
        os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def as_flag(name: str, value: Any = None) -> str:
    """Spell an option of the library as the commands' flag."""
    if name in ("check", "excerpt"):
        return as_keyword(name, value)
    flag = "--" + {"client": "scheduler", "columns": "column"}.get(name, name).replace("_", "-")
    if isinstance(value, list | dict):
        value = ",".join(map(str, value) if isinstance(value, list) else (f"{key}={x}" for key, x in value.items()))
    return flag if value is None or value is True else f"{flag} {shlex.quote(str(value))}"


def notes(texts: Iterable[str], prefix: str = "") -> None:
    """Print notes, with the warnings last, where they are seen."""
    for text in sorted(map(Note, texts), key=lambda text: text.is_warning):
        note(f"{'warning' if text.is_warning else 'note'}: {prefix}{text.spelled(as_flag)}")


def wrote(path: object) -> None:
    note(f"Wrote {path}")


def say_rest(count: int, advice: str, what: str = "more") -> None:
    """Say under a list that it leaves out `count` entries."""
    if count > 0:
        say(f"... and {count:,} {what}. {advice}")


def error(text: str, prog: str = "") -> None:
    text = Note(text).spelled(as_flag)
    note(f"{prog}: error: {text}" if prog else f"error: {text}")


def print_json(data: Any) -> None:
    from ..reporting.tables import json_chunks

    sys.stdout.writelines(json_chunks(data))


def padded(value: float, digits: int = 6) -> str:
    return number(value, digits, keep_zeros=True)


def print_table(
    headers: Sequence[str], rows: Sequence[Sequence[str]], *, text_columns: int = 1, optional: Sequence[int] = ()
) -> None:
    """Print a table whose first `text_columns` hold text, and the others numbers. Cells are shown literally.

    In a narrow terminal the `optional` columns go, in that order, and then text folds. A number is never cut.
    """
    from rich import box
    from rich.cells import cell_len
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    lines = [[" ".join(printable(cell).split()) for cell in row] for row in (headers, *rows)]
    widths = {i: max(cell_len(line[i]) for line in lines) for i in range(len(headers))}
    if sys.stdout.isatty():
        _fit(widths, shutil.get_terminal_size().columns, text_columns, optional)
    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, _GAP - 1, 0, 0))
    for i, width in widths.items():
        is_text = i < text_columns
        table.add_column(Text(lines[0][i]), justify="left" if is_text else "right", overflow="fold", max_width=width)
    for line in lines[1:]:
        table.add_row(*(Text(line[i]) for i in widths))
    console = Console(width=_span(widths) + _GAP, height=25, highlight=False)
    sys.stdout.flush()  # We flush and print, since rich would exit by itself on a broken pipe.
    with console.capture() as capture:
        console.print(table)
    print("\n".join(line.rstrip() for line in capture.get().splitlines()))


def _span(widths: dict[int, int]) -> int:
    return sum(widths.values()) + _GAP * (len(widths) - 1)


def _fit(widths: dict[int, int], room: int, text_columns: int, optional: Sequence[int]) -> None:
    for i in range(text_columns):
        if _span(widths) > room:
            widths[i] = min(widths[i], max(room // 3, widths[i] - (_span(widths) - room)))
    for i in optional:
        if _span(widths) > room:
            del widths[i]
    for i in range(text_columns):
        if _span(widths) > room and i in widths:
            widths[i] = min(widths[i], max(_NARROWEST_TEXT, widths[i] - (_span(widths) - room)))
