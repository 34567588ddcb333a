"""The palette's list of subnets: the net's own, the ready ones, and those of other files."""

from collections.abc import Callable
from functools import cache

from PySide6.QtCore import QMimeData, QPoint, Qt, Signal
from PySide6.QtGui import QAction, QDrag, QMouseEvent
from PySide6.QtWidgets import QApplication, QMenu, QWidget

import spn
import spn_nets
from spn.net import Net
from spn.net.instances import subnets_by_key

from ..widgets.basic import menu_text, tooltip
from ..widgets.icons import icon

MIME_TYPE = "application/x-spn-studio-subnet"
OWN, READY, FROM_FILE = "own:", "ready:", "file:"  # An entry is one of these, and the subnet's name.


@cache
def ready_subnets() -> dict[str, Net]:
    return {net.name: net for net in map(spn.load, spn_nets.library().values())}


def subnet_data(entry: str) -> QMimeData:
    data = QMimeData()
    data.setData(MIME_TYPE, entry.encode())
    return data


def dragged_subnet(data: QMimeData) -> str:
    return bytes(data.data(MIME_TYPE).data()).decode(errors="replace")


class LibraryMenu(QMenu):
    """An entry can be dragged onto the canvas, or clicked to go into its middle."""

    chosen = Signal(str)

    def __init__(self, parent: QWidget) -> None:
        super().__init__("&Add Subnet", parent)
        self.net: Callable[[], Net] = Net  # the whole net that is being edited
        self._owner = parent
        self._pressed: tuple[QAction | None, QPoint] = (None, QPoint())
        self.setToolTipsVisible(True)
        self.aboutToShow.connect(self._list)
        self.triggered.connect(lambda action: self.chosen.emit(action.data()))

    def _list(self) -> None:
        self.clear()
        own = subnets_by_key(self.net())
        for source, heading, subnets in ((OWN, "In this net", own), (READY, "Library", ready_subnets())):
            if subnets:
                self.addAction(heading).setEnabled(False)
            for name, subnet in subnets.items():
                action = self.addAction(icon("subnet", "accent"), menu_text(name[:80]))
                action.setData(source + name)
                action.setToolTip(tooltip(next((note.text for note in subnet.captions.values()), name)))
            self.addSeparator()
        self.addAction(icon("open"), "From Another File…").setData(FROM_FILE)

    def mousePressEvent(self, event: QMouseEvent) -> None:
        self._pressed = self.actionAt(event.position().toPoint()), event.position().toPoint()
        super().mousePressEvent(event)

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        action, start = self._pressed
        is_far = (event.position().toPoint() - start).manhattanLength() > QApplication.startDragDistance()
        if not (event.buttons() and action and action.data() not in (None, FROM_FILE) and is_far):
            super().mouseMoveEvent(event)
            return
        self._pressed, drag = (None, start), QDrag(self._owner)
        drag.setMimeData(subnet_data(action.data()))
        drag.setPixmap(action.icon().pixmap(24))
        drag.setHotSpot(QPoint(12, 12))
        while (popup := QApplication.activePopupWidget()) is not None:
            popup.close()
        drag.exec(Qt.DropAction.CopyAction)
