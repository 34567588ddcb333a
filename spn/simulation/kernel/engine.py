"""Simulates a net event by event. `select` says what fires next, `fire` fires it, and all else loops over the two.

Memoryless transitions compete by the direct method of Gillespie (1977), "Exact stochastic simulation of coupled
chemical reactions", Journal of Physical Chemistry 81. The others have clocks in a future event list.
"""

import math

import numpy as np

from ...expr.tree import SAME_INSTANT
from ...model import MAX_TOKENS
from ..runtime import abi
from ..runtime.abi import DELAY, DUE, IMMEDIATE, IMMEDIATES, MEMORYLESS, NONE, State, Term, TransitionRecord
from .clocks import oldest_due, retime_clock, retime_clocks, start_clock, stop_clock, trim_clocks
from .event_queue import break_tie, dequeue, enqueue, fail, next_due, pick_by_propensity, set_propensity, unschedule
from .hazards import find_short_cuts
from .numba_ext import call, cold, copy_words, exported, inlined, is_raised, outlined
from .observers import close_observers, follow_time, observe, record_change, row_at, sum_value_steps
from .random import GOLDEN, exponential, mix, stream_of

_CHECK_EVERY = 256  # steps
_INSTANT_STEPS = 1 << 20  # at one instant, and more for a net with many tokens to move, make a zero-time loop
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
    """Return the enabling degree of a transition that passes its tests, up to its number of servers."""
    degree = call(s, transition.gate, 0.0) if transition.gate else math.inf
    if math.isnan(degree):
        fail(s, abi.BAD_ARCS, index, degree)
        return 0
    for i in range(transition.first_test, transition.last_test):
        test = s.tests[i]
        if test.take > 0:
            degree = min(degree, np.floor(s.values[test.slot] / test.take))
    return int(min(degree, transition.servers)) if degree < math.inf else 1


@inlined
def _refresh(s: State, index: int, flags: int) -> None:
    """Bring a transition into line with the marking."""
    transition, status = s.transitions[index], s.status[index]
    enabled = _passes_tests(s, transition)
    if transition.mass_action:
        set_propensity(s, transition.leaf, _product(s, transition) * enabled)
        if not s.rates_only:
            status.active = enabled
        return
    was_enabled, servers = status.active > 0, 0
    if enabled:
        servers = _degree(s, index, transition) if transition.servers > 1 or transition.gate else 1
    if transition.kind == MEMORYLESS:
        rate = 0.0
        if servers > 0:
            rate = servers * (call(s, transition.formula, 0.0) if transition.formula else _product(s, transition))
        if rate != s.propensity_tree[transition.leaf]:
            set_propensity(s, transition.leaf, rate)
        status.active = servers > 0
    elif transition.kind == IMMEDIATE:
        status.active = servers > 0
        if servers > 0 and not was_enabled:
            enqueue(s, IMMEDIATES, index)
        elif was_enabled and servers == 0:
            dequeue(s, IMMEDIATES, index)
    else:
        if status.active > servers or (flags & abi.RESAMPLE and was_enabled):
            trim_clocks(s, index, 0 if flags & abi.RESAMPLE else servers)
        if flags & abi.RETIME:
            retime_clocks(s, status)
        while status.active < servers and start_clock(s, index, transition, status):
            pass


@inlined
def refresh_dependents(s: State, transition: TransitionRecord) -> None:
    """Refresh the transitions and measures that depend on what a firing changed."""
    first, last, span = transition.first_dependency, transition.last_dependency, transition.first_span
    while True:
        for i in range(first, last):
            target, flags = s.dependencies[i] >> abi.FLAG_BITS, s.dependencies[i]
            if flags & abi.OBSERVE:
                observe(s, target)
            elif flags & abi.CHECK or s.status[target].active:
                _refresh(s, target, flags)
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
                fail(s, abi.BAD_ARCS, index, change.slot)
                return
    for i in range(transition.first_loop, transition.last_loop):
        loop = s.loops[i]
        left = s.values[loop.slot] - _value(s, loop.taken)
        for j in range(loop.first_demand, loop.last_demand):
            demand = s.demands[j]
            if s.status[demand.transition].active:
                take = _value(s, demand.take)
                if left < max(take, _value(s, demand.read)):
                    trim_clocks(s, demand.transition, 0)
                elif left < take * s.status[demand.transition].active:
                    trim_clocks(s, demand.transition, int(left / take))


