"""The figure of each element on the scene. Qt's own items do the painting, which keeps large nets quick."""

from collections.abc import Iterable, Sequence
from functools import cache, reduce
from typing import NamedTuple

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QBrush, QColor, QFont, QPainterPath, QPen, QPolygonF
from PySide6.QtWidgets import QGraphicsItem, QGraphicsPathItem, QGraphicsRectItem, QGraphicsSimpleTextItem

from spn.drawing import geometry
from spn.net import Caption, Place, Point

from ..widgets import theme

OWNER = 0  # the key of an item's data that holds its element's id
_NO_PEN = QPen(Qt.PenStyle.NoPen)
_PROBABILITY_FONT = 10
_STRONGEST_SHADE = 0.9


class Layers(NamedTuple):
    """These are the parents of all items, from back to front."""

    halos: QGraphicsItem
    arcs: QGraphicsItem
    nodes: QGraphicsItem
    texts: QGraphicsItem  # hidden when too small to read
    marks: QGraphicsItem


class Look(NamedTuple):
    """A look is what a figure shows besides its element."""

    selected: bool = False
    highlighted: bool = False
    enabled: bool = False
    error: str = ""  # a severity
    tokens: int | None = None  # in the token game
    probability: float | None = None

    def glow(self) -> str:
        colours = theme.current()
        lit = colours.success if self.enabled else colours.warning if self.highlighted else ""
        return colours.accent if self.selected else lit


@cache
def font(pixels: int, bold: bool = False) -> QFont:
    face = QFont()
    face.setPixelSize(pixels)
    face.setHintingPreference(QFont.HintingPreference.PreferNoHinting)  # so that text keeps its width at any zoom
    face.setWeight(QFont.Weight.DemiBold if bold else QFont.Weight.Normal)
    return face


@cache
def pen(colour: str, width: float, opacity: float = 1.0, *, dashed: bool = False) -> QPen:
    line = QPen(theme.tint(colour, opacity), width, c=Qt.PenCapStyle.RoundCap, j=Qt.PenJoinStyle.RoundJoin)
    if dashed:
        line.setDashPattern([2.5, 2.8])
    return line


@cache
def brush(colour: str) -> QBrush:
    return QBrush(QColor(colour))


def blend(colour: str, strength: float) -> str:
    """Return a colour thinned with the background."""
    back, front = QColor(theme.current().background), QColor(colour)
    channels = (QColor.red, QColor.green, QColor.blue)
    return "#" + "".join(f"{round(get(back) + strength * (get(front) - get(back))):02x}" for get in channels)


def polyline(points: Iterable[Point]) -> QPainterPath:
    path = QPainterPath()
    path.addPolygon(QPolygonF([QPointF(*point) for point in points]))
    return path


def circles(centres: Iterable[Point], radius: float) -> QPainterPath:
    path = QPainterPath()
    for centre in centres:
        path.addEllipse(QPointF(*centre), radius, radius)
    return path


def union(boxes: Iterable[QRectF]) -> QRectF:
    return reduce(QRectF.united, boxes, QRectF())


def node_shape(node: geometry.Node, margin: float = 0.0) -> QPainterPath:
    """Return a node's outline about the origin, before the node is turned."""
    if isinstance(node, Place):
        return circles([(0, 0)], geometry.PLACE_RADIUS + margin)
    width, height = (side + 2 * margin for side in geometry.size(node))
    path = QPainterPath()
    corner = margin + (5.0 if isinstance(node, geometry.Block) else 1.5)
    path.addRoundedRect(QRectF(-width / 2, -height / 2, width, height), corner, corner)
    return path


def put_at(item: QGraphicsItem, node: geometry.Node) -> None:
    item.setPos(*geometry.centre(node))
    item.setRotation(getattr(node, "angle", 0.0))


def probability_text(probability: float) -> str:
    """Write a probability short enough for a place, and never rounded to 0 or 1."""
    if probability <= 0 or probability >= 1:
        return "0" if probability <= 0 else "1"
    if probability < 0.01:
        return f"{probability:.1e}".replace("e-0", "e-")
    return ">.999" if probability > 0.999 else f"{probability:.3f}"


