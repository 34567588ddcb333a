"""Finds failure sequences by loop erasure: every return to an earlier state is cut out of the path to the target."""

import math

import numpy as np

from ...runtime.abi import NONE, State
from ...runtime.extended_abi import MAX_PATH, SEQUENCE_SLOTS, ErasedPath
from ..engine import count_run, fire_one, open_one, select_one
from ..numba_ext import exported, inlined, outlined
from ..observers import close_observers
from ..random import GOLDEN, mix

_BINS = 12 / math.log(2)  # an assigned parameter is rounded to twelfths of an octave


@inlined
def salted(path: ErasedPath, slot: int, amount: float) -> np.uint64:
    return path.salts[slot] * np.uint64(np.int64(amount))


@inlined
def _read_variables(s: State, path: ErasedPath) -> None:
    code = np.uint64(0)
    for i in range(len(path.variable_slots)):
        value = s.values[path.variable_slots[i]]
        size = np.floor(_BINS * math.log(min(max(abs(value), 1e-300), 1e300)))
        code = mix(code + np.uint64(2 * np.int64(size) + (value < 0)) * GOLDEN)
    path.variables = code


@outlined
def open_path(s: State, path: ErasedPath) -> None:
    path.length, path.marking = 0, 0
    for slot in range(s.place_count + s.transition_count):
        path.marking += salted(path, slot, s.values[slot])
    _read_variables(s, path)


@outlined
def fire_and_follow(s: State, path: ErasedPath, index: int) -> None:
    before = path.marking + path.variables
    fire_one(s, index)
    for i in range(s.transitions[index].first_change, s.transitions[index].last_change):
        path.marking += salted(path, s.changes[i].slot, s.changes[i].delta)
    _read_variables(s, path)
    after = path.marking + path.variables
    if after == before:
        return
    for back in range(path.length):
        if path.steps[path.length - 1 - back].state == after:
            path.length -= back + 1
            return
    if path.length < MAX_PATH:
        path.steps[path.length].state, path.steps[path.length].transition = before, index
        path.length += 1


@outlined
def credit_path(path: ErasedPath, weight: float) -> None:
    """Add this weight to the present path, which has led to the target."""
    path.total += weight
    if path.length == MAX_PATH:
        return
    code = GOLDEN
    for i in range(path.length):
        code = mix(code + np.uint64(path.steps[i].transition))
    slot = np.int64(code & np.uint64(SEQUENCE_SLOTS - 1))
    while path.sequences[slot].hash != code:
        sequence = path.sequences[slot]
        if sequence.hash == 0:
            if path.sequence_count >= SEQUENCE_SLOTS * 3 // 4 or path.firings_used + path.length > len(path.firings):
                return
            sequence.hash, sequence.first, sequence.length = code, path.firings_used, path.length
            for i in range(path.length):
                path.firings[sequence.first + i] = path.steps[i].transition
            path.firings_used += path.length
            path.sequence_count += 1
        else:
            slot = (slot + 1) & (SEQUENCE_SLOTS - 1)
    path.sequences[slot].weight += weight


@exported
def run_sequences(s: State, path: ErasedPath) -> int:
    """Simulate plain runs of a net with one measure, each up to the measure's first hit."""
    for run in range(s.run_count):
        open_one(s, s.first_run + run)
        open_path(s, path)
        while not s.observed[0].hit:
            index = select_one(s)
            if index == NONE and not s.error:
                close_observers(s, run)
            if index == NONE or s.error or s.observed[0].hit:
                break
            fire_and_follow(s, path, index)
        if not count_run(s):
            break
        if s.observed[0].hit:
            credit_path(path, 1.0)
    return s.error
