"""The menu bar, the main toolbar and the context menus."""

from collections.abc import Iterable
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QEvent, QObject, QPoint, Qt
from PySide6.QtGui import QKeyEvent
from PySide6.QtWidgets import QMenu, QToolBar

import spn_nets
from spn.net import ARC_KINDS, TIMINGS, edits

from ..canvas.palette import NODE_TOOLS, TOOLS
from ..document import moves
from ..files import opening, recent, saving
from ..widgets import theme
from ..widgets.basic import menu_text

if TYPE_CHECKING:
    from .window import MainWindow

# An action's name, "|" for a separator, or a submenu's title and entries.
Entry = str | tuple[str, list[str]]

_ALIGN = ("&Align", [*(f"align_{how}" for how in moves.ALIGNMENTS), "|", "space_across", "space_down"])
_CLIPBOARD = ["cut", "copy", "duplicate", "delete"]
_CONTEXT: dict[str, list[Entry]] = {
    "": [*(f"tool_{tool}" for tool in NODE_TOOLS), "|", "paste", "select_all", "|", "tidy", "arrange", "fit"],
    "place": ["rename", "more", "fewer", "reset_label", "|", *_CLIPBOARD],
    "transition": [
        "rename",
        "timing",
        ("Change &To", [f"make_{timing}" for timing in TIMINGS]),
        "rotate",
        "reset_label",
        "|",
        *_CLIPBOARD,
    ],
    "arc": [*(f"make_{kind}" for kind in ARC_KINDS), "|", "reverse", "straighten", "|", "delete"],
    "caption": [*_CLIPBOARD],
    "several": [_ALIGN, "rotate", "unrotate", "to_grid", "|", *_CLIPBOARD],
}


class Menus(QObject):
    def __init__(self, window: "MainWindow") -> None:
        super().__init__(window)
        self._window = window
        self.context: QMenu | None = None
        window.menuBar().installEventFilter(self)
        self._add_file_menu()
        self._add(
            "&Edit",
            [
                "undo",
                "redo",
                "|",
                "cut",
                "copy",
                "paste",
                "duplicate",
                "delete",
                "select_all",
                "|",
                "rename",
                "timing",
                "more",
                "fewer",
                "|",
                "find",
            ],
        )
        self._add(
            "&Draw",
            [
                *(f"tool_{tool}" for tool in TOOLS),
                "|",
                _ALIGN,
                "rotate",
                "unrotate",
                "to_grid",
                "reset_label",
                "reverse",
                "straighten",
                "|",
                "tidy",
                "arrange",
            ],
        )
        themes = ("&Theme", [f"theme_{choice}" for choice in theme.CHOICES])
        self.view = self._add(
            "&View", ["zoom_in", "zoom_out", "zoom_reset", "fit", "|", "grid", "snap", themes, "|", "reset_layout"]
        )
        self._panels = self.view.addMenu("&Panels")
        self._panels.installEventFilter(self)
        self._panels.aboutToShow.connect(self._list_panels)
        self.run = self._add("&Run", [])
        self.examples = self._add("E&xamples", [])
        self.examples.aboutToShow.connect(self._list_examples)
        self._add("&Help", ["guide", "about"])
        self._fill(
            window.main_toolbar, ["new", "open", "save", "|", "undo", "redo", "|", "find", "fit", "arrange", "|"]
        )

    def eventFilter(self, menu: QObject, event: QEvent) -> bool:
        """In an open menu a letter picks an entry; it must not act as one of the canvas's one-key shortcuts."""
        is_plain = isinstance(event, QKeyEvent) and not event.modifiers() & ~Qt.KeyboardModifier.ShiftModifier
        if is_plain and event.type() == QEvent.Type.ShortcutOverride:
            event.accept()
            return True
        return False

    def _add(self, title: str, entries: Iterable[Entry]) -> QMenu:
        menu = QMenu(title, self._window)
        self._window.menuBar().addMenu(menu)
        self._fill(menu, entries)
        return menu

    def _fill(self, menu: QMenu | QToolBar, entries: Iterable[Entry]) -> None:
        if isinstance(menu, QMenu):
            menu.installEventFilter(self)
        for entry in entries:
            if entry == "|":
                menu.addSeparator()
            elif isinstance(entry, str):
                menu.addAction(self._window.commands[entry])
            elif isinstance(menu, QMenu):
                self._fill(menu.addMenu(entry[0]), entry[1])

    def _add_file_menu(self) -> None:
        menu = self._add("&File", ["new", "open"])
        self.recent = menu.addMenu("Open &Recent")
        self.recent.installEventFilter(self)
        self.recent.aboutToShow.connect(self._list_recent)
        exports = ("&Export the Net", [f"export_{key}" for key in saving.EXPORTS])
        self._fill(menu, ["|", "save", "save_as", exports, "|", "close", "quit"])

    def _list_recent(self) -> None:
        self.recent.clear()
        files = recent.files()
        for path in files:
            self.recent.addAction(menu_text(f"{path.name}   —   {path.parent}"), partial(self._window.open_file, path))
        self.recent.addSeparator()
        self.recent.addAction("Clear the List" if files else "None Yet", lambda: recent.set_files([])).setEnabled(
            bool(files)
        )

    def _list_examples(self) -> None:
        if self.examples.isEmpty():
            for path in spn_nets.examples().values():
                self.examples.addAction(
                    menu_text(opening.example_title(path)), partial(opening.open_example, self._window, path)
                )

    def _list_panels(self) -> None:
        self._panels.clear()
        if menu := self._window.createPopupMenu():
            self._panels.addActions(menu.actions())
            menu.deleteLater()

    def show_context(self, position: QPoint) -> None:
        canvas = self._window.canvas
        if canvas is None:
            return
        kinds = {edits.kind_of(canvas.document.net, id) for id in canvas.selection}
        topic = "several" if len(canvas.selection) > 1 and kinds != {"arc"} else "".join(kinds)
        if self.context is not None:
            self.context.deleteLater()
        self.context = QMenu(self._window)
        self._fill(self.context, ["fit"] if canvas.playing else _CONTEXT[topic])
        pointer = canvas.pointer  # the mouse leaves the canvas for the menu, but things go where it was
        self.context.aboutToHide.connect(lambda: setattr(canvas, "pointer", pointer))
        self.context.popup(position)
