"""An endless plane with a grid, which zooms and pans."""

import math
from functools import lru_cache

from PySide6.QtCore import QEvent, QPoint, QPointF, QRect, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QNativeGestureEvent, QPainter, QPen, QPolygonF, QTransform, QWheelEvent
from PySide6.QtWidgets import QGraphicsScene, QGraphicsView

from spn.net import Point

from ..document.moves import GRID
from ..widgets import theme

MIN_ZOOM, MAX_ZOOM = 0.002, 6.0
LEGIBLE_ZOOM = 0.55
_REACH = 1e7  # of the plane, each way from the origin
_LEAST_DOT_GAP = 18  # pixels
_FIT_MARGIN = 22
_MOST_FIT_ZOOM = 1.25


@lru_cache(maxsize=16)
def _lattice(columns: int, rows: int) -> QPolygonF:
    return QPolygonF([QPointF(x, y) for x in range(columns) for y in range(rows)])


class Viewport(QGraphicsView):
    zoom_changed = Signal(float)
    view_moved = Signal()

    def __init__(self) -> None:
        super().__init__()
        self.shows_grid = True
        self.setFrameShape(QGraphicsView.Shape.NoFrame)
        self.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.TextAntialiasing)
        self.setHorizontalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setVerticalScrollBarPolicy(Qt.ScrollBarPolicy.ScrollBarAlwaysOff)
        self.setTransformationAnchor(QGraphicsView.ViewportAnchor.NoAnchor)
        self.setViewportUpdateMode(QGraphicsView.ViewportUpdateMode.SmartViewportUpdate)

    def show_scene(self, scene: QGraphicsScene) -> None:
        scene.setSceneRect(-_REACH, -_REACH, 2 * _REACH, 2 * _REACH)
        self.setScene(scene)

    @property
    def zoom(self) -> float:
        return self.transform().m11()

    def point_at(self, pixel: QPointF) -> Point:
        point = self.viewportTransform().inverted()[0].map(pixel)
        return point.x(), point.y()

    def pixel_at(self, point: Point) -> QPoint:
        return self.mapFromScene(QPointF(*point))

    def middle(self) -> Point:
        return self.point_at(QRectF(self.viewport().rect()).center())

    def visible_box(self) -> QRectF:
        return self.mapToScene(self.viewport().rect()).boundingRect()

    def pan(self, pixels: QPoint) -> None:
        self.horizontalScrollBar().setValue(self.horizontalScrollBar().value() - pixels.x())
        self.verticalScrollBar().setValue(self.verticalScrollBar().value() - pixels.y())
        self.view_moved.emit()

    def set_zoom(self, zoom: float, pixel: QPointF | None = None) -> None:
        """The point under `pixel`, or else in the middle, stays where it is."""
        pixel = QRectF(self.viewport().rect()).center() if pixel is None else pixel
        fixed, zoom = self.point_at(pixel), min(MAX_ZOOM, max(MIN_ZOOM, zoom))
        self.setTransform(QTransform.fromScale(zoom, zoom))
        self.pan((pixel - self.viewportTransform().map(QPointF(*fixed))).toPoint())
        self.zoom_changed.emit(zoom)

    def fitting_zoom(self, box: QRectF, most: float = _MOST_FIT_ZOOM) -> float:
        width, height = (max(40, side - 2 * _FIT_MARGIN) for side in (self.width(), self.height()))
        return 1.0 if box.isEmpty() else min(most, width / box.width(), height / box.height())

    def fit_box(self, box: QRectF, most: float = _MOST_FIT_ZOOM) -> None:
        self.set_zoom(self.fitting_zoom(box, most))
        self.centerOn(box.center())

    def wheelEvent(self, event: QWheelEvent) -> None:
        """A wheel zooms. A touchpad pans, or zooms with Ctrl."""
        modifiers, turn = event.modifiers(), event.angleDelta()
        is_touchpad = event.phase() != Qt.ScrollPhase.NoScrollPhase or turn.x() != 0
        if modifiers & Qt.KeyboardModifier.ShiftModifier and not is_touchpad:
            self.pan(turn.transposed() / 2)
        elif is_touchpad and not modifiers & Qt.KeyboardModifier.ControlModifier:
            self.pan(turn / 2 if event.pixelDelta().isNull() else event.pixelDelta())
        else:
            self.set_zoom(self.zoom * 1.2 ** (turn.y() / 120), event.position())

    def viewportEvent(self, event: QEvent) -> bool:
        if isinstance(event, QNativeGestureEvent) and event.gestureType() == Qt.NativeGestureType.ZoomNativeGesture:
            self.set_zoom(self.zoom * (1 + event.value()), event.position())
            return True
        return super().viewportEvent(event)

    def drawBackground(self, painter: QPainter, rect: QRectF | QRect) -> None:
        colours = theme.current()
        painter.fillRect(rect, QColor(colours.background))
        if not self.shows_grid:
            return
        step = GRID * 2 ** max(0, math.ceil(math.log2(_LEAST_DOT_GAP / (GRID * self.zoom))))
        columns, rows = (8 * math.ceil((side / step + 2) / 8) for side in (rect.width(), rect.height()))
        pen = QPen(theme.tint(colours.grid, min(1.0, max(0.55, self.zoom))), 2 * self.devicePixelRatioF())
        pen.setCosmetic(True)
        painter.save()
        painter.setRenderHint(QPainter.RenderHint.Antialiasing, False)
        painter.translate(math.floor(rect.left() / step) * step, math.floor(rect.top() / step) * step)
        painter.scale(step, step)
        painter.setPen(pen)
        painter.drawPoints(_lattice(columns, rows))
        painter.restore()
