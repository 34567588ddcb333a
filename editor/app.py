"""spn-edit. Qt is imported only once the arguments have been read."""

import io
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from spn._util.parsing import assignment
from spn.cli import terminal
from spn.cli.common import Parser, make_parser
from spn_nets import examples, named


def _parser() -> Parser:
    parser = make_parser(
        "spn-edit", "Draw, run and study stochastic Petri nets.", examples=["spn-edit weld --set tau=5"]
    )
    parser.add_argument("nets", nargs="*", type=Path, metavar="NET", help="files or examples to open, each in a tab")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        type=assignment,
        metavar="NAME=EXPR",
        help="give a parameter of the opened nets a new value, as an edit that can be undone (repeatable)",
    )
    return parser


def _has_no_display() -> bool:
    return sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))


def main(argv: Sequence[str] | None = None) -> int:
    if sys.stdout is not None or sys.stderr is not None:
        terminal.prepare_streams()
        return _edit(argv)
    # Windows gives a program without a console no streams, so the help or an error goes into a message box.
    sys.stdout = sys.stderr = said = io.StringIO()
    try:
        return _edit(argv)
    except SystemExit:
        from PySide6.QtCore import Qt
        from PySide6.QtWidgets import QApplication, QMessageBox

        _application = QApplication.instance() or QApplication([])
        box = QMessageBox(QMessageBox.Icon.NoIcon, "spn-edit", said.getvalue())
        box.setTextFormat(Qt.TextFormat.PlainText)
        box.exec()
        raise


def _edit(argv: Sequence[str] | None) -> int:
    parser = _parser()
    arguments = parser.read(argv)
    if arguments.set and not arguments.nets:
        parser.error("--set needs a net to open.")
    if missing := [path for path in arguments.nets if not path.is_file() and path.as_posix() not in named()]:
        parser.error(f"there is no file or example '{missing[0]}'. The examples are: {', '.join(examples())}.")
    if _has_no_display():
        terminal.error("There is no display to open a window on. Use spn-run, or set DISPLAY.", parser.prog)
        return 1
    from .shell.session import run

    return run(arguments.nets, dict(arguments.set))
