"""The scene mirrors a net. It is told what to show, redraws what differs, and says what lies under a point."""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable, Mapping
from itertools import pairwise
from typing import NamedTuple

from PySide6.QtCore import QObject, QRectF, Qt
from PySide6.QtWidgets import QGraphicsScene

from spn.drawing import geometry
from spn.drawing.blocks import as_drawn
from spn.net import Arc, Net, Place, Point, edits
from spn.net.diff import Change

from ..document.moves import distance_to_segment
from ..widgets import theme
from .items import OWNER, ArcFigure, CaptionFigure, Figure, Layers, Look, NodeFigure, new_layer, union

RIM = 9.0  # how far outside a node an arc can be started
_LEAST_TEXT_ZOOM = 0.3
_LEAST_RIM_ZOOM = 0.4
_MOST_HALOS = 300  # they are slow to paint, and a selection this large shows well enough by its colour
_REACH = 5.0  # pixels by which a thin thing may be missed
_ORDER = ("node", "bend", "label", "weight", "handle", "arc", "port", "caption")


class Hit(NamedTuple):
    part: str = ""  # one of _ORDER; empty for the bare canvas
    id: str = ""
    position: int = 0  # the line of a label, the bend or the segment of an arc


class NetScene(QGraphicsScene):
    def __init__(self, parent: QObject) -> None:
        super().__init__(parent)
        self.setItemIndexMethod(QGraphicsScene.ItemIndexMethod.NoIndex)  # things move too often for a tree to pay
        self.layers = Layers(*map(new_layer, range(len(Layers._fields))))
        for layer in self.layers:
            self.addItem(layer)
        self.net = self._shown = Net()  # In `net`, instances and reference places have become plain nodes.
        self.is_subnet = False
        self.nodes: dict[str, NodeFigure] = {}
        self.arcs: dict[str, ArcFigure] = {}
        self.captions: dict[str, CaptionFigure] = {}
        self._arcs_at: dict[str, set[str]] = defaultdict(set)
        self._states: dict[str, Mapping[str, object]] = {field: {} for field in Look._fields}
        self._marking: Mapping[str, int] = {}
        self._earlier_marking: Mapping[str, int] = {}
        self._in_transit = False
        self._zoom = 1.0
        theme.changed().connect(self._restyle)

    @property
    def is_empty(self) -> bool:
        return not (self.nodes or self.captions)

    def figure(self, id: str) -> Figure | None:
        return self.nodes.get(id) or self.arcs.get(id) or self.captions.get(id)

    def arcs_of(self, node: str) -> list[Arc]:
        return [self.net.arcs[id] for id in sorted(self._arcs_at.get(node, ()))]

    def show_net(self, net: Net) -> None:
        if net is self._shown:
            return
        self._shown = net
        net = as_drawn(net, is_subnet=self.is_subnet) if net.instances or net.references or self.is_subnet else net
        entries, self.net = Change.between(self.net, net).entries, net
        for table in ("places", "transitions", "arcs", "captions"):
            figures = self.arcs if table == "arcs" else self.captions if table == "captions" else self.nodes
            for id, (_, after) in entries.get(table, {}).items():
                if after is None and id in figures:
                    figures.pop(id).remove()
        nodes = {id: None for table in ("places", "transitions") for id in entries.get(table, ())}
        pairs = self._reconnect(entries.get("arcs", {}).values())
        arcs = {arc.id: arc for id in nodes for arc in self.arcs_of(id)}
        arcs |= {id: net.arcs[id] for one, other in pairs for id in self._arcs_at[one] & self._arcs_at[other]}
        self._show_arcs(arcs.values())
        nodes |= {id: None for ends in (*pairs, *((arc.source, arc.target) for arc in arcs.values())) for id in ends}
        for id in nodes:
            self._show_node(id)
        for id in entries.get("captions", {}).keys() & net.captions.keys():
            if id not in self.captions:
                self.captions[id] = CaptionFigure(id, self.layers, self._look(id))
            self.captions[id].show(net.captions[id])

    def _reconnect(self, changes: Collection[tuple[Arc | None, Arc | None]]) -> set[tuple[str, str]]:
        """Bring the index of arcs up to date. Returns the pairs of nodes between which something has changed."""
        gone, come = ([arc for pair in changes if (arc := pair[side])] for side in (0, 1))
        for arcs, change in ((gone, set.discard), (come, set.add)):
            for arc in arcs:
                change(self._arcs_at[arc.source], arc.id)
                change(self._arcs_at[arc.target], arc.id)
        return {(arc.source, arc.target) for arc in (*gone, *come)}

    def _show_arcs(self, arcs: Collection[Arc]) -> None:
        lanes = geometry.lanes(arcs)
        for arc in arcs:
            source, target = edits.node_of(self.net, arc.source), edits.node_of(self.net, arc.target)
            if source and target:
                if arc.id not in self.arcs:
                    self.arcs[arc.id] = ArcFigure(arc.id, self.layers, self._look(arc.id))
                self.arcs[arc.id].show(geometry.route(arc, source, target, lanes[arc.id]), arc.bends)

    def _show_node(self, id: str) -> None:
        if node := edits.node_of(self.net, id):
            arcs = self.arcs_of(id)
            ends = ((arc, edits.node_of(self.net, arc.target if arc.source == id else arc.source)) for arc in arcs)
            if id not in self.nodes:
                self.nodes[id] = NodeFigure(id, self.layers, self._look(id))
            self.nodes[id].show(node, [geometry.heading(arc, id, other) for arc, other in ends if other])

    def _look(self, id: str) -> Look:
        return Look(**{field: values[id] for field, values in self._states.items() if id in values})  # type: ignore[arg-type]

    def _set(self, field: str, values: Mapping[str, object]) -> None:
        before, self._states[field] = self._states[field], dict(values)
        for id in before.keys() | values.keys():
            if before.get(id) != values.get(id) and (figure := self.figure(id)):
                figure.look = self._look(id)
                figure.restyle()

    def _restyle(self) -> None:
        for figure in (*self.nodes.values(), *self.arcs.values(), *self.captions.values()):
            figure.restyle()
        self.update()

    def set_selection(self, ids: Iterable[str]) -> None:
        self._set("selected", dict.fromkeys(ids, True))
        self.layers.halos.setVisible(len(self._states["selected"]) <= _MOST_HALOS)

    def set_highlight(self, ids: Iterable[str]) -> None:
        self._set("highlighted", dict.fromkeys(ids, True))

    def set_errors(self, severities: Mapping[str, str]) -> None:
        self._set("error", severities)

    def set_shading(self, probabilities: Mapping[str, float] | None) -> None:
        self._set("probability", {id: float(p) for id, p in (probabilities or {}).items() if math.isfinite(p)})

    def set_game(self, marking: Mapping[str, int], enabled: Iterable[str], earlier: Mapping[str, int]) -> None:
        """`earlier` is the marking before the last firing."""
        self._earlier_marking, self._marking = earlier, marking
        self._set("enabled", dict.fromkeys(enabled, True))
        self.set_in_transit(self._in_transit)

    def set_in_transit(self, in_transit: bool) -> None:
        """While tokens are on their way, they have left the places that they came from and not yet arrived."""
        self._in_transit, earlier = in_transit, self._earlier_marking if in_transit else {}
        self._set("tokens", {id: min(count, earlier.get(id, count)) for id, count in self._marking.items()})

    def set_zoom(self, zoom: float) -> None:
        self._zoom = zoom
        self.layers.texts.setVisible(zoom >= _LEAST_TEXT_ZOOM)

    def box_of(self, ids: Iterable[str] | None) -> QRectF:
        """Return the box round these elements with their labels, or round everything."""
        if ids is None:
            layers = (self.layers.arcs, self.layers.nodes, self.layers.texts)
            return union(layer.childrenBoundingRect() for layer in layers)
        return union(figure.box() for figure in map(self.figure, ids) if figure)

    def ids_in(self, box: QRectF) -> list[str]:
        """Return the nodes and notes that a rubber band touches, and the arcs that lie wholly inside it."""
        left, top, right, bottom = box.left(), box.top(), box.right(), box.bottom()
        inside = [id for id, figure in self.nodes.items() if _gap(figure.node, (left, top, right, bottom)) <= 0]
        inside += [id for id, figure in self.captions.items() if box.intersects(figure.box())]
        for id, figure in self.arcs.items():
            if all(left <= x <= right and top <= y <= bottom for x, y in figure.route.path):
                inside.append(id)
        return inside

    def text_spot(self, id: str, line: int = 0) -> Point:
        """Return the middle of a line of a node's label, or of an arc's weight."""
        if id in self.arcs:
            return self.arcs[id].route.weight_spot
        middle = self.nodes[id].line_box(line).center()
        return middle.x(), middle.y()

    def _near(self, point: Point, reach: float) -> set[str]:
        box = QRectF(point[0] - reach, point[1] - reach, 2 * reach, 2 * reach)
        items = self.items(box, Qt.ItemSelectionMode.IntersectsItemBoundingRect)
        return {id for item in items if (id := item.data(OWNER)) is not None}

    def node_near(self, point: Point, among: Net) -> str:
        """Return the node of `among` that the end of an arc would stick to."""
        reach = max(RIM + 5, _REACH / self._zoom)
        nodes = [self.nodes[id].node for id in self._near(point, reach) if id in self.nodes and among.has_id(id)]
        distance, id = min(((_distance(node, point), node.id) for node in nodes), default=(math.inf, ""))
        return id if distance <= reach else ""

    def hit(self, point: Point, *, rims: bool = True) -> Hit:
        """Return what a press on this point is meant for. With `rims`, the edge of a node starts an arc."""
        reach, rims = _REACH / self._zoom, rims and self._zoom >= _LEAST_RIM_ZOOM
        found: list[tuple[float, Hit]] = []
        for id in self._near(point, max(reach, RIM + 4)):
            if id in self.nodes:
                found += self._node_hits(self.nodes[id], point, rims)
            elif id in self.arcs:
                arc, hits = self.net.arcs[id], self._arc_hits(self.arcs[id], point, reach)
                found += [(distance, Hit("port", arc.target)) for distance, _ in hits] if arc.kind == "port" else hits
            elif self.captions[id].box().contains(*point):
                found.append((0.0, Hit("caption", id)))
        return min(found, key=lambda each: (_ORDER.index(each[1].part), each), default=(0.0, Hit()))[1]

    def _node_hits(self, figure: NodeFigure, point: Point, rims: bool) -> Iterable[tuple[float, Hit]]:
        distance, line = _distance(figure.node, point), figure.line_at(point)
        narrowest = min(geometry.size(figure.node))
        core = max(-2.0, geometry.TIMED_WIDTH / 2 - narrowest / 2) if rims else _REACH / self._zoom
        if distance <= core:
            yield distance, Hit("node", figure.id)
        elif rims and distance <= RIM + 4:
            yield distance, Hit("handle", figure.id)
        if line is not None and self.layers.texts.isVisible() and not (rims and distance <= RIM):
            yield 0.0, Hit("label", figure.id, line)

    def _arc_hits(self, figure: ArcFigure, point: Point, reach: float) -> Iterable[tuple[float, Hit]]:
        for i, bend in enumerate(figure.bends):
            if (distance := math.dist(bend, point)) <= 1.5 * reach:
                yield distance, Hit("bend", figure.id, i)
        for i, (start, end) in enumerate(pairwise(figure.route.path)):
            if (distance := distance_to_segment(point, start, end)) <= reach:
                yield distance, Hit("arc", figure.id, min(i, len(figure.bends)))
        if figure.has_weight_at(point) and self.layers.texts.isVisible():
            yield 0.0, Hit("weight", figure.id)


def _distance(node: geometry.Node, point: Point) -> float:
    """Return the distance from a node's outline, which is negative inside it."""
    (x, y), (width, height) = geometry.centre(node), geometry.size(node)
    if isinstance(node, Place):
        return math.dist((x, y), point) - geometry.PLACE_RADIUS
    turned = complex(point[0] - x, point[1] - y) * complex(math.cos(a := math.radians(node.angle)), -math.sin(a))
    return max(abs(turned.real) - width / 2, abs(turned.imag) - height / 2)


def _gap(node: geometry.Node, box: geometry.Box) -> float:
    left, top, right, bottom = geometry.bounds(node)
    return max(left - box[2], box[0] - right, top - box[3], box[1] - bottom)
