"""A part of a net on the system's clipboard, as PNML, which can be mailed or pasted in another window."""

import weakref

from PySide6.QtGui import QGuiApplication

from spn.errors import InputError
from spn.net import Net, compose

from .scope import Scope

# The text that was copied last, the net or subnet that it came from, and the part with its arcs to places there.
_last: tuple[str, object, Net] = ("", None, Net())


def put(scope: Scope, ids: list[str]) -> None:
    from spn.io.pnml import dumps

    global _last
    part = compose.extract(scope.seen, ids)
    if "index" not in scope.net.parameters:
        part.parameters.pop("index", None)
    text = dumps(part).decode()
    QGuiApplication.clipboard().setText(text)
    _last = text, _home(scope), compose.extract(scope.net, ids, tied=True)


def _home(scope: Scope) -> object:
    return weakref.ref(scope.document), scope.key


def get(scope: Scope) -> Net:
    """Return an empty net unless the clipboard holds one of ours. Another tool's must be opened, to show its notes."""
    from spn.drawing.layout import complete
    from spn.io.pnml import loads

    if (text := QGuiApplication.clipboard().text(), _home(scope)) == _last[:2]:
        return _last[2]
    try:
        part = loads(text.encode(errors="replace"))
    except InputError:
        return Net()
    return complete(part) if part.dialect == "spn" else Net()