@outlined
def _assign(s: State, first: int, last: int) -> None:
    for i in range(first, last):
        assignment = s.assignments[i]
        value = call(s, assignment.formula, 0.0)
        if math.isnan(value):
            fail(s, abi.BAD_VALUE, assignment.slot, i)
            return
        s.values[assignment.slot] = value


@inlined
def _move_tokens(s: State, index: int, transition: TransitionRecord) -> None:
    if transition.has_formula_arcs_or_loops:
        _prepare_firing(s, index, transition)
        if s.error:
            return
    for i in range(transition.first_change, transition.last_change):
        change = s.changes[i]
        old = s.values[change.slot]
        new = s.values[change.slot] = old + change.delta
        record_change(s, s.row, change.slot, old, new, change.twice_base)
        if new > _MOST_TOKENS:
            fail(s, abi.OVERFLOW, change.slot, index)


@inlined
def fire(s: State, index: int) -> None:
    """Fire a transition whose clock, if it had one of its own, has been stopped."""
    transition = s.transitions[index]
    s.steps += 1
    _move_tokens(s, index, transition)
    if transition.has_assignments:
        _assign(s, transition.first_assignment, transition.last_assignment)
        _assign(s, s.first_redraw, s.last_redraw)
    if not s.error:
        refresh_dependents(s, transition)


@inlined
def pass_time(s: State, time: float, residue: float) -> None:
    row = row_at(s, time)
    if s.observers_use_time:
        follow_time(s, time, row)
    s.now, s.residue, s.row = time, residue, row


@inlined
def gather_due(s: State) -> None:
    """Queue the clocks that are due at this instant."""
    while next_due(s) <= s.now * (1 + SAME_INSTANT):
        number = s.heap[0].clock
        clock = s.clocks[number]
        if clock.outcome == abi.FAILS:
            fail(s, abi.BAD_RATE, clock.transition, s.now - clock.start)
            return
        if clock.outcome == abi.FIRES:
            unschedule(s, number)
            clock.position = abi.DUE_NOW
            status = s.status[clock.transition]
            status.cursor = status.oldest if status.due_count else number
            status.due_count += 1
            if status.due_count == 1:
                enqueue(s, DUE, clock.transition)
        else:
            retime_clock(s, number)


@outlined
def _take_due(s: State) -> int:
    """Stop one of the clocks that are due now, and return its transition. Return NONE if they only woke."""
    gather_due(s)
    if s.error or s.queued[DUE] == 0:
        return NONE
    index = break_tie(s, DUE)
    stop_clock(s, oldest_due(s, s.status[index]), s.status[index], False)
    return index


@inlined
def select(s: State) -> int:
    """Move time to the next firing and return its transition, or NONE at the horizon or after an error."""
    while not s.error:
        if not may_go_on(s):
            break
        if s.queued[IMMEDIATES]:
            return break_tie(s, IMMEDIATES)
        due = next_due(s)
        if due > s.now * (1 + SAME_INSTANT) and not s.queued[DUE]:
            total = s.propensity_tree[1]
            if not total < math.inf:
                fail(s, abi.BAD_RATE, NONE, 0.0)
                break
            time = s.now + exponential(s) / total if total > 0 else math.inf
            if min(time, due) > s.horizon:
                break
            if time < due:
                pass_time(s, time, 0.0)
                return pick_by_propensity(s)
            number = s.heap[0].clock
            clock = s.clocks[number]
            pass_time(s, due, clock.residue)
            if s.heap_size == 1 and clock.outcome == abi.FIRES:
                stop_clock(s, number, s.status[clock.transition], False)
                return clock.transition
        index = _take_due(s)
        if index != NONE:
            return index
        s.steps += 1
    return NONE


