"""Signs that a fit answers another question than the user's: an unbounded likelihood, stray readings, a failure log."""

from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import special

from ..expr.random_variable import NoClosedForm
from ..notes import counted, listed, option, warning
from ..results import Floats, Ints
from .hazards import Hazard, Spans
from .likelihood import EmissionColumn, Likelihood
from .optimize import Coordinates
from .semi_markov import SemiMarkovLikelihood

_FAR = 8.0  # standard deviations from the nearest state
_STRAY = 30.0  # robust standard deviations from the other readings of a state
_FEWEST = 4  # readings, for a robust standard deviation
_SPIKE = 1e-3  # of the least difference between two readings: a narrower distribution has collapsed
_STEEP = 200.0  # a hazard times its age, which at a Weibull's scale is its shape

_Spike = tuple[Callable[[Floats], float], Any, str]  # its log-height by the parameters, which bear on it, and words


def collapsed(coordinates: Coordinates, point: Floats) -> dict[str, str]:
    """Return a warning for each parameter that has squeezed a distribution onto the readings or the events."""
    likelihood, values, found = coordinates.likelihood, coordinates.values(point), {}
    for height, follows, cause in (*_sensor_spikes(likelihood, values), *_delay_spikes(likelihood, values)):
        for i, axis in zip(np.flatnonzero(follows), np.eye(len(point))[follows], strict=True):
            with np.errstate(all="ignore"):
                down, up = (height(coordinates.values(point + side * axis)) - height(values) for side in (-0.2, 0.2))
            steady = min(abs(down), abs(up)) > 0.02 and max(abs(down), abs(up)) < 2 and down * up < 0
            if steady and coordinates.feasible(point + 10 * np.sign(up) * axis):
                name = likelihood.chain.eligible.fitted[i]
                limit = "grows" if up > 0 else "goes to 0" if coordinates.positive[i] else "falls"
                text = (
                    f"The likelihood is unbounded as {name} {limit}, so there is no maximum and there are no intervals"
                )
                found[name] = f"{text}: {cause}."
    return found


def _sensor_spikes(likelihood: Likelihood, values: Floats) -> Iterator[_Spike]:
    for emission in (emission for emission in likelihood.fitted_emissions if len(emission.readings)):
        readings, table, chain = np.unique(emission.readings), emission.table(values), likelihood.chain
        resolution = np.diff(readings).min() if len(readings) > 1 else max(abs(readings[0]), 1) * _SPIKE
        for kind in np.flatnonzero(table.max(axis=0) > max(1e-9, -np.log(resolution * _SPIKE))):
            case, state = table[:, kind].argmax(), chain.label(chain.tokens[emission.sensor.examples[kind]])
            cause = f"in {state}, '{emission.sensor.name}' has collapsed onto the reading {emission.readings[case]:g}"
            advice = "Fix that spread at the sensor's resolution, or write the reading without noise"
            yield partial(_log_density, emission, int(case), int(kind)), emission.follows, f"{cause}. {advice}"


def _log_density(emission: EmissionColumn, case: int, kind: int, values: Floats) -> float:
    return float(emission.table(values)[case, kind])


def _delay_spikes(likelihood: Likelihood, values: Floats) -> Iterator[_Spike]:
    if not isinstance(likelihood, SemiMarkovLikelihood):
        return

    def log_rate(hazard: Hazard, spans: Spans, i: int, values: Floats) -> float:
        return float(np.log(hazard.rates(spans, likelihood.parameters(values))[i]))

    for hazard, spans in likelihood.trellises[-1].stays.events():
        parameters = likelihood.parameters(values)
        rates, sooner = (hazard.rates(replace(spans, ends=spans.ends * x), parameters) for x in (1, 1 - 1 / _STEEP))
        steep = (rates * spans.ends > _STEEP / 4) & (sooner < rates / 2)
        if (
            steep.any()
            and rates[steep].min() * np.diff(np.unique(spans.ends[steep].round(12))).min(initial=np.inf) > 50
        ):
            first = int(steep.argmax())
            cause = f"'{hazard.transition.name}' has collapsed onto the age {spans.ends[first]:g}"
            advice = "Its events are too few or too alike to show a spread: fix that parameter"
            yield partial(log_rate, hazard, spans, first), hazard.follows, f"{cause}. {advice}"


