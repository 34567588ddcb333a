"""A part of a net on the system's clipboard, as PNML, which can be mailed or pasted in another window."""

from PySide6.QtGui import QGuiApplication

from spn.errors import InputError
from spn.net import Net


def put(part: Net) -> None:
    from spn.io.pnml import dumps

    QGuiApplication.clipboard().setText(dumps(part).decode())


def get() -> Net:
    """Return an empty net unless the clipboard holds one of ours. Another tool's must be opened, to show its notes."""
    from spn.drawing.layout import complete
    from spn.io.pnml import loads

    try:
        part = loads(QGuiApplication.clipboard().text().encode(errors="replace"))
    except InputError:
        return Net()
    return complete(part) if part.dialect == "spn" else Net()
