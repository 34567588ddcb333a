"""Simulates the replications for a steady state, and sums each over a few windows of time."""

from ....expr.tree import SAME_INSTANT
from ...runtime.abi import NONE, State
from ...runtime.extended_abi import SHIFT, WINDOW_ENDS, WINDOWS, ReplicationBatch, WindowSums
from ..engine import count_run, fire_one, open_one, select_one
from ..numba_ext import exported, inlined, outlined
from ..observers import close_observers, sum_value_steps
from ..pools import can_fire
from ..random import fraction, mix, stream_of


@outlined
def place_windows(s: State, length: float, run: int) -> None:
    """Make the output times the ends of this run's windows."""
    shift = SHIFT * fraction(mix(stream_of(s.seed, run)))
    for k in range(WINDOWS):
        s.times[k] = length * (WINDOW_ENDS[k] - shift)
        s.edges[k] = s.times[k] * (1 + SAME_INSTANT)
    s.horizon, s.guide_scale = s.edges[WINDOWS - 1], 0.0


@inlined
def _catch_up(batch: ReplicationBatch, sums: WindowSums, slot: int, time: float) -> None:
    value, span = batch.held[slot], max(time - batch.since[slot], 0.0)
    sums.area += value * span
    sums.marked += min(value, 1.0) * span
    sums.squares += value * value * span
    batch.since[slot] = time


@outlined
def _close_windows(s: State, batch: ReplicationBatch, run: int, first: int, last: int) -> None:
    slots = s.place_count + s.transition_count
    for window in range(first, last):
        for slot in range(slots):
            sums = batch.window_sums[(run * WINDOWS + window) * slots + slot]
            _catch_up(batch, sums, slot, s.times[window])
            sums.end = batch.held[slot] if slot < s.place_count else s.values[slot]


@inlined
def _replicate(s: State, batch: ReplicationBatch, run: int) -> None:
    slots, window = s.place_count + s.transition_count, 0
    for slot in range(s.place_count):
        batch.since[slot], batch.held[slot] = 0.0, s.values[slot]
    while True:
        index = select_one(s)
        if index == NONE or s.error:
            break
        if s.row > window:
            _close_windows(s, batch, run, window, s.row)
            window = s.row
        fire_one(s, index)
        for i in range(s.transitions[index].first_change, s.transitions[index].last_change):
            slot = s.changes[i].slot
            if slot < s.place_count:
                sums = batch.window_sums[(run * WINDOWS + window) * slots + slot]
                _catch_up(batch, sums, slot, s.now)
                batch.held[slot] = s.values[slot]
                sums.moves += s.changes[i].delta != 0
    _close_windows(s, batch, run, window, WINDOWS)


@outlined
def _close_run(s: State, batch: ReplicationBatch, run: int) -> None:
    size = 3 * WINDOWS * len(s.observers)
    close_observers(s, 0)
    sum_value_steps(s)
    for i in range(size):
        batch.readings[run * size + i] = s.sums[i]
    alive = False
    for index in range(s.transition_count):
        if can_fire(s, index):
            batch.waiting[index] += 1
            alive = True
        status = s.status[index]
        if status.oldest != NONE:
            batch.ages[index] += s.horizon - s.clocks[status.oldest].start
        elif status.paused != NONE:
            batch.ages[index] += s.clocks[status.paused].start
    batch.alive += alive


@exported
def run_replications(s: State, batch: ReplicationBatch) -> int:
    for run in range(s.run_count):
        for i in range(3 * WINDOWS * len(s.observers)):
            s.sums[i] = 0.0
        for i in range(3 * (WINDOWS + 1) * len(s.observers)):
            s.value_steps[i] = 0.0
        place_windows(s, batch.length, s.first_run + run)
        open_one(s, s.first_run + run)
        _replicate(s, batch, run)
        if not count_run(s):
            break
        _close_run(s, batch, run)
    return s.error
