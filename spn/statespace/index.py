"""Numbers states in the order in which they are first seen, a whole array of them at a time."""

import numpy as np

from ..errors import Unsolvable
from ..results import Floats, Ints
from .states import StateLayout

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)


class StateIndex:
    """A hash table with linear probing, over a 64-bit key of each state."""

    def __init__(self, layout: StateLayout) -> None:
        self.layout, self.count = layout, 0
        self.rows = np.empty((64, layout.width))
        self._keys = np.zeros(64, dtype=np.uint64)  # of the rows
        self._slots = np.full(1024, -1, dtype=np.int32)  # the numbers of states; at most a quarter are in use
        self._multipliers = _scramble(np.arange(1, layout.width + 1, dtype=np.uint64)) | np.uint64(1)

    def add(self, states: Floats) -> Ints:
        """Return the number of each state, adding those that are new."""
        keys = self._keys_of(states)
        numbers = self._find(keys)
        if len(new := (numbers < 0).nonzero()[0]):
            _, first, inverse = np.unique(keys[new], return_index=True, return_inverse=True)
            order = first.argsort()
            fresh, rank = new[first[order]], np.empty_like(order)
            rank[order] = np.arange(len(order))
            numbers[new] = self.count + rank[inverse]
            self._append(states[fresh], keys[fresh])
        if not (self.rows.take(numbers, axis=0) == states).all():
            raise Unsolvable("two markings have the same 64-bit key. Reordering the places may part them.")
        return numbers

    def _keys_of(self, states: Floats) -> Ints:
        words = states[:, : self.layout.counts].astype(np.int64).view(np.uint64)
        if self.layout.counts < self.layout.width:
            words = np.hstack([words, _scramble(np.ascontiguousarray(states[:, self.layout.counts :]).view(np.uint64))])
        return words @ self._multipliers

    def _homes(self, keys: Ints) -> Ints:
        return (_scramble(keys) & np.uint64(len(self._slots) - 1)).view(np.int64)

    def _find(self, keys: Ints) -> Ints:
        """Return the number of each key, or -1 if it is new."""
        slots = self._homes(keys)
        numbers = self._slots.take(slots)
        missed = ((numbers >= 0) & (self._keys.take(numbers) != keys)).nonzero()[0]
        while len(missed):
            slots[missed] += 1
            numbers[missed] = held = self._slots.take(slots[missed], mode="wrap")
            missed = missed[(held >= 0) & (self._keys.take(held) != keys[missed])]
        return numbers

    def _append(self, states: Floats, keys: Ints) -> None:
        start, self.count = self.count, self.count + len(keys)
        if self.count > len(self.rows):
            more = len(keys) + start // 2
            self.rows = np.concatenate([self.rows[:start], np.empty((more, self.layout.width))])
            self._keys = np.concatenate([self._keys[:start], np.zeros(more, dtype=np.uint64)])
        self.rows[start : self.count], self._keys[start : self.count] = states, keys
        if 4 * self.count > len(self._slots):
            self._slots, start = np.full(8 << self.count.bit_length(), -1, dtype=np.int32), 0
        numbers, slots = np.arange(start, self.count, dtype=np.int32), self._homes(self._keys[start : self.count])
        while len(numbers):
            empty = self._slots[slots] < 0
            self._slots[slots[empty]] = numbers[empty]
            lost = self._slots[slots] != numbers
            numbers, slots = numbers[lost], (slots[lost] + 1) % len(self._slots)


def _scramble(words: Ints) -> Ints:
    """Apply the output function of the SplitMix64 generator (Steele, Lea and Flood 2014)."""
    words = words * _GOLDEN
    for shift, multiplier in ((30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB)):
        words = (words ^ (words >> np.uint64(shift))) * np.uint64(multiplier)
    return words ^ (words >> np.uint64(31))
