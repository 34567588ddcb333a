"""The library's notes and errors in the editor's terms, with its fields in place of keywords."""

from collections.abc import Iterable
from typing import Any

from spn.methods import METHODS, OPTIONS
from spn.notes import Note

_TITLES = {name: option.title for name, option in OPTIONS.items()} | {"steady": "Steady state", "client": "Scheduler"}


def as_field(name: str, value: Any) -> str:
    """Spell an option of the library as the field that sets it."""
    if name == "excerpt":  # A caret under a formula lines up only in a terminal.
        return f" At column {value[2]} of: {value[0]}"
    if name == "set":
        return "the table of parameters"
    if name == "method" and value in METHODS:
        return f"the method “{METHODS[value].title}”"
    title = _TITLES.get(name, name.capitalize().replace("_", " "))
    return f"“{title}”" if value is None else f"“{title}: {value}”"


def for_editor(message: str) -> str:
    note = Note(message)
    return "Warning: " * note.is_warning + note.spelled(as_field)


def worth_showing(notes: Iterable[str]) -> list[str]:
    """Put warnings first, and leave out the notes on defaults and on stopping, which the window shows anyway."""
    kept = [note for note in map(Note, dict.fromkeys(notes)) if note.code not in ("default", "stopped")]
    return [for_editor(note) for note in sorted(kept, key=lambda note: not note.is_warning)]
