"""The question whether each token should have its own clock, with a button for either answer."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QWidget

from spn.errors import Where
from spn.net import Net, edits
from spn.net.paths import locate
from spn.net.scopes import with_subnet

from ..document.document import Document
from ..widgets.basic import column, icon_button, label, row, text_button


class ServerQuestion(QWidget):
    """It asks about one transition at a time."""

    chosen = Signal(Where)

    def __init__(self) -> None:
        super().__init__()
        self._document: Document | None = None
        self.text = label(wrap=True)
        self.each = text_button("A Clock Each", lambda: self._answer(each=True))
        self.each.setToolTip("As six pumps fail, each by itself. This sets Servers to inf")
        self.one = text_button("One at a Time", lambda: self._answer(each=False))
        self.one.setToolTip("As one crew repairs six pumps. This keeps one server, and the question is not asked again")
        layout, buttons = column(self), row()
        layout.setContentsMargins(12, 2, 8, 8)
        layout.addWidget(self.text)
        layout.addLayout(buttons)
        buttons.addWidget(self.each)
        buttons.addWidget(self.one)
        buttons.addStretch()
        buttons.addWidget(icon_button("find", "Show the transition", self._show))

    def ask(self, document: Document | None) -> None:
        self._document = document if document and document.hints else None
        self.setVisible(self._document is not None)
        if self._document is not None:
            hint = self._document.hints[0]
            self.text.setText(f"{hint.subject.removesuffix(', servers')}: {hint.reason}"[:400])

    def _show(self) -> None:
        if self._document is not None:
            self.chosen.emit(self._document.hints[0].where)

    def _answer(self, *, each: bool) -> None:
        from spn.model.servers import ONE_ON_PURPOSE

        def make(net: Net) -> Net:
            hops, owner, id = locate(net, path)
            if id not in owner.transitions:  # The hints follow an edit a moment later.
                return net
            return with_subnet(net, hops, edits.update(owner, [id], servers="inf" if each else ONE_ON_PURPOSE))

        if self._document is not None:
            path = self._document.hints[0].where.key
            self._document.attempt("Change servers", make)
