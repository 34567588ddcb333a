"""Arrays whose entries belong to groups of different sizes."""

from typing import Any

import numpy as np

from ..results import Floats, Ints


def ranges(firsts: Ints, counts: Ints) -> tuple[Ints, Ints]:
    """Join the ranges with these starts and lengths. Return the range of each member, and the members."""
    owners = np.repeat(np.arange(len(counts)), counts)
    return owners, np.arange(len(owners)) + (firsts - np.cumsum(counts) + counts)[owners]


def sums(groups: Ints, values: Any, count: int = 0) -> Floats:
    """Return the sum of the values of each group, for at least `count` groups."""
    return np.bincount(groups, values, count).astype(float, copy=False)
