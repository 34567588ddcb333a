"""Tokens that travel along the arcs of a transition as it fires."""

from PySide6.QtCore import QEasingCurve, QVariantAnimation
from PySide6.QtWidgets import QGraphicsPathItem

from spn.drawing import geometry
from spn.net import Point

from ..widgets import theme
from .items import brush, circles, pen
from .scene import NetScene


class FiringAnimation(QVariantAnimation):
    def __init__(self, scene: NetScene) -> None:
        super().__init__(scene)
        self._scene = scene
        self._legs: list[list[list[Point]]] = []  # the ways in, then the ways out
        self.tokens = QGraphicsPathItem(scene.layers.marks)
        self.setStartValue(0.0)
        self.setEndValue(1.0)
        self.setEasingCurve(QEasingCurve.Type.InOutSine)
        self.valueChanged.connect(self._advance)
        self.finished.connect(self.finish)

    def play(self, transition: str, milliseconds: int) -> None:
        self.finish()
        scene, colours = self._scene, theme.current()
        ways: dict[bool, list[list[Point]]] = {True: [], False: []}
        for arc in scene.arcs_of(transition):
            if arc.kind in ("normal", "reset"):
                start, end = (geometry.centre(scene.nodes[id].node) for id in (arc.source, arc.target))
                ways[arc.target == transition].append([start, *scene.arcs[arc.id].route.line, end])
        self._legs = [leg for leg in ways.values() if leg]
        if self._legs and milliseconds > 0:
            self.tokens.setPen(pen(colours.background, 1.5))
            self.tokens.setBrush(brush(colours.success))
            scene.set_in_transit(True)
            self.setDuration(milliseconds)
            self.start()

    def finish(self) -> None:
        if self._legs:
            self._legs = []
            self.stop()
            self.tokens.setPath(circles([], 0))
            self._scene.set_in_transit(False)

    def _advance(self, share: float) -> None:
        if self._legs:
            leg = min(int(share * len(self._legs)), len(self._legs) - 1)
            spots = [geometry.point_along(way, share * len(self._legs) - leg) for way in self._legs[leg]]
            self.tokens.setPath(circles(spots, geometry.DOT_RADIUS + 2))
