"""Saves the state of a run on a stack, for its copies to start from."""

from typing import Any

from ...runtime.abi import Clock, HeapEntry, State
from ...runtime.extended_abi import ClockLaw, ErasedPath, PathStep, SplittingState
from ..numba_ext import copy_words, inlined, outlined

_STATE, _ERASED, _TRIAL = State.offset("live"), ErasedPath.offset("steps"), SplittingState.offset("level")
_CLOCK, _LAW, _ENTRY, _STEP = (kind.words() for kind in (Clock, ClockLaw, HeapEntry, PathStep))


@inlined
def _move(r: SplittingState, at: int, part: Any, words: int, save: bool) -> int:
    if save:
        copy_words(r.snapshots, at, part, 0, words)
    else:
        copy_words(part, 0, r.snapshots, at, words)
    return at + words


@inlined
def _move_all(s: State, r: SplittingState, at: int, save: bool) -> None:
    """The first parts hold the sizes of the others."""
    at = _move(r, at, s, _STATE, save)
    at = _move(r, at, r.path, _ERASED, save)
    at = _move(r, at, r, _TRIAL, save)
    at = _move(r, at, s.live, r.state_words, save)
    at = _move(r, at, s.clocks, _CLOCK * s.clocks_used, save)
    at = _move(r, at, r.clock_laws, _LAW * s.clocks_used, save)
    at = _move(r, at, s.heap, _ENTRY * s.heap_size, save)
    _move(r, at, r.path.steps, _STEP * r.path.length, save)


@inlined
def snapshot_size(s: State, r: SplittingState) -> int:
    clocks = (_CLOCK + _LAW) * s.clocks_used + _ENTRY * s.heap_size
    return _STATE + _ERASED + _TRIAL + r.state_words + clocks + _STEP * r.path.length


@outlined
def save_snapshot(s: State, r: SplittingState, at: int) -> None:
    _move_all(s, r, at, True)


@outlined
def load_snapshot(s: State, r: SplittingState, at: int) -> None:
    """Restore everything but the random stream, which goes on from where it is."""
    stream = s.stream
    _move_all(s, r, at, False)
    s.stream = stream
    r.work += 1 + snapshot_size(s, r) // 128
