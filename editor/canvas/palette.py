"""The palette of tools. A node can be dragged from it onto the canvas, or chosen and then clicked into place."""

from typing import NamedTuple

from PySide6.QtCore import QMimeData, QPoint, QSize, Qt, Signal
from PySide6.QtGui import QDrag, QMouseEvent
from PySide6.QtWidgets import QApplication, QToolBar, QToolButton

from ..widgets.icons import icon
from .library import LibraryMenu

MIME_TYPE = "application/x-spn-studio-tool"


class Tool(NamedTuple):
    title: str
    name: str
    icon: str
    key: str
    summary: str


TOOLS = {
    "select": Tool("Select", "Select", "select", "V", "Select and move things, and drag arcs out of nodes"),
    "place": Tool("Place", "Place", "place", "P", "A state, or a store of tokens"),
    "rate": Tool("Stochastic", "Stochastic transition", "rate", "S", "Fires at random, at a rate that may vary"),
    "delay": Tool("Delay", "Delay transition", "delay", "D", "Fires after a fixed delay, or one from a distribution"),
    "immediate": Tool("Immediate", "Immediate transition", "immediate", "I", "Fires as soon as it is enabled"),
    "normal": Tool("Arc", "Arc", "normal", "A", "Moves tokens"),
    "read": Tool("Read", "Read arc", "read", "Shift+A", "Needs tokens, and leaves them"),
    "inhibitor": Tool("Inhibitor", "Inhibitor arc", "inhibitor", "Shift+I", "Blocks while the place is marked"),
    "reset": Tool("Reset", "Reset arc", "reset-arc", "Shift+X", "Empties the place"),
    "caption": Tool("Note", "Note", "caption", "N", "Text on the canvas"),
}
_SUBNET = Tool("Subnet", "Subnet", "subnet", "", "A ready component, or one of this net's or another file's")
NODE_TOOLS = ("place", "rate", "delay", "immediate", "caption")  # those that put something down


def tool_data(tool: str) -> QMimeData:
    data = QMimeData()
    data.setData(MIME_TYPE, tool.encode())
    return data


def dragged_tool(data: QMimeData) -> str:
    tool = bytes(data.data(MIME_TYPE).data()).decode(errors="replace")
    return tool if tool in NODE_TOOLS else ""


class _Button(QToolButton):
    def __init__(self, tool: str, entry: Tool) -> None:
        super().__init__()
        self._tool, self._pressed = tool, QPoint()
        how = "Drag it onto the canvas, or press {} there" if tool in NODE_TOOLS else "Key: {}"
        how = how if entry.key else "Drag one from the list onto the canvas"
        self.setText(entry.title)
        self.setIcon(icon(entry.icon))
        self.setIconSize(QSize(24, 24))
        self.setToolTip(f"<b>{entry.name}</b><br>{entry.summary}.<br><i>{how.format(entry.key)}</i>")
        self.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextUnderIcon)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.setCheckable(tool in TOOLS)
        font = self.font()
        font.setPointSizeF(font.pointSizeF() * 0.88)
        self.setFont(font)
        self.setFixedWidth(self.fontMetrics().horizontalAdvance("Immediate") + 18)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._pressed = event.position().toPoint()
        super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        far = (event.position().toPoint() - self._pressed).manhattanLength() > QApplication.startDragDistance()
        if self._tool in NODE_TOOLS and self.isDown() and far:
            self.setDown(False)
            drag = QDrag(self)
            drag.setMimeData(tool_data(self._tool))
            drag.setPixmap(self.icon().pixmap(24))
            drag.setHotSpot(QPoint(12, 12))
            drag.exec(Qt.DropAction.CopyAction)


class Palette(QToolBar):
    chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__("Palette")
        self.setObjectName("palette")
        self.setMovable(False)
        self.buttons = {tool: _Button(tool, entry) for tool, entry in TOOLS.items()}
        self.library, self.library_button = LibraryMenu(self), _Button("", _SUBNET)
        self.library_button.clicked.connect(self._show_library)
        for tool, button in self.buttons.items():
            if tool in ("place", "normal", "caption"):
                self.addSeparator()
            button.clicked.connect(lambda _=False, tool=tool: self.chosen.emit(tool))
            self.addWidget(button)
            if tool == "immediate":
                self.addWidget(self.library_button)

    def _show_library(self) -> None:
        self.library.popup(self.library_button.mapToGlobal(self.library_button.rect().topRight()))

    def show_tool(self, tool: str) -> None:
        for each, button in self.buttons.items():
            button.setChecked(each == tool)
