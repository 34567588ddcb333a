"""A net as PNG or PDF: its SVG picture, painted by Qt, and so dark on white in either theme."""

import math

from PySide6.QtCore import QBuffer, QMarginsF, QRectF, QSizeF, Qt
from PySide6.QtGui import QImage, QPageSize, QPainter, QPdfWriter
from PySide6.QtSvg import QSvgRenderer

from spn.net import Net

_SCALE = 3.0  # pixels for each unit of the canvas
_MOST_PIXELS = 40e6
_LONGEST_SIDE = 32_000  # pixels; Qt paints no further
_LONGEST_PAGE = 14_400  # points; readers of PDF show no more
_POINTS = 0.75  # for each unit of the canvas


def _picture(net: Net) -> tuple[QSvgRenderer, QSizeF]:
    from spn.drawing.svg import to_svg

    renderer = QSvgRenderer(to_svg(net).encode())
    return renderer, renderer.viewBoxF().size().expandedTo(QSizeF(1, 1))


def png(net: Net) -> bytes:
    renderer, size = _picture(net)
    width, height = size.width(), size.height()
    scale = min(_SCALE, math.sqrt(_MOST_PIXELS / (width * height)), _LONGEST_SIDE / max(width, height))
    image = QImage(math.ceil(width * scale), math.ceil(height * scale), QImage.Format.Format_RGB32)
    image.fill(Qt.GlobalColor.white)
    with QPainter(image) as painter:
        painter.setRenderHint(QPainter.RenderHint.Antialiasing)
        renderer.render(painter, QRectF(image.rect()))
    buffer = QBuffer()
    image.save(buffer, "PNG")  # type: ignore[call-overload]
    return bytes(buffer.data().data())


def pdf(net: Net) -> bytes:
    renderer, size = _picture(net)
    size *= min(_POINTS, _LONGEST_PAGE / max(size.width(), size.height()))
    buffer = QBuffer()
    buffer.open(QBuffer.OpenModeFlag.WriteOnly)
    writer = QPdfWriter(buffer)
    writer.setTitle(net.name)
    writer.setPageSize(QPageSize(size, QPageSize.Unit.Point, "", QPageSize.SizeMatchPolicy.ExactMatch))
    writer.setPageMargins(QMarginsF())
    with QPainter(writer) as painter:
        renderer.render(painter, QRectF(painter.viewport()))
    return bytes(buffer.data().data())
