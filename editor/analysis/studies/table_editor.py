"""Edits a discrete factor as a table. A table that is not yet a distribution waits here, and the net stays sound."""

import math
from collections.abc import Mapping, Sequence
from dataclasses import replace
from functools import partial

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QColor
from PySide6.QtWidgets import QHeaderView, QTableWidget, QTableWidgetItem, QWidget

from spn.reporting.numbers import number

from ...widgets import theme
from ...widgets.basic import column, label, menu_text, row, text_button
from ...widgets.icons import icon
from ..forms import menu_button
from .probabilities import ProbabilityRow, ProbabilityTable

_MOST_ROWS = 64  # each is one more level of the formula's nesting


class TableEditor(QWidget):
    """The top row holds the values, and the first column the conditions."""

    edited = Signal(str)  # the new formula

    def __init__(self) -> None:
        super().__init__()
        self.table = self._applied = ProbabilityTable((), (ProbabilityRow("", ()),))
        self._name = ""
        self._parents: Mapping[str, Sequence[str]] = {}
        self.grid = QTableWidget()
        self.grid.setAccessibleName("Probability table")
        self.grid.horizontalHeader().hide()
        self.grid.verticalHeader().hide()
        self.grid.verticalHeader().setDefaultSectionSize(self.fontMetrics().height() + 10)
        self.grid.horizontalHeader().setSectionResizeMode(QHeaderView.ResizeMode.ResizeToContents)
        self.grid.horizontalHeader().setMinimumSectionSize(56)
        self.grid.setSelectionMode(QTableWidget.SelectionMode.SingleSelection)
        self.grid.cellChanged.connect(self._take_cell)
        self.add = menu_button("Add", "Add a value or a condition", icon("add"))
        self.remove = menu_button("Remove", "Remove the chosen value or row", icon("remove"))
        self.add.menu().aboutToShow.connect(self._list_additions)
        self.remove.menu().aboutToShow.connect(self._list_removals)
        self.message = label(kind="warning", wrap=True)
        self.scale = text_button("Scale to 1", lambda: self.change(self.table.scaled()), "link")
        buttons, layout = row(spacing=2), column(self, spacing=4)
        for widget in (self.add, self.remove, self.scale):
            buttons.addWidget(widget)
        buttons.insertStretch(2)
        layout.addWidget(self.grid, 1)
        layout.addWidget(self.message)
        layout.addLayout(buttons)
        theme.changed().connect(self._fill)

    def show_table(self, name: str, table: ProbabilityTable, parents: Mapping[str, Sequence[str]]) -> None:
        """`parents` are the other discrete factors, with their values. An unfinished edit of this table stays."""
        self._parents = parents
        if (name, table) != (self._name, self._applied):
            self._name, self.table, self._applied = name, table, table
            self._fill()

    def change(self, table: ProbabilityTable) -> None:
        self.table = table
        self._fill()
        if not table.error():
            self.edited.emit(table.formula())

    def _fill(self) -> None:
        table, grid, colours = self.table, self.grid, theme.current()
        grid.blockSignals(True)
        grid.setRowCount(len(table.rows) + 1)
        grid.setColumnCount(len(table.values) + 2)
        self._put(0, 0, "Value", colours.muted, fixed=True)
        self._put(0, len(table.values) + 1, "Sum", colours.muted, fixed=True)
        for i, value in enumerate(table.values, 1):
            self._put(0, i, value, colours.accent)
        for position, line in enumerate(table.rows, 1):
            if position < len(table.rows):
                self._put(position, 0, line.condition, colours.text)
            else:
                self._put(position, 0, "otherwise" if position > 1 else "Probability", colours.muted, fixed=True)
            for i, cell in enumerate(line.cells, 1):
                self._put(position, i, cell, colours.text)
            total = "" if math.isnan(line.total) else number(line.total, 9)
            self._put(position, len(line.cells) + 1, total, colours.error if line.is_off else colours.muted, fixed=True)
        grid.blockSignals(False)
        self.message.setText(table.error() + " Until then the net keeps the old table." * (table != self._applied))
        self.message.setVisible(bool(table.error()))
        self.scale.setVisible(any(line.is_off for line in table.rows))

    def _put(self, position: int, i: int, text: str, colour: str, *, fixed: bool = False) -> None:
        if (item := self.grid.item(position, i)) is None:
            self.grid.setItem(position, i, item := QTableWidgetItem())
        item.setText(text)
        item.setForeground(QColor(colour))
        item.setTextAlignment(
            Qt.AlignmentFlag.AlignVCenter | (Qt.AlignmentFlag.AlignRight if i else Qt.AlignmentFlag.AlignLeft)
        )
        editable = Qt.ItemFlag.ItemIsEnabled | Qt.ItemFlag.ItemIsSelectable | Qt.ItemFlag.ItemIsEditable
        item.setFlags(Qt.ItemFlag.NoItemFlags if fixed else editable)

    def _take_cell(self, position: int, i: int) -> None:
        item, table = self.grid.item(position, i), self.table
        text = "".join(filter(str.isprintable, item.text())).strip() if item else ""
        if position == 0:
            self.change(replace(table, values=(*table.values[: i - 1], text, *table.values[i:])))
            return
        line = table.rows[position - 1]
        line = (
            replace(line, cells=(*line.cells[: i - 1], text, *line.cells[i:])) if i else replace(line, condition=text)
        )
        self.change(replace(table, rows=(*table.rows[: position - 1], line, *table.rows[position:])))

    def _list_additions(self) -> None:
        menu, table = self.add.menu(), self.table
        menu.clear()
        menu.addAction("A Value", partial(self.change, table.with_value()))
        menu.addAction("A Row with a Condition", self._add_row).setEnabled(len(table.rows) < _MOST_ROWS)
        for name, values in self._parents.items():
            action = menu.addAction(menu_text(f"A Row for Each Value of {name}"), partial(self._depend, name))
            action.setEnabled(len(table.rows) * len(values) <= _MOST_ROWS)

    def _add_row(self) -> None:
        self.change(self.table.with_row())
        self.grid.setCurrentCell(len(self.table.rows) - 1, 0)
        self.grid.edit(self.grid.currentIndex())

    def _depend(self, name: str) -> None:
        self.change(self.table.depending_on(name, self._parents[name]))

    def _list_removals(self) -> None:
        menu, table = self.remove.menu(), self.table
        menu.clear()
        for i, value in enumerate(table.values if len(table.values) > 1 else ()):
            menu.addAction(menu_text(f"The Value {value}"), partial(self.change, table.without_value(i)))
        menu.addSeparator()
        for i, line in enumerate(table.rows if len(table.rows) > 1 else ()):
            title = f"The Row {line.condition[:60]}" if line.condition else f"Row {i + 1}"
            menu.addAction(menu_text(title), partial(self.change, table.without_row(i)))
