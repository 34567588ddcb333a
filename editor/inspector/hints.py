"""The question whether each token should have its own clock, with a button for either answer."""

from PySide6.QtCore import Signal
from PySide6.QtWidgets import QCheckBox, QWidget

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
        self.for_all = QCheckBox("All")
        self.for_all.setToolTip("Give the same answer to all the questions")
        layout, buttons = column(self), row()
        layout.setContentsMargins(12, 2, 8, 8)
        layout.addWidget(self.text)
        layout.addLayout(buttons)
        buttons.addWidget(self.each)
        buttons.addWidget(self.one)
        buttons.addWidget(self.for_all)
        buttons.addStretch()
        buttons.addWidget(icon_button("find", "Show the transition", self._show))

    def ask(self, document: Document | None) -> None:
        self._document = document if document and document.hints else None
        self.setVisible(self._document is not None)
        if self._document is not None:
            hint = self._document.hints[0]
            self.for_all.setVisible(len(self._document.hints) > 1)
            self.text.setText(f"{hint.subject.removesuffix(', servers')}: {hint.reason}"[:400])

    def _show(self) -> None:
        if self._document is not None:
            self.chosen.emit(self._document.hints[0].where)

    def _answer(self, *, each: bool) -> None:
        from spn.model.servers import ONE_ON_PURPOSE

        def make(net: Net) -> Net:
            for hint in hints:
                hops, owner, id = locate(net, hint.where.key)
                if id in owner.transitions:  # The hints follow an edit a moment later.
                    net = with_subnet(net, hops, edits.update(owner, [id], servers="inf" if each else ONE_ON_PURPOSE))
            return net

        if self._document is not None:
            hints = self._document.hints[: None if self.for_all.isChecked() else 1]
            self.for_all.setChecked(False)
            self._document.attempt("Change servers", make)
