"""Running clocks as hazards: how likely each is to fire within a stretch of time, when, and how old it has grown."""

import math

import numpy as np

from ....expr.tree import SAME_INSTANT
from ...runtime.abi import DELAY, DUE_NOW, HAZARD, NONE, POOLED, WAKES, Clock, State
from ...runtime.extended_abi import LOGNORMAL, NORMAL, OPAQUE, TRIANGULAR, UNIFORM, Rare, RelevantTransition, Timer
from ..clocks import retime_clock
from ..event_queue import schedule, unschedule
from ..hazards import search
from ..numba_ext import call, inlined, is_raised, outlined
from ..random import GOLDEN, exponential
from .laws import age_at, hazard_by, standard_quantile

_STAGES = 8  # of a deadline
_TAIL_STEP, _TAIL_STAGES = 1.5, 24  # in cumulative hazard
_HOLD_STEP, _HOLD_STAGES = 3.0, 16  # the same for the constant rates together
_EARLY = 0.01  # the cumulative hazard by which a deadline has run for at least `_NARROW` of its median
_NARROW = 0.3


@outlined
def _follow_rate(s: State, clock: Clock, until: float, budget: float) -> tuple[float, float]:
    """When a rate's integral from now reaches the budget, or else `until`; and the integral up to then."""
    transition = s.transitions[clock.transition]
    curve, scale = transition.curve, call(s, transition.formula, 0.0) if transition.formula else 1.0
    if scale == 0:
        return until, 0.0
    if not 0 < scale < math.inf:
        curve, scale = curve + 1, 1.0
    s.origin = clock.start if s.curves[curve].by_age else 0.0
    x, limit, spent = s.now - s.origin, until - s.origin, 0.0
    while True:
        x = search(s, curve, x, limit, budget / scale - spent, 0.0)
        spent += s.spent
        if s.outcome != WAKES or x >= limit or is_raised(s.stop):
            return min(max(s.origin + x, s.now), until), spent * scale


@inlined
def _is_proper(timer: Timer) -> bool:
    """Whether the delay has a density. One with no spread, say, has none."""
    family = timer.family
    shaped = timer.a < timer.b if family == NORMAL else family in (UNIFORM, TRIANGULAR) or 0 < timer.a < math.inf
    return shaped and 0 < timer.scale < math.inf and abs(timer.shift) < math.inf


@outlined
def _capture(s: State, r: Rare, role: RelevantTransition, clock: Clock, timer: Timer) -> None:
    """Note the distribution of a clock that has just started or resumed."""
    timer.transition, timer.mark, timer.family, timer.spent_at = clock.transition, clock.due, OPAQUE, -1.0
    timer.pace, timer.tail, timer.next_tail = (clock.due - clock.start) / _STAGES, 0, math.inf
    if role.first_law == NONE:
        return
    timer.family = int(call(s, r.laws[role.first_law], 0.0))
    if timer.family == OPAQUE:
        return
    timer.shift, timer.scale = call(s, r.laws[role.first_law + 1], 0.0), call(s, r.laws[role.first_law + 2], 0.0)
    timer.a, timer.b = call(s, r.laws[role.first_law + 3], 0.0), call(s, r.laws[role.first_law + 4], 0.0)
    if not _is_proper(timer) or (timer.family == LOGNORMAL and timer.a < 1e-9):
        timer.family = OPAQUE
        return
    if role.family != timer.family or role.a != timer.a or role.b != timer.b:
        role.family, role.a, role.b = timer.family, timer.a, timer.b
        role.early = standard_quantile(r, role.family, role.a, role.b, _EARLY)
        role.median = standard_quantile(r, role.family, role.a, role.b, math.log(2))
        role.late = standard_quantile(r, role.family, role.a, role.b, _TAIL_STEP)
    median = timer.shift + timer.scale * role.median
    timer.pace = median / _STAGES if timer.shift + timer.scale * role.early > _NARROW * median else 0.0
    if r.ages_matter:
        timer.next_tail = timer.shift + timer.scale * role.late


@outlined
def _next_tail(s: State, r: Rare, clock: Clock, timer: Timer) -> float:
    if s.transitions[clock.transition].kind == DELAY:
        return age_at(r, timer, (timer.tail + 1) * _TAIL_STEP)
    time = _follow_rate(s, clock, s.horizon, _TAIL_STEP)[0]
    r.work += 2
    return time - clock.start if time < s.horizon else math.inf


@inlined
def _recognise(s: State, r: Rare, role: RelevantTransition, clock: Clock, timer: Timer) -> None:
    """A rate's clock is known by its start, since it is drawn again whenever the rate changes."""
    if s.transitions[role.transition].kind == DELAY:
        if timer.mark != clock.due or timer.transition != clock.transition:
            _capture(s, r, role, clock, timer)
    elif timer.mark != clock.start or timer.transition != clock.transition:
        timer.transition, timer.mark, timer.pace, timer.tail = clock.transition, clock.start, 0.0, 0
        timer.next_tail = _next_tail(s, r, clock, timer)


@inlined
def _deadline(s: State, clock: Clock, timer: Timer) -> tuple[int, float]:
    """Its stage, and when the next begins."""
    stage = 0
    while stage < _STAGES - 1 and clock.start + (stage + 1) * timer.pace <= s.now:
        stage += 1
    return stage, clock.start + (stage + 1) * timer.pace if stage < _STAGES - 1 else math.inf


