"""Every command of the window, with its title, shortcuts and icon, and what it needs in order to be enabled."""

from collections.abc import Callable
from functools import partial
from typing import TYPE_CHECKING

from PySide6.QtCore import QObject, Qt
from PySide6.QtGui import QAction, QActionGroup, QGuiApplication, QKeySequence

from spn.net import ARC_KINDS, TIMINGS, edits

from ..canvas import Canvas, commands
from ..canvas.commands import on_selection
from ..canvas.palette import NODE_TOOLS, TOOLS
from ..document import moves
from ..files import opening, saving
from ..settings import settings
from ..widgets import theme
from ..widgets.icons import icon
from .help import show_about, show_guide

if TYPE_CHECKING:
    from .window import MainWindow

_KEYS = QKeySequence.StandardKey
Keys = list[str | QKeySequence.StandardKey]
_MOVABLE = ("place", "transition", "caption")
_ALIGNMENTS = {
    "row": ("In a &Row", ["H"]),
    "column": ("In a &Column", ["Shift+H"]),
    "left": ("&Left", []),
    "right": ("R&ight", []),
    "top": ("&Top", []),
    "bottom": ("&Bottom", []),
}
_ZOOM_STEP = 1.25


class Actions(QObject):
    def __init__(self, window: "MainWindow") -> None:
        super().__init__(window)
        self._window = window
        self._actions: dict[str, QAction] = {}
        self._needs: dict[str, tuple[str, ...]] = {}  # an editing command -> the kinds that it wants selected
        self._add_file_actions()
        self._add_edit_actions()
        self._add_drawing_actions()
        self._add_arranging_actions()
        self._add_view_actions()
        for signal in (window.history.indexChanged, window.history.activeStackChanged):
            signal.connect(self.update)

    def __getitem__(self, name: str) -> QAction:
        return self._actions[name]

    def _add(
        self,
        name: str,
        title: str,
        run: Callable[[], object],
        keys: Keys | None = None,
        picture: str = "",
        *,
        on_canvas: bool = False,
    ) -> QAction:
        """The shortcuts of a command that is `on_canvas` work only while the canvas has the focus."""
        self._actions[name] = action = QAction(title, self)
        found = [QKeySequence.keyBindings(key) if isinstance(key, _KEYS) else [QKeySequence(key)] for key in keys or []]
        action.setShortcuts(list({each.toString(): each for group in found for each in group}.values()))
        shortcut = action.shortcut().toString(QKeySequence.SequenceFormat.NativeText)
        action.setToolTip(action.iconText().rstrip("…") + f" ({shortcut})" * bool(shortcut))
        if picture:
            action.setIcon(icon(picture))
        action.triggered.connect(self._window.commit_edits)
        action.triggered.connect(lambda: run())
        if on_canvas:
            action.setShortcutContext(Qt.ShortcutContext.WidgetWithChildrenShortcut)
        (self._window.tabs if on_canvas else self._window).addAction(action)
        return action

    def _with_canvas(self, run: Callable[[Canvas], object]) -> Callable[[], object]:
        return lambda: self._window.canvas and run(self._window.canvas)

    def _add_edit(
        self,
        name: str,
        title: str,
        run: Callable[[Canvas], object],
        keys: Keys | None = None,
        needs: tuple[str, ...] = (),
        picture: str = "",
    ) -> None:
        self._needs[name] = needs
        self._add(name, title, self._with_canvas(run), keys, picture, on_canvas=True)

    def _add_file_actions(self) -> None:
        window = self._window
        self._add("new", "&New", window.new_document, [_KEYS.New], "new")
        self._add("open", "&Open…", lambda: opening.choose_and_open(window), [_KEYS.Open], "open")
        self._add("save", "&Save", lambda: window.page and saving.save(window, window.page), [_KEYS.Save], "save")
        self._add("save_as", "Save &As…", lambda: window.page and saving.save_as(window, window.page), ["Ctrl+Shift+S"])
        for key, target in saving.EXPORTS.items():
            self._add(f"export_{key}", target.title + "…", partial(saving.export, window, target))
        self._add("close", "&Close Tab", lambda: window.close_page(window.page), ["Ctrl+W", _KEYS.Close])
        self._add("quit", "&Quit", window.close, ["Ctrl+Q"]).setMenuRole(QAction.MenuRole.QuitRole)
        self._add("next", "Next Tab", partial(self._step_tab, 1), ["Ctrl+PgDown", "Ctrl+Tab"])
        self._add("previous", "Previous Tab", partial(self._step_tab, -1), ["Ctrl+PgUp", "Ctrl+Shift+Tab"])
        self._add("guide", "&Quick Reference", lambda: show_guide(window), ["F1"], "info")
        self._add("about", "&About SPN Studio", lambda: show_about(window)).setMenuRole(QAction.MenuRole.AboutRole)

    def _step_tab(self, step: int) -> None:
        tabs = self._window.tabs
        tabs.setCurrentIndex((tabs.currentIndex() + step) % max(1, tabs.count()))

    def _add_edit_actions(self) -> None:
        history, anything = self._window.history, edits.KINDS
        self._add("undo", "&Undo", history.undo, [_KEYS.Undo], "undo")
        self._add("redo", "&Redo", history.redo, ["Ctrl+Shift+Z", "Ctrl+Y", _KEYS.Redo], "redo")
        self._add_edit("cut", "Cu&t", commands.cut, [_KEYS.Cut], _MOVABLE)
        self._add_edit("copy", "&Copy", commands.copy, [_KEYS.Copy], _MOVABLE)
        self._add_edit("paste", "&Paste", commands.paste, [_KEYS.Paste])
        self._add_edit("duplicate", "D&uplicate", commands.duplicate, ["Ctrl+D"], _MOVABLE)
        self._add_edit(
            "delete", "&Delete", on_selection("Delete", edits.delete), ["Del", "Backspace"], anything, "delete"
        )
        self._add_edit("select_all", "Select &All", commands.select_all, [_KEYS.SelectAll])
        self._add_edit("rename", "Re&name", commands.rename, ["F2", "Return", "Enter"], anything)
        self._add_edit("timing", "&Edit Rate or Delay", self._edit_timing, ["E"], ("transition",))
        for name, title, step, keys in (("more", "Add a To&ken", 1, "+="), ("fewer", "Re&move a Token", -1, "-")):
            self._add_edit(
                name, title, on_selection("Change count", edits.add_to_count, step), [*keys], ("place", "arc")
            )
        self._add("find", "&Find…", self._with_canvas(lambda canvas: canvas.find_bar.open()), [_KEYS.Find], "find")

    def _edit_timing(self, canvas: Canvas) -> None:
        self._window.reveal(commands.timing_field(canvas))
        if form := self._window.inspector.form:
            form.hands_back = True

    def _add_drawing_actions(self) -> None:
        for tool, entry in TOOLS.items():
            use = partial(Canvas.add if tool in NODE_TOOLS else Canvas.set_tool, tool=tool)
            self._add_edit(f"tool_{tool}", entry.name.title(), use, [entry.key], picture=entry.icon)
        for timing in TIMINGS:
            retime = on_selection("Change timing", edits.set_timing, timing, kinds=("transition",))
            self._add_edit(f"make_{timing}", TOOLS[timing].name.title(), retime, None, ("transition",), timing)
        for kind in ARC_KINDS:
            change = on_selection("Change arc kind", edits.update, kinds=("arc",), kind=kind)
            self._add_edit(f"make_{kind}", kind.title() + " Arc", change, None, ("arc",), TOOLS[kind].icon)

    def _add_arranging_actions(self) -> None:
        for name, title, turn, key in (
            ("rotate", "&Rotate Right", 1, "R"),
            ("unrotate", "Rotate &Left", -1, "Shift+R"),
        ):
            self._add_edit(name, title, on_selection("Rotate", moves.rotate, turn), [key], _MOVABLE)
        for how, (title, keys) in _ALIGNMENTS.items():
            self._add_edit(f"align_{how}", title, on_selection("Align", moves.align, how), [*keys], _MOVABLE)
        for axis, way in enumerate(("Across", "Down")):
            space = on_selection("Space evenly", moves.distribute, axis)
            self._add_edit(f"space_{way.lower()}", f"Space Evenly {way}", space, None, _MOVABLE)
        self._add_edit("to_grid", "Move onto the &Grid", on_selection("Snap", moves.snap_to_grid), None, _MOVABLE)
        nodes, arcs = ("place", "transition"), ("arc",)
        unlabel = on_selection("Reset label", edits.update, kinds=nodes, label_offset=None)
        self._add_edit("reset_label", "Put La&bel Back", unlabel, None, nodes)
        straighten = on_selection("Straighten", edits.update, kinds=arcs, bends=())
        self._add_edit("straighten", "&Straighten Arc", straighten, None, arcs)
        self._add_edit("reverse", "Re&verse Arc", on_selection("Reverse", edits.reverse_arcs, kinds=arcs), None, arcs)
        self._add_edit("tidy", "Tid&y the Labels", commands.tidy_labels, ["L"])
        self._add_edit("arrange", "Lay Out the Whole &Net", commands.arrange, ["Ctrl+L"], picture="arrange")

    def _add_view_actions(self) -> None:
        on_canvas = self._with_canvas
        zoom_in: Keys = ["Ctrl++", "Ctrl+="]
        self._add("zoom_in", "Zoom &In", on_canvas(lambda c: c.set_zoom(c.zoom * _ZOOM_STEP)), zoom_in, "zoom-in")
        self._add("zoom_out", "Zoom &Out", on_canvas(lambda c: c.set_zoom(c.zoom / _ZOOM_STEP)), ["Ctrl+-"], "zoom-out")
        self._add("zoom_reset", "&Actual Size", on_canvas(lambda canvas: canvas.set_zoom(1.0)), ["Ctrl+0"])
        self._add("fit", "&Fit the Net", on_canvas(Canvas.fit), ["F"], "fit", on_canvas=True)
        self._add("reset_layout", "&Reset the Panels", self._window.reset_layout)
        for name, title in (("grid", "Show &Grid"), ("snap", "&Snap to Grid")):
            action = self._add(name, title, partial(self._toggle, name))
            action.setCheckable(True)
            action.setChecked(bool(settings().value(name, True, bool)))
        group = QActionGroup(self)
        for choice in theme.CHOICES:
            action = self._add(f"theme_{choice}", "&" + choice.title(), partial(self._choose_theme, choice))
            action.setCheckable(True)
            action.setChecked(choice == settings().value("theme", "system"))
            group.addAction(action)
        QGuiApplication.styleHints().colorSchemeChanged.connect(self._follow_system)

    def _toggle(self, name: str) -> None:
        settings().setValue(name, self[name].isChecked())
        self.apply_view_options()

    def _choose_theme(self, choice: str) -> None:
        settings().setValue("theme", choice)
        theme.apply(choice)

    def _follow_system(self) -> None:
        theme.apply(str(settings().value("theme", "system")))

    def apply_view_options(self) -> None:
        if canvas := self._window.canvas:
            canvas.snap, canvas.shows_grid = self["snap"].isChecked(), self["grid"].isChecked()
            canvas.viewport().update()

    def update(self) -> None:
        """Enable what makes sense for the current selection."""
        canvas, history = self._window.canvas, self._window.history
        editable = canvas is not None and not canvas.playing
        kinds = {edits.kind_of(canvas.document.net, id) for id in canvas.selection} if canvas else set()
        for name, needs in self._needs.items():
            self[name].setEnabled(editable and (not needs or not kinds.isdisjoint(needs)))
        for name, possible, step in (
            ("undo", history.canUndo(), history.undoText()),
            ("redo", history.canRedo(), history.redoText()),
        ):
            self[name].setEnabled(editable and possible)
            self[name].setText(f"&{name.title()} {step}".strip())
