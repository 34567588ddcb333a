"""spn-edit. Qt is imported only once the arguments have been read."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from spn._util.parsing import assignment
from spn.cli import terminal
from spn.cli.common import make_parser
from spn_nets import examples


def _parser() -> argparse.ArgumentParser:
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
    parser = _parser()
    arguments = parser.parse_args(argv)
    if arguments.set and not arguments.nets:
        parser.error("--set needs a net to open.")
    if missing := [path for path in arguments.nets if not path.is_file() and str(path) not in examples()]:
        parser.error(f"there is no file or example '{missing[0]}'. The examples are: {', '.join(examples())}.")
    if _has_no_display():
        terminal.error("There is no display to open a window on. Use spn-run, or set DISPLAY.", parser.prog)
        return 1
    from .shell.session import run

    return run(arguments.nets, dict(arguments.set))
