"""The list of completions under a formula."""

from collections.abc import Sequence
from typing import Any

from PySide6.QtCore import QRect, Qt, Signal
from PySide6.QtGui import QColor, QPainter
from PySide6.QtWidgets import QListWidget, QListWidgetItem, QStyledItemDelegate, QWidget

from . import theme
from .completion import Completion

_DETAIL = Qt.ItemDataRole.UserRole + 1
_WIDTH, _GAP, _ROWS = 280, 5, 7
_STEPS = {Qt.Key.Key_Down: 1, Qt.Key.Key_Up: -1, Qt.Key.Key_PageDown: _ROWS, Qt.Key.Key_PageUp: -_ROWS}


class _CompletionRow(QStyledItemDelegate):
    def paint(self, painter: QPainter, option: Any, index: Any) -> None:
        super().paint(painter, option, index)
        taken = option.fontMetrics.horizontalAdvance(index.data()) + 14
        painter.setPen(QColor(theme.current().muted))
        painter.drawText(option.rect.adjusted(taken, 0, -4, 0), Qt.AlignmentFlag.AlignVCenter, index.data(_DETAIL))


class CompletionList(QListWidget):
    """It never takes the keyboard. A popup would, and in fast typing its grabs look like a loss of the focus."""

    taken = Signal(str)

    def __init__(self, box: QWidget) -> None:
        super().__init__(box)
        self._browsed = False
        self.setObjectName("completions")
        self.setWindowFlags(Qt.WindowType.ToolTip | Qt.WindowType.WindowDoesNotAcceptFocus)
        self.setAttribute(Qt.WidgetAttribute.WA_ShowWithoutActivating)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setItemDelegate(_CompletionRow(self))
        self.itemClicked.connect(lambda item: self.taken.emit(item.text()))

    def offer(self, found: Sequence[Completion], word: QRect, *, asked: bool) -> None:
        """Open under a word on the screen, or above it where there is no room."""
        self.clear()
        for completion in found:
            QListWidgetItem(completion.text, self).setData(_DETAIL, completion.detail)
        self.setCurrentRow(0)
        self._browsed = asked
        self.ensurePolished()
        height, room = min(len(found), _ROWS) * self.sizeHintForRow(0) + 6, self.screen().availableGeometry()
        top = word.bottom() + _GAP if word.bottom() + _GAP + height <= room.bottom() else word.top() - _GAP - height
        self.setGeometry(min(word.left(), room.right() - _WIDTH), top, _WIDTH, height)
        self.show()

    def steer(self, key: int) -> bool:
        """Act on a key that was pressed in the box. Return whether that has used it up."""
        is_enter = key in (Qt.Key.Key_Return, Qt.Key.Key_Enter)
        if step := _STEPS.get(Qt.Key(key)):
            self._browsed = True
            self.setCurrentRow(max(0, min(self.count() - 1, self.currentRow() + step)))
        elif key == Qt.Key.Key_Tab or (is_enter and self._browsed):
            self.taken.emit(self.currentItem().text())
        elif key == Qt.Key.Key_Escape or is_enter:
            self.hide()
            return not is_enter
        else:
            return False
        return True
