"""Sums the statistics over runs. An observer draws no random numbers and never changes a path."""

import math

from ..runtime.abi import AVERAGE, BAD_MEASURE, EVER, FLAG_BITS, MEAN, NONE, TIME_TO, Observer, ObserverState, State
from .event_queue import fail
from .numba_ext import call, cold, inlined, is_raised, outlined
from .quadrature import begin_panels, fit_panel

_EXACT = 2.0**16  # sums of whole numbers up to this, and of their squares, are exact in any batch


@inlined
def row_at(s: State, time: float) -> int:
    """Find the first output time that is not before this time, by a guide table (Chen and Asau, 1974)."""
    row = s.guide[int(time * s.guide_scale)]
    while time > s.edges[row]:
        row += 1
    return row


@inlined
def record_change(s: State, row: int, slot: int, old: float, new: float, twice_base: float) -> None:
    """A change counts at the first output time after it; the sums at later times follow by accumulation."""
    cell = row * s.row_size + 3 * slot
    s.change_sums[cell] += min(new, 1.0) - min(old, 1.0)
    s.change_sums[cell + 1] += new - old
    s.change_sums[cell + 2] += (new - old) * (new + old - twice_base)


@inlined
def _add(s: State, index: int, row: int, value: float) -> None:
    cell = 3 * index * s.points + row
    s.sums[cell] += value != 0
    s.sums[cell + s.points] += value
    s.sums[cell + 2 * s.points] += value * value


@inlined
def add_constant(s: State, index: int, first: int, last: int, value: float) -> None:
    """Add one value at a range of output times. A whole one costs two steps, up and down, however long the range."""
    if abs(value) <= _EXACT and value == int(value):
        for row, sign in ((first, 1.0), (last, -1.0)):
            cell = 3 * (index * (s.points + 1) + row)
            s.value_steps[cell] += sign * (value != 0)
            s.value_steps[cell + 1] += sign * value
            s.value_steps[cell + 2] += sign * value * value
    else:
        for row in range(first, last):
            _add(s, index, row, value)


@outlined
def sum_value_steps(s: State) -> None:
    """Add the steps of whole values to the sums, at the end of a batch."""
    for index in range(len(s.observers)):
        for moment in range(3):
            level = 0.0
            for row in range(s.points):
                level += s.value_steps[3 * (index * (s.points + 1) + row) + moment]
                s.sums[(3 * index + moment) * s.points + row] += level


@inlined
def _value_at(observer: Observer, observed: ObserverState, time: float) -> float:
    if observer.kind == MEAN or (observer.kind == AVERAGE and time == 0):
        return observed.value
    area = observed.area + (observed.value * (time - observed.since) if time > observed.since else 0.0)
    return area / time if observer.kind == AVERAGE else area


@inlined
def _catch_up(s: State, index: int, row: int) -> None:
    """Sum a measure that has been constant at the output times before `row`."""
    observer, observed = s.observers[index], s.observed[index]
    if observer.kind == MEAN:
        add_constant(s, index, observed.row, row, observed.value)
    elif observed.value != 0 or observed.area != 0:
        for k in range(observed.row, row):
            _add(s, index, k, _value_at(observer, observed, s.times[k]))
    observed.row = row


@outlined
def _test(s: State, index: int, value: float, time: float, row: int) -> None:
    """A condition's first hit counts once, at the first output time after it."""
    if math.isnan(value):
        fail(s, BAD_MEASURE, index, time)
    elif value != 0 and row < s.points:
        s.observed[index].hit, s.observed[index].area = 1, time
        cell = 3 * index * s.points + row
        s.sums[cell] += 1
        s.sums[cell + s.points] += time
        s.sums[cell + 2 * s.points] += time * time


@outlined
def observe(s: State, index: int) -> None:
    """Update a measure after a change to something that it names."""
    observer, observed = s.observers[index], s.observed[index]
    if observer.kind >= EVER:
        if not observed.hit:
            s.origin = 0.0
            _test(s, index, call(s, observer.formula, s.now), s.now, s.row)
    elif observer.curve == NONE:
        value = call(s, observer.formula, s.now)
        if value != observed.value:
            _catch_up(s, index, s.row)
            if s.now > observed.since:
                observed.area += observed.value * (s.now - observed.since) if observer.kind != MEAN else 0.0
            observed.value, observed.since = value, s.now


@outlined
def sample_observers(s: State) -> None:
    """Update the measures that are read only as an output time passes, rather than at every change."""
    for i in range(s.first_sampled, s.last_sampled):
        observe(s, s.dependencies[i] >> FLAG_BITS)


@outlined
def _integrate(s: State, index: int, end: float, row: int) -> None:
    observer, observed = s.observers[index], s.observed[index]
    begin_panels(s, observed.since)
    while observer.kind != MEAN and observed.since < end and not observed.hit and not is_raised(s.stop):
        good = fit_panel(s, s.curves[observer.curve], 0, observed.since, end)
        area = s.panels[0].area if good else math.nan
        if observer.kind >= EVER:
            _test(s, index, area, observed.since, row)
        else:
            observed.area += area
        if not good:
            break
        observed.since = s.panels[0].end
    observed.since = max(observed.since, end)


@cold
def follow_time(s: State, time: float, row: int) -> None:
    """Bring the measures that name `t` up to a time, before the marking changes there."""
    s.origin = 0.0
    for index in range(len(s.observers)):
        observer, observed = s.observers[index], s.observed[index]
        if observer.curve == NONE:
            continue
        for k in range(observed.row, row):
            _integrate(s, index, s.times[k], k)
            observed.value = call(s, observer.formula, s.times[k])
            if observer.kind < EVER:
                _add(s, index, k, _value_at(observer, observed, s.times[k]))
            elif not observed.hit:
                _test(s, index, observed.value, s.times[k], k)
        observed.row = row
        if row < s.points:
            _integrate(s, index, time, row)


@outlined
def close_observers(s: State, run: int) -> None:
    """Bring the measures to the horizon. The run is numbered within its batch."""
    if s.observers_use_time:
        follow_time(s, s.horizon, s.points)
    if s.last_sampled:
        sample_observers(s)
    end = s.times[s.points - 1]
    for index in range(len(s.observers)):
        observer, observed = s.observers[index], s.observed[index]
        if observer.kind < EVER:
            _catch_up(s, index, s.points)
        if len(s.samples):
            if observer.kind == TIME_TO:
                sample = min(observed.area, end) if observed.hit else end
            else:
                sample = observed.hit if observer.kind == EVER else _value_at(observer, observed, end)
            s.samples[run * len(s.observers) + index] = sample
