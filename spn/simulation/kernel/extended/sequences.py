"""Failure sequences: the firings that led a run to the target, with every return to an earlier state cut out."""

import math

import numpy as np

from ...runtime.abi import CANCELLED, NONE, State
from ...runtime.extended_abi import MAX_PATH, SEQUENCE_SLOTS, Trail
from ..event_queue import fail
from ..numba_ext import exported, inlined, is_raised, outlined
from ..observers import close_watches
from ..random import GOLDEN, mix
from .steps import fire_one, open_one, select_one

_BINS = 12 / math.log(2)  # an assigned parameter is rounded to twelfths of an octave


@inlined
def salted(trail: Trail, slot: int, amount: float) -> np.uint64:
    return trail.salts[slot] * np.uint64(np.int64(amount))


@inlined
def _read_variables(s: State, trail: Trail) -> None:
    code = np.uint64(0)
    for i in range(trail.variable_count):
        value = s.values[trail.variable_slots[i]]
        size = np.floor(_BINS * math.log(min(max(abs(value), 1e-300), 1e300)))
        code = mix(code + np.uint64(2 * np.int64(size) + (value < 0)) * GOLDEN)
    trail.variables = code


@outlined
def open_trail(s: State, trail: Trail) -> None:
    trail.length, trail.marking = 0, 0
    for slot in range(s.place_count + s.transition_count):
        trail.marking += salted(trail, slot, s.values[slot])
    _read_variables(s, trail)


@outlined
def fire_and_follow(s: State, trail: Trail, index: int) -> None:
    before = trail.marking + trail.variables
    fire_one(s, index)
    for i in range(s.transitions[index].first_change, s.transitions[index].last_change):
        trail.marking += salted(trail, s.changes[i].slot, s.changes[i].delta)
    _read_variables(s, trail)
    after = trail.marking + trail.variables
    if after == before:
        return
    for back in range(trail.length):
        if trail.steps[trail.length - 1 - back].state == after:
            trail.length -= back + 1
            return
    if trail.length < MAX_PATH:
        trail.steps[trail.length].state, trail.steps[trail.length].transition = before, index
        trail.length += 1


@outlined
def credit_trail(trail: Trail, weight: float) -> None:
    """The present path has led to the target."""
    trail.total += weight
    if trail.length == MAX_PATH:
        return
    code = GOLDEN
    for i in range(trail.length):
        code = mix(code + np.uint64(trail.steps[i].transition))
    slot = np.int64(code & np.uint64(SEQUENCE_SLOTS - 1))
    while trail.sequences[slot].hash != code:
        sequence = trail.sequences[slot]
        if sequence.hash == 0:
            if (
                trail.sequence_count >= SEQUENCE_SLOTS * 3 // 4
                or trail.letters_used + trail.length > trail.letter_limit
            ):
                return
            sequence.hash, sequence.first, sequence.length = code, trail.letters_used, trail.length
            for i in range(trail.length):
                trail.letters[sequence.first + i] = trail.steps[i].transition
            trail.letters_used += trail.length
            trail.sequence_count += 1
        else:
            slot = (slot + 1) & (SEQUENCE_SLOTS - 1)
    trail.sequences[slot].weight += weight


@exported
def run_trails(s: State, trail: Trail) -> int:
    """Plain runs of a net with one measure, each up to the measure's first hit."""
    for run in range(s.run_count):
        open_one(s, s.first_run + run)
        open_trail(s, trail)
        while not s.readings[0].hit:
            index = select_one(s)
            if index == NONE and not s.error:
                close_watches(s, run)
            if index == NONE or s.error or s.readings[0].hit:
                break
            fire_and_follow(s, trail, index)
        s.total_steps += s.steps
        if is_raised(s.stop):
            fail(s, CANCELLED, NONE, 0.0)
        if s.error:
            break
        if s.readings[0].hit:
            credit_trail(trail, 1.0)
    return s.error
