"""The token game. `select` says what fires next, and `fire` fires it; everything else loops over the two."""

import math

import numpy as np

from ...expr.tree import SAME_INSTANT
from ...model import MAX_TOKENS
from ..runtime.abi import (
    BAD_ARCS,
    BAD_RATE,
    BAD_VALUE,
    CANCELLED,
    CHECK,
    DELAY,
    DUE,
    DUE_NOW,
    FAILS,
    FIRES,
    IMMEDIATE,
    IMMEDIATES,
    NONE,
    NOTICE_BITS,
    OBSERVE,
    OVERFLOW,
    POOLED,
    RESAMPLE,
    RETIME,
    RUNAWAY,
    ZERO_TIME_LOOP,
    State,
    Term,
    TransitionRecord,
)
from .clocks import oldest_ripe, retime_clock, retime_clocks, start_clock, stop_clock, trim_clocks
from .event_queue import break_tie, dequeue, enqueue, fail, next_due, pick_pooled, set_rate, unschedule
from .hazards import find_short_cuts
from .numba_ext import call, copy_words, exported, inlined, is_raised, outlined, seldom
from .observers import close_watches, follow_time, observe, record_change, row_at, sum_levels
from .random import GOLDEN, exponential, mix, stream_of

_CHECK_EVERY = 256  # steps
_STILL_STEPS = 1 << 20  # at one instant, and more for a net with many tokens to move, make a zero-time loop
_MOST_TOKENS = float(MAX_TOKENS)


@inlined
def _passes_tests(s: State, transition: TransitionRecord) -> bool:
    enabled = (s.values[transition.slot] >= transition.low) & (s.values[transition.slot] < transition.high)
    for i in range(transition.first_test + 1, transition.last_test):
        test = s.tests[i]
        enabled &= (s.values[test.slot] >= test.low) & (s.values[test.slot] < test.high)
    return enabled


@inlined
def _product(s: State, transition: TransitionRecord) -> float:
    return s.values[transition.factor_a] * transition.constant * s.values[transition.factor_b]


@outlined
def _degree(s: State, index: int, transition: TransitionRecord) -> int:
    """How many servers of a transition that passes its tests can work."""
    degree = call(s, transition.gate, 0.0) if transition.gate else math.inf
    if math.isnan(degree):
        fail(s, BAD_ARCS, index, degree)
        return 0
    for i in range(transition.first_test, transition.last_test):
        test = s.tests[i]
        if test.take > 0:
            degree = min(degree, np.floor(s.values[test.slot] / test.take))
    return int(min(degree, transition.servers)) if degree < math.inf else 1


@inlined
def _refresh(s: State, index: int, notice: int) -> None:
    """Bring a transition into line with the marking."""
    transition, status = s.transitions[index], s.status[index]
    enabled = _passes_tests(s, transition)
    if transition.mass_action:
        set_rate(s, transition.leaf, _product(s, transition) * enabled)
        if not s.rates_only:
            status.active = enabled
        return
    was_enabled, servers = status.active > 0, 0
    if enabled:
        servers = _degree(s, index, transition) if transition.servers > 1 or transition.gate else 1
    if transition.kind == POOLED:
        rate = 0.0
        if servers > 0:
            rate = servers * (call(s, transition.formula, 0.0) if transition.formula else _product(s, transition))
        if rate != s.pool[transition.leaf]:
            set_rate(s, transition.leaf, rate)
        status.active = servers > 0
    elif transition.kind == IMMEDIATE:
        status.active = servers > 0
        if servers > 0 and not was_enabled:
            enqueue(s, IMMEDIATES, index)
        elif was_enabled and servers == 0:
            dequeue(s, IMMEDIATES, index)
    else:
        if status.active > servers or (notice & RESAMPLE and was_enabled):
            trim_clocks(s, index, 0 if notice & RESAMPLE else servers)
        if notice & RETIME:
            retime_clocks(s, status)
        while status.active < servers and start_clock(s, index, transition, status):
            pass


@inlined
def notify(s: State, transition: TransitionRecord) -> None:
    """Refresh the transitions and measures that depend on what a firing changed."""
    first, last, span = transition.first_notice, transition.last_notice, transition.first_span
    while True:
        for i in range(first, last):
            target, notice = s.notices[i] >> NOTICE_BITS, s.notices[i]
            if notice & OBSERVE:
                observe(s, target)
            elif notice & CHECK or s.status[target].active:
                _refresh(s, target, notice)
        if span == transition.last_span:
            return
        first, last, span = s.spans[span].first, s.spans[span].last, span + 1


