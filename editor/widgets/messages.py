"""The library's notes and errors in the editor's terms, with its fields in place of keywords."""

import re
from collections.abc import Iterable
from typing import Any

from spn.methods import METHODS, OPTIONS
from spn.notes import Note

_TITLES = {name: option.title for name, option in OPTIONS.items()} | {"steady": "Steady state", "client": "Scheduler"}
_CARET = re.compile(r"\n +(.*)\n +\^ column (\d+)")  # A caret under a formula lines up only in a terminal.


def as_field(name: str, value: Any) -> str:
    """Spell an option of the library as the field that sets it."""
    if name == "set":
        return "the table of parameters"
    if name == "method" and value in METHODS:
        return f"the method “{METHODS[value].title}”"
    title = _TITLES.get(name, name.capitalize().replace("_", " "))
    return f"“{title}”" if value is None else f"“{title}: {value}”"


def for_editor(message: str) -> str:
    note = Note(message)
    return "Warning: " * note.is_warning + _CARET.sub(r" At column \2 of: \1", note.spelled(as_field))


def worth_showing(notes: Iterable[str]) -> list[str]:
    """Put warnings first, and leave out the notes on defaults and on stopping, which the window shows anyway."""
    kept = [note for note in map(Note, dict.fromkeys(notes)) if note.code not in ("default", "stopped")]
    return [for_editor(note) for note in sorted(kept, key=lambda note: not note.is_warning)]
