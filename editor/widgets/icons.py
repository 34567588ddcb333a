"""Our own vector icons, in the colours of the current theme."""

from functools import cache, lru_cache

from PySide6.QtCore import QPoint, QRect, QRectF, QSize, Qt
from PySide6.QtGui import QIcon, QIconEngine, QPainter, QPixmap
from PySide6.QtSvg import QSvgRenderer

from . import theme
from .shapes import SHAPES, svg


@lru_cache(maxsize=512)
def _pixmap(name: str, colour: str, side: int, disabled: bool) -> QPixmap:
    pixmap = QPixmap(side, side)
    pixmap.fill(Qt.GlobalColor.transparent)
    with QPainter(pixmap) as painter:
        painter.setOpacity(0.35 if disabled else 1.0)
        QSvgRenderer(svg(name, colour)).render(painter, QRectF(0, 0, side, side))
    return pixmap


class _Engine(QIconEngine):
    """This engine looks the colour up at each paint, so that an icon follows the theme."""

    def __init__(self, name: str, token: str) -> None:
        super().__init__()
        self._name, self._token = name, token

    def pixmap(self, size: QSize, mode: QIcon.Mode, state: QIcon.State) -> QPixmap:
        side = max(1, min(size.width(), size.height()))
        return _pixmap(self._name, getattr(theme.current(), self._token), side, mode == QIcon.Mode.Disabled)

    def paint(self, painter: QPainter, rect: QRect, mode: QIcon.Mode, state: QIcon.State) -> None:
        side = min(rect.width(), rect.height())
        square = QRect(rect.topLeft() + QPoint(rect.width() - side, rect.height() - side) / 2, QSize(side, side))
        painter.drawPixmap(square, self.pixmap(square.size() * painter.device().devicePixelRatioF(), mode, state))

    def clone(self) -> QIconEngine:
        return _Engine(self._name, self._token)


@cache
def icon(name: str, colour: str = "text") -> QIcon:
    """Return one of the SHAPES as an icon. `colour` names a colour of the theme, such as "accent"."""
    if name not in SHAPES:
        raise KeyError(name)
    return QIcon(_Engine(name, colour))
