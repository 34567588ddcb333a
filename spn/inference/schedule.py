"""The gaps between a unit's rows, and the values that the covariates have at the rows and in between."""

from dataclasses import dataclass

import numpy as np

from ..errors import InputError
from ..notes import option
from ..results import Floats, Ints
from ..statespace.states import distinct_rows
from .data import Readings
from .eligibility import EligibleModel

_OFF_STEP = 0.01  # of a step: how far rounding may have moved a time


@dataclass(frozen=True, eq=False)
class Schedule:
    gaps: Floats  # before each row: a time, or a number of steps
    settings: Floats  # [setting, covariate]: the different combinations of values
    before: Ints  # the setting in the gap before each row
    at: Ints  # the setting from each row on


def schedule(data: Readings, eligible: EligibleModel, step: float | None) -> Schedule:
    """A covariate holds from its row until the next that gives one.

    A unit's first value also holds before its row, unless a sensor read it: then the net's own value does.
    """
    times, first = data.times, data.starts[:-1]
    if step:
        times = np.rint(data.times / step)
        if len(off := np.flatnonzero(np.abs(data.times / step - times) > _OFF_STEP)):
            advice = "Choose a step that divides every time, or fit in continuous time without one."
            raise data.error(off[0], f"time {data.times[off[0]]:g} is no multiple of the step {step:g}. {advice}")
    gaps = np.diff(times, prepend=0.0)
    gaps[first] = times[first]
    at = np.empty((len(times), len(eligible.covariates)))
    before = at.copy()
    for i, name in enumerate(eligible.covariates):
        own = eligible.model.values[eligible.positions[name]]
        at[:, i] = _held(data.covariates[name], data.starts, own, backwards=name not in eligible.fed)
        before[:, i] = np.roll(at[:, i], 1)
        before[first, i] = np.where((gaps[first] > 0) & (name in eligible.fed), own, at[first, i])
        if len(unknown := np.flatnonzero(np.isnan(before[:, i]))):
            advice = f"Give the parameter a number with {option('set')}."
            raise data.error(unknown[0], f"'{name}' has no value yet. {advice}")
    first, index = distinct_rows(both := np.vstack([before, at]))
    return Schedule(gaps, both[first], index[: len(times)], index[len(times) :])


def check_step(step: float | None) -> None:
    if step is not None and not 0 < step < np.inf:
        raise InputError(f"The step must be a positive, finite number, not {step:g}.")


def _held(column: Floats, starts: Ints, otherwise: float, backwards: bool) -> Floats:
    rows, lengths = np.arange(len(column)), np.diff(starts)
    last = np.maximum.accumulate(np.where(np.isnan(column), -1, rows))
    following = np.minimum.accumulate(np.where(np.isnan(column), len(rows), rows)[::-1])[::-1]
    following = np.where(backwards & (following < np.repeat(starts[1:], lengths)), following, len(rows))
    return np.append(column, otherwise)[np.where(last >= np.repeat(starts[:-1], lengths), last, following)]