def stray_readings(likelihood: Likelihood, values: Floats) -> list[str]:
    """Warn of readings far outside every state, also where they have blown up a fitted standard deviation."""
    notes = []
    for emission in (emission for emission in likelihood.emissions if emission.sensor.node.random):
        with suppress(NoClosedForm):
            scores, kinds = (each[emission.case] for each in _scores(emission, values))
            far = np.abs(scores) > _FAR
            for group in [kinds == kind for kind in np.unique(kinds)] + [kinds >= 0] if any(emission.follows) else ():
                centre = np.median(scores[group])
                spread = 1.4826 * np.median(np.abs(scores[group] - centre))
                if len(np.unique(scores[group])) >= _FEWEST and spread > 0:
                    far |= group & (np.abs(scores - centre) > _STRAY * spread) & (np.abs(scores) > 1)
            if far.any():
                notes.append(_stray_warning(likelihood, emission, np.flatnonzero(far)))
    return notes


def _scores(emission: EmissionColumn, values: Floats) -> tuple[Floats, Ints]:
    """Return each case's normal score in the class that explains it best, and that class."""
    kinds, scores = emission.table(values).argmax(axis=1), np.zeros(len(emission.readings))
    for kind in np.unique(kinds):
        own = kinds == kind
        parameters = emission.eligible.parameters(values, emission.covariates[own])
        below, above = emission.sensor.log_tails(kind, emission.readings[own], parameters, emission.times[own])
        with np.errstate(all="ignore"):
            size = np.clip(special.ndtri_exp(np.minimum(below, above)), -1e6, 0)
        scores[own] = np.nan_to_num(np.where(below < above, size, -size))
    return scores, kinds


def _stray_warning(likelihood: Likelihood, emission: EmissionColumn, cases: Ints) -> str:
    data, rows = likelihood.data, emission.rows[cases]
    rows = rows[np.argsort(data.rows[rows])]
    reading = data.sensors[emission.sensor.name][rows[0]]
    text = f"{data.source}, row {data.rows[rows[0]]}: {emission.sensor.name} = {reading:g} lies far outside every state"
    if len(rows) > 1:
        text += f", as {'does' if len(rows) == 2 else 'do'} {counted(len(rows) - 1, 'more reading')}"
        text += f" (row{'s' * (len(rows) > 2)} {listed(map(str, data.rows[rows[1:]]))})"
    advice = (
        f"If it marks no reading, say so with {option('missing', f'{reading:g}')}. Otherwise correct it or the sensor."
    )
    return warning(f"{text}, and is used all the same. {advice}")


def unwatched_logs(likelihood: Likelihood) -> list[str]:
    """Say how a sensor was read whose column looks like a log of failures or other events."""
    data, chain, notes = likelihood.readings, likelihood.chain, []
    if data.exact or chain.step:
        return []
    last, first = np.zeros((2, len(data.times)), dtype=bool)
    last[data.starts[1:] - 1], first[data.starts[:-1]] = True, True
    for name, column in data.sensors.items():
        if (node := chain.eligible.sensors[name]).random or chain.eligible.behind([node]) or np.isnan(column).any():
            continue
        shown = chain.shown(node)
        changes = column != np.where(first, shown[chain.initial_states[0]], np.roll(column, 1))
        ended = np.isin(column, shown[chain.dead_ends])
        if changes.any() and ((last & ended)[changes].all() or changes[~last & (data.times > 0)].all()):
            taken = f"Each change of '{name}' is taken as found at an inspection, some time after the row before"
            notes.append(
                f"{taken}. If the times are those of the failures themselves, use {option('exact_times', name)}."
            )
    return notes
