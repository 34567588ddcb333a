"""The method and the run settings, beside the Run button."""

from functools import partial

from PySide6.QtCore import QEvent, QObject, Qt, Signal
from PySide6.QtWidgets import QFrame, QSizePolicy, QWidget

from spn.methods import METHODS

from ..widgets.basic import column, label, row, set_kind, tooltip
from ..widgets.fields import TextBox, commit_focused_field
from ..widgets.icons import icon
from ..widgets.layout import Row
from .forms import flat_button, line_box, offer, wide_choice
from .setup import SAVED, SETTINGS, Setup

_IN_THE_BAR = ("horizon", "runs", "own_runs", "step")


class SetupBar(QWidget):
    """The bar shows only what the chosen method uses. The settings that are seldom changed open from a button."""

    entered = Signal()  # Enter was pressed in a field
    refused = Signal(str)

    def __init__(self) -> None:
        super().__init__()
        self.setup: Setup | None = None
        self.method = wide_choice({key: method.title for key, method in METHODS.items()}, "Method", 11)
        for i, method in enumerate(METHODS.values()):
            self.method.setItemData(i, method.help, Qt.ItemDataRole.ToolTipRole)
        self.span = wide_choice({"transient": "Horizon", "steady": "Steady state"}, "Transient or steady state", 11)
        self.target = wide_choice({}, SETTINGS["target"].tip)
        self.boxes: dict[str, TextBox] = {}
        self._parts: dict[str, list[QWidget]] = {}
        self.unit = label(kind="muted")
        self.unit.setMaximumWidth(70)
        self.more = flat_button("", "More settings: seed, points, precision…", icon("settings"))
        self.more.clicked.connect(self.open_more)
        self.popup = QFrame(self, Qt.WindowType.Popup)
        self.setSizePolicy(QSizePolicy.Policy.Fixed, QSizePolicy.Policy.Fixed)
        self._lay_out_bar()
        self._lay_out_popup()
        for choice in (self.method, self.span):
            choice.chosen.connect(self._choose)
        for choice in (self.method, self.span, self.target):  # after a click, the keys still go to the canvas
            choice.setFocusPolicy(Qt.FocusPolicy.TabFocus)
        self.popup.installEventFilter(self)
        self.target.chosen.connect(partial(self._commit, "target"))

    def _box(self, name: str, width: int) -> TextBox:
        self.boxes[name] = box = line_box(SETTINGS[name], width)
        box.committed.connect(partial(self._commit, name))
        box.finished.connect(self._finish)
        return box

    def _lay_out_bar(self) -> None:
        layout, width = row(self), self.fontMetrics().horizontalAdvance("0000000") + 14
        layout.setContentsMargins(6, 0, 0, 0)
        self._parts["horizon"] = [self._box("horizon", width), self.unit]
        for name in _IN_THE_BAR[1:]:
            self._parts[name] = [label(" " + SETTINGS[name].title, "muted"), self._box(name, width)]
        self._parts["target"] = [label(" " + SETTINGS["target"].title, "muted"), self.target]
        for widget in (self.method, self.span, *(each for part in self._parts.values() for each in part), self.more):
            layout.addWidget(widget)

    def _lay_out_popup(self) -> None:
        self.popup.setObjectName("popup")
        layout = column(self.popup, margin=12)
        for name, setting in SETTINGS.items():
            if name not in self._parts:
                self._parts[name] = [line := Row(setting.title, self._box(name, 220), setting.tip)]
                line.title.setMinimumWidth(90)
                layout.addWidget(line)
        self._error = label(kind="error", wrap=True)
        layout.addWidget(self._error)
        layout.addWidget(label("Horizon, Runs, Points and Seed are saved.", "muted", wrap=True))

    def open_more(self) -> None:
        commit_focused_field()
        self.popup.adjustSize()
        corner, room = self.more.mapToGlobal(self.more.rect().bottomLeft()), self.screen().availableGeometry()
        self.popup.move(min(corner.x(), room.right() - self.popup.width()), corner.y() + 4)
        self.popup.show()
        tucked = [box for name, box in self.boxes.items() if name not in _IN_THE_BAR and box.isVisible()]
        tucked[0].start_typing()  # with no field in focus, the keys would go on to the canvas

    def commit(self) -> None:
        for box in self.boxes.values():
            box.commit()

    def eventFilter(self, watched: QObject, event: QEvent) -> bool:
        if event.type() == QEvent.Type.Hide:
            self.commit()
        return False

    def follow(self, setup: Setup | None) -> None:
        self.commit()
        if self.setup is not None:
            self.setup.changed.disconnect(self._refresh)
            self.setup.horizon_assumed.disconnect(self._show_assumed)
        self.setup = setup
        if setup is not None:
            setup.changed.connect(self._refresh)
            setup.horizon_assumed.connect(self._show_assumed)
            self._show_assumed()
        self.setEnabled(setup is not None)
        self._refresh()

    def _show_assumed(self) -> None:
        if self.setup is not None:
            self.boxes["horizon"].setPlaceholderText(
                f"{self.setup.assumed_horizon:g}".replace("e+0", "e").replace("e+", "e")
            )

    def _choose(self) -> None:
        method, steady = self.method.currentData(), self.span.currentData() == "steady"
        self.commit()
        if self.setup is not None:
            self.setup.choose(method, steady)

    def _commit(self, name: str, text: str) -> None:
        if self.setup is not None:
            self.setup.set_text(name, text)
            if error := self.setup.error(name):
                self.refused.emit(error)

    def _finish(self, accepted: bool) -> None:
        if not (accepted and self._error.text()):
            self.popup.hide()
            self.entered.emit()

    def _refresh(self) -> None:
        if (setup := self.setup) is None:
            return
        self.method.set_value(setup.method)
        self.span.set_value("steady" if setup.steady else "transient")
        self.span.setItemText(0, "At times" if setup.text("times") else "Horizon")
        self.span.setEnabled(METHODS[setup.method].steady is not None)
        self.unit.setText(setup.document.net.run.unit)
        if setup.applies("target"):
            offer(self.target, setup.targets())
            self.target.set_value(setup.text("target"))
        for name, box in self.boxes.items():
            if not box.pending:
                box.set_text(setup.text(name))
            set_kind(box, "error" if setup.error(name) else "")
            box.setToolTip(tooltip(setup.error(name) or SETTINGS[name].tip))
        for name, widgets in self._parts.items():
            for widget in widgets:
                widget.setVisible(setup.applies(name))
        tucked = [name for name in self.boxes if name not in _IN_THE_BAR and setup.applies(name)]
        self._error.setText("\n".join(filter(None, map(setup.error, tucked))))
        self._error.setVisible(bool(self._error.text()))
        in_use = any(setup.text(name) for name in tucked if name not in SAVED)
        self.more.setIcon(icon("settings", "error" if self._error.text() else "accent" if in_use else "text"))
        self.popup.adjustSize()
