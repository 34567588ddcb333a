"""Joins the panels to the window: the Run menu, the toolbar and the dock."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING, Any

from PySide6.QtCore import QEvent, QObject, Qt, QTimer
from PySide6.QtGui import QAction, QKeySequence
from PySide6.QtWidgets import QDockWidget, QMenu, QStackedWidget, QToolButton, QWidget

import spn
from spn.net import Net
from spn.net.diff import Change

from ..document.document import Document
from ..widgets.basic import fixed_dock, icon_button, row
from ..widgets.icons import icon
from . import jobs
from .forms import menu_button
from .panel import Context
from .setup import Setup
from .toolbar import SetupBar
from .workbench import STUDIES, Workbench, panel_class

if TYPE_CHECKING:
    from ..shell.window import MainWindow

_PAUSE_MS = 200
_TOOLBAR_MARGINS = 14
_LOW, _TALL = 0.44, 0.72  # shares of the window's height


class Analysis(QObject):
    def __init__(self, window: "MainWindow") -> None:
        super().__init__(window)
        self._window = window
        self._setups: dict[Document, Setup] = {}
        self._benches: dict[Document, Workbench] = {}
        self._in_use: set[Document] = set()  # those for which the dock is open
        self._sized = False
        self._stack = QStackedWidget()
        self.dock = self._make_dock()
        self.bar = SetupBar()
        self.bar.refused.connect(window.show_message)
        self.bar.entered.connect(lambda: window.canvas and window.canvas.setFocus())
        self.actions: dict[str, QAction] = {}
        self._add_actions()
        self._fill_menu_and_toolbar()
        self._pause = QTimer(self, singleShot=True, interval=_PAUSE_MS)
        self._pause.timeout.connect(self._run_live)
        self._warming = jobs.Job(self)
        self._building = QTimer(self, singleShot=True, interval=_PAUSE_MS)
        self._building.timeout.connect(self._build_ahead)
        window.document_switched.connect(self._switch)
        window.document_closed.connect(self._forget)

    @property
    def setup(self) -> Setup:
        """Of the current document."""
        assert self.bar.setup is not None
        return self.bar.setup

    @property
    def bench(self) -> Workbench | None:
        """The panels of the current document, if they have been needed yet."""
        return self._benches.get(self._window.document) if self._window.document else None

    def open(self, key: str) -> Any:
        """Bring one of the current document's panels into view, and return it."""
        self._window.commit_edits()
        self.bar.commit()
        panel = self._make_bench().open(key)
        self._show_dock()
        return panel

    def _show_dock(self) -> None:
        if self.dock.isHidden():
            self.dock.show()
            if not self._sized:
                self._set_height(_LOW)
            QTimer.singleShot(0, self, self._keep_net_in_view)
        self._sized = True

    def run(self) -> None:
        self.bar.popup.hide()
        self.open("results").start()

    def stop(self) -> None:
        self._pause.stop()
        if self.bench is not None:
            self.bench.stop()

    def warm_up(self) -> None:
        """Load the plots and the simulator ahead of the first Run. On first use this compiles the kernel."""
        self._window.document_switched.connect(self._building.start)
        self._building.start()
        panel_class("results")
        self._warming.start(_tiny_run)

    def _build_ahead(self) -> None:
        """A step at a time, so that neither this nor the first curves hold the window up."""
        if self._window.document is None:
            return
        if self.bench is None:
            self._make_bench()
            self._building.start()
        else:
            self.bench.panels["results"].get_ready()

    def shutdown(self) -> None:
        self._pause.stop()
        self._building.stop()
        self.dock.toggleViewAction().blockSignals(True)  # the dock is hidden while the window is taken apart
        self._warming.abandon()
        for document in list(self._benches):
            self._forget(document)
        jobs.stop_all()

    def _make_dock(self) -> QDockWidget:
        dock = fixed_dock("Results", "analysis", self._stack)
        self._window.addDockWidget(Qt.DockWidgetArea.BottomDockWidgetArea, dock)
        dock.hide()
        dock.toggleViewAction().toggled.connect(self._dock_toggled)
        return dock

    def _add(self, name: str, title: str, tip: str, run: Callable[[], object], keys: tuple[str, ...] = ()) -> QAction:
        self.actions[name] = action = QAction(title, self)
        action.setShortcuts([QKeySequence(key) for key in keys])
        action.setToolTip(f"{tip} ({keys[0]})" if keys else tip)
        action.triggered.connect(lambda: run())
        self._window.addAction(action)
        return action

    def _add_actions(self) -> None:
        self._add("run", "&Run", "Compute the results", self.run, ("F5", "Ctrl+R")).setIcon(icon("play", "success"))
        self._add("stop", "&Stop", "Stop, and keep what there is", self.stop, ("Shift+F5", "Ctrl+.")).setIcon(
            icon("stop")
        )
        self.bar.popup.addAction(self.actions["run"])
        self._add("settings", "More S&ettings…", "", self.bar.open_more).setIcon(icon("settings"))
        self._add("live", "&Live", "Run again after each edit", self._toggle_live)
        self._add("game", "&Token Game", "Fire transitions by hand, or watch one run", self._toggle_game, ("F6",))
        for name in ("live", "game"):
            self.actions[name].setCheckable(True)
            self.actions[name].setIcon(icon(name))
        for key, kind in STUDIES.items():
            self._add(key, f"{kind.title}: {kind.question}", kind.question, partial(self.open, key))

    def _fill_menu_and_toolbar(self) -> None:
        menu, toolbar, actions = self._window.run_menu, self._window.run_toolbar, self.actions
        menu.addActions([actions[name] for name in ("run", "stop", "live", "settings", "game")])
        menu.addSeparator()
        self.studies = menu_button("Studies", "Sweeps, sensitivity, fitting, structure and more", icon("chart"))
        for each in (menu, self.studies.menu()):
            assert isinstance(each, QMenu)
            each.addActions([actions[key] for key in STUDIES])
        toolbar.addActions([actions["run"], actions["stop"]])
        toolbar.addWidget(self.bar)
        toolbar.addAction(actions["live"])
        toolbar.addSeparator()
        toolbar.addAction(actions["game"])
        toolbar.addWidget(self.studies)
        self._captioned = [toolbar.widgetForAction(actions[name]) for name in ("run", "game", "live")]
        for watched in (self._window, self.bar):
            watched.installEventFilter(self)

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Resize:
            QTimer.singleShot(0, self, self._fit_toolbar)
        return False

    def _fit_toolbar(self) -> None:
        """In a narrow window, buttons give up their captions so that none drops off the end."""
        toolbar, style = self._window.run_toolbar, Qt.ToolButtonStyle
        buttons = [
            each for each in (self._captioned[0], self.studies, *self._captioned[1:]) if isinstance(each, QToolButton)
        ]
        for button in buttons:
            button.setToolButtonStyle(style.ToolButtonTextBesideIcon)
        parts = [widget for action in toolbar.actions() if (widget := toolbar.widgetForAction(action))]
        room = self._window.width() - self._window.main_toolbar.sizeHint().width() - _TOOLBAR_MARGINS
        for button in reversed(buttons):
            if sum(part.sizeHint().width() + 2 for part in parts) > room:
                button.setToolButtonStyle(style.ToolButtonIconOnly)

    def _make_bench(self) -> Workbench:
        document, canvas = self._window.document, self._window.canvas
        assert document is not None and canvas is not None
        if document not in self._benches:
            self._benches[document] = bench = Workbench(Context(self._window, document, canvas, self._setups[document]))
            bench.setCornerWidget(corner := QWidget())
            buttons = row(corner, margin=2, spacing=0)
            buttons.addWidget(icon_button("up", "Make the panel taller, or low again", self._toggle_height))
            buttons.addWidget(icon_button("close", "Hide the panel", self.dock.hide))
            corner.show()
            bench.state_changed.connect(self._show_state)
            self._stack.addWidget(bench)
            self._show_bench()
        return self._benches[document]

    def _dock_toggled(self) -> None:
        if (document := self._window.document) is not None:
            (self._in_use.discard if self.dock.isHidden() else self._in_use.add)(document)
        self._show_bench()

    def _show_bench(self) -> None:
        if not self.dock.isHidden() and self._window.document in self._setups:
            self._stack.setCurrentWidget(self._make_bench())
        for bench in self._benches.values():
            bench.set_on_show(bench is self.bench and not self.dock.isHidden())
        self._show_state()

    def _set_height(self, share: float) -> None:
        self._window.resizeDocks([self.dock], [int(share * self._window.height())], Qt.Orientation.Vertical)

    def _toggle_height(self) -> None:
        self._set_height(_TALL if self.dock.height() < (_LOW + _TALL) / 2 * self._window.height() else _LOW)

    def _keep_net_in_view(self) -> None:
        """The dock has just taken room from the canvas."""
        if (canvas := self._window.canvas) and not canvas.net_scene.is_empty:
            whole = canvas.net_scene.box_of(None)
            if not canvas.visible_box().contains(whole) and canvas.visible_box().width() > whole.width():
                canvas.fit()

    def _switch(self) -> None:
        document = self._window.document
        self._pause.stop()
        if document is not None and document not in self._setups:
            self._setups[document] = Setup(document)
            self._setups[document].changed.connect(self._setup_changed)
            document.changed.connect(self._net_changed)
        self.bar.follow(self._setups.get(document) if document else None)
        self.dock.setVisible(document in self._in_use)  # a net that has not been run gets the whole canvas
        self._show_bench()

    def _forget(self, document: Document) -> None:
        self._setups.pop(document, None)
        self._in_use.discard(document)
        if (bench := self._benches.pop(document, None)) is not None:
            bench.close_down()
            self._stack.removeWidget(bench)
            bench.deleteLater()

    def _show_state(self) -> None:
        bench = self.bench
        for action in self.actions.values():
            action.setEnabled(self._window.document is not None)
        wide = bench is not None and any(panel.wide and panel.active for panel in bench.panels.values())
        owner = Qt.DockWidgetArea.BottomDockWidgetArea if wide else Qt.DockWidgetArea.RightDockWidgetArea
        if self._window.corner(Qt.Corner.BottomRightCorner) != owner:
            self._window.setCorner(Qt.Corner.BottomRightCorner, owner)
        self.actions["stop"].setEnabled(bench is not None and bench.busy)
        self.actions["game"].setChecked(bench is not None and "game" in bench.panels and bench.panels["game"].active)

    def _toggle_game(self) -> None:
        if self.actions["game"].isChecked():
            self.open("game")
        elif self.bench is not None:
            self.bench.put_away("game")
            if self.bench.count() == 1 and self.bench.panels["results"].outcome is None:
                self.dock.hide()

    def _toggle_live(self) -> None:
        if self.actions["live"].isChecked():
            self.open("results")
            self._run_live()

    def _net_changed(self, change: Change) -> None:
        if change.affects_results:
            self._setup_changed()

    def _setup_changed(self) -> None:
        if self.actions["live"].isChecked():
            self._pause.start()

    def _run_live(self) -> None:
        if self.actions["live"].isChecked() and (document := self._window.document) is not None:
            results = self._make_bench().panels["results"]
            if results.outcome is None and document not in self._in_use:
                self._show_dock()
            if results.outcome is None or results.stale or results.job.busy:
                results.launch()


def _tiny_run(task: jobs.Task) -> None:
    net = Net()
    net.add_place("p", 1)
    net.add_transition("leave", "p", rate=1)
    spn.simulate(net, runs=10, jobs=1, cancel=task.cancel)
