"""What reading or writing a file assumed or dropped, gathered into a few sentences."""

from collections.abc import Collection

from ..notes import Note, listed
from .xml_reading import shown

_MOST_NOTES = 50


def listing(names: Collection[str], most: int = 5) -> str:
    """List names from a file, which may be of any length."""
    return listed((shown(name, 40) for name in names), most)


class FileNotes:
    def __init__(self, untimed: bool = False) -> None:
        self.untimed = untimed  # the file's timing is being dropped
        self._subjects: dict[str, dict[str, None]] = {}

    def add(self, text: str, subject: str | None = None) -> None:
        """Add a sentence or, without its full stop, a remark that is followed by the list of its subjects."""
        subjects = self._subjects.setdefault(text, {})
        if subject is not None:
            subjects[subject] = None

    def on_timing(self, text: str, subject: str | None = None) -> None:
        """Add a note that has no bearing once the timing is dropped."""
        if not self.untimed:
            self.add(text, subject)

    def sentences(self) -> tuple[str, ...]:
        said = [f"{text}: {listing(subjects)}." if subjects else text for text, subjects in self._subjects.items()]
        if len(said) > _MOST_NOTES:
            said[_MOST_NOTES:] = [f"{len(said) - _MOST_NOTES:,} more notes are not shown."]
        return tuple(map(Note, said))
