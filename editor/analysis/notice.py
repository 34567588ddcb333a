"""What a panel says: the status in its header, and the strip under that for an error, warnings or notes."""

from collections.abc import Callable, Sequence

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor, QPainter, QPaintEvent
from PySide6.QtWidgets import QFrame, QLabel, QSizePolicy, QTextEdit

from ..widgets import theme
from ..widgets.basic import icon_button, label, row, set_kind, text_button, tooltip
from ..widgets.icons import icon

_LINES = {"info": 1, "warning": 2, "error": 4}
_OPEN_LINES = 8


class StatusLine(QLabel):
    """This label takes what room is left, and ends in dots where that is too little."""

    def __init__(self) -> None:
        super().__init__(textFormat=Qt.TextFormat.PlainText)
        self.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Preferred)

    def setText(self, text: str) -> None:
        super().setText(" ".join(text.splitlines()))
        self.setToolTip(tooltip(text))

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.setPen(QColor(theme.current().muted))
            text = self.fontMetrics().elidedText(self.text(), Qt.TextElideMode.ElideRight, self.width())
            painter.drawText(self.rect(), Qt.AlignmentFlag.AlignVCenter, text)


class Notice(QFrame):
    """A notice takes a line or a few, until the user asks for more."""

    def __init__(self) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.setSizePolicy(QSizePolicy.Policy.Preferred, QSizePolicy.Policy.Fixed)
        self.severity, self._open = "info", False
        self._act: Callable[[], object] = lambda: None
        self._sign = label()
        self._sign.setFixedHeight(self.fontMetrics().lineSpacing() + 8)
        self._text = QTextEdit(readOnly=True)
        self._text.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self._text.document().documentLayout().documentSizeChanged.connect(self._fit)
        self.action = text_button("", lambda: self._act(), "link")
        self.more = text_button("More", self._unfold, "link")
        layout = row(self, spacing=4)
        layout.setContentsMargins(10, 2, 4, 1)
        for widget in (self._sign, self._text, self.action, self.more, icon_button("close", "Close", self.hide)):
            layout.addWidget(widget, int(widget is self._text), Qt.AlignmentFlag.AlignTop)
        theme.changed().connect(self._draw_sign)
        self.hide()

    @property
    def text(self) -> str:
        return "" if self.isHidden() else self._text.toPlainText()

    def say(
        self, lines: Sequence[str], severity: str = "info", action: tuple[str, Callable[[], object]] | None = None
    ) -> None:
        """Show these lines, or hide the notice if there are none."""
        self.severity, self._open = severity, False
        set_kind(self, severity)
        self._draw_sign()
        self._text.setPlainText("\n".join(lines))
        self.action.setVisible(action is not None)
        if action is not None:
            self.action.setText(action[0])
            self._act = action[1]
        self.setVisible(bool(lines))
        self._fit()

    def _draw_sign(self) -> None:
        self._sign.setPixmap(icon(self.severity, "accent" if self.severity == "info" else self.severity).pixmap(16))

    def _unfold(self) -> None:
        self._open = not self._open
        self._fit()

    def _fit(self) -> None:
        most = (_OPEN_LINES if self._open else _LINES[self.severity]) * self.fontMetrics().lineSpacing()
        wanted = int(self._text.document().size().height())
        is_cut = wanted > most + 14
        self._text.setFixedHeight(most + 6 if is_cut else wanted + 1)
        bar = Qt.ScrollBarPolicy.ScrollBarAlwaysOn if self._open and is_cut else Qt.ScrollBarPolicy.ScrollBarAlwaysOff
        self._text.setVerticalScrollBarPolicy(bar)
        self.more.setText("Less" if self._open else "More")
        self.more.setVisible(self._open or is_cut)
