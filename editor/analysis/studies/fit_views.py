"""What a fit says, as tables and plots: the parameters, each unit's remaining life, and one unit's history."""

from collections.abc import Mapping

import numpy as np

from spn.inference.results import Fit, Fitted, History
from spn.results import Floats

from ..formatting import measured, number, percent, time_title
from ..plots.spec import Plot, Trace

PARAMETER_HEADER = ("Parameter", "Estimate", "Low (95%)", "High (95%)", "Started at", "")
LIFE_HEADER = ("Unit", "Last row", "Most likely state", "Probability", "Failed", "Life: median", "5%", "95%", "Mean")
FAILURE = " failure"  # the key of the curve of having failed; no id holds a space


def parameter_row(name: str, found: Fitted) -> tuple[str, ...]:
    remark = "on a bound" if found.on_bound else "" if found.identified else "the data do not determine it"
    value = measured(found.value, found.value - found.stderr / 10, found.value)
    return name, value, number(found.low, 4), number(found.high, 4), number(found.start), remark


def life_row(fit: Fit, unit: str) -> tuple[str, ...]:
    time, states, life = fit.units.status(unit)
    state = (unit, number(time, 7), fit.states[int(states.argmax())], percent(float(states.max())))
    if life is None:
        return (*state, *[""] * 5)
    if life.failed > 1 - 1e-6:
        return (*state, percent(life.failed), *["–"] * 4)
    return (*state, percent(life.failed), *(number(each, 4) for each in (life.median, life.low, life.high, life.mean)))


def whole_course(history: History) -> tuple[Floats, dict[str, Floats]]:
    """The times of the rows and then of the forecast, and each place's probability at those."""
    ahead = history.forecast
    curves = {id: np.concatenate([past, ahead.places[id][1:]]) for id, past in history.places.items()}
    if ahead.failure is not None:
        curves[FAILURE] = np.concatenate([np.full(len(history.times) - 1, np.nan), ahead.failure])
    return np.concatenate([history.times, ahead.times[1:]]), curves


def states_plot(history: History, slots: Mapping[str, int], titles: Mapping[str, str], unit: str) -> Plot:
    times, curves = whole_course(history)
    ahead = times[[len(history.times) - 1, -1]]
    traces = [Trace("forecast", ahead, np.ones(2), -1, np.full(2, -0.1), np.full(2, 1.1), "band", opacity=0.06)]
    traces += [Trace(titles[key], times, curves[key], slot) for key, slot in slots.items()]
    return Plot(traces, time_title(unit), "Probability", y_range=(-0.03, 1.03))


def path_plot(fit: Fit, history: History, unit: str) -> Plot:
    """A row for each state on the most likely path, in the order in which they are reached."""
    visited = list(dict.fromkeys(history.path.tolist()))
    rows = np.array([visited.index(state) for state in history.path.tolist()], dtype=float)
    trace = Trace("", rows, history.times, 0, style="dots")
    names = [fit.states[state] for state in visited]
    return Plot(
        [Trace("", rows, history.times, 0), trace], "", time_title(unit), names=names, sideways=True, from_zero=False
    )


def readings_plot(history: History, slots: Mapping[str, int], unit: str) -> Plot:
    traces = [Trace(name, history.times, history.readings[name], slot, style="dots") for name, slot in slots.items()]
    return Plot(traces, time_title(unit), "Reading", from_zero=False)
