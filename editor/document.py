"""An open net with its file and its history. Every edit goes through `Document.edit`."""

from pathlib import Path

from PySide6.QtCore import QObject, Signal
from PySide6.QtGui import QUndoCommand, QUndoStack

from spn.net import Net

from .change import Change

__all__ = ["Change", "Document"]


class Document(QObject):
    """`net` is replaced at each change and never altered, so another thread may keep the one it was given."""

    changed = Signal(Change)
    file_changed = Signal()  # the path, the title or whether there is unsaved work

    def __init__(self, net: Net | None = None, path: Path | None = None, title: str = "Untitled") -> None:
        super().__init__()
        self.net = Net() if net is None else net
        self.path = path
        self._title = title
        self.undo_stack = QUndoStack(self)
        self.undo_stack.cleanChanged.connect(self.file_changed)

    @property
    def title(self) -> str:
        return self.path.name if self.path else self._title

    @property
    def modified(self) -> bool:
        return not self.undo_stack.isClean()

    def edit(self, text: str, new_net: Net) -> bool:
        """Make `new_net`, a changed copy of `net`, the net, as one undo step. False if nothing differs."""
        change = Change.between(self.net, new_net)
        if change:
            self.undo_stack.push(_Step(self, text, change))
        return bool(change)

    def _apply(self, change: Change) -> None:
        self.net = change.applied_to(self.net)
        self.changed.emit(change)


class _Step(QUndoCommand):
    def __init__(self, document: Document, text: str, change: Change) -> None:
        super().__init__(text)
        self._document, self._change = document, change

    def redo(self) -> None:
        self._document._apply(self._change)

    def undo(self) -> None:
        self._document._apply(self._change.reversed())
