"""Rare events by splitting, in which an unlikely firing makes copies whether or not it happens.

A path has a level, given by its cell, and counts for one over that. The run itself is a plain run. Each copy has a
threshold, and is dropped once the level falls to it. When the level rises from a to b, b / a - 1 copies are due, with
thresholds uniform from a to b; so a path at level L is expected L times, and the estimate has no bias whatever the
levels are. This is RESTART (Villén-Altamirano, 1991) with levels that are any numbers.

A firing of chance 1e-6 that raises the level a million times would make a million copies once in a million runs.
Here the copies come at the firing's hazard times b / a - 1, about one in every run: as in importance sampling, but
with no likelihood ratio to degenerate.
"""

import math

from ....expr.tree import SAME_INSTANT
from ...runtime.abi import BAD_RATE, BAD_WEIGHT, CANCELLED, DUE, FIRES, IMMEDIATES, NONE, POOLED, State
from ...runtime.extended_abi import (
    END,
    FINISH,
    HIT,
    HOLDS,
    OUT_OF_MEMORY,
    OVERWORKED,
    POOL,
    REACHED,
    RING,
    START,
    STAY,
    TAKE,
    UNDEFINED,
    WAIT,
    PendingRetrial,
    Rare,
)
from ..clocks import oldest_ripe, stop_clock
from ..engine import check_limits, gather_ripe, pass_time
from ..event_queue import break_tie, fail, next_due, pick_pooled
from ..numba_ext import call, exported, inlined, is_raised, outlined
from ..random import exponential, uniform
from .residual_hazards import hazard_until, is_continuous, read_context, redraw_clocks, time_of
from .sequences import credit_trail, fire_and_follow, open_trail
from .snapshots import frame_size, load_frame, save_frame
from .state_classes import find_cell, find_gate, level_of, note_flow, rationed, share
from .steady_state import place_windows
from .steps import open_one

_MOST_COPIES = 1000.0  # of a path that has come to a cell, or through a gate, by luck
_STEP_WORK = 4


@inlined
def _plan(r: Rare, move: int, transition: int, clock: int, time: float) -> PendingRetrial:
    """The path's own next move. Orders for its copies go on top of it."""
    order = r.orders[r.order_count]
    r.order_count += 1
    order.count, order.move, order.transition, order.clock, order.time = 1, move, transition, clock, time
    order.node, order.level, order.low, order.high = r.node, r.level, r.threshold, r.threshold
    return order


@outlined
def _offer(s: State, r: Rare, move: int, index: int, clock: int, gate: int, level: float, chance: float) -> None:
    """Order the copies for a move that the path is expected to make `chance` times before its next."""
    if r.learning and move != STAY:
        note_flow(r, gate, chance)
        r.roles[r.bearing[index]].chance += chance
        r.roles[r.bearing[index]].offers += 1
        level = rationed(r, gate, level)
    if level <= r.level:
        return
    r.credit += chance * (level / r.level - 1)
    if r.credit >= 1:
        if r.order_count + 2 >= r.order_limit or r.credit > 1e15:
            fail(s, OVERWORKED if r.credit > 1e15 else OUT_OF_MEMORY, NONE, 0.0)
            return
        order = _plan(r, move, index, clock, 0.0)
        order.count, order.hazard, order.node = int(r.credit), chance, gate
        order.level, order.low, order.high = level, r.level, level
        r.credit -= order.count


@inlined
def _weight(s: State, index: int) -> float:
    weight = call(s, s.transitions[index].weight, 0.0)
    if not 0 <= weight < math.inf:
        fail(s, BAD_WEIGHT, index, weight)
    return weight


@outlined
def _plan_choice(s: State, r: Rare, queue: int) -> None:
    """Among the transitions that are due now."""
    own = _plan(r, TAKE, break_tie(s, queue), queue, s.now)
    top, total = s.transitions[own.transition].priority, 0.0
    for i in range(s.queued[queue]):
        index = s.queues[2 * i + queue]
        total += _weight(s, index) if s.transitions[index].priority == top else 0.0
    for i in range(s.queued[queue]):
        index = s.queues[2 * i + queue]
        if s.transitions[index].priority == top and r.bearing[index] != NONE and not s.error:
            chance = _weight(s, index) / total if total > 0 else 1.0
            if chance > 0:
                gate = find_gate(s, r, index)
                level = min(level_of(r, gate), r.level * _MOST_COPIES / chance)
                _offer(s, r, TAKE, index, queue, gate, level, chance)
                if index == own.transition:
                    own.node, own.level = gate, max(level, r.level)


