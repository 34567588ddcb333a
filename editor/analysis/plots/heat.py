"""A heat map over two lists of values."""

import math

import numpy as np
import pyqtgraph as pg
from PySide6.QtCore import QPointF, QRectF, Signal

from spn.reporting.mpl import HEAT

from .axes import Axis
from .chart import Frame
from .spec import Heat

_SHADES = 256


class HeatMap(Frame):
    cell_pointed = Signal(int, int)  # across and up

    def __init__(self) -> None:
        super().__init__()
        self.shown = Heat(np.zeros((0, 0)), (), (), False)
        colours = pg.colormap.get(HEAT).getLookupTable(nPts=_SHADES)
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

    def show_heat(self, heat: Heat) -> None:
        self.shown, cells, titles, names, log = heat, heat.cells, heat.titles, heat.names, heat.log
        with np.errstate(all="ignore"):
            shown = np.log10(cells) if log else cells
        shown = np.where(np.isfinite(shown), shown, np.nan)
        low, high = (float(np.nanmin(shown)), float(np.nanmax(shown))) if np.isfinite(shown).any() else (0.0, 1.0)
        if high - low <= 1e-12 * abs(high):
            low, high = low - (abs(low) * 0.05 or 1), high + (abs(high) * 0.05 or 1)
        self.image.setImage((shown - low) / (high - low), levels=(0, 1))
        whole = QRectF(-0.5, -0.5, *cells.shape)
        self.image.setRect(whole)
        self.box.setRange(whole, padding=0)
        self._scale.setRect(QRectF(0, low, 1, high - low))
        self._key.setRange(xRange=(0, 1), yRange=(low, high), padding=0)
        self.bottom_axis.describe(titles[0], names=names[0])
        self.left_axis.describe(titles[1], names=names[1])
        self._key_axis.describe(titles[2], log)

    def restyle(self) -> None:
        super().restyle()
        self._key_axis.restyle()

    def _point(self, spot: QPointF | None) -> None:
        if spot is not None:
            across, up = math.floor(spot.x() + 0.5), math.floor(spot.y() + 0.5)
            if 0 <= across < self.shown.cells.shape[0] and 0 <= up < self.shown.cells.shape[1]:
                self.cell_pointed.emit(across, up)
