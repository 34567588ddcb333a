"""Samples a hazard without integrating it: candidates come at the rate of an upper bound, and some are accepted.

See Lewis and Shedler (1979), "Simulation of nonhomogeneous Poisson processes by thinning", Naval Research Logistics
Quarterly 26. The lower bound decides most candidates without a call of the formula.
"""

import math

from ..runtime.abi import FAILS, FIRES, WAKES, Clock, Curve, State, TransitionRecord
from .envelopes import cells_from, make_key
from .hazards import FARTHEST, search
from .interval_arithmetic import bound
from .numba_ext import call, cold, inlined, outlined
from .random import exponential, mix, uniform

_DOUBLINGS = 30  # of the stretch that was looked ahead
_COARSE_REJECTIONS, _FINER = 64, 5  # After so many, boxes with so many more digits are tried.


@outlined
def time_hazard(s: State, transition: TransitionRecord, clock: Clock, target: float, scale: float) -> None:
    """Set when a clock is due, by thinning or by inversion.

    Further draws come from a branch of the run's stream, since their number depends on the horizon.
    """
    curve, stream = s.curves[transition.curve], s.stream
    s.origin = clock.start if curve.by_age else 0.0
    x, limit, s.stream = s.now - s.origin, s.horizon - s.origin, mix(~stream)
    if scale == 0:
        x, s.outcome = math.inf, FIRES
    elif not 0 < scale < math.inf:  # the whole rate, as a curve of its own, has the last word
        x = _invert(s, transition.curve + 1, x, target, 1.0)
    elif curve.patience:
        x = _thin(s, curve, x, limit, target, scale)
        if s.outcome == WAKES:
            x = _invert(s, transition.curve, x, exponential(s), 1 / scale)
            s.mass_before = 0.0
    else:
        x = _invert(s, transition.curve, x, target, 1 / scale)
    clock.due, clock.outcome, s.stream = max(s.now, s.origin + x), s.outcome, stream
    if s.outcome == FAILS:  # a moment later, since a firing at this instant may yet disable it
        clock.due = clock.due * (1 + 1e-11) + 1e-290


@outlined
def _invert(s: State, curve: int, x: float, target: float, unit: float) -> float:
    x = search(s, curve, x, s.horizon - s.origin, target * unit, unit)
    return _leap(s, s.curves[curve], x, target * unit - s.integral, unit) if s.outcome == WAKES else x


@inlined
def _thin(s: State, curve: Curve, x: float, limit: float, target: float, scale: float) -> float:
    """Return where the hazard fires, given a unit exponential `target`.

    The outcome is WAKES at a point up to which it has not fired, and from which it has to be integrated: the rate is
    unbounded or bad there, or too many candidates have been rejected.
    """
    make_key(s, curve, scale, 0)
    unit, rejected, passed, at, last = 1 / scale, 0, 0.0, 0, 0
    target, limit, s.outcome = target * unit, min(limit, FARTHEST), FIRES
    while x < limit:
        if at == last:
            at, last = cells_from(s, curve, x)
        cell = s.cells[at]
        area = cell.high * (cell.end - x)
        if area <= target:
            passed += cell.low * (cell.end - x)
            x, target, at = cell.end, target - area, at + 1
            continue
        rate = math.nan
        if cell.high < math.inf:
            x += target / cell.high
            level = uniform(s) * cell.high
            if level < cell.low or x > limit:
                return x
            rate = call(s, curve.formula, x)
            if level < rate:
                return x
        target, rejected = exponential(s) * unit, rejected + 1
        if not rate >= 0 or rejected == curve.patience:
            s.outcome, s.mass_before = WAKES, passed
            return x
        if rejected == _COARSE_REJECTIONS:
            make_key(s, curve, scale, _FINER)
            at = last
    return math.inf


@cold
def _leap(s: State, curve: Curve, x: float, target: float, unit: float) -> float:
    """Where an integration has paused at x, go on under one bound. This carries a small hazard across many cycles."""
    span, stretch, ceiling = x + s.origin - s.now, 0.0, 0.0
    for _ in range(_DOUBLINGS):
        span *= 2
        bounds = bound(s, curve, x, x + span)
        if bounds.may_fail or not (bounds.low >= 0 and bounds.high * span <= 4 * unit):
            break
        stretch, ceiling = span, bounds.high
    if ceiling * stretch <= target:
        return x + stretch
    x += max(target, 0.0) / ceiling
    if uniform(s) * ceiling < call(s, curve.formula, x):
        s.outcome = FIRES
    return x


@outlined
def roughly_reached(s: State, curve: Curve, x: float, limit: float, target: float, scale: float) -> float:
    """Estimate from the envelopes where the integral from x reaches a target. Not-a-number is no estimate."""
    make_key(s, curve, scale, 0)
    at = last = 0
    while x < min(limit, FARTHEST):
        if at == last:
            at, last = cells_from(s, curve, x)
        cell = s.cells[at]
        rate = scale * (cell.low + cell.high) / 2
        if not rate * (cell.end - x) <= target:
            return x + target / rate if cell.high < math.inf else math.nan
        x, target, at = cell.end, target - rate * (cell.end - x), at + 1
    return math.inf
