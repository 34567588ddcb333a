"""The factors as a graph: a card with a histogram for each, and arrows on to the transitions that they drive."""

from dataclasses import dataclass

import numpy as np
from PySide6.QtCore import QPointF, QRectF, Qt, Signal
from PySide6.QtGui import QColor, QFontMetricsF, QKeyEvent, QMouseEvent, QPainter, QPainterPath, QPen, QPolygonF
from PySide6.QtWidgets import QGraphicsItem, QStyleOptionGraphicsItem, QWidget

from spn.drawing.graph import STEM, lay_out
from spn.net import Net
from spn.net.paths import node_label
from spn.reporting.numbers import number
from spn.results import Floats
from spn.studies.factors import FactorGraph

from ...widgets import theme
from ...widgets.basic import tooltip
from .viewer import Viewer

_WIDTH, _HEIGHT, _PILL = 164.0, 92.0, 26.0
_GAPS = (14.0, 40.0)
_BINS, _MOST_DRIVEN = 28, 60
_ALIGN = Qt.AlignmentFlag


@dataclass(frozen=True, eq=False)
class Marginal:
    shares: Floats
    labels: list[str]  # one for each bar of a discrete factor with few values; else the two ends
    discrete: bool
    summary: str


def marginal_of(sample: Floats) -> Marginal:
    sample = sample[np.isfinite(sample)]
    if not len(sample):
        return Marginal(np.zeros(0), ["", ""], False, "It is infinite.")
    low, middle, high = np.percentile(sample, (5, 50, 95), method="inverted_cdf").tolist()
    summary = f"Mean {number(sample.mean(), 4)}, median {number(middle, 4)}; "
    summary += f"90% lie from {number(low, 4)} to {number(high, 4)}."
    values, counts = np.unique(sample, return_counts=True)
    if len(values) <= 5:
        return Marginal(counts / len(sample), [number(value, 3) for value in values], True, summary)
    first, last = np.percentile(sample, (0.2, 99.8), method="inverted_cdf").tolist()
    discrete = bool((values % 1 == 0).all() and last - first < _BINS)
    scaled = (sample - first) / (last - first or 1)
    counts = np.histogram(scaled, int(last - first) + 1 if discrete else _BINS, (0, 1))[0]
    return Marginal(counts / len(sample), [number(first, 4), number(last, 4)], discrete, summary)


class Card(QGraphicsItem):
    """A card shows a factor or, if it has no marginal distribution, a transition."""

    def __init__(self, title: str, marginal: Marginal | None) -> None:
        super().__init__()
        self.title, self.marginal, self.lit = title, marginal, False
        self.box = QRectF(0, 0, _WIDTH, _HEIGHT) if marginal else QRectF(0, 0, 0.8 * _WIDTH, _PILL)
        self.setCursor(Qt.CursorShape.PointingHandCursor)

    def boundingRect(self) -> QRectF:
        return self.box.adjusted(-2, -2, 2, 2)

    def paint(self, painter: QPainter, option: QStyleOptionGraphicsItem, widget: QWidget | None = None) -> None:
        colours, marginal = theme.current(), self.marginal
        painter.setPen(QPen(QColor(colours.accent if self.lit else colours.border), 2 if self.lit else 1))
        painter.setBrush(QColor(colours.surface if marginal else colours.background))
        painter.drawRoundedRect(self.box, 7, 7)
        heading = QRectF(10 if marginal else 22, 0, self.box.width() - (18 if marginal else 28), _PILL)
        painter.setPen(QColor(colours.text))
        title = QFontMetricsF(painter.font()).elidedText(self.title, Qt.TextElideMode.ElideRight, heading.width())
        painter.drawText(heading, _ALIGN.AlignVCenter | Qt.TextFlag.TextSingleLine, title)
        if marginal is None:
            painter.drawRect(QRectF(10, 6, 6, _PILL - 12))
        elif len(marginal.shares):
            self._draw_bars(painter, marginal, self.box.adjusted(10, _PILL, -10, -20))

    def _draw_bars(self, painter: QPainter, marginal: Marginal, area: QRectF) -> None:
        colours, width = theme.current(), area.width() / len(marginal.shares)
        gap = 0.2 * width if marginal.discrete else 0.3
        for i, height in enumerate((area.height() * marginal.shares / marginal.shares.max()).tolist()):
            bar = QRectF(area.left() + i * width + gap, area.bottom() - height, width - 2 * gap, height)
            painter.fillRect(bar, QColor(colours.series[0]))
        font = painter.font()
        font.setPointSizeF(0.8 * font.pointSizeF())
        painter.setFont(font)
        painter.setPen(QColor(colours.muted))
        under = QRectF(area.left(), area.bottom(), area.width(), 18)
        if len(marginal.labels) == len(marginal.shares):
            for i, text in enumerate(marginal.labels):
                painter.drawText(QRectF(under.left() + i * width, under.top(), width, 18), _ALIGN.AlignCenter, text)
        else:
            for text, side in zip(marginal.labels, (_ALIGN.AlignLeft, _ALIGN.AlignRight), strict=True):
                painter.drawText(under, side | _ALIGN.AlignVCenter, text)


