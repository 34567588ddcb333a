"""The log-likelihood of the readings as a function of the fitted parameters, with its gradient.

The passes give exact derivatives by the chain's entries and by the sensors' log-likelihoods. Those are cheap formulas
of the parameters, so differences of them complete the chain rule.
"""

import threading
from collections.abc import Callable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import sparse

from .._util.host import core_count
from ..errors import InputError, Where, check_cancel
from ..results import Floats, Ints
from ..statespace.states import distinct_rows
from . import expm, forward_backward
from .data import Readings
from .emissions import Sensor
from .forward_backward import TransitionModel
from .hmm import CHUNK, HiddenChain
from .schedule import schedule

MAX_CELLS = 50_000_000  # rows times states, settings times entries, and the size of the matrix powers
_LONGEST = 1e15  # applications of U in a gap
_SHARED_ROWS, _PARTS = 10_000, 8
_EXAMPLES = 24  # settings at which the optimiser watches the constraints


class EmissionColumn:
    """A sensor's column. Rows with the same reading in the same circumstances are one case."""

    def __init__(self, sensor: Sensor, data: Readings, covariates: Floats) -> None:
        self.sensor, self.eligible = sensor, sensor.chain.eligible
        column = data.sensors[sensor.name]
        self.rows = np.flatnonzero(~np.isnan(column))
        used = [name in sensor.roots for name in self.eligible.covariates]
        given = np.column_stack([column, data.times * sensor.timed, covariates * used])[self.rows]
        first, self.case = distinct_rows(given)
        cases = given[first]
        self.readings, self.times, self.covariates = cases[:, 0], cases[:, 1], cases[:, 2:]
        self.follows = [name in sensor.roots for name in self.eligible.fitted]
        self._index = np.full(len(column), len(cases))
        self._index[self.rows] = self.case
        self._sum = sparse.csr_array((np.ones(len(self.rows)), (self.case, self.rows)), (len(cases), len(column)))
        self._fixed: Floats | None = None
        self.examples = _spread(cases[:, 1:])

    def table(self, fitted: Floats) -> Floats:
        """Return the log-likelihood as [case, class]."""
        if self._fixed is None or any(self.follows):
            parameters = self.eligible.parameters(fitted, self.covariates)
            self._fixed = self.sensor.log_likelihood(self.readings, parameters, self.times)
        return self._fixed

    def by_row(self, table: Floats) -> Floats:
        """Spread a table out to [row, state], with 0 where there is no reading."""
        return np.vstack([table, np.zeros(table.shape[1])]).take(self.sensor.classes, axis=1)[self._index]

    def counts(self, smoothed: Floats) -> Floats:
        """Return how often each [case, class] is expected to have occurred."""
        return self._sum @ smoothed @ np.eye(len(self.sensor.examples))[self.sensor.classes]


_Counts = list[tuple[EmissionColumn, Floats]]  # the expected count of each case and class


@dataclass(eq=False)
class ForwardPass:
    fitted: Floats
    entries: Floats  # [setting, entry] of the chain
    q: Floats  # for each setting: the uniformization rate, or 1 with a step
    model: TransitionModel
    initial: Floats  # [setting, state]
    logs: Floats  # [row, state]
    chances: Floats
    filtered: Floats
    terms: Floats  # each row's part of the log-likelihood

    @property
    def value(self) -> float:
        return float(self.terms.sum())


