"""A picture that fits its view until the user zooms it."""

from PySide6.QtCore import Qt
from PySide6.QtGui import QMouseEvent, QPainter, QResizeEvent, QWheelEvent
from PySide6.QtWidgets import QGraphicsScene, QGraphicsView

_SMALLEST, _LARGEST = 0.05, 4.0
_READABLE = 0.6  # a picture that needs less to fit is scrolled instead


class Viewer(QGraphicsView):
    """The wheel zooms, a drag pans, and a double click on the background fits it again."""

    def __init__(self) -> None:
        super().__init__()
        self.picture = QGraphicsScene(self)
        self._zoomed = False
        self.setScene(self.picture)
        self.setFrameShape(QGraphicsView.Shape.NoFrame)
        self.setRenderHints(QPainter.RenderHint.Antialiasing | QPainter.RenderHint.TextAntialiasing)
        self.setDragMode(QGraphicsView.DragMode.ScrollHandDrag)
        self.setTransformationAnchor(QGraphicsView.ViewportAnchor.AnchorUnderMouse)

    def frame(self) -> None:
        """Call it when the items have changed."""
        self.picture.setSceneRect(self.picture.itemsBoundingRect().adjusted(-12, -12, 12, 12))
        if not self._zoomed:
            whole = self.picture.sceneRect()
            fitting = min((self.width() - 4) / whole.width(), (self.height() - 4) / whole.height())
            self.setTransform(self.transform().fromScale(*[max(_READABLE, min(1.0, fitting))] * 2))
            self.verticalScrollBar().triggerAction(self.verticalScrollBar().SliderAction.SliderToMinimum)

    def resizeEvent(self, event: QResizeEvent) -> None:
        super().resizeEvent(event)
        self.frame()

    def wheelEvent(self, event: QWheelEvent) -> None:
        now = self.transform().m11()
        factor = max(_SMALLEST, min(_LARGEST, now * 1.0015 ** event.angleDelta().y())) / now
        self._zoomed = True
        self.scale(factor, factor)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        if event.button() == Qt.MouseButton.LeftButton:
            self._zoomed = False
            self.frame()
