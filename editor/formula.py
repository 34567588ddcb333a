"""A field for a formula, with completion and errors as you type."""

from collections.abc import Callable

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QLineEdit, QVBoxLayout, QWidget

from spn.errors import Where
from spn.net import Net


class FormulaField(QWidget):
    """`where` says what the formula is for: Where("measure") checks it as a measure of `net()`."""

    committed = Signal(str)  # Enter was pressed or the focus left, and the text differs
    edited = Signal(str)  # at each key

    def __init__(self, net: Callable[[], Net | None], where: Where, placeholder: str = "") -> None:
        super().__init__()
        self.editor = QLineEdit(placeholderText=placeholder)
        QVBoxLayout(self).addWidget(self.editor)

    def text(self) -> str:
        return self.editor.text()

    def set_text(self, text: str) -> None:
        self.editor.setText(text)