class Figure:
    """A figure is the items that draw one element. Those that most figures lack are made when first wanted."""

    def __init__(self, id: str, layers: Layers, look: Look) -> None:
        self.id, self.layers, self.look = id, layers, look
        self._paths: dict[str, QGraphicsPathItem] = {}
        self._texts: dict[str, QGraphicsSimpleTextItem] = {}

    def box(self) -> QRectF:
        return union(item.sceneBoundingRect() for item in (*self._paths.values(), *self._texts.values()))

    def restyle(self) -> None:
        raise NotImplementedError

    def remove(self) -> None:
        self._drop(*self._paths, *self._texts)

    def _drop(self, *parts: str) -> None:
        for part in parts:
            if item := self._paths.pop(part, None) or self._texts.pop(part, None):
                item.scene().removeItem(item)

    def _draw(self, part: str, layer: QGraphicsItem, path: QPainterPath, line: QPen, fill: str = "") -> QGraphicsItem:
        if (item := self._paths.get(part)) is None:
            self._paths[part] = item = QGraphicsPathItem(layer)
            item.setData(OWNER, self.id)
        item.setPath(path)
        item.setPen(line)
        item.setBrush(brush(fill) if fill else QBrush())
        return item

    def _write(self, part: str, text: str, face: QFont, colour: str) -> QGraphicsSimpleTextItem:
        if (item := self._texts.get(part)) is None:
            self._texts[part] = item = QGraphicsSimpleTextItem(self.layers.texts)
            item.setData(OWNER, self.id)
        item.setFont(face)
        item.setText(text)
        item.setBrush(brush(colour))
        return item

    def _mark_error(self, spot: Point) -> None:
        if not self.look.error:
            self._drop("badge", "sign")
            return
        colours = theme.current()
        ring, colour = pen(colours.background, 1.5), getattr(colours, self.look.error)
        self._draw("badge", self.layers.marks, circles([spot], 6.5), ring, colour)
        sign = polyline([(0, -3), (0, 0.5)])
        sign.addPath(polyline([(0, 3), (0, 3.1)]))
        self._draw("sign", self.layers.marks, sign.translated(*spot), ring)


def _centre_text(item: QGraphicsSimpleTextItem, spot: Point) -> None:
    item.setPos(QPointF(*spot) - item.boundingRect().center())


class NodeFigure(Figure):
    node: geometry.Node
    label_offset: Point
    label_box = QRectF()
    _lines: Sequence[str] = ()

    def show(self, node: geometry.Node, towards: Sequence[Point]) -> None:
        """`towards` is where the node's arcs head, which the label keeps clear of."""
        self.node = node
        lines = geometry.label_lines(node)
        self._drop(*(f"line{i}" for i in range(len(lines), len(self._lines))))
        self._lines = lines
        self.restyle()
        texts = [self._texts[f"line{i}"] for i in range(len(lines))]
        heights = [geometry.LINE_SPACING * text.font().pixelSize() for text in texts]
        sides = max(text.boundingRect().width() for text in texts), sum(heights)
        self.label_offset = offset = geometry.label_offset(node, sides, towards)
        x, y = (a + b for a, b in zip(geometry.centre(node), offset, strict=True))
        self.label_box = QRectF(x - sides[0] / 2, y - sides[1] / 2, *sides)
        for i, text in enumerate(texts):
            _centre_text(text, (x, self.label_box.top() + sum(heights[:i]) + heights[i] / 2))

    def line_box(self, line: int) -> QRectF:
        return self._texts[f"line{min(line, len(self._lines) - 1)}"].sceneBoundingRect()

    def line_at(self, point: Point) -> int | None:
        """Return which line of the label is at a point."""
        found = (i for i in range(len(self._lines)) if self.line_box(i).contains(*point))
        return next(found, None)

    def restyle(self) -> None:
        colours, node, glow = theme.current(), self.node, self.look.glow()
        shape, ink = node_shape(node), glow or colours.text
        outline = pen(ink, geometry.NODE_STROKE, dashed=isinstance(node, geometry.Twin))
        put_at(self._draw("body", self.layers.nodes, shape, outline, self._fill(ink)), node)
        self._show_trim(ink)
        if glow:
            put_at(self._draw("halo", self.layers.halos, shape, pen(glow, 10, 0.25)), node)
        else:
            self._drop("halo")
        for i, line in enumerate(self._lines):
            face = font(geometry.DETAIL_FONT if i else geometry.NAME_FONT)
            self._write(f"line{i}", line, face, colours.muted if i else ink)
        _, top, right, _ = geometry.bounds(node)
        self._mark_error((right - 3, top + 3) if isinstance(node, Place) else (right + 1, top))
        if isinstance(node, Place):
            self._show_contents(node)
        elif isinstance(node, geometry.Block) and node.count:
            self._write_inside("× " + geometry.one_line(node.count, 10), font(geometry.TOKEN_FONT, True), colours.text)
        else:
            self._drop("count")

    def _show_trim(self, ink: str) -> None:
        """A port has a second ring. An array looks like a stack of cards, and a single instance shows a small net."""
        node, trim, dashed = self.node, QPainterPath(), False
        if isinstance(node, geometry.Block) and node.count:
            x, y = (side / 2 for side in geometry.size(node))
            for step in (geometry.STACK / 2, geometry.STACK):
                trim.addPath(polyline([(4 + step - x, -y - step), (x + step, -y - step), (x + step, y - step - 4)]))
        elif isinstance(node, geometry.Block):
            trim = circles([(-15, 0), (15, 0)], 5)
            trim.addRect(QRectF(-2, -7, 4, 14))
            for side in (-1, 1):
                trim.addPath(polyline([(2 * side, 0), (10 * side, 0)]))
        elif isinstance(node, Place) and node.port:
            trim, dashed = circles([(0, 0)], geometry.PLACE_RADIUS + 3.5), True
        if trim.isEmpty():
            self._drop("trim")
        else:
            put_at(self._draw("trim", self.layers.nodes, trim, pen(ink, 1.2, dashed=dashed)), node)

    def _shade(self) -> float:
        """The fourth root tells rare states from impossible ones."""
        return _STRONGEST_SHADE * min(1.0, max(0.0, self.look.probability or 0.0)) ** 0.25

    def _fill(self, ink: str) -> str:
        if isinstance(self.node, Place):
            return blend(theme.current().accent, self._shade()) if self.look.probability else theme.current().background
        if isinstance(self.node, geometry.Block):
            return blend(ink, 0.3) if self.look.enabled else blend(theme.current().accent, 0.1)
        style = geometry.bar_style(self.node)
        if style == "stochastic":
            return blend(ink, 0.3) if self.look.enabled else theme.current().background
        return ink if style == "immediate" else blend(ink, 0.65 if self.look.enabled else 0.42)

    def _show_contents(self, place: Place) -> None:
        """Show the tokens or the probability. A selected place shows its tokens, which may be about to change."""
        colours, look, middle = theme.current(), self.look, geometry.centre(place)
        ink = colours.background if self._shade() > 0.62 else colours.text
        dots, text = geometry.token_marks(place.tokens if look.tokens is None else look.tokens)
        face = font(geometry.TOKEN_FONT, True)
        if look.probability is not None and not look.selected:
            dots, text, face = (), probability_text(look.probability), font(_PROBABILITY_FONT)
        self._drop(*["dots"] * (not dots), *["count"] * (not text))
        if dots:
            self._draw("dots", self.layers.nodes, circles(dots, geometry.DOT_RADIUS), _NO_PEN, ink).setPos(*middle)
        if text:
            self._write_inside(text, face, ink)

    def _write_inside(self, text: str, face: QFont, ink: str) -> None:
        item = self._write("count", text, face, ink)
        item.setTransformOriginPoint(item.boundingRect().center())
        item.setScale(min(1.0, (geometry.size(self.node)[0] - 6) / max(1.0, item.boundingRect().width())))
        _centre_text(item, geometry.centre(self.node))


