"""Works on whole columns of the kernel's tables, so that set-up takes little time for each element of a net."""

from collections.abc import Hashable, Iterable, Sequence
from typing import Any, TypeVar

import numpy as np

from ...results import Ints

Key = TypeVar("Key", bound=Hashable)


def integers(items: Any) -> Ints:
    return np.asarray(items, dtype=np.int64)


def classify(keys: Iterable[Key]) -> tuple[list[Key], Ints]:
    """Return the distinct keys, and the position among them of each key."""
    positions: dict[Key, int] = {}
    classes = integers([positions.setdefault(key, len(positions)) for key in keys])
    return list(positions), classes


def extents(sorted_keys: Ints, keys: Ints) -> tuple[Ints, Ints]:
    """Return the first and last of the half-open range that each key takes up in a sorted column."""
    return sorted_keys.searchsorted(keys), sorted_keys.searchsorted(keys, "right")


def unroll(first: Ints, last: Ints) -> tuple[Ints, Ints]:
    """List the positions in some half-open ranges, each with the number of its range: (numbers, positions)."""
    lengths = last - first
    numbers = np.repeat(np.arange(len(first)), lengths)
    return numbers, np.arange(len(numbers)) + (last - lengths.cumsum())[numbers]


def spread(rows: Sequence[Sequence[Any]], classes: Ints, dtype: Any) -> tuple[Ints, Any]:
    """Give each element a copy of the rows of its class. Return the owner of each copy, and the copies."""
    ends = integers([0, *map(len, rows)]).cumsum()
    owners, positions = unroll(ends[classes], ends[classes + 1])
    return owners, np.array([row for each in rows for row in each], dtype)[positions]
