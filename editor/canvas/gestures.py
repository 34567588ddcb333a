"""What a press, drag and release of the mouse does. Each gesture makes at most one undo step, and can be cancelled.

While it lasts, a gesture shows a draft of the net on the scene; the document hears of it only at the end.
"""

from contextlib import suppress

from PySide6.QtCore import QPointF, QRectF, Qt
from PySide6.QtGui import QCursor, QMouseEvent

from spn.errors import InputError
from spn.net import ARC_KINDS, Net, Point, edits

from ..document import links, moves
from .marks import Band, Ghost, Guides
from .scene import Hit
from .view import NetView

_KEY = Qt.KeyboardModifier
_ADDING = _KEY.ShiftModifier | _KEY.ControlModifier
_MOST_MOVED_LIVE = 60  # beyond this, a picture of the selection is dragged in its place
_PULL = 6.0  # pixels within which a node lines up with another


class Gesture:
    """`drag` is called once the mouse has really moved; then the gesture ends in `drop`, otherwise in `click`."""

    text = ""

    def __init__(self, canvas: NetView, hit: Hit, event: QMouseEvent) -> None:
        self.canvas, self.scene, self.hit = canvas, canvas.net_scene, hit
        self.net = canvas.scope.net
        self.start = canvas.point_at(event.position())
        self.draft: Net | None = None
        self.begin(event)

    def begin(self, event: QMouseEvent) -> None:
        pass

    def drag(self, point: Point, event: QMouseEvent) -> None:
        pass

    def click(self, event: QMouseEvent) -> None:
        pass

    def drop(self, point: Point, event: QMouseEvent) -> None:
        if self.draft is not None:
            self.canvas.scope.edit(self.text, self.draft)

    def clean_up(self) -> None:
        """Tidy up at the end, whether the gesture was completed or cancelled."""

    def show(self, draft: Net) -> None:
        self.draft = draft
        self.scene.show_net(draft)

    def spot(self, point: Point, event: QMouseEvent, grid: float = moves.GRID) -> Point:
        return self.canvas.snapped(point, grid, free=bool(event.modifiers() & _KEY.AltModifier))

    def pick(self, event: QMouseEvent) -> None:
        """Select what was pressed, as one of several if Shift or Ctrl is down."""
        self.was_selected = self.hit.id in self.canvas.selection
        if not self.was_selected:
            self.canvas.select([*self.canvas.selection, self.hit.id] if event.modifiers() & _ADDING else [self.hit.id])


class Pan(Gesture):
    def begin(self, event: QMouseEvent) -> None:
        self._last = event.position().toPoint()
        self.canvas.viewport().setCursor(QCursor(Qt.CursorShape.ClosedHandCursor))

    def drag(self, point: Point, event: QMouseEvent) -> None:
        self.canvas.pan(event.position().toPoint() - self._last)
        self._last = event.position().toPoint()


class RubberBand(Gesture):
    def begin(self, event: QMouseEvent) -> None:
        self._kept = self.canvas.selection if event.modifiers() & _ADDING else []
        self._band = Band(self.scene)

    def drag(self, point: Point, event: QMouseEvent) -> None:
        box = QRectF(QPointF(*self.start), QPointF(*point)).normalized()
        self._band.stretch(box)
        self.scene.set_selection({*self._kept, *self.scene.ids_in(box)})

    def click(self, event: QMouseEvent) -> None:
        self.canvas.select(self._kept)

    def drop(self, point: Point, event: QMouseEvent) -> None:
        self.canvas.select([*self._kept, *self.scene.ids_in(self._band.box)])

    def clean_up(self) -> None:
        self._band.remove()
        self.scene.set_selection(set(self.canvas.selection))


class Picking(Gesture):
    """This gesture begins on an element, which a plain click selects."""

    def begin(self, event: QMouseEvent) -> None:
        self.pick(event)

    def click(self, event: QMouseEvent) -> None:
        if not event.modifiers() & _ADDING:
            self.canvas.select([self.hit.id])
        elif self.was_selected:
            self.canvas.select([id for id in self.canvas.selection if id != self.hit.id])


class Move(Picking):
    text = "Move"

    def begin(self, event: QMouseEvent) -> None:
        super().begin(event)
        self._ids = self.canvas.selection
        self._origin = moves.positions(self.net, [self.hit.id])[self.hit.id]
        self._guides: Guides | None = None
        self._ghost: Ghost | None = None
        self._shift = (0.0, 0.0)

    def drag(self, point: Point, event: QMouseEvent) -> None:
        if self._guides is None:
            others = set(moves.node_ids(self.net)) - set(self._ids)
            self._guides = Guides(self.scene, list(moves.positions(self.net, others).values()))
            self._ghost = Ghost(self.canvas, self.scene, self._ids) if len(self._ids) > _MOST_MOVED_LIVE else None
        wanted = moves.plus(self._origin, moves.minus(point, self.start))
        spot = self.spot(wanted, event)
        pulls = self.hit.part == "node" and self.canvas.snap and not event.modifiers() & _KEY.AltModifier
        self._shift = moves.minus(self._guides.pull(wanted, spot, pulls * _PULL / self.canvas.zoom), self._origin)
        if self._ghost:
            self._ghost.shift(self._shift)
        else:
            self.show(moves.move(self.net, self._ids, self._shift))

    def drop(self, point: Point, event: QMouseEvent) -> None:
        self.canvas.scope.edit(self.text, moves.move(self.net, self._ids, self._shift))

    def clean_up(self) -> None:
        for mark in (self._guides, self._ghost):
            if mark:
                mark.remove()


