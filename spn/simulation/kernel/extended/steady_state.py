"""Long runs, with the time averages of each in a few windows."""

from ....expr.tree import SAME_INSTANT
from ...runtime.abi import CANCELLED, NONE, POOLED, State
from ...runtime.extended_abi import SHIFT, WINDOW_ENDS, WINDOWS, Long, Stretch
from ..event_queue import fail
from ..numba_ext import exported, inlined, is_raised, outlined
from ..observers import close_watches, sum_levels
from ..random import fraction, mix, stream_of
from .steps import fire_one, open_one, select_one


@outlined
def place_windows(s: State, length: float, run: int) -> None:
    """Make the output times the ends of this run's windows."""
    shift = SHIFT * fraction(mix(stream_of(s.seed, run)))
    for k in range(WINDOWS):
        s.times[k] = length * (WINDOW_ENDS[k] - shift)
        s.edges[k] = s.times[k] * (1 + SAME_INSTANT)
    s.horizon, s.guide_scale = s.edges[WINDOWS - 1], 0.0


@inlined
def _catch_up(job: Long, stretch: Stretch, slot: int, time: float) -> None:
    value, span = job.held[slot], max(time - job.since[slot], 0.0)
    stretch.area += value * span
    stretch.marked += min(value, 1.0) * span
    stretch.squares += value * value * span
    job.since[slot] = time


@outlined
def _close_windows(s: State, job: Long, run: int, first: int, last: int) -> None:
    slots = s.place_count + s.transition_count
    for window in range(first, last):
        for slot in range(slots):
            stretch = job.stretches[(run * WINDOWS + window) * slots + slot]
            _catch_up(job, stretch, slot, s.times[window])
            stretch.end = job.held[slot] if slot < s.place_count else s.values[slot]


@inlined
def _play(s: State, job: Long, run: int) -> None:
    slots, window = s.place_count + s.transition_count, 0
    for slot in range(s.place_count):
        job.since[slot], job.held[slot] = 0.0, s.values[slot]
    while True:
        index = select_one(s)
        if index == NONE or s.error:
            break
        if s.row > window:
            _close_windows(s, job, run, window, s.row)
            window = s.row
        fire_one(s, index)
        for i in range(s.transitions[index].first_change, s.transitions[index].last_change):
            slot = s.changes[i].slot
            if slot < s.place_count:
                stretch = job.stretches[(run * WINDOWS + window) * slots + slot]
                _catch_up(job, stretch, slot, s.now)
                job.held[slot] = s.values[slot]
                stretch.moves += s.changes[i].delta != 0
    _close_windows(s, job, run, window, WINDOWS)


@outlined
def _close_run(s: State, job: Long, run: int) -> None:
    size = 3 * WINDOWS * s.watch_count
    close_watches(s, 0)
    sum_levels(s)
    for i in range(size):
        job.readings[run * size + i] = s.sums[i]
    alive = False
    for index in range(s.transition_count):
        transition = s.transitions[index]
        if s.status[index].active and (transition.kind != POOLED or s.pool[transition.leaf] > 0):
            job.waiting[index] += 1
            alive = True
    job.alive += alive


@exported
def run_long(s: State, job: Long) -> int:
    for run in range(s.run_count):
        for i in range(3 * WINDOWS * s.watch_count):
            s.sums[i] = 0.0
        for i in range(3 * (WINDOWS + 1) * s.watch_count):
            s.levels[i] = 0.0
        place_windows(s, job.length, s.first_run + run)
        open_one(s, s.first_run + run)
        _play(s, job, run)
        s.total_steps += s.steps
        if is_raised(s.stop):
            fail(s, CANCELLED, NONE, 0.0)
        if s.error:
            break
        _close_run(s, job, run)
    return s.error