class Likelihood:
    def __init__(self, chain: HiddenChain, data: Readings, cancel: threading.Event | None = None) -> None:
        self.chain, self.data, self.cancel = chain, data, cancel
        self.schedule = schedule(data, chain.eligible, chain.step)
        self.settings = self.schedule.settings
        if len(data.times) * chain.size > MAX_CELLS:
            sizes = f"{len(data.times):,} rows times {chain.size:,} states"
            raise InputError(f"{sizes} are more than {MAX_CELLS:,}. Fit a part of the units.")
        if len(self.settings) * len(chain.sources) > MAX_CELLS:
            raise InputError(f"The covariates take {len(self.settings):,} values, too many for this net. Round them.")
        covariates = self.settings[self.schedule.at]
        self.emissions = [EmissionColumn(Sensor(name, chain), data, covariates) for name in data.sensors]
        self._fitted_emissions = [emission for emission in self.emissions if any(emission.follows)]
        self._inner = int((chain.sources < chain.size).sum())  # the entries of U; the initial distribution's follow
        self._ends = chain.sources[: self._inner], chain.targets[: self._inner]
        self._examples = self.settings[_spread(self.settings)]
        self._readings: tuple[Floats, Floats, Floats] | None = None

    def check(self, fitted: Floats) -> ForwardPass:
        """Return the forward pass, or raise an InputError that says why the readings have no likelihood here."""
        self.chain.check(fitted, self.settings)
        for emission in self.emissions:
            name, table = emission.sensor.name, emission.table(fitted)
            if len(bad := np.argwhere(~(table < np.inf))):
                case, kind = bad[0]
                state = self.chain.label(self.chain.tokens[emission.sensor.examples[kind]])
                row = emission.rows[emission.case == case][0]
                if table[case, kind] == np.inf:
                    raise self.data.error(row, f"'{name}' has an infinite density at this reading, in {state}.")
                reason = f"in the marking {state} its distribution has impossible arguments, or a value is no number"
                raise InputError(f"Sensor '{name}': {reason}. Probabilities must add up to 1.", Where("sensor", name))
            if (self._sensor_slacks(emission, fitted[None]) < -1e-9).any():
                raise InputError(f"Sensor '{name}': a probability is outside 0 to 1.", Where("sensor", name))
        if (forward := self.forward(fitted)) is None:
            advice = "Make the fastest transitions immediate, or round the covariates."
            raise InputError(f"The fastest rates are too far above the frequency of the readings. {advice}")
        if forward.value == -np.inf:
            raise self._impossible(forward)
        return forward

    def forward(self, fitted: Floats) -> ForwardPass | None:
        """Run the forward pass; None means that the values make no model. A probability a hair below 0 counts as 0."""
        check_cancel(self.cancel)
        entries = self.chain.tables(fitted[None], self.settings)[0]
        logs, peaks, chances = self._sensed(fitted)
        if not (np.isfinite(entries).all() and (peaks < np.inf).all()):
            return None
        u, q = entries[:, : self._inner], np.ones(len(entries))
        if not self.chain.step:
            q = np.maximum(-u.min(axis=1), 1e-3 / (self.schedule.gaps.max() or 1))
            u = u / q[:, None] + np.equal(*self._ends)
        if u.min() < -1e-3 or (model := self._transition_model(np.maximum(u, 0, order="C"), q)) is None:
            return None
        initial = np.zeros((len(entries), self.chain.size))
        initial[:, self.chain.targets[self._inner :]] = np.maximum(entries[:, self._inner :], 0)
        chances, filtered, terms = chances.copy(), np.zeros(logs.shape), peaks.copy()
        self._share(lambda part: forward_backward.forward(model, part, initial, logs, chances, filtered, terms))
        return ForwardPass(fitted, entries, q, model, initial, logs, chances, filtered, terms)

    def smooth(self, forward: ForwardPass) -> tuple[Floats, Floats]:
        """Return the smoothed probability of each state, and the derivatives by the chain's entries."""
        model, initial, smoothed = forward.model, forward.initial, np.empty_like(forward.filtered)

        def gradients_of(part: Ints) -> tuple[Floats, ...]:
            gradients = np.zeros(model.entries.shape), np.zeros(model.powers.shape), np.zeros(initial.shape)
            forward_backward.backward(model, part, initial, forward.chances, forward.filtered, smoothed, gradients)
            return gradients

        by_entry, by_power, by_initial = (np.sum(each, axis=0) for each in zip(*self._share(gradients_of), strict=True))
        for setting in np.unique(model.setting[model.whole > 0]):
            u, own = self._dense(model.entries[setting]), model.stack[setting]
            by_entry[setting] += expm.adjoint(u, model.stepped, model.powers[own], by_power[own])[self._ends]
        return smoothed, np.hstack([by_entry / forward.q[:, None], by_initial[:, self.chain.targets[self._inner :]]])

    def gradient(self, forward: ForwardPass, stencil: Floats) -> Floats:
        """Return the log-likelihood's linear change from stencil[i, 0] to stencil[i, 1], for each parameter i."""
        smoothed, by_entry = self.smooth(forward)
        return self._change(forward.fitted, stencil, by_entry, self._counts(smoothed))

    def expectation(self, forward: ForwardPass) -> Callable[[Floats], tuple[float, Callable[[Floats], Floats]]]:
        """Do the E-step of Baum-Welch: return the auxiliary function Q, which gives its value and its `gradient`."""
        smoothed, by_entry = self.smooth(forward)
        moves, counts = np.maximum(by_entry * forward.entries, 0), self._counts(smoothed)

        def auxiliary(fitted: Floats) -> tuple[float, Callable[[Floats], Floats]]:
            entries = np.maximum(self.chain.tables(fitted[None], self.settings)[0], 1e-300)
            value = (moves * np.log(entries)).sum()
            for emission, count in counts:
                value += count[count > 0] @ emission.table(fitted)[count > 0]
            return float(value), lambda stencil: self._change(fitted, stencil, moves / entries, counts)

        return auxiliary

    def slacks(self, points: Floats) -> Floats:
        """Return [point, constraint]: the rates and probabilities, which must not be negative."""
        chain = np.concatenate([slacks for _, slacks in self._tables(points, self._examples)]).reshape(len(points), -1)
        return np.hstack([chain, *(self._sensor_slacks(emission, points) for emission in self._fitted_emissions)])

    def _share(self, job: Callable[[Ints], Any]) -> list[Any]:
        """Run the job on threads, for parts of the units. The parts are fixed, so results are alike on any machine."""
        starts, many = self.data.starts, len(self.settings) * len(self.chain.sources) > CHUNK
        if many or starts[-1] < _SHARED_ROWS:
            return [job(starts)]
        cuts = np.unique(np.searchsorted(starts, np.linspace(0, starts[-1], _PARTS + 1)))
        with ThreadPoolExecutor(min(_PARTS, core_count())) as pool:
            return list(pool.map(job, [starts[first : last + 1] for first, last in pairwise(cuts)]))

    def _counts(self, smoothed: Floats) -> _Counts:
        return [(emission, emission.counts(smoothed)) for emission in self._fitted_emissions]

    def _change(self, fitted: Floats, stencil: Floats, by_entry: Floats, counts: _Counts) -> Floats:
        change = np.zeros(len(stencil))
        if moving := np.flatnonzero(self.chain.follows).tolist():
            tables = self._tables(stencil[moving].reshape(-1, len(fitted)), self.settings)
            parts = [np.einsum("pse,se->p", entries[1::2] - entries[::2], by_entry) for entries, _ in tables]
            change[moving] = np.concatenate(parts)
        for emission, count in counts:
            seen = count > 0
            centre = emission.table(fitted)[seen]
            for i in np.flatnonzero(emission.follows):
                with np.errstate(all="ignore"):
                    down, up = (np.expm1(np.minimum(emission.table(point)[seen] - centre, 30)) for point in stencil[i])
                    down, up = np.where(down > -1, down, -up), np.where(up > -1, up, -down)  # one-sided at an edge
                change[i] += np.nan_to_num(up - down) @ count[seen]
        return change

    def _tables(self, points: Floats, settings: Floats) -> Iterator[tuple[Floats, Floats]]:
        """Yield the chain's tables as [point, setting, :], for an even number of points at a time."""
        stride = 2 * max(1, CHUNK // (len(settings) * len(self.chain.sources)))
        for part in (points[i : i + stride] for i in range(0, len(points), stride)):
            entries, slacks = self.chain.tables(part.repeat(len(settings), 0), np.tile(settings, (len(part), 1)))
            yield entries.reshape(len(part), len(settings), -1), slacks.reshape(len(part), len(settings), -1)

    def _sensor_slacks(self, emission: EmissionColumn, points: Floats) -> Floats:
        cases = emission.examples
        parameters = self.chain.eligible.parameters(points[:, None], emission.covariates[cases])
        slacks = emission.sensor.slacks(parameters, emission.times[cases])
        return np.hstack([np.empty((len(points), 0)), *(np.broadcast_to(x, (len(points), len(cases))) for x in slacks)])

    def _sensed(self, fitted: Floats) -> tuple[Floats, Floats, Floats]:
        """Return the readings' log-likelihood as [row, state], each row's peak, and the likelihood over that peak."""
        if self._readings is None or self._fitted_emissions:
            with np.errstate(invalid="ignore"):
                logs: Any = sum(emission.by_row(emission.table(fitted)) for emission in self.emissions)
                peaks = logs.max(axis=1)
                self._readings = logs, peaks, np.exp(logs - np.maximum(peaks, -1e300)[:, None])
        return self._readings

    def _dense(self, entries: Floats) -> Floats:
        matrix = np.zeros((self.chain.size, self.chain.size))
        matrix[self._ends] = entries
        return matrix

    def _transition_model(self, u: Floats, q: Floats) -> TransitionModel | None:
        setting, size, stepped = self.schedule.before, self.chain.size, bool(self.chain.step)
        gaps = self.schedule.gaps * q[setting]
        if gaps.max() > _LONGEST:
            return None
        whole = np.where(gaps > forward_backward.LONG, gaps, 0).astype(np.int64)
        long_settings, bits = np.unique(setting[whole > 0]), int(whole.max()).bit_length()
        if len(long_settings) * bits * size**2 > MAX_CELLS:
            return None
        stack, matrices = np.zeros(len(u), dtype=np.int64), np.zeros((max(1, len(long_settings)), bits, size, size))
        for i, long in enumerate(long_settings):
            stack[long], matrices[i] = i, expm.dyadic_powers(self._dense(u[long]), stepped, bits)
        sources, targets = (ends.astype(np.uint32) for ends in self._ends)
        return TransitionModel(stepped, sources, targets, u, matrices, stack, setting, whole, gaps - whole)

    def _impossible(self, forward: ForwardPass) -> InputError:
        data, rows = self.data, np.flatnonzero(forward.terms == -np.inf)
        row = int(rows[0])
        given = {name: column[row] for name, column in data.sensors.items() if not np.isnan(column[row])}
        tables = {each.sensor.name: each.by_row(each.table(forward.fitted))[row] for each in self.emissions}
        if never := [name for name in given if tables[name].max() == -np.inf]:
            given, reason = {never[0]: given[never[0]]}, "in every marking"
        elif forward.logs[row].max() == -np.inf:
            reason = "together, in every marking"
        else:
            reason = f"at time {data.times[row]:g}: no marking that could give it is within reach"
            if row not in data.starts:
                likely = self.chain.label(self.chain.tokens[forward.filtered[row - 1].argmax()])
                reason += f" after row {data.rows[row - 1]}, where the likeliest is {likely}"
        shown = " and ".join(f"{name} = {value:g}" for name, value in given.items())
        advice = "Correct the reading, or let the sensor's formula allow for it."
        return data.error(row, f"the net makes {shown} impossible {reason}. {advice}")


def _spread(rows: Floats) -> Ints:
    """Return the positions of a few different rows: each column's extremes, and others evenly in between."""
    examples = distinct_rows(rows)[0]
    if len(examples) <= _EXAMPLES:
        return examples
    even = examples[np.linspace(0, len(examples) - 1, _EXAMPLES).astype(int)]
    return np.unique(np.concatenate([even, rows.argmin(axis=0), rows.argmax(axis=0)]))