class MoveLabel(Picking):
    text = "Move label"

    def begin(self, event: QMouseEvent) -> None:
        super().begin(event)
        self._offset = self.scene.nodes[self.hit.id].label_offset

    def drag(self, point: Point, event: QMouseEvent) -> None:
        offset = moves.snapped(moves.plus(self._offset, moves.minus(point, self.start)), 1)
        self.show(edits.update(self.net, [self.hit.id], label_offset=offset))


class Bend(Picking):
    """This gesture drags a bend, or pulls a new one out of an arc. A bend that is put back in line goes."""

    text = "Bend arc"

    def drag(self, point: Point, event: QMouseEvent) -> None:
        arc, i = self.net.arcs[self.hit.id], self.hit.position
        source, target = (edits.block_of(self.net, end) for end in self.net.drawn_ends(arc))
        before, after = arc.bends[:i], arc.bends[i + (self.hit.part == "bend") :]
        ends = moves.positions(self.net, [source, target])
        previous, following = (ends[source], *before)[-1], (*after, ends[target])[0]
        spot = self.spot(point, event, moves.GRID / 2)
        in_line = moves.distance_to_segment(spot, previous, following) < 3
        self.show(edits.update(self.net, [arc.id], bends=(*before, *([] if in_line else [spot]), *after)))


class DrawArc(Picking):
    """This gesture draws an arc from a node to another, or to empty space, where the next node then appears."""

    def begin(self, event: QMouseEvent) -> None:
        self.was_selected = self.hit.id in self.canvas.selection
        self._kind = self.canvas.tool if self.canvas.tool in ARC_KINDS else "normal"
        self._made = self._refusal = ""
        self._links: list[links.Connection] = []

    def drag(self, point: Point, event: QMouseEvent) -> None:
        source, target = self.hit.id, self.scene.node_near(point, among=self.net)
        draft, self._made, self._refusal, self._links = self.net, "", "", []
        try:
            if source in draft.instances and not target:
                draft, self._made = links.beyond(draft, source, self.spot(point, event))
            elif target != source and (source in draft.instances or target in draft.instances):
                self._links = links.between(draft, source, target, self._kind)
                with suppress(InputError):
                    draft = self._links[0].make(draft)
            elif not target:
                draft, self._made = moves.extend(draft, source, self.spot(point, event), self._kind, self.canvas.timing)
            elif target != source:
                draft, self._made = moves.join(draft, source, target, self._kind, self.canvas.timing)
        except InputError as error:
            self._refusal = str(error)
        self.show(draft)
        self.scene.set_selection({self._made, target})
        shape = Qt.CursorShape.ForbiddenCursor if self._refusal else Qt.CursorShape.CrossCursor
        self.canvas.viewport().setCursor(QCursor(shape))

    def drop(self, point: Point, event: QMouseEvent) -> None:
        if self._refusal:
            self.canvas.document.refused.emit(self._refusal)
        elif self._links:
            self.canvas.choice_wanted.emit(self._links)
        elif self.draft is not None and self.canvas.scope.edit("Draw arc", self.draft):
            self.canvas.select([self._made])
            if self._kind != "normal" and not event.modifiers() & _KEY.ShiftModifier:
                self.canvas.set_tool("select")

    def clean_up(self) -> None:
        self.scene.set_selection(set(self.canvas.selection))


class Stamp(Gesture):
    """This gesture puts down the node or note that the palette has chosen. With Shift, the tool stays for another."""

    def click(self, event: QMouseEvent) -> None:
        tool = self.canvas.tool
        if not event.modifiers() & _KEY.ShiftModifier:
            self.canvas.set_tool("select")
        self.canvas.add(tool, self.canvas.point_at(event.position()))

    def drop(self, point: Point, event: QMouseEvent) -> None:
        self.click(event)


class Fire(Gesture):
    def click(self, event: QMouseEvent) -> None:
        if self.hit.id in self.net.instances:
            self.canvas.enter(self.hit.id)
        else:
            self.canvas.transition_clicked.emit(self.canvas.scope.flat_id(self.hit.id))

    def drop(self, point: Point, event: QMouseEvent) -> None:
        if self.scene.node_near(point, among=self.net) == self.hit.id:
            self.click(event)


_BY_PART: dict[str, type[Gesture]] = {
    "": RubberBand,
    "node": Move,
    "caption": Move,
    "handle": DrawArc,
    "label": MoveLabel,
    "arc": Bend,
    "bend": Bend,
    "weight": Picking,
    "port": Picking,
}


def gesture_for(canvas: NetView, hit: Hit) -> type[Gesture]:
    """Return what the left button does on this spot."""
    if canvas.playing:
        return Fire if hit.part in ("node", "label") and hit.id in canvas.net_scene.net.transitions else Pan
    if canvas.tool in ARC_KINDS:
        return DrawArc if hit.part == "node" else _BY_PART[hit.part]
    return _BY_PART[hit.part] if canvas.tool == "select" else Stamp
