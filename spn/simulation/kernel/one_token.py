"""Simulates a net in which one token moves from place to place, as in the model of a single component.

Such a net is a semi-Markov process: each firing ends all clocks and starts new ones. So only the earliest matters, and
no event list is kept. The draws are those of `engine`, so each run takes the same path. At a tie, or at a clock that
does not simply fire, the general engine takes the run over.
"""

import math

from ...expr.tree import SAME_INSTANT
from ..runtime.abi import FIRES, FLAG_BITS, MEMORYLESS, NONE, OBSERVE, State, TransitionRecord
from .clocks import set_clock
from .engine import assign, close_run, count_run, fire_one, may_go_on, pass_time, reset, select_one
from .event_queue import pick_leaf, set_propensity
from .numba_ext import cold, copy_words, exported, inlined
from .observers import observe, record_change, sum_value_steps
from .random import exponential, stream_of
from .refresh import rate_of, refresh_outlined

_FINISHED = -2


@inlined
def _enter(s: State, fired: TransitionRecord) -> tuple[int, float, float]:
    """Refresh what depends on a firing. Return the transition whose clock is first, or NONE if it is not that simple.

    With it come when that clock is due, and its residue.
    """
    first, due, residue, second, clock = NONE, math.inf, 0.0, math.inf, s.clocks[0]
    for i in range(fired.first_dependency, fired.last_dependency):
        index = s.dependencies[i] >> FLAG_BITS
        if s.dependencies[i] & OBSERVE:
            observe(s, index)
            continue
        transition = s.transitions[index]
        is_enabled = s.values[transition.slot] > 0
        if transition.kind == MEMORYLESS:
            set_propensity(s, transition.leaf, rate_of(s, transition, is_enabled))
        elif is_enabled:
            clock.start = s.now
            set_clock(s, index, transition, clock, False)
            second = min(second, max(due, clock.due))
            if clock.due < due:
                first, due, residue = index if clock.outcome == FIRES else NONE, clock.due, clock.residue
    return first if second > due * (1 + SAME_INSTANT) else NONE, due, residue


@inlined
def _select(s: State, fired: TransitionRecord) -> int:
    """Do as `engine.select` does, but return _FINISHED at the horizon, and NONE to leave the choice to that."""
    first, due, residue = _enter(s, fired)
    total = s.propensity_tree[1]
    if s.error or (due <= s.horizon and (first == NONE or due <= s.now * (1 + SAME_INSTANT))) or not total < math.inf:
        return NONE
    time = s.now + exponential(s) / total if total > 0 else math.inf
    if not may_go_on(s) or min(time, due) > s.horizon:
        return _FINISHED
    pass_time(s, min(time, due), 0.0 if time < due else residue)
    return pick_leaf(s) if time < due else first


@inlined
def _move(s: State, index: int, fired: TransitionRecord) -> None:
    """The caller works out the places' statistics from `s.moves`, once the batch is done."""
    slot = s.place_count + index
    s.values[fired.slot], s.values[s.destinations[index]], count = 0.0, 1.0, s.values[slot]
    s.values[slot] = count + 1
    record_change(s, s.row, slot, count, count + 1, 0.0)
    s.moves[s.row * s.transition_count + index] += 1
    s.steps += 1


@cold
def _hand_over(s: State, fired: TransitionRecord) -> None:
    """Start the clocks after this firing again, with the same draws, and finish the run in the general way."""
    refresh_outlined(s, fired.first_dependency, fired.last_dependency, 0, 0)
    while not s.error:
        index = select_one(s)
        if index == NONE or s.error:
            break
        fire_one(s, index)


@exported
def run_one_token(s: State, changing: int) -> int:
    """Do as `run_batch` does. Unless a run is handed over, `live` changes only from word `changing` on."""
    stale = 0
    for run in range(s.run_count):
        copy_words(s.live, stale, s.fresh, stale, len(s.fresh) - stale)
        reset(s)
        s.stream, fired, stale = stream_of(s.seed, s.first_run + run), s.transitions[s.transition_count + 1], changing
        if fired.first_assignment < fired.last_assignment:
            assign(s, fired.first_assignment, fired.last_assignment)
        while not s.error:
            stream = s.stream
            index = _select(s, fired)
            if index == NONE:
                s.stream, stale = stream, 0
                _hand_over(s, fired)
            if index < 0:
                break
            fired = s.transitions[index]
            _move(s, index, fired)
        close_run(s, run)
        if not count_run(s):
            break
    sum_value_steps(s)
    return s.error
