"""The widget that draws a Plot. The wheel zooms, a drag pans, and a double click shows everything again."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QEvent, Qt, Signal
from PySide6.QtGui import QColor, QGuiApplication, QMouseEvent, QPainterPath, QPen
from PySide6.QtWidgets import QGraphicsPathItem

from spn.reporting.plot_spec import TEXT_COLOUR, Plot, Trace
from spn.results import Floats

from ...widgets import theme
from .axes import Axis

_SYMBOLS = ("o", "s", "d", "t1")  # These mark the overlays.
_DASHES = (Qt.PenStyle.SolidLine, Qt.PenStyle.DashLine, Qt.PenStyle.DotLine, Qt.PenStyle.DashDotLine)
_SYMBOLS_ALONG = 14
_BEYOND = 3  # spans of the axis; what lies further out is drawn there


def colour_of(index: int) -> str:
    colours = theme.current()
    return colours.text if index == TEXT_COLOUR else colours.series[index % len(colours.series)]


def pen_of(index: int, thin: bool) -> QPen:
    """Once the colours have run out, they come again with dashes."""
    dash = _DASHES[1 if thin else max(index, 0) // len(theme.current().series) % len(_DASHES)]
    ratio = QGuiApplication.primaryScreen().devicePixelRatio()  # a cosmetic pen counts the screen's own pixels
    pen: QPen = pg.mkPen(colour_of(index), width=ratio * (1.2 if thin else 2), style=dash)
    return pen


class Frame(pg.PlotWidget):
    """These axes follow the theme."""

    pointed = Signal(object)  # the position under the mouse, in the units of the axes; None once it has left
    picked = Signal(object)  # likewise, for a click

    def __init__(self) -> None:
        bottom, left = Axis("bottom"), Axis("left")
        super().__init__(axisItems={"bottom": bottom, "left": left}, enableMenu=False)
        self.bottom_axis, self.left_axis, self.box = bottom, left, self.getViewBox()
        self.setAntialiasing(True)
        self.setMinimumSize(200, 110)
        self.setFocusPolicy(Qt.FocusPolicy.NoFocus)
        self.plotItem.hideButtons()
        self.plotItem.setContentsMargins(4, 10, 18, 2)
        self.box.disableAutoRange()
        self.setBackground(theme.current().background)
        self.scene().sigMouseClicked.connect(self._click)
        theme.changed().connect(self.restyle)

    def restyle(self) -> None:
        self.setBackground(theme.current().background)
        self.bottom_axis.restyle()
        self.left_axis.restyle()

    def _click(self, event: pg.GraphicsScene) -> None:
        if self.box.sceneBoundingRect().contains(event.scenePos()):
            self.picked.emit(self.box.mapSceneToView(event.scenePos()))

    def mouseMoveEvent(self, event: QMouseEvent) -> None:
        super().mouseMoveEvent(event)
        spot = self.mapToScene(event.position().toPoint())
        self.pointed.emit(self.box.mapSceneToView(spot) if self.box.sceneBoundingRect().contains(spot) else None)

    def leaveEvent(self, event: QEvent) -> None:
        super().leaveEvent(event)
        self.pointed.emit(None)


class Chart(Frame):
    def __init__(self) -> None:
        super().__init__()
        self.shown = Plot()
        self.drawn: list[_Drawn] = []  # kept and used again, since making items is slow
        self._zoomed = False
        self._cursor = pg.InfiniteLine(angle=90, pen=theme.current().muted)
        self._cursor.hide()
        self.box.addItem(self._cursor, ignoreBounds=True)
        self.box.sigRangeChangedManually.connect(self._hold)
        self.showGrid(x=True, y=True, alpha=1.0)
        for axis in (self.bottom_axis, self.left_axis):
            axis.setZValue(-1000)

    def reserve(self, traces: int) -> None:
        """Make the items for this many traces."""
        while len(self.drawn) < traces:
            self.drawn.append(_Drawn(self.box))

    def show_plot(self, plot: Plot) -> None:
        before, self.shown = self.shown, plot
        if any(getattr(plot, key) != getattr(before, key) for key in ("log_x", "log_y", "sideways", "x_title")):
            self._zoomed = False
        x_axis, y_axis = (self.left_axis, self.bottom_axis) if plot.sideways else (self.bottom_axis, self.left_axis)
        x_axis.describe(plot.x_title, plot.log_x, plot.x_names, plot.whole_x)
        y_axis.describe(plot.y_title, plot.log_y, plot.y_names)
        x_axis.set_marks(())
        y_axis.set_marks(plot.y_ticks)
        xs, ys = _Scale(plot.x_limits(fewest_names=4), plot.log_x), _Scale(plot.y_limits(), plot.log_y)
        traces = plot.drawable
        if plot.shaded:
            low, high = np.full(2, -np.inf), np.full(2, np.inf)
            traces = [*traces, Trace("", np.array(plot.shaded), high, TEXT_COLOUR, low, high, "band", opacity=0.07)]
        self.reserve(len(traces))
        for i, drawn in enumerate(self.drawn):
            drawn.show(traces[i] if i < len(traces) else None, xs, ys, plot.sideways)
        self.box.invertY(plot.sideways)
        if not self._zoomed:
            across, up = (ys, xs) if plot.sideways else (xs, ys)
            self.box.setRange(xRange=across.limits, yRange=up.limits, padding=0)

    def set_cursor(self, x: float | None) -> None:
        self._cursor.setVisible(x is not None and math.isfinite(x) and not self.shown.sideways)
        if x is not None and math.isfinite(x):
            self._cursor.setPos(math.log10(max(x, 1e-300)) if self.shown.log_x else x)

    def restyle(self) -> None:
        super().restyle()
        self._cursor.setPen(theme.current().muted)
        self.show_plot(self.shown)

    def mouseDoubleClickEvent(self, event: QMouseEvent) -> None:
        self._zoomed = False
        self.show_plot(self.shown)

    def _hold(self) -> None:
        self._zoomed = True


class _Scale:
    def __init__(self, limits: tuple[float, float], log: bool) -> None:
        self.log = log
        self.limits = (math.log10(limits[0]), math.log10(limits[1])) if log else limits

    def exact(self, values: Floats) -> Floats:
        """Place values on the axis. Those that it cannot show become not-a-number."""
        with np.errstate(all="ignore"):
            placed = np.log10(values) if self.log else np.asarray(values, float)
            return np.where(np.abs(placed) < 1e300, placed, np.nan)

    def clipped(self, values: Floats) -> Floats:
        """Place the ends of intervals, which run off the axis if they cannot be shown."""
        low, high = self.limits
        with np.errstate(all="ignore"):
            placed = np.log10(np.maximum(values, 0)) if self.log else values
        return np.clip(placed, low - _BEYOND * (high - low), high + _BEYOND * (high - low))


class _Drawn:
    def __init__(self, box: pg.ViewBox) -> None:
        self.area, self.whiskers = QGraphicsPathItem(), QGraphicsPathItem()
        self.line, self.marks = pg.PlotCurveItem(antialias=True), pg.ScatterPlotItem()
        self.area.setPen(QPen(Qt.PenStyle.NoPen))
        self._items = (self.area, self.whiskers, self.line, self.marks)
        for depth, item in enumerate(self._items):
            box.addItem(item, ignoreBounds=True)
            item.setZValue(depth)
            item.hide()

    def show(self, trace: Trace | None, xs: _Scale, ys: _Scale, sideways: bool) -> None:
        for item in self._items:
            item.setVisible(False)
        if trace is None:
            return
        self._sideways = sideways
        x, y, colour = xs.exact(trace.x), ys.exact(trace.y), colour_of(trace.colour)
        if trace.style == "bars":
            self._show_boxes(trace, x, ys.clipped(np.zeros(len(x))), ys.clipped(trace.y), 0.85)
        elif trace.style in ("line", "guide"):
            pen = pen_of(trace.colour, thin=trace.overlay > 0 or trace.style == "guide")
            self.line.setData(*self._turned(x, y), connect="finite", pen=pen)
            self.line.show()
        if trace.low is not None and trace.high is not None:
            self._show_interval(trace, x, ys.clipped(trace.low), ys.clipped(trace.high))
        if trace.overlay or trace.has_markers:
            every = 1 if trace.style == "dots" else math.ceil(len(x) / _SYMBOLS_ALONG)
            some = np.arange(trace.overlay * every // 3 % every, len(x), every)
            some = some[np.isfinite(x[some] + y[some])]
            symbol = _SYMBOLS[(trace.overlay - 1) % len(_SYMBOLS)] if trace.overlay else "o"
            fill = theme.current().background if trace.overlay else colour
            size = 7 if len(some) < 100 else 4
            self.marks.setData(
                *self._turned(x[some], y[some]), symbol=symbol, size=size, pen=pg.mkPen(colour, width=1.3), brush=fill
            )
            self.marks.show()

    def _turned(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        return (y, x) if self._sideways else (x, y)

    def _path(self, x: Floats, y: Floats, connect: str | Floats) -> QPainterPath:
        path: QPainterPath = pg.arrayToQPath(*self._turned(x, y), connect=connect) if len(x) else QPainterPath()
        return path

    def _fill(self, path: QPainterPath, colour: QColor) -> None:
        self.area.setPath(path)
        self.area.setBrush(colour)
        self.area.show()

    def _show_boxes(self, trace: Trace, x: Floats, base: Floats, top: Floats, opacity: float) -> None:
        top = np.where(np.isnan(top), base, top)
        sides = (x[:, None] + np.array([-0.5, -0.5, 0.5, 0.5]) * trace.width).ravel()
        heights = np.stack([base, top, top, base], axis=1).ravel()
        self._fill(self._path(sides, heights, "all"), theme.tint(colour_of(trace.colour), opacity))

    def _show_interval(self, trace: Trace, x: Floats, low: Floats, high: Floats) -> None:
        known = np.isfinite(x + low + high)
        x, low, high = x[known], low[known], high[known]
        if trace.has_error_bars:
            self.whiskers.setPath(self._path(np.repeat(x, 2), np.stack([low, high], axis=1).ravel(), "pairs"))
            self.whiskers.setPen(pg.mkPen(colour_of(TEXT_COLOUR if trace.style == "bars" else trace.colour), width=1.2))
            self.whiskers.show()
        elif trace.style == "boxes":
            self._show_boxes(trace, x, low, high, trace.opacity)
        else:
            outline = self._path(np.concatenate([x, x[::-1]]), np.concatenate([low, high[::-1]]), "all")
            self._fill(outline, theme.tint(colour_of(trace.colour), trace.opacity))
