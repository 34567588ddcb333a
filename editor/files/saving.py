"""Saving and exporting. A file is written whole or not at all, and never replaced by surprise."""

from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

from PySide6.QtWidgets import QWidget

from spn._util.atomic import write_atomically
from spn.errors import InputError
from spn.net import Net

from ..document.document import Document
from ..tabs import Tab, Tabs
from ..widgets.basic import busy_cursor
from ..widgets.fields import commit_focused_field
from . import dialogs, pictures, recent
from .dialogs import Question


class ExportFormat(NamedTuple):
    title: str
    suffix: str
    format: str


EXPORTS = {
    target.format: target
    for target in (
        ExportFormat("SVG Picture", ".svg", "svg"),
        ExportFormat("PNG Picture", ".png", "png"),
        ExportFormat("PDF Document", ".pdf", "pdf"),
        ExportFormat("PNML", ".pnml", "pnml"),
        ExportFormat("PIPE", ".xml", "pipe"),
        ExportFormat("GreatSPN", ".PNPRO", "greatspn"),
        ExportFormat("Graphviz DOT", ".dot", "dot"),
    )
}


def stamp_of(path: Path) -> tuple[int, int] | None:
    """Return a file's time and size, which tell whether another program has changed it."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def close_tab(tabs: Tabs, tab: Tab | None) -> None:
    commit_focused_field()
    if tab is not None and may_discard(tabs, tab):
        tabs.remove(tab)
        if not tabs.count():
            tabs.add_blank()


def may_discard(tabs: Tabs, tab: Tab) -> bool:
    """Return whether a tab may go: its work is saved, or the user has given it up."""
    if not tab.document.modified:
        return True
    tabs.setCurrentWidget(tab)
    title, text = f"Save the changes to {tab.document.title}?", "They will be lost otherwise."
    answer = Question(tabs, title, text, ["Discard", "Cancel", "Save"], "warning").ask()
    return save(tabs, tab.document) if answer == "Save" else bool(answer)


def save(parent: QWidget, document: Document) -> bool:
    path = document.path
    if path is None:
        return save_as(parent, document)
    if stamp_of(path) not in (None, document.stamp):
        title, text = f"{path.name} has changed on disk", "It was written elsewhere after you opened or saved it here."
        answer = Question(parent, title, text, ["Overwrite", "Cancel", "Save As…"], "warning").ask()
        if answer != "Overwrite":
            return bool(answer) and save_as(parent, document)
    return _save_to(parent, document, path)


def save_as(parent: QWidget, document: Document) -> bool:
    path = dialogs.file_to_write(parent, "Save As", document.path or _proposal(document, ".pnml"), "Petri net")
    if path is None or not _may_replace(parent, path, document.origin):
        return False
    return _save_to(parent, document, path.resolve())


def export(parent: QWidget, document: Document, target: ExportFormat) -> None:
    try:
        with busy_cursor():
            data, notes = converted(replace(document.net, dialect="spn"), target)  # ours: drawn as on screen
    except InputError as error:
        dialogs.tell_error(parent, f"The net cannot be exported as {target.title}", error)
        return
    if notes:
        title, text = f"{target.title} cannot hold all of this net", "The net in the editor stays as it is."
        question = Question(parent, title, text, ["Cancel", "Export"], "warning")
        question.add_details("\n".join(f"•  {note}" for note in notes))
        if not question.ask():
            return
    path = dialogs.file_to_write(parent, "Export", _proposal(document, target.suffix), target.title)
    if path and _may_replace(parent, path, document.origin, document.path):
        try:
            write_atomically(path, data)
            document.reported.emit(f"Exported {path}")
        except InputError as error:
            dialogs.tell_error(parent, f"{path.name} could not be written", error)


def converted(net: Net, target: ExportFormat) -> tuple[bytes, list[str]]:
    from spn.io import files

    if painter := {"png": pictures.png, "pdf": pictures.pdf}.get(target.format):
        return painter(net), []
    data, notes = files.export(net, target.format)
    return data, [] if target.format in ("svg", "dot") else notes  # nobody needs telling that a picture is no net


def _proposal(document: Document, suffix: str) -> Path:
    """Propose a file beside the net's own, and never that one."""
    file = document.path or document.origin
    if file is None:
        return recent.folder() / (Path(document.title).stem + suffix)
    is_same = file.suffix.lower() == suffix.lower()
    return file.with_name(file.stem + ("-copy" if document.path else "-spn") * is_same + suffix)


def _may_replace(parent: QWidget, path: Path, *sources: Path | None) -> bool:
    if not any(source and source.exists() and path.exists() and path.samefile(source) for source in sources):
        return True
    text = (
        "This net was read from that file. What it holds besides, such as other nets or another tool's settings, "
        "would be lost, and the tool that wrote it may no longer read it."
    )
    return bool(Question(parent, f"Replace the original, {path.name}?", text, ["Replace", "Cancel"], "warning").ask())


def _save_to(parent: QWidget, document: Document, path: Path) -> bool:
    from spn.io.pnml import dumps

    try:
        write_atomically(path, dumps(document.net))
    except InputError as error:
        document.reported.emit(f"{document.title} is not saved.")
        question = Question(parent, f"{path.name} could not be written", str(error), ["Close", "Save As…"], "error")
        return question.ask() == "Save As…" and save_as(parent, document)
    document.mark_saved(path, stamp_of(path))
    recent.add(path)
    document.reported.emit(f"Saved {path}")
    return True
