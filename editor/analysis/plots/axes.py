"""Axes in the editor's look. A logarithmic one is given the logarithms, and labels them as powers of ten."""

import html
import math
from collections.abc import Sequence
from typing import Any

import pyqtgraph as pg
from PySide6.QtCore import QRectF

from spn.drawing.geometry import one_line
from spn.reporting.numbers import number

from ...widgets import theme

_RAISED = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")
_LONGEST_NAME = 28


def round_ticks(low: float, high: float, most: int) -> list[float]:
    """Return at most about this many multiples of 1, 2 or 5 times a power of ten."""
    rough = (high - low) / most
    if not 0 < rough < math.inf:
        return []
    power = 10.0 ** math.floor(math.log10(rough))
    step = next(factor * power for factor in (1, 2, 5, 10) if factor * power >= rough * 0.999)
    return [i * step for i in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)]


def log_ticks(low: float, high: float, most: int) -> list[float]:
    """Choose ticks between two exponents: whole ones, or finer steps where there are too few of those."""
    low, high = max(low, -307.0), min(high, 307.0)
    if high - low >= 2:
        every = math.ceil((high - low) / most)
        return [float(k) for k in range(math.ceil(low), math.floor(high) + 1) if k % every == 0]
    if high - low >= 0.8:
        steps = [k + math.log10(factor) for k in range(math.floor(low), math.ceil(high) + 1) for factor in (1, 2, 5)]
        return [step for step in steps if low <= step <= high]
    return [math.log10(value) for value in round_ticks(10**low, 10**high, most) if value > 0]


class Axis(pg.AxisItem):
    def __init__(self, side: str) -> None:
        super().__init__(side, maxTickLength=0)
        self.log, self.whole = False, False
        self.names: Sequence[str] = ()
        self._marks: dict[float, str] = {}
        self._title: str | None = None
        self.enableAutoSIPrefix(False)
        self.setStyle(tickTextOffset=6, tickAlpha=255, hideOverlappingLabels=False)
        self.restyle()

    def boundingRect(self) -> QRectF:
        """Leave room for the labels at the two ends."""
        across, up = (30, 0) if self.orientation == "bottom" else (0, 10)
        box: QRectF = super().boundingRect()
        return box.adjusted(-across, -up, across, up)

    def restyle(self) -> None:
        colours = theme.current()
        self.setPen(colours.border)
        self.setTickPen(theme.tint(colours.grid, 0.6))
        self.setTextPen(colours.muted)

    def describe(self, title: str, log: bool = False, names: Sequence[str] = (), whole: bool = False) -> None:
        if (title, log, list(names), whole) != (self._title, self.log, self.names, self.whole):
            self._title, self.log, self.names, self.whole = title, log, list(names), whole
            self.setLabel(html.escape(one_line(title, 70)) or None)
            self.picture = None
            self.update()

    def set_marks(self, marks: Sequence[tuple[float, str]]) -> None:
        """Replace the usual ticks by these values with their texts, as on probability paper."""
        if (placed := {math.log10(value) if self.log else value: text for value, text in marks}) != self._marks:
            self._marks, self.picture = placed, None
            self.update()

    def tickValues(self, low: float, high: float, size: float) -> list[tuple[float, list[float]]]:
        low, high = sorted((low, high))
        if self._marks:
            kept: list[float] = []
            for mark in (mark for mark in self._marks if low <= mark <= high):
                kept += [mark] * (not kept or (mark - kept[-1]) * size > 15 * (high - low))
            return [(1, kept)]
        across = self.orientation == "bottom"
        if self.names:
            room = 7 * min(_LONGEST_NAME, max(map(len, self.names))) + 14 if across else 15
            every = max(1, math.ceil((high - low) * room / max(size, 1)))
            return [(1, [i for i in range(0, len(self.names), every) if low <= i <= high])]
        most = max(3, int(size / (62 if across else 27)))
        ticks = (log_ticks if self.log else round_ticks)(low, high, most)
        return [(1, [tick for tick in ticks if tick == round(tick) or not self.whole])]

    def tickStrings(self, values: list[Any], scale: float, spacing: float) -> list[str]:
        if self._marks:
            return [self._marks[value] for value in values]
        if self.names:
            return [one_line(self.names[int(value)], _LONGEST_NAME) for value in values]
        if self.log and all(value == round(value) for value in values):
            return ["1" if value == 0 else "10" + f"{value:.0f}".translate(_RAISED) for value in values]
        numbers = [10**value for value in values] if self.log else values
        for digits in range(3, 15):
            if all(abs(float(f"{value:.{digits}g}") - value) <= 1e-13 * abs(value) for value in numbers):
                break
        return [
            f"{value:,.0f}" if 1000 <= abs(value) < 1e7 and value % 1 == 0 else number(value, digits)
            for value in numbers
        ]
