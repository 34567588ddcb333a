"""Command lines as people type and paste them."""

import argparse
import re
from collections.abc import Callable, Collection, Iterator
from typing import Any

from .._util.parsing import DASHES, HARD_SPACES, HasUnit

_FLAG = re.compile(rf"[-{DASHES}]{{1,2}}([a-z][-{DASHES}a-z]*)(=.*)?", re.DOTALL)


def plain_words(word: str, flags: Collection[str]) -> Iterator[str]:
    """Undo what a word processor does to flags: dashes for their hyphens, and no-break spaces round them."""
    pieces = re.split(f"[{HARD_SPACES}]+", word)
    if word.isascii() or not any(_plain_flag(piece, flags) in flags for piece in pieces):
        pieces = [word]
    return (_plain_flag(piece, flags) for piece in pieces if piece or not word)


def _plain_flag(word: str, flags: Collection[str]) -> str:
    if not word.isascii() and (found := _FLAG.fullmatch(word)):
        name = re.sub(f"[{DASHES}]", "-", found[1])
        return next((flag + (found[2] or "") for flag in (f"--{name}", f"-{name}") if flag in flags), word)
    return word


def in_time_unit(read: Callable[[str], Any]) -> Callable[[str], Any]:
    """Return a reader for times. It leaves a time with a unit to `with_unit`, since the advice needs the net."""

    def lenient(text: str) -> Any:
        try:
            return read(text)
        except HasUnit as error:
            return error

    return lenient


def with_unit(args: argparse.Namespace) -> tuple[str, HasUnit] | None:
    """Return the first option that was given a time with a unit, if there is one."""
    return next(((name, value) for name, value in vars(args).items() if isinstance(value, HasUnit)), None)
