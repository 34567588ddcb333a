"""Saves the state of a run on a stack, for its copies to start from."""

from typing import Any

from ...runtime.abi import Clock, Entry, State
from ...runtime.extended_abi import Rare, Step, Timer, Trail
from ..numba_ext import copy_words, inlined, outlined

_STATE, _TRAIL, _PATH = State.offset("live"), Trail.offset("steps"), Rare.offset("level")
_CLOCK, _TIMER, _ENTRY, _STEP = (len(kind.fields()) for kind in (Clock, Timer, Entry, Step))


@inlined
def _move(r: Rare, at: int, part: Any, words: int, save: bool) -> int:
    if save:
        copy_words(r.arena[at], part, words)
    else:
        copy_words(part, r.arena[at], words)
    return at + words


@inlined
def _move_all(s: State, r: Rare, at: int, save: bool) -> None:
    """The first parts hold the sizes of the others."""
    at = _move(r, at, s, _STATE, save)
    at = _move(r, at, r.trail, _TRAIL, save)
    at = _move(r, at, r, _PATH, save)
    at = _move(r, at, s.live, r.state_words, save)
    at = _move(r, at, s.clocks, _CLOCK * s.clocks_used, save)
    at = _move(r, at, r.timers, _TIMER * s.clocks_used, save)
    at = _move(r, at, s.heap, _ENTRY * s.heap_size, save)
    _move(r, at, r.trail.steps, _STEP * r.trail.length, save)


@inlined
def frame_size(s: State, r: Rare) -> int:
    clocks = (_CLOCK + _TIMER) * s.clocks_used + _ENTRY * s.heap_size
    return _STATE + _TRAIL + _PATH + r.state_words + clocks + _STEP * r.trail.length


@outlined
def save_frame(s: State, r: Rare, at: int) -> None:
    _move_all(s, r, at, True)


@outlined
def load_frame(s: State, r: Rare, at: int) -> None:
    """The random numbers go on from where they are."""
    stream = s.stream
    _move_all(s, r, at, False)
    s.stream = stream
    r.work += 1 + frame_size(s, r) // 128
