"""Typing on the canvas itself: a name, a rate or delay, a weight or a note."""

from collections.abc import Callable

from PySide6.QtCore import QObject, QPoint
from PySide6.QtWidgets import QApplication

from spn.errors import Where
from spn.net import Net, Point, edits

from ..widgets.fields import TextBox
from ..widgets.formula import FormulaBox
from .view import NetView


class InlineEditor(QObject):
    def __init__(self, canvas: NetView) -> None:
        super().__init__(canvas)
        self._canvas = canvas
        self.box: TextBox | None = None
        canvas.view_moved.connect(self._accept)
        canvas.caption_wanted.connect(self._write_caption)
        canvas.mode_changed.connect(lambda: self.dismiss() if canvas.playing else None)
        canvas.document.changed.connect(self.dismiss)
        canvas.scope.moved.connect(self.dismiss)

    def edit(self, id: str, *, formula: bool = False, typed: str = "") -> None:
        """Edit an element's name, weight or text; with `formula`, a transition's rate or delay, or a block's count."""
        net, scene = self._canvas.scope.net, self._canvas.net_scene
        kind = edits.kind_of(net, id)
        element = edits.table(net, kind)[id]
        self._canvas.select([id])
        if kind == "caption":
            self._open_caption(element.text, element.position, lambda net, text: _with_caption(net, id, text))
            return
        if kind == "arc" and element.kind == "reset":
            return
        is_timed = formula and kind == "transition" and element.timing != "immediate"
        field = "weight" if kind == "arc" else "formula" if is_timed else "name"
        field = "count" if formula and kind == "instance" else field
        box = TextBox() if field == "name" else FormulaBox(lambda: self._canvas.scope.seen)
        width = 300 if field == "formula" else 140
        corner = self._canvas.pixel_at(scene.text_spot(id, int(is_timed))) - QPoint(width // 2, box.height() // 2)

        def make(net: Net, text: str) -> Net:
            return edits.set_field(net, Where(kind, id, field), text or ("1" if field == "weight" else ""))

        box.set_text(scene.nodes[id].node.label if field == "name" else getattr(element, field))
        self._open(box, corner, width, "Rename" if field == "name" else f"Change {field}", make)
        if typed:
            box.insertPlainText(typed)

    def ask(self, placeholder: str, spot: Point, take: Callable[[str], object]) -> None:
        """Ask for a word at this point. Enter hands it over, even an empty one, and Escape does not."""
        box, width = TextBox(placeholder), 220
        box.finished.connect(lambda accepted: accepted and not box.text() and take(""))
        box.committed.connect(take)
        self._open(
            box, self._canvas.pixel_at(spot) - QPoint(width // 2, box.height() // 2), width, "", lambda net, _: net
        )

    def _write_caption(self, spot: Point) -> None:
        self._open_caption("", spot, lambda net, text: edits.add_caption(net, text, spot)[0])

    def _open_caption(self, text: str, spot: Point, make: Callable[[Net, str], Net]) -> None:
        box = TextBox("Shift+Enter starts a new line", lines=True)
        box.set_text(text)
        self._open(box, self._canvas.pixel_at(spot), 300, "Edit note" if text else "Add note", make)

    def _open(self, box: TextBox, corner: QPoint, width: int, action: str, make: Callable[[Net, str], Net]) -> None:
        self._accept()
        canvas, self.box = self._canvas, box
        box.setParent(canvas)
        box.setFixedWidth(width)
        box.move(max(4, min(corner.x(), canvas.width() - width - 4)), max(4, min(corner.y(), canvas.height() - 40)))
        box.committed.connect(lambda text: canvas.scope.attempt(action, lambda net: make(net, text)))
        box.finished.connect(self.dismiss)
        box.left.connect(self.dismiss)
        box.show()
        box.start_typing()

    def _accept(self) -> None:
        if self.box is not None:
            self.box.commit()
            self.dismiss()

    def dismiss(self) -> None:
        """Close without taking what was typed."""
        box, self.box = self.box, None
        if box is not None:
            box.blockSignals(True)
            if QApplication.focusWidget() is box:
                self._canvas.setFocus()
            box.hide()
            box.deleteLater()


def _with_caption(net: Net, id: str, text: str) -> Net:
    return edits.update(net, [id], text=text) if text else edits.delete(net, [id])
