"""What one tab holds: a canvas, under any banner about its file."""

from collections.abc import Sequence

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QFrame, QTextEdit, QWidget

from ..canvas import Canvas
from ..document.document import Document
from ..widgets import theme
from ..widgets.basic import column, icon_button, label, row
from ..widgets.icons import icon


class Banner(QFrame):
    """A message that stays until it is closed, with room for buttons and a list of details."""

    def __init__(self, text: str, details: Sequence[str] = ()) -> None:
        super().__init__()
        self.setObjectName("banner")
        self.text = label(text, wrap=True)
        self.controls: list[QWidget] = []
        self._sign = label()
        self._draw_sign()
        theme.changed().connect(self._draw_sign)
        layout, self._line = column(self, margin=6, spacing=2), row(spacing=8)
        layout.setContentsMargins(12, 5, 6, 5)
        layout.addLayout(self._line)
        self._line.addWidget(self._sign)
        self._line.addWidget(self.text, 1)
        self._line.addWidget(icon_button("close", "Close", self.hide))
        self.details = QTextEdit(readOnly=True)
        self.details.setPlainText("\n".join(f"•  {detail}" for detail in details))
        self.details.setFocusPolicy(Qt.FocusPolicy.ClickFocus)
        self.details.document().documentLayout().documentSizeChanged.connect(self._fit_details)
        layout.addWidget(self.details)
        self.details.setVisible(bool(details))

    def add_control(self, widget: QWidget) -> None:
        self.controls.append(widget)
        self._line.insertWidget(self._line.count() - 1, widget)

    def _draw_sign(self) -> None:
        self._sign.setPixmap(icon("info", "accent").pixmap(18))

    def _fit_details(self) -> None:
        self.details.setFixedHeight(
            min(6 * self.fontMetrics().lineSpacing(), int(self.details.document().size().height())) + 4
        )


class Tab(QWidget):
    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document = document
        self.canvas = Canvas(document)
        self.banner: Banner | None = None
        self._layout = column(self, spacing=0)
        self._layout.addWidget(self.canvas, 1)
        self.setFocusProxy(self.canvas)

    def show_banner(self, banner: Banner) -> None:
        self.banner = banner
        self._layout.insertWidget(0, banner)

    def close_banner(self) -> None:
        if self.banner is not None:
            self.banner.hide()