@outlined
def _offer_firings(s: State, r: Rare, own: PendingRetrial) -> None:
    """Every firing that might have come before the path's own move."""
    for i in range(r.role_count):
        index = r.roles[i].transition
        transition, number = s.transitions[index], s.status[index].youngest
        if not s.status[index].active or (transition.kind == POOLED and s.pool[transition.leaf] == 0):
            continue
        gate = find_gate(s, r, index)
        level = level_of(r, gate)
        if index == own.transition:
            own.node, own.level = gate, max(level, r.level)
        if transition.kind == POOLED:
            _offer(s, r, POOL, index, NONE, gate, level, s.pool[transition.leaf] * (own.time - s.now))
        while number != NONE and (level > r.level or r.learning):
            if is_continuous(s, r, number):
                _offer(s, r, RING, index, number, gate, level, hazard_until(s, r, number, own.time))
                r.work += 2
            number = s.clocks[number].older


@inlined
def _target(s: State, r: Rare) -> float:
    value = call(s, r.target, s.now)
    if not 0 <= value < math.inf:
        fail(s, UNDEFINED, NONE, value)
    return value


@outlined
def _score(s: State, r: Rare, until: float, finished: bool) -> None:
    """The path stays in the target up to a time."""
    weight, since, row, reward = r.inside * r.weight / r.level, s.now, s.row, 0.0
    while row < s.points:
        passed = finished or until > s.edges[row]
        if r.kind == HOLDS:
            r.scores[r.run * s.points + row] += weight * passed
        else:
            end = max(min(until, s.times[row]), since)
            r.scores[r.run * s.points + row] += weight * (end - since)
            reward, since = reward + (end - since), end
        if not passed:
            break
        row += 1
    if r.kind == HOLDS:
        reward = 1.0 * finished
    if r.learning:
        r.nodes[HIT].mass += (reward > 0) * r.weight / r.level
        if r.node != NONE:
            earlier = (until - s.now) / s.horizon if r.kind == HOLDS and until > s.now else 0.0
            r.nodes[r.node].reward += r.inside * (reward + earlier) * share(r)
    elif reward > 0:
        credit_trail(r.trail, weight * reward)


@outlined
def _plan_wait(s: State, r: Rare) -> None:
    """Nothing is due now: find the next firing, change of context, or the end."""
    total, due = s.pool[1], next_due(s)
    if not total < math.inf:
        fail(s, BAD_RATE, NONE, 0.0)
        return
    time = s.now + exponential(s) / total if total > 0 else math.inf
    tick = r.tick if r.tick * (1 + SAME_INSTANT) < due else math.inf
    if min(time, due, tick) > s.horizon:
        own = _plan(r, FINISH, NONE, NONE, s.horizon)
    elif time < min(due, tick):
        own = _plan(r, POOL, pick_pooled(s), NONE, time)
    elif tick < due:
        own = _plan(r, WAIT, NONE, NONE, tick)
    else:
        number = s.heap[0].clock
        index = s.clocks[number].transition
        rings = s.clocks[number].outcome == FIRES and r.bearing[index] != NONE and is_continuous(s, r, number)
        own = _plan(r, RING if rings else WAIT, index if rings else NONE, number, due)
    if r.learning and r.length:  # to the chain, a long run may end at any time
        note_flow(r, END, (own.time - s.now) / r.length)
    if r.kind != REACHED:
        was, r.inside = r.inside, _target(s, r)
        if r.inside:
            r.entries += (was == 0) * r.weight / r.level
            _score(s, r, own.time, own.move == FINISH)
    _offer_firings(s, r, own)


@inlined
def _level_on_arrival(r: Rare, cell: int) -> float:
    """A path that has come far by luck keeps below the usual levels until it falls back, to bound its work."""
    if cell != NONE and 0 < r.nodes[cell].level * r.weight <= r.level:
        r.damping = 1.0
    level, most = level_of(r, cell), r.level * _MOST_COPIES
    if level > most:
        r.damping *= most / level
    return min(level, most)