@inlined
def may_go_on(s: State) -> bool:
    """Now and then, look for a stop, a zero-time loop or a runaway."""
    return s.steps & (_CHECK_EVERY - 1) != _CHECK_EVERY - 1 or check_limits(s)


@cold
def check_limits(s: State) -> bool:
    if s.now > s.instant * (1 + SAME_INSTANT):
        s.instant, s.instant_steps = s.now, 0
    s.instant_steps += _CHECK_EVERY
    if s.instant_steps == _INSTANT_STEPS:
        tokens = 0.0
        for place in range(s.place_count):
            tokens += s.values[place]
        s.instant_limit = _INSTANT_STEPS + 4 * int(min(tokens, 1e7))
    if is_raised(s.stop):
        fail(s, abi.CANCELLED, NONE, 0.0)
    elif s.instant_steps >= _INSTANT_STEPS and s.instant_steps > s.instant_limit:
        fail(s, abi.ZERO_TIME_LOOP, NONE, 0.0)
    elif s.steps > s.max_steps:
        fail(s, abi.RUNAWAY, NONE, 0.0)
    return not s.error


@inlined
def _reset(s: State) -> None:
    s.now = s.residue = s.instant = 0.0
    s.row = s.steps = s.instant_steps = s.heap_size = s.clocks_used = s.error = 0
    s.free_clock = NONE


@inlined
def open_run(s: State, run: int) -> None:
    """Draw the random parameters, lay out the initial marking and start the first clocks."""
    copy_words(s.live, 0, s.fresh, 0, len(s.fresh))
    _reset(s)
    s.stream = stream_of(s.seed, run)
    opening = s.transitions[s.transition_count + 1]
    if opening.first_assignment < opening.last_assignment:
        _assign(s, opening.first_assignment, opening.last_assignment)
    if opening.has_formula_arcs_or_loops:
        _move_tokens(s, s.transition_count + 1, opening)
    if not s.error:
        refresh_dependents(s, opening)


@inlined
def close_run(s: State, run: int) -> None:
    """Finish a run, which is numbered within its batch."""
    if s.steps > s.max_steps:
        fail(s, abi.RUNAWAY, NONE, 0.0)
    if len(s.observers) and not s.error:
        close_observers(s, run)


@inlined
def count_run(s: State) -> bool:
    """Add a finished run to the work done, and tell whether the batch may go on."""
    s.total_steps += s.steps
    if is_raised(s.stop):
        fail(s, abi.CANCELLED, NONE, 0.0)
    return not s.error


_refresh_outlined = outlined(refresh_dependents)


@exported
def set_up(s: State) -> int:
    """Work out what is the same at the start of every run."""
    _reset(s)
    s.seed = mix(s.seed + GOLDEN)
    for index in range(len(s.curves)):
        find_short_cuts(s, index)
    _refresh_outlined(s, s.transitions[s.transition_count])
    copy_words(s.fresh, 0, s.live, 0, len(s.fresh))
    return s.error


@exported
def run_batch(s: State) -> int:
    """Simulate `run_count` runs to the horizon, adding them to the statistics."""
    for run in range(s.run_count):
        open_run(s, s.first_run + run)
        while True:
            index = select(s)
            if index == NONE or s.error:
                break
            fire(s, index)
        close_run(s, run)
        if not count_run(s):
            break
    sum_value_steps(s)
    return s.error


@exported
def begin(s: State, run: int) -> int:
    open_run(s, run)
    return s.error


@exported
def step(s: State, forced: int) -> int:
    """Fire the enabled transition `forced` now, or else whichever comes next. Return it, or NONE."""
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
    """Evaluate the name `deadlock` in formulas."""
    for _ in range(s.transition_count):
        if s.status[s.witness].active:
            return 0.0
        s.witness = s.witness + 1 if s.witness + 1 < s.transition_count else 0
    return 1.0
