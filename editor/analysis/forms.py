"""The fields that settings are typed into."""

from collections.abc import Mapping
from typing import Any

from PySide6.QtCore import Qt, Signal
from PySide6.QtGui import QIcon, QMouseEvent, QTextOption
from PySide6.QtWidgets import QMenu, QToolButton, QWidget

from ..widgets.basic import Choice, column, label
from ..widgets.fields import TextBox
from ..widgets.layout import Fold, Row
from .setup import Setting


def line_box(setting: Setting, width: int | None = None, *, wrap: bool = True) -> TextBox:
    """Make the box for a setting. One with a fixed width never wraps."""
    box = TextBox(setting.placeholder)
    box.setAccessibleName(setting.title)
    box.setToolTip(setting.tip)
    if width is not None or not wrap:
        box.setWordWrapMode(QTextOption.WrapMode.NoWrap)
    if width is not None:
        box.setFixedWidth(width)
    return box


def wide_choice(titles: Mapping[str, str], name: str, letters: int = 12) -> Choice:
    """Make a choice for a row of controls, where nothing stretches it."""
    choice = Choice(titles)
    choice.setAccessibleName(name)
    choice.setToolTip(name)
    choice.setFixedWidth(choice.fontMetrics().averageCharWidth() * letters + 40)
    return choice


def offer(choice: Choice, titles: Mapping[str, str]) -> None:
    """Give a choice other values, and keep the chosen one if it is among them."""
    if [(choice.itemData(i), choice.itemText(i)) for i in range(choice.count())] != list(titles.items()):
        chosen = choice.currentData()
        choice.set_titles(titles)
        choice.setCurrentIndex(max(0, choice.findData(chosen)))


def flat_button(text: str, tip: str, picture: QIcon | None = None, *, checkable: bool = False) -> QToolButton:
    button = QToolButton()
    button.setText(text)
    button.setToolTip(tip)
    button.setAccessibleName(text or tip)
    button.setCheckable(checkable)
    if picture is not None:
        button.setIcon(picture)
    if picture is not None and text:
        button.setToolButtonStyle(Qt.ToolButtonStyle.ToolButtonTextBesideIcon)
    button.setFocusPolicy(Qt.FocusPolicy.TabFocus)
    return button


class TickMenu(QMenu):
    """This menu stays open while its entries are ticked."""

    def mouseReleaseEvent(self, event: QMouseEvent) -> None:
        if (action := self.actionAt(event.position().toPoint())) and action.isCheckable():
            action.trigger()
        else:
            super().mouseReleaseEvent(event)


def menu_button(text: str, tip: str, picture: QIcon, kind: type[QMenu] = QMenu) -> QToolButton:
    button = flat_button(text, tip, picture)
    button.setMenu(menu := kind(button))
    # The menu takes the event with which the mouse leaves, so the button would stay lit.
    menu.aboutToHide.connect(lambda: button.setAttribute(Qt.WidgetAttribute.WA_UnderMouse, False))
    button.setPopupMode(QToolButton.ToolButtonPopupMode.InstantPopup)
    return button


class SettingsForm(QWidget):
    """This form lists a study's settings from top to bottom. After `fold`, further rows are tucked away."""

    changed = Signal()

    def __init__(self, purpose: str) -> None:
        super().__init__()
        self.boxes: dict[str, TextBox] = {}
        self.choices: dict[str, Choice] = {}
        self.rows: dict[str, QWidget] = {}
        self._settings: dict[str, Setting] = {}
        outer = column(self, margin=10)
        self._into = self._top = column()
        outer.addLayout(self._top)
        outer.addStretch()
        self._into.addWidget(label(purpose, "muted", wrap=True))

    def add(self, name: str, title: str, widget: QWidget, tip: str = "") -> None:
        self.rows[name] = Row(title, widget, tip) if title else widget
        self._into.addWidget(self.rows[name])

    def add_text(
        self, name: str, setting: Setting, text: str = "", box: TextBox | None = None, *, stacked: bool = False
    ) -> None:
        """A `stacked` box has its title above it, and the form's whole width."""
        self.boxes[name] = box = box or line_box(setting)
        self._settings[name] = setting
        box.set_text(text)
        box.committed.connect(self.changed)
        if stacked:
            self._into.addWidget(label(setting.title, "muted"))
            box.setAccessibleName(setting.title)
            box.setToolTip(setting.tip)
        self.add(name, "" if stacked else setting.title, box, setting.tip)

    def add_choice(self, name: str, title: str, titles: Mapping[str, str], tip: str = "") -> None:
        self.choices[name] = choice = Choice(titles)
        choice.chosen.connect(self.changed)
        self.add(name, title, choice, tip)

    def fold(self, title: str = "More") -> None:
        self.more = Fold(title)
        self._top.addWidget(self.more)
        self._into = self.more.rows

    def value(self, name: str) -> Any:
        """Return a field's value, or None if it is empty. An InputError names a field that cannot be read."""
        if name in self.choices:
            return self.choices[name].currentData() or None
        return self._settings[name].value(self.boxes[name].text())

    def fingerprint(self) -> tuple[object, ...]:
        return (*(box.text() for box in self.boxes.values()), *(each.currentData() for each in self.choices.values()))
