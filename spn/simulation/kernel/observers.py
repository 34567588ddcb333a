"""Statistics over runs. Watching draws no random numbers and never changes a path."""

import math

from ..runtime.abi import AVERAGE, BAD_MEASURE, EVER, MEAN, NONE, TIME_TO, Observer, ObserverState, State
from .event_queue import fail
from .numba_ext import call, inlined, is_raised, outlined, seldom
from .quadrature import begin_panels, fit_panel

_EXACT = 2.0**16  # sums of whole numbers up to this, and of their squares, are exact in any batch


@inlined
def row_at(s: State, time: float) -> int:
    """The first output time that is not before a time within the horizon."""
    row = s.guide[int(time * s.guide_scale)]
    while time > s.edges[row]:
        row += 1
    return row


@inlined
def record_change(s: State, row: int, slot: int, old: float, new: float, twice_base: float) -> None:
    """A change counts at the first output time after it; the sums at later times follow by accumulation."""
    cell = row * s.row_size + 3 * slot
    s.tally[cell] += min(new, 1.0) - min(old, 1.0)
    s.tally[cell + 1] += new - old
    s.tally[cell + 2] += (new - old) * (new + old - twice_base)


@inlined
def _add(s: State, index: int, row: int, value: float) -> None:
    cell = 3 * index * s.points + row
    s.sums[cell] += value != 0
    s.sums[cell + s.points] += value
    s.sums[cell + 2 * s.points] += value * value


@inlined
def add_level(s: State, index: int, first: int, last: int, value: float) -> None:
    """One value at a range of output times. A whole one costs two steps, up and down, however long the range."""
    if abs(value) <= _EXACT and value == int(value):
        for row, sign in ((first, 1.0), (last, -1.0)):
            cell = 3 * (index * (s.points + 1) + row)
            s.levels[cell] += sign * (value != 0)
            s.levels[cell + 1] += sign * value
            s.levels[cell + 2] += sign * value * value
    else:
        for row in range(first, last):
            _add(s, index, row, value)


@outlined
def sum_levels(s: State) -> None:
    """Ends a batch."""
    for index in range(s.watch_count):
        for moment in range(3):
            level = 0.0
            for row in range(s.points):
                level += s.levels[3 * (index * (s.points + 1) + row) + moment]
                s.sums[(3 * index + moment) * s.points + row] += level


@inlined
def _value_at(watch: Observer, reading: ObserverState, time: float) -> float:
    if watch.kind == MEAN or (watch.kind == AVERAGE and time == 0):
        return reading.value
    area = reading.area + (reading.value * (time - reading.since) if time > reading.since else 0.0)
    return area / time if watch.kind == AVERAGE else area


@inlined
def _catch_up(s: State, index: int, row: int) -> None:
    """Sum a measure that has been constant at the output times before `row`."""
    watch, reading = s.watches[index], s.readings[index]
    if watch.kind == MEAN:
        add_level(s, index, reading.row, row, reading.value)
    elif reading.value != 0 or reading.area != 0:
        for k in range(reading.row, row):
            _add(s, index, k, _value_at(watch, reading, s.times[k]))
    reading.row = row


@outlined
def _test(s: State, index: int, value: float, time: float, row: int) -> None:
    """A condition's first hit counts once, at the first output time after it."""
    if math.isnan(value):
        fail(s, BAD_MEASURE, index, time)
    elif value != 0 and row < s.points:
        s.readings[index].hit, s.readings[index].area = 1, time
        cell = 3 * index * s.points + row
        s.sums[cell] += 1
        s.sums[cell + s.points] += time
        s.sums[cell + 2 * s.points] += time * time


@outlined
def observe(s: State, index: int) -> None:
    """Something that the measure names has changed."""
    watch, reading = s.watches[index], s.readings[index]
    if watch.kind >= EVER:
        if not reading.hit:
            s.origin = 0.0
            _test(s, index, call(s, watch.formula, s.now), s.now, s.row)
    elif watch.curve == NONE:
        value = call(s, watch.formula, s.now)
        if value != reading.value:
            _catch_up(s, index, s.row)
            if s.now > reading.since:
                reading.area += reading.value * (s.now - reading.since) if watch.kind != MEAN else 0.0
            reading.value, reading.since = value, s.now


@outlined
def _integrate(s: State, index: int, end: float, row: int) -> None:
    watch, reading = s.watches[index], s.readings[index]
    begin_panels(s, reading.since)
    while watch.kind != MEAN and reading.since < end and not reading.hit and not is_raised(s.stop):
        good = fit_panel(s, s.curves[watch.curve], 0, reading.since, end)
        area = s.panels[0].area if good else math.nan
        if watch.kind >= EVER:
            _test(s, index, area, reading.since, row)
        else:
            reading.area += area
        if not good:
            break
        reading.since = s.panels[0].end
    reading.since = max(reading.since, end)


@seldom
def follow_time(s: State, time: float, row: int) -> None:
    """Bring the measures that name `t` up to a time, before the marking changes there."""
    s.origin = 0.0
    for index in range(s.watch_count):
        watch, reading = s.watches[index], s.readings[index]
        if watch.curve == NONE:
            continue
        for k in range(reading.row, row):
            _integrate(s, index, s.times[k], k)
            reading.value = call(s, watch.formula, s.times[k])
            if watch.kind < EVER:
                _add(s, index, k, _value_at(watch, reading, s.times[k]))
            elif not reading.hit:
                _test(s, index, reading.value, s.times[k], k)
        reading.row = row
        if row < s.points:
            _integrate(s, index, time, row)


@outlined
def close_watches(s: State, run: int) -> None:
    """The run, numbered within its batch, has reached the horizon."""
    if s.timed_watches:
        follow_time(s, s.horizon, s.points)
    end = s.times[s.points - 1]
    for index in range(s.watch_count):
        watch, reading = s.watches[index], s.readings[index]
        if watch.kind < EVER:
            _catch_up(s, index, s.points)
        if s.keep_samples:
            if watch.kind == TIME_TO:
                sample = min(reading.area, end) if reading.hit else end
            else:
                sample = reading.hit if watch.kind == EVER else _value_at(watch, reading, end)
            s.samples[run * s.watch_count + index] = sample
