"""The table of all transitions, those of subnets included, for review and for edits of many at once."""

from collections import defaultdict
from typing import NamedTuple

from PySide6.QtCore import QModelIndex
from PySide6.QtWidgets import QLineEdit

from spn.errors import InputError, Where
from spn.net import MEMORIES, TIMINGS, Net, Transition, edits
from spn.net.paths import locate
from spn.net.scopes import Hops, key_at, routes, subnet_at, with_subnet

from ..canvas import NetView
from .sheet import Cell, Sheet, Spot

_HELP = "What you type goes to all selected cells of its column. A double click on a grey cell shows the transition."
_COLUMNS = {
    "subnet": "Subnet",
    "name": "Name",
    "timing": "Timing",
    "formula": "Rate or delay",
    "guard": "Guard",
    "priority": "Priority",
    "weight": "Weight",
    "servers": "Servers",
    "memory": "Memory",
    "arcs": "Moves tokens",
}
_FIELDS = list(_COLUMNS)
_WORDS = {"timing": TIMINGS, "memory": MEMORIES}


class _Listed(NamedTuple):
    subnet: str
    hops: Hops
    transition: Transition
    arcs: str

    def text(self, field: str) -> str:
        if field == "name":
            return self.transition.label
        return getattr(self if field in ("subnet", "arcs") else self.transition, field)


class TransitionsSheet(Sheet):
    fixed_columns = (0, len(_COLUMNS) - 1)

    def __init__(self, canvas: NetView) -> None:
        super().__init__(canvas, "Transitions", _HELP)
        self.rows: list[_Listed] = []
        self._problems: dict[tuple[str, str, str], str] = {}
        self.filter = QLineEdit(placeholderText="Show only the rows with this text", clearButtonEnabled=True)
        self.filter.textChanged.connect(self.refresh)
        self.body.insertWidget(0, self.filter)
        self.grid.verticalHeader().hide()
        self.grid.doubleClicked.connect(self._show)

    def reload(self) -> tuple[list[str], int]:
        top, text = self.document.net, self.filter.text().strip().casefold()
        rows = (row for key, hops in routes(top).items() for row in _rows(key, hops, subnet_at(top, hops)))
        self.rows = [row for row in rows if not text or any(text in row.text(field).casefold() for field in _FIELDS)]
        found = ((locate(top, each.where.key), each) for each in self.document.problems if each.severity == "error")
        self._problems = {(key_at(top, at.hops), at.key, each.where.field): str(each.reason) for at, each in found}
        self.grid.setColumnHidden(0, not top.instances)
        return list(_COLUMNS.values()), len(self.rows)

    def cell(self, row: int, column: int) -> Cell:
        entry, field = self.rows[row], _FIELDS[column]
        otherwise = {"subnet": "top net", "timing": "rate", "formula": "1" * (not entry.transition.timing)}
        problem = self._problems.get((entry.subnet, entry.transition.id, field), "")
        return Cell(entry.text(field), otherwise.get(field, ""), problem)

    def change(self, cells: dict[Spot, str]) -> str:
        top, by_subnet = self.document.net, defaultdict(list)
        for (row, column), text in sorted(cells.items()):
            by_subnet[self.rows[row].hops].append((self.rows[row].transition.id, _FIELDS[column], text))
        for hops, changes in by_subnet.items():
            net = subnet_at(top, hops)
            for change in changes:
                net = _with_field(net, *change)
            top = with_subnet(top, hops, net)
        self.document.edit("Change transitions", top)
        return ""

    def _show(self, index: QModelIndex) -> None:
        if index.column() in self.fixed_columns:
            row = self.rows[index.row()]
            self.canvas.scope.go(row.hops)
            self.canvas.reveal([row.transition.id])


def _rows(key: str, hops: Hops, net: Net) -> list[_Listed]:
    ends: dict[str, tuple[list[str], list[str]]] = defaultdict(lambda: ([], []))
    for arc in net.arcs.values():
        is_input = arc.target in net.transitions
        place, transition = (arc.source, arc.target) if is_input else (arc.target, arc.source)
        name = net.places[place].label if place in net.places else place
        name = f"{arc.weight} × {name}" if arc.weight != "1" and arc.kind != "reset" else name
        ends[transition][not is_input].append(name + f" ({arc.kind})" * (arc.kind != "normal"))
    return [_Listed(key, hops, each, " → ".join(map(", ".join, ends[id]))) for id, each in net.transitions.items()]


def _with_field(net: Net, id: str, field: str, text: str) -> Net:
    transition = net.transitions[id]
    if field in _WORDS:
        if len(words := [word for word in _WORDS[field] if word.startswith(text.lower() or _WORDS[field][0])]) != 1:
            raise InputError(f"The {field} is one of: {', '.join(_WORDS[field])}.")
        return edits.set_timing(net, [id], words[0]) if field == "timing" else edits.update(net, [id], memory=words[0])
    if field == "formula" and text and transition.timing == "immediate":
        raise InputError(f"'{transition.label}' is immediate, and has no rate or delay. Change its timing first.")
    if field == "formula" and not text and not transition.timing:
        return net
    return edits.set_field(net, Where("transition", id, field), text or getattr(Transition(""), field))
