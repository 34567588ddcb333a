"""A table of data as it stands in its file, with a choice of role above each column."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import numpy as np
from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QTableView

from spn.inference.data import Readings
from spn.io.tables.numbers import to_number
from spn.io.tables.table import DataTable
from spn.reporting.numbers import number

from ...widgets import theme
from ...widgets.basic import Choice
from ..tables import Cells, Index, Table

_ROLE = Qt.ItemDataRole
_MOST_COLUMNS, _MOST_LETTERS = 200, 200


class _DataCells(Cells):
    """Rows have the numbers of the file. Columns without a role are faint, and the cell of an error is marked."""

    def __init__(self, parent: QTableView) -> None:
        super().__init__(parent)
        self.numbers: Any = ()
        self.roles: Mapping[int, str] = {}
        self.wrong: tuple[int, int | None] = (-1, None)

    def data(self, index: Index, role: int = _ROLE.DisplayRole) -> Any:
        is_wrong = index.row() == self.wrong[0] and self.wrong[1] in (None, index.column())
        if role == _ROLE.BackgroundRole and is_wrong:
            return theme.tint(theme.current().error, 0.25)
        if role == _ROLE.ForegroundRole and index.column() not in self.roles:
            return QColor(theme.current().muted)
        return super().data(index, role)

    def headerData(self, section: int, orientation: Qt.Orientation, role: int = _ROLE.DisplayRole) -> Any:
        if orientation == Qt.Orientation.Vertical:
            if role == _ROLE.ForegroundRole and section == self.wrong[0]:
                return QColor(theme.current().error)
            return str(self.numbers[section]) if role == _ROLE.DisplayRole and section < len(self.numbers) else None
        if role == _ROLE.TextAlignmentRole:
            return Qt.AlignmentFlag.AlignLeft | Qt.AlignmentFlag.AlignBottom
        return super().headerData(section, orientation, role)


class DataPreview(Table):
    """Where a cell is read as another number than it shows, such as a date or a word, that number follows it."""

    role_chosen = Signal(int, str)  # the position of a column, and its role or nothing
    cells: _DataCells

    def __init__(self) -> None:
        super().__init__(model=_DataCells)
        self.setAccessibleName("Preview of the data")
        self.choices: list[Choice] = []
        self.verticalHeader().show()
        self.verticalHeader().setHighlightSections(False)
        self.horizontalHeader().sectionResized.connect(lambda: self._place_choices())
        self.horizontalScrollBar().valueChanged.connect(lambda: self._place_choices())

    def show_table(
        self, table: DataTable, roles: Mapping[int, str], titles: Mapping[str, str], meanings: Mapping[int, Any]
    ) -> None:
        """`titles` are those of the roles on offer. `meanings` has what some columns are read as, row by row."""
        columns = table.columns[:_MOST_COLUMNS]
        self.cells.numbers, self.cells.roles, self.cells.wrong = table.numbers, roles, (-1, None)

        def cell(row: int, column: int) -> str:
            given = table.cells[column][row]
            text = " ".join(str(given)[:_MOST_LETTERS].split())
            if column not in meanings or not text or np.isinf(meant := meanings[column][row]):
                return text
            if meant in (to_number(given, "."), to_number(given, ",")) and any(map(str.isdigit, text)):
                return text
            return f"{text}  →  {'no reading' if np.isnan(meant) else number(meant, 6)}"

        self.show_cells([" ".join(each.title.split()) for each in columns], len(table), cell, range(len(columns)))
        self._offer(roles, titles)
        self.verticalHeader().viewport().update()

    def point_at(self, row: int, column: int | None) -> None:
        """Mark a cell, or a whole row, and bring it into view. The row is numbered as in the file."""
        if (at := int(np.searchsorted(self.cells.numbers, row))) < self.cells.count:
            self.cells.wrong = at, column
            self.clearSelection()
            self.scrollTo(self.cells.index(at, column or 0), QTableView.ScrollHint.PositionAtCenter)
            self.viewport().update()

    def _offer(self, roles: Mapping[int, str], titles: Mapping[str, str]) -> None:
        header, width = self.horizontalHeader(), self.fontMetrics().horizontalAdvance
        while len(self.choices) > len(self.cells.header):
            self.choices.pop().deleteLater()
        while len(self.choices) < len(self.cells.header):
            choice = Choice({})
            choice.setParent(header.viewport())
            choice.chosen.connect(partial(self.role_chosen.emit, len(self.choices)))
            choice.show()
            self.choices.append(choice)
        widest = max(map(width, titles.values())) + 40
        for position, choice in enumerate(self.choices):
            if [choice.itemData(i) for i in range(choice.count())] != list(titles):
                choice.set_titles(titles)
            choice.set_value(roles.get(position, ""))
            choice.setAccessibleName(f"Role of {self.cells.header[position]}")
            choice.view().setMinimumWidth(widest)
            texts = [
                self.cells.header[position],
                *(self.text(row, position) for row in range(min(self.cells.count, 20))),
            ]
            wanted = max(width(choice.currentText()) + 52, *(min(width(text), 280) + 24 for text in texts))
            self.setColumnWidth(position, max(wanted, self.columnWidth(position)))
        header.setFixedHeight(self.choices[0].sizeHint().height() + self.fontMetrics().height() + 16)
        self.updateGeometries()
        self._place_choices()

    def _place_choices(self) -> None:
        header = self.horizontalHeader()
        for position, choice in enumerate(self.choices):
            left, width = header.sectionViewportPosition(position), header.sectionSize(position)
            choice.setGeometry(left + 3, 4, width - 9, choice.sizeHint().height())


def meanings(table: DataTable, readings: Readings, names: Mapping[int, str]) -> dict[int, Any]:
    """Return what the columns of the time, the sensors and the covariates are read as. Infinity stands for unknown."""
    read, rows = (
        {"time": readings.times, **readings.covariates, **readings.sensors},
        np.searchsorted(table.numbers, readings.rows),
    )
    found = {position: np.full(len(table), np.inf) for position, name in names.items() if name in read}
    for position, column in found.items():
        column[rows] = read[names[position]]
    return found
