"""The probabilities of a part's outcomes: at the output times, over a stretch of time, and over one period."""

import math
from dataclasses import replace
from fractions import Fraction
from functools import partial
from typing import NamedTuple, cast

import numpy as np
from scipy.sparse.csgraph import connected_components

from ...expr.tree import SAME_INSTANT
from ...results import Flags, Floats
from ...statespace.explore import Reachable
from ..job import ROUNDING
from ..numerics import chebyshev
from ..survey import survey
from .distinct import DistinctPart, NotCombinable
from .joint import Chances, Pair
from .quadrature import Interpolant, Samples, trace
from .timing import calendars, fixed_delays, is_punctual, likely_jumps

_GRADED = 4.0 ** -np.arange(1, 5)  # shares of the horizon
_MAX_MULTIPLE = 24  # of the calendars' period, that a part's own period may be
_MAX_PERIODS = 100_000  # that a part may take to settle
_PHASES = np.array([0.0123, 0.1381966, 0.381966, 0.618034, 0.9877])


def completed(chances: Chances, value: Floats, error: Floats) -> Pair:
    """Return the probabilities of all outcomes and their errors, given the answers to the questions."""
    if chances.is_passage:
        value, error = np.vstack([1 - value, value]), np.vstack([error + ROUNDING * value, error])
    return np.clip(value, 0, np.inf if chances.are_counts else 1), error


def answered(chances: Chances) -> Pair:
    """Return the probabilities at the output times."""
    return completed(chances, *chances.part.answers(chances.questions)[:2])


def at_times(chances: Chances, times: Floats, areas: bool = False) -> Pair:
    """Solve the part again. With `areas`, the integrals of the probabilities follow as further rows."""
    part, count = chances.part, len(chances.questions)
    questions = [*chances.questions, *(("total", node) for _, node in chances.questions if areas)]
    rest = [] if chances.rest is None else [("total", chances.rest)]
    table = part.solved(questions + rest, times, replace(part.job, measures_only=True))
    value, error = table.value[table.measure(0) :], table.error[table.measure(0) :]
    part.check_rest(value[len(questions) :])
    now, doubt = completed(chances, value[:count], error[:count])
    return np.vstack([now, value[count : len(questions)]]), np.vstack([doubt, error[count : len(questions)]])


def over_time(chances: Chances, length: float, start: float = 0.0) -> Interpolant:
    """Trace the probabilities over a stretch of time, which is counted from its start."""
    part = chances.part
    if (key := (chances.questions, length, start)) not in part.kept:
        jumps = likely_jumps(part.model, start, start + length, may_cycle(part)) - start
        edges = chebyshev.mesh(np.r_[jumps[jumps > 1e-12 * start], length * _GRADED * (not start)], length)
        part.kept[key] = trace(partial(_sampled, chances, start), edges, part.job)
    return cast(Interpolant, part.kept[key])


def _sampled(chances: Chances, start: float, low: Floats, high: Floats, nodes: Floats) -> Samples:
    """The solver's own integrals show a pulse that lies between the nodes. A curve that only rises has none."""
    low, high = start + low, start + high
    nodes = np.maximum(np.minimum(start + nodes, high[:, None] * (1 - 8 * SAME_INSTANT)), low[:, None])
    times = np.unique(np.r_[low, high, nodes.ravel()])
    is_rising = chances.is_passage or chances.are_counts
    value, error = at_times(chances, times, not is_rising)
    count, at = len(chances.questions) + chances.is_passage, times.searchsorted(nodes)
    samples, noise = value[:count, at], error[:count, at].max(axis=2)
    if is_rising:
        return Samples(samples, noise, np.zeros_like(noise))
    ends = times.searchsorted([low, high])
    area, slack = value[count:, ends], error[count:, ends].sum(axis=1) + 16 * ROUNDING * value[count:, ends[1]]
    gap = np.abs(area[:, 1] - area[:, 0] - chebyshev.unit_integral(samples) * (high - low) / 2)
    return Samples(samples, noise, np.maximum((gap - 2 * slack) / (high - low) - 2 * noise, 0))


def may_cycle(part: DistinctPart) -> bool:
    """Tell whether the probabilities may go on changing for ever.

    They settle if there is no calendar, and the part keeps returning to a marking in which no fixed delay is running.
    """
    if "cycles" not in part.kept:
        punctual = [i for i, each in enumerate(part.model.transitions) if is_punctual(each)]
        is_timed = any("t" in part.model.transitions[i].formula.kinds for i in punctual)
        graphs = survey(part.model, part.job) if punctual and not is_timed else []
        part.kept["cycles"] = is_timed or not all(_forgets(found, punctual) for found, _ in graphs)
    return bool(part.kept["cycles"])


