"""The state of each unit over time, worked out when it is asked for."""

from collections.abc import Iterator
from functools import cached_property, lru_cache

import numpy as np

from ..errors import InputError, Where
from ..expr.evaluate import Values, evaluate
from ..model.binding import bind
from ..net import Net
from ..results import Flags, Floats
from . import forward_backward
from .forecasts import Forecaster
from .hmm import HiddenChain
from .likelihood import ForwardPass, Likelihood
from .results import Forecast, History, Status, Units

FAILURE = "failure"  # the measure that says what counts as failure


def failed_states(chain: HiddenChain, condition: str | None) -> tuple[Flags | None, str]:
    """Return the failed states, and those in words. The default is the measure `failure`, or else absorbing states."""
    net: Net = chain.model.net.copy()
    condition = condition or net.measures.get(FAILURE)
    if condition is None:
        ends = ~np.isin(np.arange(chain.size), chain.sources[chain.sources != chain.targets])
        labels = [chain.label(tokens) for tokens in chain.tokens[ends][:4]]
        text = f"a marking with no way out ({'; '.join(labels[:3])}{'; ...' * (len(labels) > 3)})"
        return (ends, text) if ends.any() else (None, "")
    net.measures = {FAILURE: condition}
    model = bind(net)
    node = model.measures[0].formula
    chain.eligible.require(node, "The condition for failure", Where("measure", FAILURE), ())
    truth = evaluate(node, Values(model.values, chain.tokens.T, deadlock=chain.deadlock))
    if np.isnan(truth).any() or not np.any(truth):
        raise InputError(f"The condition for failure, {condition}, holds in no marking or is not a number. Change it.")
    return np.broadcast_to(truth != 0, chain.size), condition


class Histories(Units):
    def __init__(self, likelihood: Likelihood, forward: ForwardPass, failed: Flags | None, span: float | None) -> None:
        self._likelihood, self._forward, self._failed, self._horizon = likelihood, forward, failed, span
        self._data, self._chain = likelihood.data, likelihood.chain
        self._positions = {name: i for i, name in enumerate(self._data.units)}
        self._forecaster = lru_cache(maxsize=max(1, 20_000 // self._chain.size**2))(self._new_forecaster)

    def __iter__(self) -> Iterator[str]:
        return iter(self._positions)

    def __len__(self) -> int:
        return len(self._positions)

    def __contains__(self, unit: object) -> bool:
        return unit in self._positions

    def __getitem__(self, unit: str) -> History:
        rows, forward = self._rows(unit), self._forward
        path = np.empty(rows.stop - rows.start, dtype=np.int64)
        initial = forward.initial[forward.model.setting[rows.start]]
        forward_backward.viterbi(forward.model, rows.start, initial, forward.logs[rows], path)
        states, readings = self._smoothed[rows], {name: column[rows] for name, column in self._data.sensors.items()}
        times, forecast = self._data.times[rows], self._forecast(unit)
        return History(times, states, forward.filtered[rows], self._places(states), path, readings, forecast)

    def status(self, unit: str) -> Status:
        last = self._rows(unit).stop - 1
        now = self._forward.filtered[last]
        life = None if self._failed is None else self._forecaster(int(self._likelihood.schedule.at[last])).life(now)
        return Status(float(self._data.times[last]), now, life)

    @cached_property
    def _smoothed(self) -> Floats:
        smoothed = self._likelihood.smooth(self._forward)[0]
        return smoothed / smoothed.sum(axis=1, keepdims=True)

    def _rows(self, unit: str) -> slice:
        position = self._positions[unit]
        return slice(*self._data.starts[position : position + 2].tolist())

    def _new_forecaster(self, setting: int) -> Forecaster:
        return Forecaster(self._chain, self._forward.fitted, self._likelihood.settings[setting], self._failed)

    def _places(self, states: Floats) -> dict[str, Floats]:
        marked = np.minimum(states @ (self._chain.tokens > 0), 1)
        return {place.id: marked[:, i] for i, place in enumerate(self._chain.model.places)}

    def _forecast(self, unit: str) -> Forecast:
        time, now, life = self.status(unit)
        forecaster = self._forecaster(int(self._likelihood.schedule.at[self._rows(unit).stop - 1]))
        spans = (life.high, 3 * life.median, time) if life else (time,)
        span = self._horizon or max(time / 4, next(span for span in spans if span < np.inf)) or 1.0
        times, states = forecaster.states(now, span)
        failure = None if life is None else np.minimum(forecaster.states(now, span, True)[1] @ forecaster.failed, 1)
        return Forecast(time + times, states, self._places(states), failure, life)
