"""Opening files and examples. Whatever an import assumed or dropped is shown above the net."""

from functools import partial
from pathlib import Path
from typing import TYPE_CHECKING

from spn.errors import InputError
from spn.net import Net
from spn.notes import Note

from ..document.document import Document
from ..shell.tab import Banner, Tab
from ..widgets.basic import Segments, busy_cursor
from . import dialogs, recent
from .saving import may_discard, stamp_of

if TYPE_CHECKING:
    from ..shell.window import MainWindow

_TOOLS = {
    "pipe": "PIPE",
    "prom": "ProM",
    "pm4py": "pm4py",
    "woped": "WoPeD",
    "tapaal": "TAPAAL",
    "greatspn": "GreatSPN",
}
_READINGS = {"prom": "ProM: means", "pm4py": "pm4py: rates"}


def choose_and_open(window: "MainWindow") -> None:
    for path in dialogs.files_to_open(window, recent.folder()):
        open_file(window, path)


def open_file(window: "MainWindow", path: Path, values: dict[str, str] | None = None) -> None:
    """`values` are given to parameters, as an edit that can be undone."""
    from spn.io.files import net_names

    try:
        names, path = net_names(path), path.resolve()
        is_open = [page for page in window.pages if path in (page.document.path, page.document.origin)]
        if len(names) > 1:
            picked = dialogs.pick(window, f"{path.name} holds {len(names)} nets", "Which one shall be opened?", names)
            if picked is None:
                return
            page = _open(window, path, names[picked])
        else:
            page = is_open[0] if is_open else _open(window, path)
    except InputError as error:
        dialogs.tell_error(window, f"{path.name} could not be opened", error)
        return
    window.tabs.setCurrentWidget(page)
    recent.add(path)
    _set_values(page.document, values)
    if page.document.origin and page not in is_open:
        _ask_for_values(window, page.document)


def example_title(path: Path) -> str:
    from spn.io.files import load

    return load(path).name or path.stem


def open_example(window: "MainWindow", path: Path, values: dict[str, str] | None = None) -> None:
    """The example's own file is never written: Save asks for a name."""
    _set_values(window.add_document(Document(_read(path), title=path.stem)).document, values)


def _set_values(document: Document, values: dict[str, str] | None) -> None:
    document.attempt("Set parameters", lambda net: net.with_values(values or {}))


def _read(path: Path, name: str | None = None, dialect: str | None = None) -> Net:
    from spn.drawing import layout
    from spn.io.files import load

    return layout.complete(load(path, net=name, dialect=dialect))


def _open(window: "MainWindow", path: Path, name: str | None = None, dialect: str | None = None) -> Tab:
    """`name` picks one net of several. Saving it must not wipe out the others, so that counts as an import."""
    with busy_cursor():
        stamp, net = stamp_of(path), _read(path, name, dialect)
        document = Document(net)
        if net.dialect == "spn" and name is None:
            document.path, document.stamp = path, stamp
        else:
            document.origin = path
        page = window.add_document(document)
    if document.origin or net.notes:
        banner = Banner(
            _heading(net, name, imported=bool(document.origin)), [Note(note).spelled(_as_choice) for note in net.notes]
        )
        if net.dialect in _READINGS:
            switch = Segments(_READINGS)
            switch.set_value(net.dialect)
            switch.setToolTip(
                "The two tools write the same tags, but mean different things by a distribution's numbers"
            )
            switch.chosen.connect(partial(_reread, window, page, switch, name))
            banner.add_control(switch)
        page.show_banner(banner)
    return page


def _as_choice(name: str, value: str | None) -> str:
    """Spell an option of the reader as the choice that the editor offers."""
    return f"“{_TOOLS.get(value or '')}” above" if name == "dialect" else "Open"


def _heading(net: Net, name: str | None, *, imported: bool) -> str:
    if not imported:
        return "Notes from reading this file:"
    source = (
        f"{_TOOLS[net.dialect]}'s format" if net.dialect in _TOOLS else "a file of several nets" if name else "PNML"
    )
    return f"Imported from {source}. Save writes a new file, and leaves the original as it is."


def _reread(window: "MainWindow", page: Tab, switch: Segments, name: str | None, dialect: str) -> None:
    origin, shown = page.document.origin, page.document.net.dialect
    switch.set_value(shown)
    if origin is not None and dialect != shown and may_discard(window, page):
        try:
            _open(window, origin, name, dialect)
        except InputError as error:
            dialogs.tell_error(window, f"{origin.name} cannot be read as {_TOOLS[dialect]} wrote it", error)
        else:
            window.remove_page(page)


def _ask_for_values(window: "MainWindow", document: Document) -> None:
    if missing := [name for name, parameter in document.net.parameters.items() if not parameter.value]:
        text = "The file leaves these parameters open. You can also set them later, under Parameters."
        _set_values(document, dialogs.ask_for_texts(window, "This net is a template", text, missing))
