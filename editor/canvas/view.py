"""The view of one document."""

from collections.abc import Iterable, Mapping

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QGraphicsView

from ..document import Document


class Canvas(QGraphicsView):
    transition_clicked = Signal(str)
    selection_changed = Signal()

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document = document
        self.selection: list[str] = []

    def select(self, ids: Iterable[str]) -> None:
        self.selection = list(ids)

    def set_highlight(self, ids: Iterable[str]) -> None:
        """Mark these elements; none takes the marks away."""

    def set_shading(self, probabilities: Mapping[str, float] | None) -> None:
        """Shade places by their probability."""

    def set_game(self, marking: Mapping[str, int] | None, enabled: Iterable[str] = ()) -> None:
        """Show this marking and suspend editing; None ends the game."""

    def animate_firing(self, transition: str, milliseconds: int) -> None:
        """Move tokens through a transition."""