class NetworkView(Viewer):
    factor_chosen = Signal(str)
    transition_chosen = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.setAccessibleName("Factors")
        self.factors: dict[str, Card] = {}
        self.transitions: dict[str, Card] = {}
        self._arrows: list[tuple[Card, QPainterPath]] = []
        self._current = ""
        theme.changed().connect(self.viewport().update)

    def show_graph(self, net: Net, graph: FactorGraph, marginals: dict[str, Marginal]) -> None:
        self.picture.clear()
        driven = list(dict.fromkeys(id for ids in graph.drives.values() for id in ids))[:_MOST_DRIVEN]
        self.factors = {name: Card(name, marginals[name]) for name in graph.factors}
        self.transitions = {id: Card(node_label(net, id), None) for id in driven}
        links = [(self.factors[parent], self.factors[child]) for parent, child in graph.edges]
        for name, ids in graph.drives.items():
            links += [(self.factors[name], self.transitions[id]) for id in ids if id in self.transitions]
        cards = [*self.factors.values(), *self.transitions.values()]
        self._arrows = [(source, path) for (source, _), path in zip(links, _arrange(cards, links), strict=True)]
        for name, card in self.factors.items():
            card.setToolTip(tooltip(f"{name} = {net.parameters[name].value}" if name in net.parameters else name))
        for card in cards:
            self.picture.addItem(card)
        for _, path in self._arrows:  # The frame must take in an arrow that bends outwards.
            self.picture.addPath(path).setVisible(False)
        self.frame()

    def light(self, name: str, driven: set[str]) -> None:
        self._current = name
        for key, card in self.factors.items():
            card.lit = key == name
        for id, card in self.transitions.items():
            card.lit = id in driven
        self.viewport().update()

    def drawBackground(self, painter: QPainter, rect: QRectF) -> None:  # type: ignore[override]
        colours = theme.current()
        for source, path in self._arrows:
            colour, tip = QColor(colours.accent if source.lit else colours.faint), path.currentPosition()
            painter.strokePath(path, QPen(colour, 1.4))
            painter.setPen(Qt.PenStyle.NoPen)
            painter.setBrush(colour)
            painter.drawPolygon(QPolygonF([tip, tip + QPointF(-STEM, -4), tip + QPointF(-STEM, 4)]))

    def mousePressEvent(self, event: QMouseEvent) -> None:
        under = self.itemAt(event.position().toPoint())
        super().mousePressEvent(event)
        for cards, signal in ((self.factors, self.factor_chosen), (self.transitions, self.transition_chosen)):
            for key in [key for key, card in cards.items() if card is under]:
                signal.emit(key)

    def keyPressEvent(self, event: QKeyEvent) -> None:
        keys, names = Qt.Key, list(self.factors)
        step = {keys.Key_Right: 1, keys.Key_Down: 1, keys.Key_Left: -1, keys.Key_Up: -1}.get(keys(event.key()))
        if step and self._current in names:
            self.factor_chosen.emit(name := names[(names.index(self._current) + step) % len(names)])
            self.ensureVisible(self.factors[name])
        else:
            super().keyPressEvent(event)


def _arrange(cards: list[Card], links: list[tuple[Card, Card]]) -> list[QPainterPath]:
    """Put the cards in columns, with the transitions last, and return each link's path. Parents' links come first."""
    ranks, index = dict.fromkeys(cards, 0), {card: i for i, card in enumerate(cards)}
    for source, target in links:
        ranks[target] = max(ranks[target], ranks[source] + 1) if target.marginal else 0
    last = max(ranks.values(), default=0) + 1
    sizes = [(card.box.height(), card.box.width()) for card in cards]
    edges = [(index[source], index[target]) for source, target in links]
    centres, curves = lay_out([ranks[card] if card.marginal else last for card in cards], sizes, edges, _GAPS)
    for card, (y, x) in zip(cards, centres, strict=True):
        card.setPos(QPointF(x, y) - card.box.center())
    paths = []
    for curve in curves:
        points = [QPointF(x, y) for y, x in curve]
        paths.append(path := QPainterPath(points[0]))
        for i in range(1, len(points), 3):
            path.cubicTo(points[i], points[i + 1], points[i + 2])
    return paths
