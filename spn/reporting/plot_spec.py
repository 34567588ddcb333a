"""Plots as plain data. `mpl` draws them for files, and the editor draws them on the screen with pyqtgraph."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from ..results import Estimate, Floats
from .numbers import number

TEXT_COLOUR = -1
FEW_POINTS = 12  # Up to this many, each point is marked and has its own error bar.
_MOST_POINTS = 3000
_DECADES = 2.5  # Values that lie further apart than this get a logarithmic axis.
_LOG_DEPTH = 1e-12  # A logarithmic axis follows a curve only this far below its peak.


@dataclass(frozen=True, eq=False)
class Trace:
    """`style` is line, guide (thin and dashed), dots or bars, or for the interval alone, band or boxes."""

    title: str  # A trace without one is not in the legend.
    x: Floats
    y: Floats
    colour: int  # This is a position in the renderer's palette, or TEXT_COLOUR.
    low: Floats | None = None
    high: Floats | None = None
    style: str = "line"
    overlay: int = 0  # Overlays are numbered from 1. Each is dashed, and has a symbol of its own.
    opacity: float = 0.2  # This applies to a band or to boxes.
    width: float = 0.0  # This applies to bars or boxes.

    @classmethod
    def of(cls, title: str, x: Floats, estimate: Estimate, colour: int, at: Any = ..., **look: Any) -> "Trace":
        """Trace an estimate with its interval. `at` indexes the entries that belong to `x`."""
        return cls(title, x, estimate.value[at], colour, estimate.low[at], estimate.high[at], **look)

    @property
    def has_markers(self) -> bool:
        return self.style == "dots" or (self.style == "line" and len(self.x) <= FEW_POINTS)

    @property
    def has_error_bars(self) -> bool:
        return self.low is not None and (self.has_markers or self.style == "bars")

    def complement(self) -> "Trace":
        low, high = (None if edge is None else 1 - edge for edge in (self.high, self.low))
        return replace(self, y=1 - self.y, low=low, high=high, style="dots" if self.style == "bars" else self.style)

    def from_first_positive(self) -> "Trace":
        """Drop the intervals of the zeros before a curve rises, which would make a blot on a logarithmic axis."""
        if self.low is None or self.high is None or self.style not in ("line", "bars") or not (self.y > 0).any():
            return self
        risen = self.y > 0 if self.style == "bars" else np.cumsum(self.y > 0) > 0
        return replace(self, low=np.where(risen, self.low, np.nan), high=np.where(risen, self.high, np.nan))

    def thinned(self) -> "Trace":
        """Keep no more points than a screen can show: the least and the greatest of each stretch."""
        if (size := math.ceil(2 * len(self.x) / _MOST_POINTS)) <= 2 or self.style == "bars":
            return self
        blocks = np.nan_to_num(self.y[: len(self.y) // size * size]).reshape(-1, size)
        starts = np.arange(len(blocks)) * size
        kept = np.unique([0, len(self.x) - 1, *(starts + blocks.argmin(axis=1)), *(starts + blocks.argmax(axis=1))])
        low, high = (None if edge is None else edge[kept] for edge in (self.low, self.high))
        return replace(self, x=self.x[kept], y=self.y[kept], low=low, high=high)


@dataclass(frozen=True, eq=False)
class Plot:
    """Traces on one pair of axes. With `sideways`, x runs down the left side and y runs across."""

    traces: Sequence[Trace] = ()
    x_title: str = ""
    y_title: str = ""
    log_x: bool = False
    log_y: bool = False
    x_names: Sequence[str] = ()  # These label the positions 0, 1, 2... of an axis that holds no numbers.
    y_names: Sequence[str] = ()
    sideways: bool = False
    whole_x: bool = False  # Only whole numbers get a tick.
    x_range: tuple[float, float] | None = None
    y_range: tuple[float, float] | None = None
    shaded: tuple[float, float] | None = None  # This stretch of x has a grey background.
    from_zero: bool = False  # A linear y axis includes zero.
    # Only a picture shows the rest, since the editor has pickers and tables for it.
    title: str = ""
    remark: str = ""
    row_values: Sequence[str] = ()  # These stand opposite the `x_names` of a sideways plot.
    y_ticks: Sequence[tuple[float, str]] = ()  # These replace the usual ones, as on probability paper.

    @cached_property
    def drawable(self) -> list[Trace]:
        thin = [trace.thinned() for trace in self.traces]
        return [trace.from_first_positive() for trace in thin] if self.log_y else thin

    def complement(self) -> "Plot":
        """Plot 1 - y on a logarithmic axis, if all the curves are likely events, such as availabilities."""
        own = [trace for trace in self.traces if not trace.overlay]
        if not own or self.y_names or self.y_ticks or not all(is_likely(trace.y) for trace in own):
            return self
        traces = [trace.complement() for trace in self.traces]
        values = [number(trace.y[0]) for trace in traces[: len(self.row_values)]]
        title = f"1 − {self.y_title or 'value'}"
        return replace(self, traces=traces, y_title=title, log_y=True, y_range=None, row_values=values)

    def x_limits(self, fewest_names: int = 0) -> tuple[float, float]:
        if self.x_names:
            spare = 0.6 + max(0, fewest_names - len(self.x_names)) / 2
            return -spare, len(self.x_names) - 1 + spare
        ends = _usable([trace.x + side * trace.width for trace in self.drawable for side in (-0.5, 0.5)], self.log_x)
        marked = any(trace.has_markers or trace.width for trace in self.drawable)
        return self.x_range or _padded(ends, self.log_x, 0.02 if marked else 0.0)

    def y_limits(self) -> tuple[float, float]:
        if self.y_range is not None and (self.y_ticks or not self.log_y):
            return self.y_range
        highs = [trace.high for trace in self.drawable if trace.high is not None]
        if self.log_y:
            curves = [kept for trace in self.drawable if len(kept := _usable([trace.y], True))]
            floors = [curve if len(curve) <= FEW_POINTS else np.maximum(curve, _floor(curve)) for curve in curves]
            lows = [trace.low[trace.low > trace.y / 100] for trace in self.drawable if trace.low is not None]
            few = [low for low in lows if len(low) <= FEW_POINTS]
            tops = [np.nan_to_num(high, posinf=0).max(initial=0, keepdims=True) for high in highs]
            return _padded(_usable([*floors, *few, *tops], True), True, 0.05)
        lows = [trace.low for trace in self.drawable if trace.low is not None]
        ends = _usable([*(trace.y for trace in self.drawable), *lows, *highs, np.zeros(int(self.from_zero))], False)
        low, high = _padded(ends, False, 0.04)
        return (0.0 if any(trace.style == "bars" for trace in self.traces) and ends.min() == 0 else low), high


@dataclass(frozen=True, eq=False)
class HeatMap:
    cells: Floats  # [x, y]
    x_title: str
    y_title: str
    title: str
    x_names: Sequence[str]
    y_names: Sequence[str]
    log: bool
    compared: Floats  # These values set the colour scale, so that the maps of one quantity can share it.

    def limits(self) -> tuple[float, float]:
        return _padded(_usable([self.compared.ravel()], self.log), self.log, 0.0)


@dataclass(frozen=True)
class FigureSpec:
    """Panels in rows, in which None leaves a gap. A row of one panel takes the full width."""

    rows: Sequence[Sequence[Plot | HeatMap | None]]
    title: str
    footer: str
    heights: Sequence[float] = ()  # These are in inches. Without them, each row gets what its first panel needs.


def tiled(panels: Sequence[Plot | HeatMap]) -> list[list[Plot | HeatMap | None]]:
    """Arrange panels in rows of up to three."""
    columns = 1 if len(panels) <= 1 else 2 if len(panels) in (2, 4) else 3
    padded = [*panels, *[None] * (-len(panels) % columns)]
    return [padded[start : start + columns] for start in range(0, len(padded), columns)]


def is_share(values: Floats) -> bool:
    """Tell whether these values could be probabilities."""
    return not ((values < -1e-9) | (values > 1 + 1e-9)).any()


def is_likely(values: Floats) -> bool:
    return is_share(values) and bool((values > 0.5).any())


def spans_decades(values: Floats) -> bool:
    """Tell whether these values are better seen on a logarithmic axis."""
    positive = _usable([values.ravel()], True)
    return bool(len(positive) and not (values < 0).any() and positive.max() > positive.min() * 10**_DECADES)


def peaks(curves: Sequence[Floats]) -> Floats:
    """Return the values by which to choose an axis for curves over time, whose rise from zero must not count."""
    if len(curves) == 1 and len(curves[0]) <= FEW_POINTS:
        return curves[0]
    finite = [curve[np.isfinite(curve)] for curve in curves]
    return np.array([curve.min() if (curve < 0).any() else curve.max(initial=0) for curve in finite])


def _floor(curve: Floats) -> float:
    """A logarithmic axis follows a curve to its end, but not all the way down its rise from zero."""
    return max(float(curve[len(curve) // 20 :].min()), float(curve.max()) * _LOG_DEPTH)


def _usable(arrays: Sequence[Floats], log: bool) -> Floats:
    values = np.concatenate([np.zeros(0), *arrays])
    return values[(np.abs(values) < 1e300) & ((values > 1e-300) | (not log))]


def _padded(values: Floats, log: bool, margin: float) -> tuple[float, float]:
    if not len(values):
        return (0.1, 1.0) if log else (0.0, 1.0)
    low, high = float(values.min()), float(values.max())
    if log:
        span = math.log10(high) - math.log10(low) if high > low * (1 + 1e-12) else 0.5
        factor = 10 ** min(7.0, span * (margin or 0.1 * (high == low)))
        return low / factor, high * factor
    if max(-low, high) < 1e-290:
        return -1.0, 1.0
    room = (high - low) * margin if high - low > 1e-12 * abs(high) else abs(high) * 0.05
    return low - room, high + room
