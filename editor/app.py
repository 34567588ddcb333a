"""spn-edit. Qt is imported only once the arguments have been read."""

import argparse
import os
import sys
from collections.abc import Sequence
from pathlib import Path

from spn.version import VERSION
from spn_nets import examples


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="spn-edit", description="Draw, run and study stochastic Petri nets.")
    parser.add_argument("nets", nargs="*", type=Path, metavar="NET", help="files or examples to open, each in a tab")
    parser.add_argument(
        "--set",
        action="append",
        default=[],
        metavar="NAME=EXPR",
        help="give a parameter of the opened nets a new value, as an edit that can be undone (repeatable)",
    )
    parser.add_argument("--version", action="version", version=f"%(prog)s {VERSION}")
    return parser


def _has_no_display() -> bool:
    return sys.platform == "linux" and not any(map(os.environ.get, ("DISPLAY", "WAYLAND_DISPLAY", "QT_QPA_PLATFORM")))


def main(argv: Sequence[str] | None = None) -> int:
    parser = _parser()
    arguments = parser.parse_args(argv)
    pairs = [setting.partition("=") for setting in arguments.set]
    if not all(name.strip() and value.strip() for name, _, value in pairs):
        parser.error("--set takes NAME=EXPR, such as --set mu=0.5.")
    if pairs and not arguments.nets:
        parser.error("--set needs a net to open.")
    if missing := [path for path in arguments.nets if not path.is_file() and str(path) not in examples()]:
        parser.error(f"there is no file '{missing[0]}'. The examples are: {', '.join(examples())}.")
    if _has_no_display():
        print("spn-edit: there is no display to open a window on. Use spn-run, or set DISPLAY.", file=sys.stderr)
        return 1
    from .session import run

    return run(arguments.nets, {name.strip(): value.strip() for name, _, value in pairs})
