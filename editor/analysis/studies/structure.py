"""Invariants, bounds and deadlocks, highlighted on the net, and the picture of a small reachability graph."""

import re
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from functools import partial
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtGui import QColor
from PySide6.QtSvg import QSvgRenderer
from PySide6.QtSvgWidgets import QGraphicsSvgItem
from PySide6.QtWidgets import QSplitter, QTreeWidget, QTreeWidgetItem

from spn._util import parsing
from spn.net import Net
from spn.reporting import tables
from spn.structural import analysis, picture
from spn.structural.report import structure_data, structure_lines
from spn.structural.results import Structure

from ...widgets import theme
from ...widgets.basic import column, label, tooltip
from ...widgets.icons import icon
from ..forms import flat_button, line_box
from ..jobs import Task, Work
from ..panel import Context, Export, Panel
from ..setup import Setting
from .findings import Finding, findings, markings_text
from .viewer import Viewer

_LIMIT = Setting("Max states", parsing.count, str(analysis.DEFAULT_STATES), "Where the search of the markings stops")
_OPEN_UP_TO = 4  # a heading with more parts than this starts closed
_NO_PICTURE = f"The reachability graph is drawn for nets with at most {analysis.MAX_DRAWN} markings."


@dataclass(frozen=True, eq=False)
class StructureOutcome:
    structure: Structure
    findings: list[Finding]
    svg: str  # empty for a graph that is too large


class StructurePanel(Panel):
    wide = automatic = True
    outcome: StructureOutcome

    def __init__(self, context: Context) -> None:
        super().__init__(context)
        self.limit = line_box(_LIMIT, self.fontMetrics().horizontalAdvance("00000000") + 14)
        self.limit.committed.connect(self.launch)
        self.replay = flat_button("Replay", "Fire this sequence in the token game", icon("game"))
        self.replay.clicked.connect(self._replay)
        self.replay.hide()
        for position, widget in enumerate((self.replay, label(f"  {_LIMIT.title} ", "muted"), self.limit)):
            self.trailing.insertWidget(position, widget)
        self.tree = QTreeWidget()
        self.tree.setHeaderHidden(True)
        self.tree.setAccessibleName("Findings")
        self.tree.itemSelectionChanged.connect(self.refresh_marks)
        self._findings: list[Finding] = []
        self.viewer, self._renderer = Viewer(), QSvgRenderer(self)
        self._no_picture = label(_NO_PICTURE, "muted")
        self._no_picture.setContentsMargins(10, 3, 10, 3)
        halves = QSplitter()
        halves.addWidget(self.tree)
        halves.addWidget(self.viewer)
        halves.setSizes([500, 700])
        layout = column(self.content, spacing=0)
        layout.addWidget(halves, 1)
        layout.addWidget(self._no_picture)
        theme.changed().connect(self._draw_graph)

    def inputs(self) -> object:
        return self.limit.text()

    def prepare(self, net: Net) -> Work:
        return partial(_examine, net, _LIMIT.value(self.limit.text()) or analysis.DEFAULT_STATES)

    def present(self) -> None:
        structure = self.outcome.structure
        self.describe(f"{markings_text(structure)}. Choose a line to see it on the net.", structure.notes)
        self.tree.clear()
        self._findings = []
        for finding in self.outcome.findings:
            self.tree.addTopLevelItem(heading := self._item(finding))
            heading.addChildren([self._item(part) for part in finding.parts])
            heading.setExpanded(len(finding.parts) <= _OPEN_UP_TO and not finding.folded)
        self._draw_graph()

    def _item(self, finding: Finding) -> QTreeWidgetItem:
        item = QTreeWidgetItem([" ".join(finding.text[:1000].split())])
        item.setToolTip(0, tooltip(finding.text))
        item.setData(0, Qt.ItemDataRole.UserRole, len(self._findings))
        self._findings.append(finding)
        if finding.alarming:
            item.setIcon(0, icon("warning", "warning"))
        return item

    @property
    def chosen(self) -> Finding:
        items = self.tree.selectedItems()
        return self._findings[items[0].data(0, Qt.ItemDataRole.UserRole)] if items else Finding("")

    def mark_canvas(self) -> None:
        self.canvas.set_highlight(self.chosen.ids)
        self.replay.setVisible(bool(self.chosen.sequence) and not self.stale)

    def _replay(self) -> None:
        sequence = self.chosen.sequence or ()
        self.context.replay_wanted.emit(sequence)

    def _draw_graph(self) -> None:
        self.viewer.picture.clear()
        svg = self.outcome.svg if self.outcome else ""
        self.viewer.setVisible(bool(svg))
        self._no_picture.setVisible(not svg)
        if svg:
            self._renderer.load(re.sub(r'="(#[0-9a-f]{6})"', lambda match: f'="{_themed(match[1])}"', svg).encode())
            item = QGraphicsSvgItem()
            item.setSharedRenderer(self._renderer)
            item.setCacheMode(QGraphicsSvgItem.CacheMode.NoCache)
            self.viewer.picture.addItem(item)
            self.viewer.frame()

    def exports(self) -> list[Export]:
        net, structure = self.net, self.outcome.structure
        texts = {
            ("Structure as Text", ".txt"): lambda: "\n".join(structure_lines(net, structure, full=True)) + "\n",
            ("Structure as JSON", ".json"): lambda: tables.json_chunks(
                {"format": tables.FORMAT} | structure_data(structure)
            ),
        }
        if (graph := structure.graph) is not None:
            texts["Reachability Graph as SVG", ".svg"] = partial(picture.graph_svg, net, graph)
            texts["Reachability Graph as DOT", ".dot"] = partial(picture.graph_dot, net, graph)
        return [Export(title, suffix, partial(_write, text), "structure") for (title, suffix), text in texts.items()]


def _write(text: Callable[[], Iterable[str]], path: Path) -> None:
    tables.write_text(path, text())


def _themed(name: str) -> str:
    """In the dark theme, the paper becomes the background and every other colour swaps light for dark."""
    colours, colour = theme.current(), QColor(name)
    if not colours.dark or name == "#ffffff":
        return colours.background if name == "#ffffff" else name
    return QColor.fromHslF(
        colour.hslHueF(), colour.hslSaturationF() * 0.6, min(0.92, 1.15 - colour.lightnessF())
    ).name()


def _examine(net: Net, limit: int, task: Task) -> StructureOutcome:
    structure = analysis.structure(net, max_states=limit, **task.hooks)
    svg = "" if structure.graph is None else picture.graph_svg(net, structure.graph)
    return StructureOutcome(structure, list(findings(net, structure)), svg)
