"""Charts that share their room: one above the other where there is height for it, and else side by side."""

from collections.abc import Sequence
from dataclasses import replace

from PySide6.QtCore import QSize, Signal
from PySide6.QtGui import QResizeEvent
from PySide6.QtWidgets import QBoxLayout, QSizePolicy, QWidget

from spn.reporting.plot_spec import Plot

from ...widgets.basic import column
from .chart import Chart

_FLATTEST = 5.5  # the greatest ratio of a stacked chart's width to its height


class Panes(QWidget):
    pointed = Signal(object)
    picked = Signal(object)

    def __init__(self) -> None:
        super().__init__()
        self.charts: list[Chart] = []
        self.plots: Sequence[Plot] = [Plot()]
        self._layout = column(self, spacing=0)
        self._stacked = True
        self._add_chart()

    def minimumSizeHint(self) -> QSize:
        return QSize(200, 80)

    def _add_chart(self) -> None:
        self.charts.append(chart := Chart())
        chart.setMinimumSize(60, 40)
        chart.setSizePolicy(QSizePolicy.Policy.Ignored, QSizePolicy.Policy.Ignored)
        chart.pointed.connect(self.pointed)
        chart.picked.connect(self.picked)
        self._layout.addWidget(chart)

    def show_plots(self, plots: Sequence[Plot]) -> None:
        self.plots = plots = plots or [Plot()]
        while len(self.charts) < len(plots):
            self._add_chart()
        self._stacked = self._has_height()
        self._layout.setDirection(
            QBoxLayout.Direction.TopToBottom if self._stacked else QBoxLayout.Direction.LeftToRight
        )
        shares_x = self._stacked and len(plots) > 1 and not plots[0].sideways
        for i, chart in enumerate(self.charts):
            chart.setVisible(i < len(plots))
        for i, (chart, plot) in enumerate(zip(self.charts, plots, strict=False)):
            is_upper = shares_x and i < len(plots) - 1
            chart.left_axis.setWidth(self.fontMetrics().horizontalAdvance("0.999995") + 26 if shares_x else None)
            chart.bottom_axis.setStyle(showValues=not is_upper)
            chart.show_plot(replace(plot, x_title="") if is_upper else plot)
            self._layout.setStretch(i, 3 + (len(plot.traces) > 2) + (shares_x and not is_upper))

    def set_cursor(self, x: float | None) -> None:
        for chart in self.charts:
            chart.set_cursor(x)

    def _has_height(self) -> bool:
        return len(self.plots) * self.width() <= _FLATTEST * self.height()

    def resizeEvent(self, event: QResizeEvent) -> None:
        if len(self.plots) > 1 and self._stacked != self._has_height():
            self.show_plots(self.plots)
