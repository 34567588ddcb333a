"""Builds the dependency graph, which lists the transitions, pools and measures that each firing has to refresh.

See Gibson and Bruck (2000), "Efficient exact stochastic simulation of chemical systems with many species and many
channels", Journal of Physical Chemistry A 104.
"""

from typing import Any

import numpy as np

from ...results import Ints
from ..runtime.abi import FLAG_BITS, OBSERVE, POOL, WATCH, DependencyRange
from .tables import extents, integers, unroll

# A topic is a slot, or one of these: any firing, the two extra transitions, and the passing of an output time.
ALWAYS, SET_UP, OPENING, OUTPUT = range(-4, 0)
_LONGEST_COPIED = 32  # Longer lists are shared rather than copied, so that memory stays linear in the size of the net.


def loop_topic(place: Any) -> Any:
    """Return the topic of a firing that takes tokens from a place and puts some back."""
    return ALWAYS - 1 - place


class DependencyGraph:
    def __init__(self) -> None:
        self._subscribed: list[list[Ints]] = []
        self._published: list[list[Ints]] = []

    def subscribe(self, topics: Any, targets: Any, flags: Any) -> None:
        """The arguments are broadcast together."""
        self._subscribed.append(_columns(topics, integers(targets) << FLAG_BITS | flags))

    def publish(self, topics: Any, transitions: Any) -> None:
        self._published.append(_columns(topics, transitions))

    def link(self, transitions: Any, always: Ints) -> dict[str, Any]:
        """Point each transition's record at its dependencies, and return their tables.

        The slots in `always` change at every firing. Measures come last, and have no say in the order of the others:
        they must not alter the order in which clocks draw their numbers.
        """
        topics, entries = map(np.concatenate, zip(*self._subscribed, strict=True))
        self._topics, entries = _merged(np.where(np.isin(topics, always), ALWAYS, topics), entries)
        lists = 2 * self._topics + (entries & OBSERVE > 0)
        topics, sources = map(np.concatenate, zip(*self._published, strict=True))
        wanted, sources = np.r_[2 * topics, 2 * topics + 1], np.r_[sources, sources]
        first, last = extents(lists, wanted)
        shared = last - first > _LONGEST_COPIED
        numbers, positions = unroll(first[~shared], last[~shared])
        owners, copies = _merged(sources[~shared][numbers], entries[positions])
        everyone = np.arange(len(transitions))
        own_first, own_last = extents(owners, everyone)
        own = np.c_[everyone, np.ones_like(everyone), own_first + len(entries), own_last + len(entries)]
        spans = np.unique(np.c_[sources, wanted % 2 * 2, first, last][shared], axis=0)
        spans = np.r_[spans, own]
        spans = spans[np.lexsort((spans[:, 1], spans[:, 0]))]
        first, last = extents(spans[:, 0], everyone)
        transitions["first_dependency"], transitions["last_dependency"] = spans[first, 2:].T
        transitions["first_span"], transitions["last_span"] = first + 1, last
        table = np.zeros(len(spans), DependencyRange.dtype())
        table["first"], table["last"] = spans[:, 2:].T
        return {"dependencies": np.r_[entries, copies], "spans": table}

    def readers(self, topics: Any) -> tuple[Ints, Ints]:
        """After `link`, return the range of dependencies of each topic."""
        return extents(self._topics, topics)


def _columns(*columns: Any) -> list[Ints]:
    return [column.ravel() for column in np.broadcast_arrays(*map(integers, columns))]


def _merged(keys: Ints, entries: Ints) -> tuple[Ints, Ints]:
    """Sort the entries by key, kind of target and target, and join the flags of those that agree in all three."""
    targets = (entries & (POOL | WATCH | OBSERVE)) << 48 | entries >> FLAG_BITS
    order = np.lexsort((targets, keys))
    keys, targets = keys[order], targets[order]
    starts = np.flatnonzero(np.r_[True, (keys[1:] != keys[:-1]) | (targets[1:] != targets[:-1])][: len(keys)])
    return keys[starts], np.bitwise_or.reduceat(entries[order], starts)
