"""Counts and lists, worded alike in every message."""

from collections.abc import Iterable


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(items: Iterable[str], most: int = 5) -> str:
    """The first few, and how many more there are."""
    every = list(items)
    first = ", ".join(every[:most])
    return f"{first} and {len(every) - most:,} more" if len(every) > most else first