def _forgets(found: Reachable, punctual: list[int]) -> bool:
    """Tell whether each closed class has such a marking that it reaches whichever way its fixed delays race."""
    source, transition, _ = found.moves
    running = np.bincount(source, np.isin(transition, punctual), len(found.states))
    is_paused = any(found.rule.transitions[i].memory == "age" for i in punctual)
    edges = found.landing.tocoo()
    links = type(found.landing)((edges.data, (source[edges.row], edges.col)), shape=(len(running),) * 2)
    count, label = connected_components(links, connection="strong")
    is_settled = np.zeros(count, dtype=bool)
    is_settled[label[source[edges.row]][label[source[edges.row]] != label[edges.col]]] = True  # It is not closed.
    is_settled[label[(running == 0) & ~found.vanishing]] = True
    races = (running > 0) & (np.bincount(source, minlength=len(running)) > running)
    is_sure = running.max() <= 1 and not is_paused and not _may_lose(found, races[source], punctual)
    return bool(is_settled.all()) and is_sure


def _may_lose(found: Reachable, racing: Flags, punctual: list[int]) -> bool:
    """Tell whether a fixed delay races with one that may never come first."""
    rivals = (found.rule.transitions[i] for i in np.unique(found.moves.transition[racing]) if i not in punctual)
    return any(each.constant_rate is None for each in rivals)


class Cycle(NamedTuple):
    """In the long run the probabilities repeat with this period, from each multiple of it."""

    period: Fraction
    curves: Interpolant


def cycle(chances: Chances) -> Cycle | None:
    """Find the periodic limit of the probabilities, or return None if that is constant.

    It is taken to be reached once the curves repeat, and their mean over a period is that of the steady state.
    """
    if (key := (chances.questions, "cycle")) not in chances.part.kept:
        chances.part.kept[key] = _cycle(chances)
    return cast(Cycle | None, chances.part.kept[key])


def _cycle(chances: Chances) -> Cycle | None:
    part, base = chances.part, _base_period(chances.part)
    limit, limit_error, _ = part.answers(chances.questions)
    first = max((first for _, first in calendars(part.model)), default=0.0)
    passed, slack = 2 + int(first / base), part.job.tolerance * limit + 2 * limit_error + 1e-290
    while passed < _MAX_PERIODS:
        for count in 2, 2 * _MAX_MULTIPLE:
            times = float(base) * (passed + np.add.outer(np.arange(count), _PHASES))
            value, error = (each.reshape(-1, *times.shape) for each in at_times(chances, times.ravel()))
            allowed = (slack + 4 * error.max(axis=(1, 2))[:, None])[..., None]
            if (np.abs(value - limit[..., None]) <= allowed).all():
                return None
            repeats = (m for m in range(1, count // 2 + 1) if (np.abs(value[:, m:] - value[:, :-m]) <= allowed).all())
            if multiple := next(repeats, 0):
                period = multiple * base
                found = over_time(chances, float(period), float(period * -(-passed // multiple)))
                mean, mean_error = (each / float(period) for each in found.totals(np.array([float(period)])))
                if ((gap := np.abs(mean - limit)) <= slack + 2 * mean_error).all():
                    change = np.abs(value[:, multiple:] - value[:, :-multiple]).max(axis=(1, 2))[:, None]
                    return Cycle(period, Interpolant(found.curves, found.error + 2 * gap + change))
        passed *= 4
    raise NotCombinable(
        f"names parts that may be periodic, and that with '{part.model.transitions[0].name}' shows no period"
    )


def _base_period(part: DistinctPart) -> Fraction:
    """Return the period of the calendars, or else the mean time between the firings of the busiest fixed delay."""
    if periods := [period for period, _ in calendars(part.model)]:
        return common_period(list(map(as_fraction, periods)))
    table = part.table()
    rates = table.value[table.firings, 0][list(map(is_punctual, part.model.transitions))]
    spacing = 1 / rates.max() if rates.max() > 0 else fixed_delays(part.model).max(initial=1.0)
    delays = list(map(as_fraction, fixed_delays(part.model))) or [Fraction(1)]
    unit = 1 / common_period([1 / each for each in delays])
    return unit * max(round(spacing / unit), 1)


def as_fraction(number: float) -> Fraction:
    """Return the simplest fraction that is this number but for rounding."""
    near = (Fraction(number).limit_denominator(10**digits) for digits in range(1, 300))
    return next(each for each in near if abs(each - number) <= 4 * ROUNDING * number)


def common_period(periods: list[Fraction]) -> Fraction:
    return Fraction(math.lcm(*(p.numerator for p in periods)), math.gcd(*(p.denominator for p in periods)))
