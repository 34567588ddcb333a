"""The flat look of the widgets.

A widget picks a variant with the property `kind`: a label may be "muted", "heading", "title", "warning" or "error",
and a push button "primary".
"""

from dataclasses import asdict
from string import Template
from typing import TYPE_CHECKING, Any

from PySide6.QtWidgets import QProxyStyle, QStyle

if TYPE_CHECKING:
    from .theme import Theme

_SHEET = """
QMainWindow::separator { background: $border; width: 1px; height: 1px; }
QToolBar { background: $surface; border: none; spacing: 2px; padding: 4px 6px; }
QToolButton { border: none; border-radius: 5px; padding: 4px; background: transparent; }
QToolButton:hover { background: $hover; }
QToolButton:checked, QToolButton:pressed { background: $selection; }
QLabel[kind="muted"] { color: $muted; }
QLabel[kind="warning"] { color: $warning; }
QLabel[kind="error"] { color: $error; }
"""


class FlatStyle(QProxyStyle):
    def __init__(self) -> None:
        super().__init__("Fusion")

    def styleHint(self, hint: QStyle.StyleHint, option: Any = None, widget: Any = None, returnData: Any = None) -> int:
        if hint == QStyle.StyleHint.SH_DialogButtonBox_ButtonsHaveIcons:
            return 0
        return super().styleHint(hint, option, widget, returnData)


def style_sheet(theme: "Theme") -> str:
    return Template(_SHEET).substitute(asdict(theme))
