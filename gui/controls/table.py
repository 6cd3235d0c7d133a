"""A read-only table of figures."""

from collections.abc import Mapping, Sequence

from PyQt6.QtCore import Qt
from PyQt6.QtGui import QPainter, QPaintEvent
from PyQt6.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem


class Table(QTableWidget):
    def __init__(self, when_empty: str = "") -> None:
        super().__init__()
        self._when_empty = when_empty
        self.rows: Sequence[Mapping[str, str]] = []
        self.setEditTriggers(QTableWidget.EditTrigger.NoEditTriggers)
        self.setAlternatingRowColors(True)
        if (side := self.verticalHeader()) is not None:
            side.hide()
            side.setDefaultSectionSize(self.fontMetrics().height() + 6)
        if (top := self.horizontalHeader()) is not None:
            top.setSectionResizeMode(QHeaderView.ResizeMode.Stretch)

    def paintEvent(self, event: QPaintEvent | None) -> None:
        super().paintEvent(event)
        if not self.rows and (area := self.viewport()):
            with QPainter(area) as painter:
                painter.setPen(self.palette().placeholderText().color())
                painter.drawText(area.rect(), Qt.AlignmentFlag.AlignCenter, self._when_empty)

    def put(self, rows: Sequence[Mapping[str, str]]) -> None:
        if rows == self.rows:
            return
        self.rows = rows
        self.setRowCount(len(rows))
        if rows:
            self.setColumnCount(len(rows[0]))
            self.setHorizontalHeaderLabels(list(rows[0]))
        for down, row in enumerate(rows):
            for across, text in enumerate(row.values()):
                item = QTableWidgetItem(text)
                item.setTextAlignment(Qt.AlignmentFlag.AlignCenter)
                self.setItem(down, across, item)
