"""What floats over the canvas: the hint on an empty one, brief messages, and the find bar."""

from PySide6.QtCore import QEvent, QRect, Qt, QTimer
from PySide6.QtGui import QColor, QFont, QKeyEvent, QPainter
from PySide6.QtWidgets import QFrame, QLabel, QLineEdit, QWidget

from spn.net import Net
from spn.net.names import formulas_of
from spn.net.paths import locate
from spn.net.rewording import owner_of
from spn.net.scopes import Hops, key_at, routes, subnet_at

from ..widgets import theme
from ..widgets.basic import claims_key, icon_button, label, row
from ..widgets.icons import icon
from .view import NetView

_STEPS = (
    ("place", "Drag a place in from the left, or press P."),
    ("normal", "Drag from its rim to draw an arc and the next node."),
    ("token", "Press + to give a place a token."),
    ("play", "Press Run, and watch the probabilities converge."),
)
_TOAST_MS = 4500
_ENTER = (Qt.Key.Key_Return, Qt.Key.Key_Enter)


def draw_hint(painter: QPainter, area: QRect) -> None:
    colours, font = theme.current(), QFont(painter.font())
    font.setPointSizeF(font.pointSizeF() * 1.08)
    painter.setFont(font)
    line = painter.fontMetrics().lineSpacing() + 14
    width = max(painter.fontMetrics().horizontalAdvance(text) for _, text in _STEPS) + 34
    box = QRect(area.center().x() - width // 2, area.center().y() - int(3.4 * line), width, line)
    painter.fillRect(box.adjusted(-24, -16, 24, 6 * line), QColor(colours.background))
    for i, (name, text) in enumerate(_STEPS):
        at = box.translated(0, int((i + 1.3) * line))
        icon(name, "accent").paint(painter, QRect(at.left(), at.center().y() - 10, 22, 22))
        painter.setPen(QColor(colours.text))
        painter.drawText(at.adjusted(34, 0, 0, 0), Qt.AlignmentFlag.AlignVCenter, text)
    painter.setPen(QColor(colours.muted))
    last = "Or drop a file here, or pick one of the Examples."
    painter.drawText(box.translated(0, int(5.6 * line)), Qt.AlignmentFlag.AlignVCenter, last)
    font.setPointSizeF(font.pointSizeF() * 1.5)
    font.setWeight(QFont.Weight.DemiBold)
    painter.setFont(font)
    painter.setPen(QColor(colours.text))
    painter.drawText(box, Qt.AlignmentFlag.AlignVCenter, "Draw a net")


class Toast(QLabel):
    def __init__(self, canvas: QWidget) -> None:
        super().__init__(canvas)
        self._canvas = canvas
        self.setObjectName("toast")
        self.setTextFormat(Qt.TextFormat.PlainText)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self._timer = QTimer(self, singleShot=True, interval=_TOAST_MS)
        self._timer.timeout.connect(self.hide)
        self.hide()

    def say(self, text: str) -> None:
        self.setText(text[:400])
        self.setWordWrap(self.fontMetrics().horizontalAdvance(self.text()) > self._canvas.width() - 80)
        self.adjustSize()
        self.move((self._canvas.width() - self.width()) // 2, self._canvas.height() - self.height() - 16)
        self.show()
        self._timer.start()


def matches(top: Net, text: str, home: Hops = ()) -> list[str]:
    """Return the paths of what mentions a text: whole names first, then parts of names, then formulas and notes.

    Each subnet is searched once, and that at `home` first. A text that begins as a path, such as "pump[3].fa", is
    sought in that copy alone.
    """
    start, ranks = locate(top, text), {}
    first = {key_at(top, home): home} if owner_of(top, home) else {}
    text, ways = start.key.casefold(), [start.hops] if start.hops else list((first | routes(top) | first).values())
    if (bare := locate(top, f"{start}.")).hops and not bare.key and str(start).endswith("]"):
        text, ways = "", [bare.hops]
    for hops in ways:
        net, prefix = subnet_at(top, hops), "".join(f"{hop}." for hop in hops)
        for elements in (net.places, net.transitions, net.instances, net.arcs, net.captions):
            for id, element in elements.items():
                names = [word.casefold() for word in (getattr(element, "label", id * (id in net.instances)), id)]
                others = [*formulas_of(element), getattr(element, "text", ""), getattr(element, "subnet", "")]
                if text in names or text in names[0]:
                    ranks[prefix + id] = int(not text or text not in names)
                elif any(text in other.casefold() for other in others):
                    ranks[prefix + id] = 2
    return sorted(ranks, key=ranks.__getitem__) if str(start) else []


class FindBar(QFrame):
    def __init__(self, canvas: NetView) -> None:
        super().__init__(canvas)
        self.setObjectName("floating")
        self._canvas, self._position, self._home = canvas, 0, canvas.scope.hops
        self.entry = QLineEdit(placeholderText="Find a name, path or formula")
        self.entry.setFixedWidth(200)
        self.entry.textEdited.connect(lambda: self._go(-self._position))
        self.count = label(kind="muted")
        self.count.setMinimumWidth(self.fontMetrics().horizontalAdvance("999 of 999"))
        layout = row(self, margin=6, spacing=4)
        layout.addWidget(self.entry)
        layout.addWidget(self.count)
        layout.addWidget(icon_button("up", "Previous (Shift+Enter)", lambda: self._go(-1)))
        layout.addWidget(icon_button("down", "Next (Enter)", lambda: self._go(1)))
        layout.addWidget(icon_button("close", "Close (Escape)", self._close))
        self.hide()

    def open(self) -> None:
        self._home = self._canvas.scope.hops
        self.show()
        self.keep_in_corner()
        self.entry.setFocus()
        self.entry.selectAll()

    def keep_in_corner(self) -> None:
        self.adjustSize()
        self.move(self._canvas.width() - self.width() - 12, 12)

    def _go(self, step: int) -> None:
        found = matches(self._canvas.document.net, self.entry.text().strip(), self._home)
        self._position = (self._position + step) % max(1, len(found))
        self.count.setText(f"{self._position + 1} of {len(found)}" if found else "none" * bool(self.entry.text()))
        self._canvas.reveal([self._canvas.scope.go_to(path) for path in found[self._position : self._position + 1]])

    def _close(self) -> None:
        self._canvas.setFocus()
        self.hide()

    def event(self, event: QEvent) -> bool:
        """Keep Enter, which on the canvas renames."""
        return claims_key(event, lambda key: key.key() in _ENTER) or super().event(event)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        if event.key() in _ENTER:
            self._go(-1 if event.modifiers() & Qt.KeyboardModifier.ShiftModifier else 1)
        elif event.key() == Qt.Key.Key_Escape:
            self._close()