@inlined
def _value(s: State, term: Term) -> float:
    return s.values[~term] if term < 0 else call(s, term, 0.0)


@outlined
def _prepare_firing(s: State, index: int, transition: TransitionRecord) -> None:
    """Read formula weights, and stop the clocks whose token is about to be taken and put back."""
    for i in range(transition.first_change, transition.last_change):
        change = s.changes[i]
        if change.formula:
            change.delta = call(s, change.formula, 0.0)
            if math.isnan(change.delta):
                fail(s, BAD_ARCS, index, change.slot)
                return
    for i in range(transition.first_loop, transition.last_loop):
        loop = s.loops[i]
        left = s.values[loop.slot] - _value(s, loop.taken)
        for j in range(loop.first_need, loop.last_need):
            need = s.needs[j]
            if s.status[need.transition].active:
                take = _value(s, need.take)
                if left < max(take, _value(s, need.read)):
                    trim_clocks(s, need.transition, 0)
                elif left < take * s.status[need.transition].active:
                    trim_clocks(s, need.transition, int(left / take))


@outlined
def _act(s: State, first: int, last: int) -> None:
    for i in range(first, last):
        action = s.actions[i]
        value = call(s, action.formula, 0.0)
        if math.isnan(value):
            fail(s, BAD_VALUE, action.slot, i)
            return
        s.values[action.slot] = value


@inlined
def _move_tokens(s: State, index: int, transition: TransitionRecord) -> None:
    if transition.intricate:
        _prepare_firing(s, index, transition)
        if s.error:
            return
    for i in range(transition.first_change, transition.last_change):
        change = s.changes[i]
        old = s.values[change.slot]
        new = s.values[change.slot] = old + change.delta
        record_change(s, s.row, change.slot, old, new, change.twice_base)
        if new > _MOST_TOKENS:
            fail(s, OVERFLOW, change.slot, index)


@inlined
def fire(s: State, index: int) -> None:
    """Fire a transition whose clock, if it had one of its own, has been stopped."""
    transition = s.transitions[index]
    s.steps += 1
    _move_tokens(s, index, transition)
    if transition.acts:
        _act(s, transition.first_action, transition.last_action)
        _act(s, s.first_redraw, s.last_redraw)
    if not s.error:
        notify(s, transition)


@inlined
def pass_time(s: State, time: float, residue: float) -> None:
    row = row_at(s, time)
    if s.timed_watches:
        follow_time(s, time, row)
    s.now, s.residue, s.row = time, residue, row


@inlined
def gather_ripe(s: State) -> None:
    """Queue the clocks that are due at this instant."""
    while next_due(s) <= s.now * (1 + SAME_INSTANT):
        number = s.heap[0].clock
        clock = s.clocks[number]
        if clock.outcome == FAILS:
            fail(s, BAD_RATE, clock.transition, s.now - clock.start)
            return
        if clock.outcome == FIRES:
            unschedule(s, number)
            clock.position = DUE_NOW
            status = s.status[clock.transition]
            status.cursor = status.oldest if status.ripe else number
            status.ripe += 1
            if status.ripe == 1:
                enqueue(s, DUE, clock.transition)
        else:
            retime_clock(s, number)


@outlined
def _take_ripe(s: State) -> int:
    """Of all the clocks due at this instant, stop one. NONE if they only woke."""
    gather_ripe(s)
    if s.error or s.queued[DUE] == 0:
        return NONE
    index = break_tie(s, DUE)
    stop_clock(s, oldest_ripe(s, s.status[index]), s.status[index], False)
    return index


@inlined
def select(s: State) -> int:
    """Move time to the next firing and return its transition; NONE at the horizon or after an error."""
    while not s.error:
        if not may_go_on(s):
            break
        if s.queued[IMMEDIATES]:
            return break_tie(s, IMMEDIATES)
        due = next_due(s)
        if due > s.now * (1 + SAME_INSTANT) and not s.queued[DUE]:
            total = s.pool[1]
            if not total < math.inf:
                fail(s, BAD_RATE, NONE, 0.0)
                break
            time = s.now + exponential(s) / total if total > 0 else math.inf
            if min(time, due) > s.horizon:
                break
            if time < due:
                pass_time(s, time, 0.0)
                return pick_pooled(s)
            number = s.heap[0].clock
            clock = s.clocks[number]
            pass_time(s, due, clock.residue)
            if s.heap_size == 1 and clock.outcome == FIRES:
                stop_clock(s, number, s.status[clock.transition], False)
                return clock.transition
        index = _take_ripe(s)
        if index != NONE:
            return index
        s.steps += 1
    return NONE


