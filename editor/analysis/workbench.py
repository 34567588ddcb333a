"""The panels of one document, as tabs. Only the results are there from the start."""

from importlib import import_module
from typing import NamedTuple

from PySide6.QtCore import QSize, Signal
from PySide6.QtWidgets import QTabBar, QTabWidget

from ..widgets.basic import icon_button
from .panel import Context, Panel


class PanelKind(NamedTuple):
    title: str
    module: str
    name: str
    question: str = ""  # that it answers


STUDIES = {
    "sweep": PanelKind("Sweep", "studies.sweep", "SweepPanel", "results against a parameter"),
    "histogram": PanelKind("Histogram", "studies.histogram", "HistogramPanel", "how a count or time varies over runs"),
    "factors": PanelKind("Factors", "studies.factors", "FactorsPanel", "the random parameters and what they drive"),
    "spread": PanelKind("Spread", "studies.spread", "SpreadPanel", "how far those factors move the results"),
    "sensitivity": PanelKind("Sensitivity", "studies.sensitivity", "SensitivityPanel", "which parameter matters"),
    "importance": PanelKind("Importance", "studies.importance", "ImportancePanel", "which part matters"),
    "fit": PanelKind("Fit", "studies.fit", "FitPanel", "parameters and hidden states from readings"),
    "structure": PanelKind("Structure", "studies.structure", "StructurePanel", "invariants, bounds and deadlocks"),
}
KINDS = {
    "results": PanelKind("Results", "results.panel", "ResultsPanel"),
    "game": PanelKind("Token Game", "game", "GamePanel"),
    **STUDIES,
}


def panel_class(key: str) -> type[Panel]:
    found: type[Panel] = getattr(import_module(f".{KINDS[key].module}", __package__), KINDS[key].name)
    return found


class Workbench(QTabWidget):
    state_changed = Signal()  # whether a job runs, or which panel is on show

    def __init__(self, context: Context) -> None:
        super().__init__()
        self.context = context
        self.panels: dict[str, Panel] = {}  # a closed one keeps its outcome, for when it is opened again
        self._on_show = False
        self.setDocumentMode(True)
        self.currentChanged.connect(self._activate)
        self.open("results")

    def minimumSizeHint(self) -> QSize:
        """Ask for less than the widest panel does, since that would make the window grow."""
        return QSize(370, 200)

    @property
    def busy(self) -> bool:
        return any(panel.busy for panel in self.panels.values())

    def open(self, key: str) -> Panel:
        if key not in self.panels:
            self.panels[key] = panel_class(key)(self.context)
            self.panels[key].job.busy_changed.connect(self.state_changed)
        panel = self.panels[key]
        if self.indexOf(panel) < 0:
            index = self.addTab(panel, KINDS[key].title)
            if key != "results":
                button = icon_button("close", f"Close {KINDS[key].title}", lambda: self.close_panel(key))
                button.setObjectName("small")
                button.setIconSize(QSize(12, 12))
                button.setFixedSize(18, 18)
                self.tabBar().setTabButton(index, QTabBar.ButtonPosition.RightSide, button)
        self.setCurrentWidget(panel)
        return panel

    def close_panel(self, key: str) -> None:
        self.panels[key].stop()
        self.removeTab(self.indexOf(self.panels[key]))

    def stop(self) -> None:
        for panel in self.panels.values():
            panel.stop()

    def set_on_show(self, on_show: bool) -> None:
        self._on_show = on_show
        self._activate()

    def close_down(self) -> None:
        self.set_on_show(False)
        for panel in self.panels.values():
            panel.close_down()

    def _activate(self) -> None:
        current = self.currentWidget() if self._on_show else None
        for panel in sorted(self.panels.values(), key=lambda panel: panel is current):
            if panel.active != (panel is current):
                panel.set_active(panel is current)
        self.state_changed.emit()
