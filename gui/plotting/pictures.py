"""Plots as PNG and SVG files."""

from collections.abc import Sequence
from pathlib import Path

from PyQt6.QtCore import QRectF, QSize, Qt
from PyQt6.QtGui import QImage, QPaintDevice, QPainter
from PyQt6.QtWidgets import QGraphicsView

from gui.plotting.plots import Plots
from lab.errors import FileError
from lab.tables import replacing

_PNG_SCALE = 2


def save_picture(shown: Sequence[Plots], path: Path, stamp: str = "") -> None:
    """The plots one above the other, as they look now, with `stamp` in a corner."""
    size = _size(shown)
    with replacing(path) as draft:
        if path.suffix.lower() == ".svg":
            from PyQt6.QtSvg import QSvgGenerator

            drawing = QSvgGenerator(QSvgGenerator.SvgVersion.Svg11)  # SVG Tiny can't clip
            drawing.setFileName(str(draft))
            drawing.setSize(size)
            drawing.setResolution(shown[0].logicalDpiX())
            drawing.setViewBox(QRectF(0, 0, size.width(), size.height()))
            _paint(shown, drawing, stamp)
            written = draft.stat().st_size > 0
        else:
            written = image_of(shown, stamp).save(str(draft), "PNG")
        if not written:
            raise FileError(f"Can't write {path}. Is the disk full?")


def image_of(shown: Sequence[Plots], stamp: str = "") -> QImage:
    image = QImage(_size(shown) * _PNG_SCALE, QImage.Format.Format_RGB32)
    image.fill(Qt.GlobalColor.white)
    image.setDevicePixelRatio(_PNG_SCALE)  # scaling the painter would miss the legends
    plots = [plot for each in shown for plot in each.plots]
    for plot in plots:
        plot.weigh_lines(_PNG_SCALE)
    _paint(shown, image, stamp)
    for plot in plots:
        plot.weigh_lines(1)
    return image


def _size(shown: Sequence[Plots]) -> QSize:
    return QSize(max(each.width() for each in shown), sum(each.height() for each in shown))


def _paint(shown: Sequence[Plots], device: QPaintDevice, stamp: str) -> None:
    with QPainter(device) as painter:
        top = 0
        for plots in shown:
            target = QRectF(0, top, plots.width(), plots.height())
            QGraphicsView.render(plots, painter, target, plots.viewport().rect())
            top += plots.height()
        painter.setPen(Qt.GlobalColor.gray)
        painter.drawText(4, top - 4, stamp)
