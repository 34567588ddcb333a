"""The few questions that files raise. Users' text is never read as markup."""

from collections.abc import Callable, Sequence
from pathlib import Path

from PySide6.QtCore import Qt
from PySide6.QtWidgets import QDialog, QFileDialog, QFormLayout, QLineEdit, QListWidget, QTextEdit, QWidget

from spn.errors import SpnError

from ..widgets.basic import column, label, row, text_button
from ..widgets.icons import icon
from ..widgets.messages import for_editor
from . import recent

_MOST_ASKED = 12


class Question(QDialog):
    """The last of the `buttons` is the default. Closing the dialog gives the empty answer."""

    def __init__(
        self, parent: QWidget | None, title: str, text: str, buttons: Sequence[str], severity: str = "info"
    ) -> None:
        super().__init__(parent)
        self.answer = ""
        self.setWindowTitle("SPN Studio")
        self.setMinimumWidth(480)
        self.heading, self.text = label(title, "title", wrap=True), label(text[:3000], wrap=True)
        self.text.setTextInteractionFlags(Qt.TextInteractionFlag.TextSelectableByMouse)
        self.text.setVisible(bool(text))
        sign = label()
        sign.setPixmap(icon(severity, "accent" if severity == "info" else severity).pixmap(30))
        self.body = column(spacing=10)
        self.body.addWidget(self.heading)
        self.body.addWidget(self.text)
        top, bottom, layout = row(spacing=14), row(spacing=8), column(self, margin=20, spacing=20)
        top.addWidget(sign, 0, Qt.AlignmentFlag.AlignTop)
        top.addLayout(self.body, 1)
        layout.addLayout(top)
        layout.addLayout(bottom)
        bottom.addStretch()
        self.buttons = {word: text_button(word, self._answering(word)) for word in buttons}
        for button in self.buttons.values():
            button.setMinimumWidth(84)
            bottom.addWidget(button)
        self.buttons[buttons[-1]].setDefault(True)
        self.buttons[buttons[-1]].setFocus()

    def _answering(self, word: str) -> Callable[[], None]:
        def answer() -> None:
            self.answer = "" if word == "Cancel" else word
            self.accept()

        return answer

    def add_details(self, text: str) -> None:
        box = QTextEdit(readOnly=True)
        box.setPlainText(text)
        box.setMinimumWidth(480)
        box.setMaximumHeight(170)
        self.body.addWidget(box)

    def ask(self) -> str:
        self.exec()
        self.deleteLater()
        return self.answer


def tell_error(parent: QWidget, title: str, error: SpnError) -> None:
    Question(parent, title, for_editor(error.message), ["Close"], "error").ask()


def pick(parent: QWidget, title: str, text: str, choices: Sequence[str]) -> int | None:
    question = Question(parent, title, text, ["Cancel", "Open"])
    listing = QListWidget()
    listing.addItems(list(choices))
    listing.setCurrentRow(0)
    listing.itemDoubleClicked.connect(question.buttons["Open"].click)
    question.body.addWidget(listing)
    listing.setFocus()
    return listing.currentRow() if question.ask() else None


def ask_for_texts(parent: QWidget, title: str, text: str, names: Sequence[str]) -> dict[str, str]:
    """Ask for a text for each name, and return those that were not left empty."""
    question, form = Question(parent, title, text, ["Later", "Set"]), QFormLayout()
    entries = {name: QLineEdit() for name in names[:_MOST_ASKED]}
    for name, entry in entries.items():
        form.addRow(label(name), entry)
    question.body.addLayout(form)
    entries[names[0]].setFocus()
    is_set = question.ask() == "Set"
    return {name: typed for name, entry in entries.items() if is_set and (typed := entry.text().strip())}


def files_to_open(parent: QWidget, folder: Path) -> list[Path]:
    kinds = "Petri nets (*.pnml *.PNML *.xml *.XML *.PNPRO *.pnpro *.net *.tapn);;All files (*)"
    return [Path(name) for name in QFileDialog.getOpenFileNames(parent, "Open", str(folder), kinds)[0]]


def file_to_write(parent: QWidget, title: str, proposal: Path, kind: str) -> Path | None:
    """Ask for a file. It gets the proposal's extension, and the user agrees before one is replaced."""
    name, _ = QFileDialog.getSaveFileName(parent, title, str(proposal), f"{kind} (*{proposal.suffix})")
    if not name:
        return None
    recent.set_folder(Path(name).parent)
    if name.lower().endswith(proposal.suffix.lower()):
        return Path(name)
    path = Path(name + proposal.suffix)
    if path.exists() and not Question(parent, f"Replace {path.name}?", "", ["Replace", "Cancel"], "warning").ask():
        return None
    return path