@outlined
def _plan_next(s: State, r: Rare) -> None:
    """Leaves the orders for the next move of a path and its new copies; none if it has ended."""
    if r.kind == REACHED and _target(s, r):
        r.scores[r.run * s.points + s.row] += r.weight / r.level
        if r.learning:
            note_flow(r, HIT, 1.0)
        else:
            credit_trail(r.trail, r.weight / r.level)
        return
    read_context(s, r)
    cell = find_cell(s, r)
    if r.learning:
        note_flow(r, cell, 1.0)
    arrived, r.node, r.credit = cell != r.node, cell, uniform(s)
    if arrived:
        level = _level_on_arrival(r, cell)
        if level <= r.threshold:
            return
        if r.credit + level / r.level >= 2:
            _plan(r, STAY, NONE, NONE, s.now).level = level
            _offer(s, r, STAY, NONE, NONE, cell, level, 1.0)
            return
        r.level, r.credit = level, uniform(s)
    if not s.queued[IMMEDIATES]:
        gather_ripe(s)
    if s.error:
        return
    if s.queued[IMMEDIATES] or s.queued[DUE]:
        _plan_choice(s, r, IMMEDIATES if s.queued[IMMEDIATES] else DUE)
    else:
        _plan_wait(s, r)


@outlined
def _carry_out(s: State, r: Rare, order: PendingRetrial) -> bool:
    """Make one path's move. False if that ends it."""
    new, move, time, number = order.low < order.high, order.move, order.time, order.clock
    r.level, r.node, r.threshold = order.level, order.node, order.low
    if new:
        r.threshold += uniform(s) * (order.high - order.low)
        if move == POOL:
            time = s.now + uniform(s) * (time - s.now)
        elif move == RING:
            time = time_of(s, r, number, uniform(s) * order.hazard, time)
    if move == FINISH:
        if r.learning and not r.length:
            note_flow(r, END, 1.0)
        return False
    if move in (WAIT, POOL, RING):
        pass_time(s, time, s.clocks[number].residue if move == WAIT and number != NONE else 0.0)
    if move == TAKE and number == DUE:
        number = oldest_ripe(s, s.status[order.transition])
    if move == RING or (move == TAKE and order.clock == DUE):
        stop_clock(s, number, s.status[order.transition], False)
    if new:
        redraw_clocks(s, r)
    if move == WAIT:
        s.steps += 1
    elif move != STAY and not s.error:
        fire_and_follow(s, r.trail, order.transition)
    return True


@inlined
def _stack_orders(s: State, r: Rare, own: int) -> None:
    """Save the state that the orders from `own` on will start from."""
    frame = r.orders[own - 1].frame_end if own else 0
    end = frame + frame_size(s, r)
    if end > r.arena_size:
        fail(s, OUT_OF_MEMORY, NONE, 0.0)
        return
    save_frame(s, r, frame)
    for i in range(own, r.order_count):
        r.orders[i].frame, r.orders[i].frame_end, r.orders[i].time = frame, end, r.orders[own].time


@outlined
def _play_tree(s: State, r: Rare) -> None:
    """A run and all its copies, depth first."""
    alive = True
    while not s.error:
        own, work, node, level = r.order_count, r.work, r.node, r.level
        r.work += _STEP_WORK + r.role_count // 8
        if alive:
            _plan_next(s, r)
            node, level = r.node, r.level
        if r.order_count == 0 or s.error:
            break
        if r.order_count > own + 1:
            _stack_orders(s, r, own)
        elif r.order_count == own:
            load_frame(s, r, r.orders[own - 1].frame)
        order = r.orders[r.order_count - 1]
        order.count -= 1
        r.order_count -= order.count == 0
        alive = not s.error and _carry_out(s, r, order)
        if r.learning and node != NONE:
            r.nodes[node].effort += (r.work - work) * r.weight / level
        if r.work > r.work_limit or (r.crowded and r.gives_up):
            fail(s, OVERWORKED, NONE, 0.0)
        elif is_raised(s.stop):
            fail(s, CANCELLED, NONE, 0.0)
        elif s.steps & 255 == 255 and order.move != STAY:
            check_limits(s)


@exported
def run_trees(s: State, r: Rare) -> int:
    for run in range(s.run_count):
        r.run, r.weight = run, r.weights[run]
        for i in range(r.given_count):
            s.values[r.given_slots[i]] = r.given[run * r.given_count + i]
        if r.length:
            place_windows(s, r.length, s.first_run + run)
        for number in range(s.clock_limit):
            r.timers[number].transition = NONE
        open_one(s, s.first_run + run)
        open_trail(s, r.trail)
        r.level, r.threshold, r.node, r.inside, r.order_count = 1.0, 0.0, START, 0.0, 0
        r.held, r.held_since, r.damping = 0, 0.0, 1.0
        r.work += _STEP_WORK + r.state_words // 32
        _play_tree(s, r)
        if s.error:
            break
    return s.error
