"""Readers for what users type as a flag's value or in a field of the editor. Each serves as an argparse `type`."""

import math
import re
from argparse import ArgumentTypeError
from collections.abc import Callable, Iterable
from typing import TypeVar

from ..errors import InputError

T = TypeVar("T")


def number(text: str) -> float:
    try:
        value = float(text)
    except ValueError:
        hint = " Write it with a decimal point and no commas." if "," in text else ""
        raise ArgumentTypeError(f"'{text}' is not a number.{hint}") from None
    if not math.isfinite(value):
        raise ArgumentTypeError(f"'{text}' is not a finite number.")
    return value


def positive(text: str) -> float:
    if (value := number(text)) <= 0:
        raise ArgumentTypeError(f"'{text}' must be above 0.")
    return value


def share(text: str) -> float:
    """Read a positive fraction, written as 0.05 or 5%."""
    return positive(text.strip()[:-1]) / 100 if text.strip().endswith("%") else positive(text)


def whole(low: int) -> Callable[[str], int]:
    """Return a reader of whole numbers from `low` up, for which 1e7 is fine."""

    def read(text: str) -> int:
        try:
            value: float = int(text)  # a float would lose digits of a long seed
        except ValueError:
            value = number(text)
        if value != int(value) or value < low:
            raise ArgumentTypeError(f"'{text}' must be a whole number, {low} or more.")
        return int(value)

    return read


count = whole(1)


def numbers(text: str) -> tuple[float, ...]:
    """Read numbers with commas between them."""
    return tuple(number(item) for item in text.strip().removesuffix(",").split(","))


def names(text: str) -> list[str]:
    """Read names with commas between them."""
    listed = [name.strip() for name in text.split(",") if name.strip()]
    if not listed:
        raise ArgumentTypeError("name at least one parameter.")
    return list(dict.fromkeys(listed))


def assignment(text: str) -> tuple[str, str]:
    """Read NAME=EXPR."""
    name, _, value = (part.strip() for part in text.partition("="))
    if not name or not value or value.startswith("=") or name[-1] in "<>!":
        raise ArgumentTypeError(f"'{text}' must be a name, an equals sign and a value, such as x=2.")
    return name, value


def labels(text: str) -> list[tuple[str, float]]:
    """Read WORD=NUMBER, any number of times with commas between them. A word may itself hold commas."""
    found = re.findall(r"(.+?)=\s*([^,=]+)(?:,|$)", text)
    if not re.fullmatch(r"([^=]+=[^,=]+(,\s*|$))+", text):
        raise ArgumentTypeError(f"'{text}' must be words with their numbers, such as good=0,worn=1.")
    return [(word.strip(), number(value)) for word, value in found]


def marks(text: str) -> list[str]:
    """Read marks for no reading, with commas between them."""
    return [mark.strip() for mark in text.split(",")]


def roles(text: str) -> list[tuple[str, str]]:
    """Read ROLE=HEADER, any number of times with commas between them. The header may be empty, or hold commas."""
    parts = [part.partition("=") for part in re.split(r",(?=\s*[^\s,=]+=)", text)]
    if not all(role.strip() and equals for role, equals, _ in parts):
        raise ArgumentTypeError(f"'{text}' must be a role, an equals sign and a header, such as time=Hours.")
    return [(role.strip(), header.strip()) for role, _, header in parts]


def named_share(text: str) -> tuple[str, float]:
    """Read NAME=REL, where REL is a positive fraction."""
    name, value = assignment(text)
    return name, share(value)


def unique(pairs: Iterable[tuple[str, T]], flag: str) -> dict[str, T]:
    """Collect the uses of a repeatable flag by name, and refuse two that differ."""
    table: dict[str, T] = {}
    for name, value in pairs:
        if table.setdefault(name, value) != value:
            raise InputError(f"{flag} gives '{name}' two different values. Keep one.")
    return table
