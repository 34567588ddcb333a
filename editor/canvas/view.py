"""The view of one document. It follows the net, and keeps the selection, the tool and the token game's marks."""

from collections.abc import Iterable, Mapping

from PySide6.QtCore import QRectF, Signal
from PySide6.QtGui import QResizeEvent

from spn.net import TIMINGS, Point, edits

from ..document import moves
from ..document.document import Document
from .animation import FiringAnimation
from .palette import NODE_TOOLS
from .scene import Hit, NetScene
from .viewport import Viewport


class NetView(Viewport):
    """This is what gestures, the inspector and the panels work on. It knows none of them."""

    transition_clicked = Signal(str)  # in the token game
    caption_wanted = Signal(object)  # the point at which the user is to type one
    selection_changed = Signal()
    mode_changed = Signal()  # the tool, or whether the token game is on

    def __init__(self, document: Document) -> None:
        super().__init__()
        self.document = document
        self.selection: list[str] = []
        self.tool = "select"  # or "place", a timing, an arc kind or "caption"
        self.timing = "rate"  # of the transitions that drawing an arc makes: the kind that was placed last
        self.snap = True
        self.playing = False
        self.pointer: Point | None = None  # where the mouse is, while it is over the canvas
        self._stays_fitted = bool(moves.positions(document.net))
        self.net_scene = NetScene(self)
        self.net_scene.show_net(document.net)
        self.show_scene(self.net_scene)
        self.animation = FiringAnimation(self.net_scene)
        document.changed.connect(self._follow)
        document.problems_changed.connect(self._mark_problems)
        self.zoom_changed.connect(self.net_scene.set_zoom)
        self.view_moved.connect(self._hold_view)
        self._mark_problems()

    def select(self, ids: Iterable[str]) -> None:
        selection = [id for id in dict.fromkeys(ids) if self.document.net.has_id(id)]
        if selection != self.selection:
            self.selection = selection
            self.net_scene.set_selection(set(selection))
            self.selection_changed.emit()

    def reveal(self, ids: Iterable[str]) -> None:
        """Select elements, and bring them into view at a size that can be read."""
        self.select(ids)
        if not self.selection:
            return
        box = self.net_scene.box_of(self.selection)
        if self.zoom < 0.5 or box.width() > self.visible_box().width() or box.height() > self.visible_box().height():
            self.fit_box(box)
        elif not self.visible_box().contains(box):
            self.centerOn(box.center())
            self._hold_view()

    def fit(self) -> None:
        """Show the whole net, and go on doing so as the window is resized, until the user takes over."""
        self.fit_box(self.net_scene.box_of(None))
        self._stays_fitted = True

    def set_tool(self, tool: str) -> None:
        self.tool = tool
        self.mode_changed.emit()

    def set_highlight(self, ids: Iterable[str]) -> None:
        """Mark these elements; none takes the marks away."""
        self.net_scene.set_highlight(set(ids))

    def set_shading(self, probabilities: Mapping[str, float] | None) -> None:
        self.net_scene.set_shading(probabilities)

    def set_game(self, marking: Mapping[str, int] | None, enabled: Iterable[str] = ()) -> None:
        """Show this marking, light the enabled transitions and suspend editing. None ends the game."""
        self.net_scene.set_game(marking, set(enabled))
        if self.playing != (marking is not None):
            self.playing = marking is not None
            self.animation.finish()
            self.select([])
            self.set_tool("select")

    def snapped(self, point: Point, grid: float = moves.GRID, *, free: bool = False) -> Point:
        return moves.snapped(point, grid if self.snap and not free else 1)

    def add(self, tool: str, point: Point | None = None) -> None:
        """Add a node or begin a note: at a point, else under the mouse, else in the middle."""
        spot = self.snapped(point or self.pointer or self.middle())
        self.setFocus()
        if tool == "caption":
            self.caption_wanted.emit(spot)
            return
        self.timing = tool if tool in TIMINGS else self.timing
        net, id = edits.add_node(self.document.net, tool, moves.free_spot(self.document.net, spot))
        self.document.edit("Add place" if tool == "place" else "Add transition", net)
        self.select([id])

    def hit_at(self, point: Point) -> Hit:
        return self.net_scene.hit(point, rims=not self.playing and self.tool not in NODE_TOOLS)

    def _follow(self) -> None:
        was_empty = self.net_scene.is_empty
        self._hold_view()
        self.animation.finish()
        self.net_scene.show_net(self.document.net)
        self.select(self.selection)
        if was_empty or self.net_scene.is_empty:
            self.viewport().update()

    def _mark_problems(self) -> None:
        drawn = (problem for problem in reversed(self.document.problems) if problem.where.kind in edits.KINDS)
        self.net_scene.set_errors({problem.where.key: problem.severity for problem in drawn})

    def _hold_view(self) -> None:
        self._stays_fitted = False

    def resizeEvent(self, event: QResizeEvent) -> None:
        """A net that was wholly in sight stays so, as when the results open beneath it."""
        corner, box = self.visible_box().topLeft(), self.net_scene.box_of(None)
        was_in_sight = QRectF(corner, event.oldSize().toSizeF() / self.zoom).contains(box)
        super().resizeEvent(event)
        if not event.oldSize().isValid() or self._stays_fitted:
            self.fit()
        elif was_in_sight and not self.visible_box().contains(box):
            self.fit_box(box, most=self.zoom)
            self._stays_fitted = True