@inlined
def _tail(s: State, r: Rare, clock: Clock, timer: Timer) -> tuple[int, float]:
    while clock.start + timer.next_tail <= s.now:
        timer.tail += 1
        timer.next_tail = _next_tail(s, r, clock, timer) if timer.tail < _TAIL_STAGES else math.inf
    return timer.tail, clock.start + timer.next_tail


@inlined
def _hold(s: State, r: Rare, rate: float) -> tuple[int, float]:
    """How long the state has withstood its constant rates, in stages, and when the next begins."""
    state, stage = r.trail.marking + r.trail.variables, 0
    if state != r.held:
        r.held, r.held_since = state, s.now
    if not (r.ages_matter and 0 < rate < math.inf):
        return 0, math.inf
    while stage < _HOLD_STAGES and r.held_since + (stage + 1) * _HOLD_STEP / rate <= s.now:
        stage += 1
    return stage, r.held_since + (stage + 1) * _HOLD_STEP / rate if stage < _HOLD_STAGES else math.inf


@outlined
def read_context(s: State, r: Rare) -> None:
    """What makes waiting count as progress: the period, the stage of the youngest deadline, and how far the youngest
    random clock and the constant rates are overdue. The stages of clocks of one age add up.
    """
    deadline_start = tail_start = -math.inf
    deadline_tick = tail_tick = math.inf
    deadline, tail, rate = 0, 0, 0.0
    for i in range(r.role_count):
        role = r.roles[i]
        number = s.status[role.transition].youngest
        if s.transitions[role.transition].kind == POOLED:
            rate += s.pool[s.transitions[role.transition].leaf]
        while number != NONE:
            clock, timer = s.clocks[number], r.timers[number]
            _recognise(s, r, role, clock, timer)
            if 0 < timer.pace < math.inf and clock.start >= deadline_start:
                if clock.start > deadline_start:
                    deadline_start, deadline, deadline_tick = clock.start, 0, math.inf
                stage, tick = _deadline(s, clock, timer)
                deadline, deadline_tick = deadline + stage, min(deadline_tick, tick)
            if (timer.tail or timer.next_tail < math.inf) and clock.start >= tail_start:
                if clock.start > tail_start:
                    tail_start, tail, tail_tick = clock.start, 0, math.inf
                stage, tick = _tail(s, r, clock, timer)
                tail, tail_tick = tail + stage, min(tail_tick, tick)
            number = clock.older
    r.period = 0
    while r.period_ends[r.period] <= s.now:
        r.period += 1
    hold, hold_tick = _hold(s, r, rate)
    r.tick = min(deadline_tick, tail_tick, hold_tick, r.period_ends[r.period])
    r.context = r.trail.variables + np.uint64((deadline << 40) + (tail << 16) + (hold << 8) + 2 * r.period) * GOLDEN


@inlined
def is_continuous(s: State, r: Rare, number: int) -> bool:
    """Whether the clock of a transition that bears on the target has a hazard that is known."""
    return s.transitions[s.clocks[number].transition].kind == HAZARD or r.timers[number].family != OPAQUE


@inlined
def _spent(s: State, r: Rare, clock: Clock, timer: Timer) -> float:
    """A clock that is not due has outlived all that counts as this instant."""
    return timer.spent if timer.spent_at == s.now else hazard_by(r, timer, s.now * (1 + SAME_INSTANT) - clock.start)


@outlined
def hazard_until(s: State, r: Rare, number: int, until: float) -> float:
    """The integral of a clock's hazard from now to a time at which, or before which, it is due."""
    clock, timer = s.clocks[number], r.timers[number]
    if s.transitions[clock.transition].kind == HAZARD:
        hazard = _follow_rate(s, clock, until, math.inf)[1]
    else:
        before = _spent(s, r, clock, timer)
        timer.spent, timer.spent_at = hazard_by(r, timer, until - clock.start), until
        hazard = timer.spent - before
    return min(hazard, 50.0) if hazard > 0 else 0.0  # only rounding at the end of its range lets a clock outlive more


@outlined
def time_of(s: State, r: Rare, number: int, hazard: float, until: float) -> float:
    """When the integral of a clock's hazard from now reaches this much."""
    clock, timer = s.clocks[number], r.timers[number]
    if s.transitions[clock.transition].kind == HAZARD:
        return _follow_rate(s, clock, until, hazard)[0]
    time = clock.start + age_at(r, timer, _spent(s, r, clock, timer) + hazard)
    return min(time, until) if time > s.now else s.now


@outlined
def redraw_clocks(s: State, r: Rare) -> None:
    """Give a new copy a future of its own: draw each running clock again, given its age."""
    for i in range(r.role_count):
        index = r.roles[i].transition
        number = s.status[index].youngest
        while number != NONE:
            clock = s.clocks[number]
            if clock.position != DUE_NOW and clock.due > s.now * (1 + SAME_INSTANT) and is_continuous(s, r, number):
                if s.transitions[index].kind == HAZARD:
                    retime_clock(s, number)
                else:
                    unschedule(s, number)
                    clock.due = r.timers[number].mark = time_of(s, r, number, exponential(s), math.inf)
                    clock.residue = 0.0
                    schedule(s, number)
                r.work += 3
            number = clock.older
