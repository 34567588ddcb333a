"""The main window: tabs of nets, with the palette, the inspector and the analysis round them."""

from itertools import count
from pathlib import Path

from PySide6.QtCore import QByteArray, QMimeData, QPoint, QSize, Qt, Signal
from PySide6.QtGui import QCloseEvent, QDragEnterEvent, QDropEvent, QGuiApplication, QUndoGroup
from PySide6.QtWidgets import QDockWidget, QMainWindow, QTabWidget, QToolBar

from spn.errors import Where

from ..canvas import Canvas
from ..canvas.palette import Palette
from ..document.document import Document
from ..files.autosave import Autosave
from ..files.opening import open_file
from ..files.saving import may_discard
from ..inspector import Inspector
from ..settings import settings
from ..widgets import theme
from ..widgets.basic import fixed_dock, menu_text, tooltip
from ..widgets.fields import commit_focused_field
from ..widgets.icons import icon
from .actions import Actions
from .menus import Menus
from .status import StatusBar
from .tab import Banner, Tab

_LAYOUT_VERSION = 1
_INSPECTOR_WIDTH = 360


class MainWindow(QMainWindow):
    document_switched = Signal()
    document_closed = Signal(Document)

    def __init__(self) -> None:
        super().__init__()
        theme.apply(str(settings().value("theme", "system")))
        self.setWindowIcon(icon("app", "accent"))
        self.setAcceptDrops(True)
        self.history = QUndoGroup(self)
        self.tabs = self._make_tabs()
        self.status = StatusBar(self)
        self.setStatusBar(self.status)
        self.autosave = Autosave(self)
        self.autosave.failed.connect(self.show_message)
        self.inspector = Inspector()
        self.inspector_dock = self._dock_inspector()
        self.tools = Palette()
        self.tools.chosen.connect(self.choose_tool)
        self.addToolBar(Qt.ToolBarArea.LeftToolBarArea, self.tools)
        self.main_toolbar, self.run_toolbar = self._make_toolbar("Main"), self._make_toolbar("Run")
        self.commands = Actions(self)
        self.menus = Menus(self)
        self.run_menu = self.menus.run
        from ..analysis import Analysis

        self.analysis = Analysis(self)
        self._restore_layout()
        self._switch()

    def _make_tabs(self) -> QTabWidget:
        tabs = QTabWidget(documentMode=True, tabsClosable=True, movable=True)
        tabs.tabBar().setObjectName("documents")
        tabs.tabBar().setFocusPolicy(Qt.FocusPolicy.NoFocus)
        tabs.setMinimumSize(320, 200)
        tabs.currentChanged.connect(self._switch)
        tabs.tabCloseRequested.connect(lambda index: self.close_page(self.pages[index]))
        self.setCentralWidget(tabs)
        return tabs

    def _make_toolbar(self, title: str) -> QToolBar:
        toolbar = self.addToolBar(title)
        toolbar.setObjectName(title.lower() + "_toolbar")
        toolbar.setMovable(False)
        toolbar.setIconSize(QSize(20, 20))
        toolbar.toggleViewAction().setVisible(False)
        return toolbar

    def _dock_inspector(self) -> QDockWidget:
        dock = fixed_dock("Inspector", "inspector", self.inspector)
        self.setCorner(Qt.Corner.BottomRightCorner, Qt.DockWidgetArea.RightDockWidgetArea)
        self.addDockWidget(Qt.DockWidgetArea.RightDockWidgetArea, dock)
        return dock

    def _restore_layout(self) -> None:
        self.resize(QSize(1400, 900).boundedTo(QGuiApplication.primaryScreen().availableSize() * 0.94))
        self.resizeDocks([self.inspector_dock], [_INSPECTOR_WIDTH], Qt.Orientation.Horizontal)
        self._first_layout = self.saveState(_LAYOUT_VERSION)
        geometry, state = settings().value("window/geometry"), settings().value("window/state")
        if isinstance(geometry, QByteArray) and isinstance(state, QByteArray):
            self.restoreGeometry(geometry)
            self.restoreState(state, _LAYOUT_VERSION)

    def reset_layout(self) -> None:
        self.restoreState(self._first_layout, _LAYOUT_VERSION)
        self.resizeDocks([self.inspector_dock], [_INSPECTOR_WIDTH], Qt.Orientation.Horizontal)

    @property
    def pages(self) -> list[Tab]:
        return [page for i in range(self.tabs.count()) if isinstance(page := self.tabs.widget(i), Tab)]

    @property
    def page(self) -> Tab | None:
        return page if isinstance(page := self.tabs.currentWidget(), Tab) else None

    @property
    def canvas(self) -> Canvas | None:
        return self.page.canvas if self.page else None

    @property
    def document(self) -> Document | None:
        return self.page.document if self.page else None

    def new_document(self) -> None:
        taken = {page.document.title for page in self.pages}
        titles = ("Untitled" + (f" {n}" if n > 1 else "") for n in count(1))
        self._add_page(Document(title=next(title for title in titles if title not in taken)))

    def add_document(self, document: Document) -> Tab:
        """Show a document in a new tab, which takes the place of an untouched blank one."""
        blank = self.page if self.page and self.page.document.is_blank else None
        page = self._add_page(document)
        if blank:
            self.remove_page(blank)
        return page

    def open_file(self, path: Path, values: dict[str, str] | None = None) -> None:
        open_file(self, Path(path), values)

    def restore_work(self) -> None:
        """Open what a crash left unsaved."""
        for document in self.autosave.orphans():
            text = "The editor did not close normally. This is your unsaved work: save it, or close the tab to drop it."
            self.add_document(document).show_banner(Banner(text))

    def _add_page(self, document: Document) -> Tab:
        page = Tab(document)
        canvas = page.canvas
        document.file_changed.connect(self._show_titles)
        for signal in (canvas.selection_changed, canvas.mode_changed):
            signal.connect(self._show_state)
        canvas.hovered.connect(self.status.show_hint)
        canvas.zoom_changed.connect(self._show_state)
        canvas.menu_wanted.connect(self._show_context_menu)
        self.history.addStack(document.undo_stack)
        self.autosave.watch(document)
        self.tabs.setCurrentIndex(self.tabs.addTab(page, ""))
        return page

    def close_page(self, page: Tab | None) -> None:
        self.commit_edits()
        if page is not None and may_discard(self, page):
            self.remove_page(page)
            if not self.pages:
                self.new_document()

    def remove_page(self, page: Tab) -> None:
        self.tabs.removeTab(self.tabs.indexOf(page))
        self.history.removeStack(page.document.undo_stack)
        self.autosave.forget(page.document)
        page.document.file_changed.disconnect(self._show_titles)
        self.document_closed.emit(page.document)
        page.deleteLater()

    def _switch(self) -> None:
        self.inspector.follow(self.canvas)
        self.history.setActiveStack(self.document.undo_stack if self.document else None)  # type: ignore[arg-type]
        self._show_titles()
        self._show_state()
        self.commands.apply_view_options()
        if self.canvas:
            self.canvas.setFocus()
        self.document_switched.emit()

    def _show_titles(self) -> None:
        for i, page in enumerate(self.pages):
            document = page.document
            title = self.fontMetrics().elidedText(document.title, Qt.TextElideMode.ElideMiddle, 240)
            self.tabs.setTabText(i, menu_text(title) + " •" * document.modified)
            self.tabs.setTabToolTip(i, tooltip(str(document.path or document.origin or "")))
        self.setWindowTitle(f"{self.document.title}[*] – SPN Studio" if self.document else "[*]SPN Studio")
        self.setWindowModified(bool(self.document and self.document.modified))

    def _show_state(self) -> None:
        canvas = self.canvas
        editable = canvas is not None and not canvas.playing
        self.tools.setEnabled(editable)
        self.tools.show_tool(canvas.tool if canvas else "select")
        self.inspector.setEnabled(editable)
        self.commands.update()
        self.status.refresh()

    def _show_context_menu(self, position: QPoint) -> None:
        self.menus.show_context(position)

    def choose_tool(self, tool: str) -> None:
        if self.canvas:
            self.canvas.setFocus()
            self.canvas.set_tool(tool)

    def commit_edits(self) -> None:
        """Take what is being typed in a field, before the net is saved or run."""
        commit_focused_field()

    def show_message(self, text: str) -> None:
        self.status.show_message(text)

    def reveal(self, where: Where) -> None:
        """Show the element, and the field of it, that a message is about."""
        self.inspector_dock.show()
        self.inspector.reveal(where)

    def dragEnterEvent(self, event: QDragEnterEvent) -> None:
        if _files_in(event.mimeData()):
            event.setDropAction(Qt.DropAction.CopyAction)
            event.accept()

    def dropEvent(self, event: QDropEvent) -> None:
        event.setDropAction(Qt.DropAction.CopyAction)
        event.accept()
        for path in _files_in(event.mimeData()):
            self.open_file(path)

    def closeEvent(self, event: QCloseEvent) -> None:
        self.commit_edits()
        if not all(may_discard(self, page) for page in self.pages):
            event.ignore()
            return
        settings().setValue("window/geometry", self.saveGeometry())
        settings().setValue("window/state", self.saveState(_LAYOUT_VERSION))
        self.analysis.shutdown()
        self.autosave.close()
        event.accept()


def _files_in(data: QMimeData) -> list[Path]:
    return [Path(url.toLocalFile()) for url in data.urls() if url.isLocalFile()]