class ArcFigure(Figure):
    route: geometry.Route
    bends: tuple[Point, ...]

    def show(self, route: geometry.Route, bends: tuple[Point, ...]) -> None:
        self.route, self.bends = route, bends
        self.restyle()

    def has_weight_at(self, point: Point) -> bool:
        text = self._texts.get("weight")
        return text is not None and text.sceneBoundingRect().adjusted(-2, -2, 2, 2).contains(*point)

    def restyle(self) -> None:
        colours, route, glow = theme.current(), self.route, self.look.glow()
        ink, line = glow or colours.muted, polyline(route.line)
        is_binding, stroke = not (route.circle or route.arrows), pen(ink, geometry.ARC_STROKE)
        self._draw("line", self.layers.arcs, line, pen(ink, geometry.ARC_STROKE, dashed=is_binding))
        if is_binding:  # The port shows as a small place on the edge of its block.
            self._draw("head", self.layers.marks, circles(route.path[-1:], 5), stroke, colours.background)
        elif route.circle:
            head = circles([route.circle.centre], route.circle.radius)
            self._draw("head", self.layers.arcs, head, stroke, ink if route.circle.filled else colours.background)
        else:
            head = QPainterPath()
            head.setFillRule(Qt.FillRule.WindingFill)
            for arrow in route.arrows:
                head.addPath(polyline(arrow))
            self._draw("head", self.layers.arcs, head, _NO_PEN, ink)
        self._drop(*["halo"] * (not glow), *["weight"] * (not route.weight), "bends")
        if glow:
            self._draw("halo", self.layers.halos, line, pen(glow, 7, 0.2))
        if self.look.selected and self.bends:
            self._draw("bends", self.layers.marks, circles(self.bends, 3.5), pen(ink, 1.3), colours.background)
        if route.weight:
            text = self._write("weight", route.weight, font(geometry.DETAIL_FONT), glow or colours.text)
            _centre_text(text, route.weight_spot)
        self._mark_error(geometry.point_along(route.path, 0.3) if self.look.error else (0, 0))


class CaptionFigure(Figure):
    caption: Caption

    def show(self, caption: Caption) -> None:
        self.caption = caption
        self.restyle()

    def restyle(self) -> None:
        colours, glow = theme.current(), self.look.glow()
        text = self._write("text", self.caption.text or " ", font(geometry.CAPTION_FONT), colours.muted)
        text.setPos(*self.caption.position)
        frame = QPainterPath()
        frame.addRoundedRect(text.sceneBoundingRect().adjusted(-6, -4, 6, 4), 4, 4)
        outline, fill = (pen(glow, 1), blend(colours.accent, 0.1)) if glow else (_NO_PEN, colours.background)
        self._draw("frame", self.layers.halos, frame, outline, fill)


def new_layer(depth: int) -> QGraphicsItem:
    layer = QGraphicsRectItem()
    layer.setFlag(QGraphicsItem.GraphicsItemFlag.ItemHasNoContents)
    layer.setZValue(depth)
    return layer
