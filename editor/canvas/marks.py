"""What the canvas shows only while the mouse is at work: handles, guides, the rubber band and so on."""

from collections.abc import Sequence

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QColor, QPainter, QPainterPath, QPaintEvent, QPen, QPixmap
from PySide6.QtWidgets import QGraphicsPathItem, QWidget

from spn.drawing import geometry
from spn.net import TIMINGS, Place, Point, Transition

from ..widgets import theme
from .items import brush, circles, node_shape, pen, polyline, put_at
from .scene import RIM, NetScene
from .viewport import Viewport


def _hairline(style: Qt.PenStyle = Qt.PenStyle.SolidLine) -> QPen:
    line = QPen(QColor(theme.current().accent), 1, style)
    line.setCosmetic(True)
    return line


class Mark:
    def __init__(self, scene: NetScene) -> None:
        self._scene = scene
        self._item = QGraphicsPathItem(scene.layers.marks)

    def remove(self) -> None:
        self._scene.removeItem(self._item)


class Handles(Mark):
    """The handles are a ring round the node under the mouse, from which an arc can be drawn."""

    def __init__(self, scene: NetScene) -> None:
        super().__init__(scene)
        self._knobs = QGraphicsPathItem(self._item)

    def surround(self, id: str, *, active: bool = False) -> None:
        figure, colours = self._scene.nodes.get(id), theme.current()
        self._item.setVisible(figure is not None)
        if figure is None:
            return
        margin = RIM - 2
        x, y = (side / 2 + margin for side in geometry.size(figure.node))
        self._item.setPath(node_shape(figure.node, margin))
        self._item.setPen(pen(colours.accent, 1, 0.8 if active else 0.4))
        put_at(self._item, figure.node)
        spots = [(x, 0.0), (-x, 0.0), (0.0, y), (0.0, -y)]
        self._knobs.setPath(
            circles([s for s in spots if not figure.label_box.contains(self._item.mapToScene(*s))], 3.2)
        )
        self._knobs.setPen(pen(colours.accent, 1.2))
        self._knobs.setBrush(brush(colours.accent if active else colours.background))


class Stencil(Mark):
    """The stencil is the outline of the node that a click or a drop would put down."""

    def show_tool(self, tool: str, spot: Point) -> None:
        self._item.setVisible(tool in ("place", "instance", *TIMINGS))
        if self._item.isVisible():
            nodes: dict[str, geometry.Node] = {"place": Place(""), "instance": geometry.Block("")}
            self._item.setPath(node_shape(nodes.get(tool, Transition("", timing=tool))))
            self._item.setPen(pen(theme.current().accent, geometry.NODE_STROKE, 0.7))
            self._item.setBrush(theme.tint(theme.current().accent, 0.12))
            self._item.setPos(*spot)


class Band(Mark):
    box = QRectF()

    def stretch(self, box: QRectF) -> None:
        self.box, path = box, QPainterPath()
        path.addRect(box)
        self._item.setPen(_hairline())
        self._item.setBrush(theme.tint(theme.current().accent, 0.08))
        self._item.setPath(path)


class Guides(Mark):
    """Guides are lines that join a dragged node to the nearest ones that it is in line with."""

    def __init__(self, scene: NetScene, others: Sequence[Point]) -> None:
        super().__init__(scene)
        self._others = others
        self._item.setParentItem(scene.layers.halos)
        self._item.setPen(_hairline(Qt.PenStyle.DashLine))

    def pull(self, wanted: Point, snapped: Point, reach: float) -> Point:
        """Return `snapped`, except along an axis on which another node lies within `reach` of `wanted`."""
        spot, anchors = list(snapped), []
        for axis in (0, 1):
            near = [other for other in self._others if abs(other[axis] - wanted[axis]) < reach]
            if near:
                anchors.append(min(near, key=lambda other: abs(other[1 - axis] - wanted[1 - axis])))
                spot[axis] = anchors[-1][axis]
        path = QPainterPath()
        for anchor in anchors:
            path.addPath(polyline([anchor, (spot[0], spot[1])]))
        self._item.setPath(path)
        return spot[0], spot[1]


class Ghost(QWidget):
    """The ghost covers the view with a still of it, and slides the outlines of a large selection over that."""

    def __init__(self, view: Viewport, scene: NetScene, ids: Sequence[str]) -> None:
        super().__init__(view)
        self._view, self._shift = view, QPointF()
        self._outlines = QPainterPath()
        for id in ids:
            if figure := scene.nodes.get(id):
                is_place, node = isinstance(figure.node, Place), figure.node
                box = QRectF(QPointF(*geometry.bounds(node)[:2]), QPointF(*geometry.bounds(node)[2:]))
                (self._outlines.addEllipse if is_place else self._outlines.addRect)(box)
            elif id in scene.captions:
                self._outlines.addRect(scene.captions[id].box())
        self.setAttribute(Qt.WidgetAttribute.WA_OpaquePaintEvent)
        self.setAttribute(Qt.WidgetAttribute.WA_TransparentForMouseEvents)
        self.setGeometry(view.viewport().geometry())
        self._take_stills()
        view.view_moved.connect(self._take_stills)
        self.show()

    def _take_stills(self) -> None:
        self._still, self._taken_at = self._view.viewport().grab(), self._shift
        self._sprite = QPixmap(self._still)
        self._sprite.fill(Qt.GlobalColor.transparent)
        with QPainter(self._sprite) as painter:
            painter.setRenderHint(QPainter.RenderHint.Antialiasing)
            painter.setTransform(self._view.viewportTransform().translate(self._shift.x(), self._shift.y()))
            painter.strokePath(self._outlines, _hairline())
        self.update()

    def shift(self, shift: Point) -> None:
        self._shift = QPointF(*shift)
        self.update()

    def paintEvent(self, event: QPaintEvent) -> None:
        with QPainter(self) as painter:
            painter.drawPixmap(0, 0, self._still)
            painter.fillRect(self.rect(), theme.tint(theme.current().background, 0.6))
            painter.drawPixmap((self._shift - self._taken_at) * self._view.zoom, self._sprite)

    def remove(self) -> None:
        self._view.view_moved.disconnect(self._take_stills)
        self.hide()
        self.deleteLater()
