"""The inspector as a whole. It follows one canvas at a time."""

from PySide6.QtWidgets import QTabWidget, QWidget

from spn.errors import Where
from spn.net import edits
from spn.net.paths import locate

from ..canvas import NetView
from ..widgets import theme
from ..widgets.basic import column
from ..widgets.fields import commit_focused_field
from ..widgets.layout import scrolling
from .elements import ArcForm, CaptionForm, NetForm, PlaceForm, TransitionForm
from .entries import EntryTab
from .form import Form
from .problems import ProblemList

_FORMS: dict[str, type[Form]] = {
    "transition": TransitionForm,
    "place": PlaceForm,
    "arc": ArcForm,
    "caption": CaptionForm,
    "net": NetForm,
}


class Inspector(QWidget):
    def __init__(self) -> None:
        super().__init__()
        self.canvas: NetView | None = None
        self.form: Form | None = None
        self._forms: dict[str, Form] = {}
        holder = QWidget()
        self._form_layout = column(holder)
        self._form_layout.addStretch()
        self.entry_tabs = {kind: EntryTab(kind) for kind in ("parameter", "measure", "sensor")}
        self.tabs = QTabWidget()
        self.tabs.setDocumentMode(True)
        self.tabs.setUsesScrollButtons(False)
        self.tabs.addTab(scrolling(holder), "Selection")
        for kind, tab in self.entry_tabs.items():
            self.tabs.addTab(tab, kind.capitalize() + "s")
        self.tabs.currentChanged.connect(self.refresh)
        self.problems = ProblemList()
        self.problems.chosen.connect(self.reveal)
        layout = column(self, spacing=0)
        layout.addWidget(self.tabs, 1)
        layout.addWidget(self.problems)
        theme.changed().connect(self.refresh)

    def follow(self, canvas: NetView | None) -> None:
        commit_focused_field()
        if self.canvas is not None:
            self.canvas.selection_changed.disconnect(self._selection_changed)
            self.canvas.document.changed.disconnect(self.refresh)
            self.canvas.document.problems_changed.disconnect(self.refresh)
        self.canvas = canvas
        if canvas is not None:
            canvas.selection_changed.connect(self._selection_changed)
            canvas.document.changed.connect(self.refresh)
            canvas.document.problems_changed.connect(self.refresh)
        for tab in self.entry_tabs.values():
            tab.document = canvas.document if canvas else None
            tab.table.clearSelection()
        self.setEnabled(canvas is not None)
        self.refresh()

    def refresh(self) -> None:
        self.problems.show_problems(self.canvas.document.problems if self.canvas else [])
        if isinstance(tab := self.tabs.currentWidget(), EntryTab):
            tab.refresh()
        else:
            self._show_selection()

    def reveal(self, where: Where) -> None:
        """Show an element, and put the cursor in the field concerned."""
        if self.canvas is None or locate(self.canvas.document.net, where.key).hops:
            return
        if tab := self.entry_tabs.get(where.kind):
            self.tabs.setCurrentWidget(tab)
            tab.reveal(where.key, where.field or "value")
            return
        self.canvas.reveal([where.key] if where.kind in edits.KINDS else [])
        self.tabs.setCurrentIndex(0)
        if self.form is not None:
            self.form.focus_field(where.field)

    def _selection_changed(self) -> None:
        if self.canvas is not None and self.canvas.selection:
            self.tabs.setCurrentIndex(0)
        self.refresh()

    def _show_selection(self) -> None:
        """A selection of several kinds shows the kind that comes first in _FORMS."""
        shown = None
        if self.canvas is not None:
            net, ids = self.canvas.document.net, self.canvas.selection
            kinds = {edits.kind_of(net, id) for id in ids}
            kind = next(kind for kind in _FORMS if kind in kinds or kind == "net")
            shown = self._form(kind)
            keys = [""] if kind == "net" else [id for id in ids if id in edits.table(net, kind)]
            shown.show_elements(self.canvas.document, keys)
            shown.show()
        if self.form is not None and self.form is not shown:
            self.form.show_elements(None, [])
            self.form.hide()
        self.form = shown

    def _form(self, kind: str) -> Form:
        if kind not in self._forms:
            self._forms[kind] = form = _FORMS[kind]()
            form.key_changed.connect(lambda id: self.canvas.select([id]) if self.canvas else None)
            form.escaped.connect(lambda: self.canvas and self.canvas.setFocus())
            self._form_layout.insertWidget(0, form)
        return self._forms[kind]