@inlined
def may_go_on(s: State) -> bool:
    """Now and then, look for a stop, a zero-time loop or a runaway."""
    return s.steps & (_CHECK_EVERY - 1) != _CHECK_EVERY - 1 or check_limits(s)


@seldom
def check_limits(s: State) -> bool:
    if s.now > s.still_at * (1 + SAME_INSTANT):
        s.still_at, s.still_steps = s.now, 0
    s.still_steps += _CHECK_EVERY
    if s.still_steps == _STILL_STEPS:
        tokens = 0.0
        for place in range(s.place_count):
            tokens += s.values[place]
        s.still_limit = _STILL_STEPS + 4 * int(min(tokens, 1e7))
    if is_raised(s.stop):
        fail(s, CANCELLED, NONE, 0.0)
    elif s.still_steps >= _STILL_STEPS and s.still_steps > s.still_limit:
        fail(s, ZERO_TIME_LOOP, NONE, 0.0)
    elif s.steps > s.max_steps:
        fail(s, RUNAWAY, NONE, 0.0)
    return not s.error


@inlined
def _reset(s: State) -> None:
    s.now = s.residue = s.still_at = 0.0
    s.row = s.steps = s.still_steps = s.heap_size = s.clocks_used = s.error = 0
    s.free_clock = NONE


@inlined
def open_run(s: State, run: int) -> None:
    """Draw the random parameters, lay out the initial marking and start the first clocks."""
    copy_words(s.live, s.fresh, s.live_size)
    _reset(s)
    s.stream = stream_of(s.seed, run)
    opening = s.transitions[s.transition_count + 1]
    if opening.first_action < opening.last_action:
        _act(s, opening.first_action, opening.last_action)
    if opening.intricate:
        _move_tokens(s, s.transition_count + 1, opening)
    if not s.error:
        notify(s, opening)


@inlined
def close_run(s: State, run: int) -> None:
    """`run` counts within the batch."""
    if s.steps > s.max_steps:
        fail(s, RUNAWAY, NONE, 0.0)
    if s.watch_count and not s.error:
        close_watches(s, run)


@exported
def set_up(s: State) -> int:
    """Work out what is the same at the start of every run."""
    _reset(s)
    s.seed = mix(s.seed + GOLDEN)
    for index in range(s.curve_count):
        find_short_cuts(s, index)
    _notify_outlined(s, s.transitions[s.transition_count])
    copy_words(s.fresh, s.live, s.live_size)
    return s.error


@outlined
def _notify_outlined(s: State, transition: TransitionRecord) -> None:
    notify(s, transition)


@exported
def run_batch(s: State) -> int:
    """Play `run_count` runs to the horizon, adding them to the statistics."""
    for run in range(s.run_count):
        open_run(s, s.first_run + run)
        while True:
            index = select(s)
            if index == NONE or s.error:
                break
            fire(s, index)
        close_run(s, run)
        s.total_steps += s.steps
        if is_raised(s.stop):
            fail(s, CANCELLED, NONE, 0.0)
        if s.error:
            s.first_run += run
            break
    sum_levels(s)
    return s.error


@exported
def begin(s: State, run: int) -> int:
    open_run(s, run)
    return s.error


@exported
def step(s: State, forced: int) -> int:
    """One firing: of the enabled transition `forced`, now, or else of whichever comes next. Returns it, or NONE."""
    index = forced
    if forced == NONE:
        index = select(s)
    elif s.transitions[forced].kind >= DELAY:
        stop_clock(s, s.status[forced].oldest, s.status[forced], False)
    if index != NONE and not s.error:
        fire(s, index)
    return index


@exported
def is_deadlocked(s: State) -> float:
    """For the name `deadlock` in formulas."""
    for _ in range(s.transition_count):
        if s.status[s.witness].active:
            return 0.0
        s.witness = s.witness + 1 if s.witness + 1 < s.transition_count else 0
    return 1.0
