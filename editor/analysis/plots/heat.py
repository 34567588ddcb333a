"""A heat map over two lists of values."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Signal

from spn.reporting.mpl import COLOUR_MAP
from spn.reporting.plot_spec import HeatMap

from .axes import Axis
from .chart import Frame

_SHADES = 256


class HeatMapView(Frame):
    shown: HeatMap
    cell_pointed = Signal(int, int)  # across and up

    def __init__(self) -> None:
        super().__init__()
        colours = pg.colormap.get(COLOUR_MAP).getLookupTable(nPts=_SHADES)
        self.image, self._scale = pg.ImageItem(lut=colours), pg.ImageItem(lut=colours)
        self.box.addItem(self.image)
        self.box.setMouseEnabled(False, False)
        self._key, self._key_axis = pg.ViewBox(enableMouse=False, enableMenu=False), Axis("right")
        self._key.setFixedWidth(14)
        self._key.addItem(self._scale)
        self._key_axis.linkToView(self._key)
        grid = self.plotItem.layout
        grid.addItem(self._key, 2, 4)
        grid.addItem(self._key_axis, 2, 5)
        grid.setColumnFixedWidth(3, 16)
        self._scale.setImage(np.linspace(0, 1, _SHADES)[None, :], levels=(0, 1))
        self.pointed.connect(self._point)

    def show_heat(self, heat: HeatMap) -> None:
        self.shown = heat
        with np.errstate(all="ignore"):
            cells, (low, high) = (np.log10(each) if heat.log else each for each in (heat.cells, heat.limits()))
        self.image.setImage((np.where(np.isfinite(cells), cells, np.nan) - low) / (high - low), levels=(0, 1))
        whole = QRectF(-0.5, -0.5, *heat.cells.shape)
        self.image.setRect(whole)
        self.box.setRange(whole, padding=0)
        self._scale.setRect(QRectF(0, low, 1, high - low))
        self._key.setRange(xRange=(0, 1), yRange=(low, high), padding=0)
        self.bottom_axis.describe(heat.x_title, names=heat.x_names)
        self.left_axis.describe(heat.y_title, names=heat.y_names)
        self._key_axis.describe(heat.title, heat.log)

    def restyle(self) -> None:
        super().restyle()
        self._key_axis.restyle()

    def _point(self, spot: QPointF | None) -> None:
        if spot is not None:
            across, up = math.floor(spot.x() + 0.5), math.floor(spot.y() + 0.5)
            if 0 <= across < self.shown.cells.shape[0] and 0 <= up < self.shown.cells.shape[1]:
                self.cell_pointed.emit(across, up)
