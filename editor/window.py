"""The main window."""

from pathlib import Path

from PySide6.QtCore import Signal
from PySide6.QtGui import QCloseEvent
from PySide6.QtWidgets import QMainWindow, QTabWidget

from spn.errors import Where

from .canvas import Canvas
from .document import Document


class MainWindow(QMainWindow):
    document_switched = Signal()
    document_closed = Signal(Document)

    def __init__(self) -> None:
        super().__init__()
        self.tabs = QTabWidget()
        self.setCentralWidget(self.tabs)
        self.run_menu = self.menuBar().addMenu("&Run")
        self.run_toolbar = self.addToolBar("Run")
        self.tabs.currentChanged.connect(self.document_switched)
        from .analysis import Analysis

        self.analysis = Analysis(self)

    @property
    def canvas(self) -> Canvas | None:
        widget = self.tabs.currentWidget()
        return widget if isinstance(widget, Canvas) else None

    @property
    def document(self) -> Document | None:
        return self.canvas.document if self.canvas else None

    def add_document(self, document: Document) -> None:
        self.tabs.setCurrentIndex(self.tabs.addTab(Canvas(document), document.title))

    def open_file(self, path: Path) -> None:
        import spn

        self.add_document(Document(spn.load(path), path))

    def show_message(self, text: str) -> None:
        self.statusBar().showMessage(text, 8000)

    def reveal(self, where: Where) -> None:
        if self.canvas:
            self.canvas.select([where.key])

    def closeEvent(self, event: QCloseEvent) -> None:
        self.analysis.shutdown()
