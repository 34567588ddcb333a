"""A plot as plain data, so that the window and an exported picture show the same."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from spn.reporting.mpl import spans_decades
from spn.results import Estimate, Floats

FEW_POINTS = 12  # up to this many, each is marked and has its own error bar
_MOST_POINTS = 3000
_LOG_DEPTH = 1e-12  # a logarithmic axis follows a curve only this far below its peak


@dataclass(frozen=True, eq=False)
class Trace:
    """`style` is line, dots, bars (each `width` wide), or for the interval alone band or boxes."""

    title: str  # empty: not in the legend
    x: Floats
    y: Floats
    slot: int  # of its colour; -1 for that of text
    low: Floats | None = None
    high: Floats | None = None
    style: str = "line"
    layer: int = 0  # above 0, an overlay: dashed, with a symbol of its own
    opacity: float = 0.2  # of the band
    width: float = 0.0

    @property
    def has_error_bars(self) -> bool:
        return self.low is not None and (
            self.style in ("dots", "bars") or (self.style == "line" and len(self.x) <= FEW_POINTS)
        )

    def from_first_positive(self) -> "Trace":
        """For a logarithmic axis, where the intervals of the zeros before a curve rises would only make a blot."""
        if self.low is None or self.high is None or self.style not in ("line", "bars") or not (self.y > 0).any():
            return self
        risen = self.y > 0 if self.style == "bars" else np.cumsum(self.y > 0) > 0
        return replace(self, low=np.where(risen, self.low, np.nan), high=np.where(risen, self.high, np.nan))

    def thinned(self) -> "Trace":
        """With no more points than a screen can show. The extremes of each stretch are kept."""
        if (size := math.ceil(2 * len(self.x) / _MOST_POINTS)) <= 2:
            return self
        blocks = np.nan_to_num(self.y[: len(self.y) // size * size]).reshape(-1, size)
        starts = np.arange(len(blocks)) * size
        kept = np.unique([0, len(self.x) - 1, *(starts + blocks.argmin(axis=1)), *(starts + blocks.argmax(axis=1))])
        low, high = (None if edge is None else edge[kept] for edge in (self.low, self.high))
        return replace(self, x=self.x[kept], y=self.y[kept], low=low, high=high)


@dataclass(frozen=True, eq=False)
class Plot:
    """With `sideways`, x runs down the left side and the values across."""

    traces: Sequence[Trace] = ()
    x_title: str = ""
    y_title: str = ""
    log_x: bool = False
    log_y: bool = False
    names: Sequence[str] = ()  # of the positions 0, 1, 2… where x is not a number
    sideways: bool = False
    y_range: tuple[float, float] | None = None
    from_zero: bool = True  # a linear axis includes zero

    @cached_property
    def drawable(self) -> list[Trace]:
        thin = [trace.thinned() for trace in self.traces]
        return [trace.from_first_positive() for trace in thin] if self.log_y else thin

    def x_limits(self) -> tuple[float, float]:
        if self.names:
            spare = 0.6 + max(0, 4 - len(self.names)) / 2
            return -spare, len(self.names) - 1 + spare
        ends = _usable([trace.x + side * trace.width for trace in self.drawable for side in (-0.5, 0.5)], self.log_x)
        marked = any(trace.style == "dots" or len(trace.x) <= FEW_POINTS or trace.width for trace in self.drawable)
        return _padded(ends, self.log_x, 0.02 if marked else 0.0)

    def y_limits(self) -> tuple[float, float]:
        if self.y_range is not None and not self.log_y:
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
        return _padded(ends, False, 0.04)


@dataclass(frozen=True, eq=False)
class Heat:
    """A heat map."""

    cells: Floats  # [across, up]
    titles: Sequence[str]  # of those two axes, and of the colour
    names: Sequence[Sequence[str]]  # of the cells along each axis
    log: bool


def estimate_trace(title: str, x: Floats, estimate: Estimate, slot: int, style: str = "line") -> Trace:
    return Trace(title, x, estimate.value, slot, estimate.low, estimate.high, style)


def suits_log(curves: Sequence[Floats]) -> bool:
    """Whether the peaks of these curves lie decades apart."""
    finite = [curve[np.isfinite(curve)] for curve in curves]
    return not any((curve < 0).any() for curve in finite) and spans_decades(curve.max(initial=0) for curve in finite)


def _floor(curve: Floats) -> float:
    """How low a logarithmic axis goes for a curve: to its end, but not all the way down its rise from zero."""
    return max(float(curve[len(curve) // 20 :].min()), float(curve.max()) * _LOG_DEPTH)


def _usable(arrays: Sequence[Floats], log: bool) -> Floats:
    values = np.concatenate([np.zeros(0), *arrays])
    return values[(np.abs(values) < 1e300) & ((values > 1e-300) | (not log))]


def _padded(values: Floats, log: bool, margin: float) -> tuple[float, float]:
    if not len(values):
        return (0.1, 1.0) if log else (0.0, 1.0)
    low, high = float(values.min()), float(values.max())
    if log:
        factor = 10 ** min(7.0, max(math.log10(high) - math.log10(low), 0.5) * (margin or 0.1 * (high == low)))
        return low / factor, high * factor
    if max(-low, high) < 1e-290:
        return -1.0, 1.0
    room = (high - low) * margin if high - low > 1e-12 * abs(high) else abs(high) * 0.05
    return low - room, high + room
