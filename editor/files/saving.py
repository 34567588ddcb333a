"""Saving and exporting. A file is written whole or not at all, and never replaced by surprise."""

from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, NamedTuple

from spn.errors import InputError
from spn.net import Net

from ..document.document import Document
from ..shell.tab import Tab
from ..widgets.basic import busy_cursor
from . import dialogs, pictures, recent
from .dialogs import Question

if TYPE_CHECKING:
    from ..shell.window import MainWindow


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
    """What tells that a file has been changed by another program."""
    try:
        status = path.stat()
    except OSError:
        return None
    return status.st_mtime_ns, status.st_size


def may_discard(window: "MainWindow", page: Tab) -> bool:
    """Whether a tab may go: its work is saved, or the user has given it up."""
    if not page.document.modified:
        return True
    window.tabs.setCurrentWidget(page)
    title, text = f"Save the changes to {page.document.title}?", "They will be lost otherwise."
    answer = Question(window, title, text, ["Discard", "Cancel", "Save"], "warning").ask()
    return save(window, page) if answer == "Save" else bool(answer)


def save(window: "MainWindow", page: Tab) -> bool:
    path = page.document.path
    if path is None:
        return save_as(window, page)
    if stamp_of(path) not in (None, page.document.stamp):
        title, text = f"{path.name} has changed on disk", "It was written elsewhere after you opened or saved it here."
        answer = Question(window, title, text, ["Overwrite", "Cancel", "Save As…"], "warning").ask()
        if answer != "Overwrite":
            return bool(answer) and save_as(window, page)
    return _save_to(window, page, path)


def save_as(window: "MainWindow", page: Tab) -> bool:
    document = page.document
    path = dialogs.file_to_write(window, "Save As", document.path or _proposal(document, ".pnml"), "Petri net")
    return path is not None and _may_replace(window, path, document.origin) and _save_to(window, page, path.resolve())


def export(window: "MainWindow", target: ExportFormat) -> None:
    if (document := window.document) is None:
        return
    try:
        with busy_cursor():
            data, notes = converted(replace(document.net, dialect="spn"), target)  # ours: drawn as on screen
    except InputError as error:
        dialogs.tell_error(window, f"The net cannot be exported as {target.title}", error)
        return
    if notes:
        title, text = f"{target.title} cannot hold all of this net", "The net in the editor stays as it is."
        question = Question(window, title, text, ["Cancel", "Export"], "warning")
        question.add_details("\n".join(f"•  {note}" for note in notes))
        if not question.ask():
            return
    path = dialogs.file_to_write(window, "Export", _proposal(document, target.suffix), target.title)
    if path and _may_replace(window, path, document.origin, document.path) and _write(window, path, data):
        window.show_message(f"Exported {path}")


def converted(net: Net, target: ExportFormat) -> tuple[bytes, list[str]]:
    from spn.io import files

    if painter := {"png": pictures.png, "pdf": pictures.pdf}.get(target.format):
        return painter(net), []
    data, notes = files.export(net, target.format)
    return data, [] if target.format in ("svg", "dot") else notes  # nobody needs telling that a picture is no net


def _proposal(document: Document, suffix: str) -> Path:
    """Beside the net's own file, and never that file."""
    file = document.path or document.origin
    if file is None:
        return recent.folder() / (Path(document.title).stem + suffix)
    is_same = file.suffix.lower() == suffix.lower()
    return file.with_name(file.stem + ("-copy" if document.path else "-spn") * is_same + suffix)


def _may_replace(window: "MainWindow", path: Path, *sources: Path | None) -> bool:
    if not any(source and source.exists() and path.exists() and path.samefile(source) for source in sources):
        return True
    text = (
        "This net was read from that file. What it holds besides, such as other nets or another tool's settings, "
        "would be lost, and the tool that wrote it may no longer read it."
    )
    return bool(Question(window, f"Replace the original, {path.name}?", text, ["Replace", "Cancel"], "warning").ask())


def _save_to(window: "MainWindow", page: Tab, path: Path) -> bool:
    from spn._util.atomic import write_atomically
    from spn.io.pnml import dumps

    document = page.document
    try:
        write_atomically(path, dumps(document.net))
    except InputError as error:
        window.show_message(f"{document.title} is not saved.")
        question = Question(window, f"{path.name} could not be written", str(error), ["Close", "Save As…"], "error")
        return question.ask() == "Save As…" and save_as(window, page)
    document.mark_saved(path, stamp_of(path))
    page.close_banner()
    recent.add(path)
    window.show_message(f"Saved {path}")
    return True


def _write(window: "MainWindow", path: Path, data: bytes) -> bool:
    from spn._util.atomic import write_atomically

    try:
        write_atomically(path, data)
    except InputError as error:
        dialogs.tell_error(window, f"{path.name} could not be written", error)
        return False
    return True
