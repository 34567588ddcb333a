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
from ..results import Floats
from . import expm, forward_backward
from .data import Ints, Readings
from .emissions import Sensor
from .hmm import CHUNK, HiddenChain
from .schedule import distinct, schedule

MAX_CELLS = 50_000_000  # rows times states, settings times entries, and the size of the ladders
_LONGEST = 1e15  # applications of U in a gap
_SHARED_ROWS, _PARTS = 10_000, 8
_PROBES = 24  # settings at which the optimiser watches the constraints


class EmissionColumn:
    """A sensor's column. Rows with the same reading in the same circumstances are one case."""

    def __init__(self, sensor: Sensor, data: Readings, covariates: Floats) -> None:
        self.sensor, self.scope = sensor, sensor.chain.scope
        column = data.sensors[sensor.name]
        self.rows = np.flatnonzero(~np.isnan(column))
        used = [name in sensor.roots for name in self.scope.covariates]
        cases, self.case = distinct(np.column_stack([column, data.times * sensor.timed, covariates * used])[self.rows])
        self.readings, self.times, self.covariates = cases[:, 0], cases[:, 1], cases[:, 2:]
        self.follows = [name in sensor.roots for name in self.scope.fitted]
        self._index = np.full(len(column), len(cases))
        self._index[self.rows] = self.case
        self._sum = sparse.csr_array((np.ones(len(self.rows)), (self.case, self.rows)), (len(cases), len(column)))
        self._fixed: Floats | None = None
        self.probes = _spread(cases[:, 1:])

    def table(self, fitted: Floats) -> Floats:
        """[case, class]: the log-likelihood."""
        if self._fixed is None or any(self.follows):
            parameters = self.scope.parameters(fitted, self.covariates)
            self._fixed = self.sensor.log_likelihood(self.readings, parameters, self.times)
        return self._fixed

    def by_row(self, table: Floats) -> Floats:
        """[row, state], with 0 where there is no reading."""
        return np.vstack([table, np.zeros(table.shape[1])]).take(self.sensor.classes, axis=1)[self._index]

    def counts(self, smoothed: Floats) -> Floats:
        """[case, class]: how often each is expected to have occurred."""
        return self._sum @ smoothed @ np.eye(len(self.sensor.examples))[self.sensor.classes]


@dataclass(eq=False)
class ForwardPass:
    """The forward pass at one point."""

    fitted: Floats
    entries: Floats  # [setting, entry] of the chain
    pace: Floats  # for each setting: applications of U per unit of time, or per step
    motion: forward_backward.TransitionModel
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
        self.schedule = schedule(data, chain.scope, chain.step)
        self.settings = self.schedule.settings
        if len(data.times) * chain.size > MAX_CELLS:
            sizes = f"{len(data.times):,} rows times {chain.size:,} states"
            raise InputError(f"{sizes} are more than {MAX_CELLS:,}. Fit a part of the units.")
        if len(self.settings) * len(chain.sources) > MAX_CELLS:
            raise InputError(f"The covariates take {len(self.settings):,} values, too many for this net. Round them.")
        covariates = self.settings[self.schedule.at]
        self.channels = [EmissionColumn(Sensor(name, chain), data, covariates) for name in data.sensors]
        self._inner = int((chain.sources < chain.size).sum())  # the entries of U; the initial distribution's follow
        self._ends = chain.sources[: self._inner], chain.targets[: self._inner]
        self._probes = self.settings[_spread(self.settings)]
        self._readings: tuple[Floats, Floats, Floats] | None = None

    def check(self, fitted: Floats) -> ForwardPass:
        """The forward pass, or an InputError that says why the readings have no likelihood at these values."""
        self.chain.check(fitted, self.settings)
        for channel in self.channels:
            name, table = channel.sensor.name, channel.table(fitted)
            if len(bad := np.argwhere(~(table < np.inf))):
                case, kind = bad[0]
                state = self.chain.label(self.chain.tokens[channel.sensor.examples[kind]])
                row = channel.rows[channel.case == case][0]
                if table[case, kind] == np.inf:
                    raise self.data.error(row, f"'{name}' has an infinite density at this reading, in {state}.")
                reason = f"in the marking {state} its distribution has impossible arguments, or a value is no number"
                raise InputError(f"Sensor '{name}': {reason}. Probabilities must add up to 1.", Where("sensor", name))
            if (self._sensor_slacks(channel, fitted[None]) < -1e-9).any():
                raise InputError(f"Sensor '{name}': a probability is outside 0 to 1.", Where("sensor", name))
        if (sweep := self.sweep(fitted)) is None:
            advice = "Make the fastest transitions immediate, or round the covariates."
            raise InputError(f"The fastest rates are too far above the frequency of the readings. {advice}")
        if sweep.value == -np.inf:
            raise self._impossible(sweep)
        return sweep

    def sweep(self, fitted: Floats) -> ForwardPass | None:
        """None where the values make no model. A probability a hair below 0 counts as 0."""
        check_cancel(self.cancel)
        entries = self.chain.tables(fitted[None], self.settings)[0]
        logs, peaks, chances = self._sensed(fitted)
        if not (np.isfinite(entries).all() and (peaks < np.inf).all()):
            return None
        u, pace = entries[:, : self._inner], np.ones(len(entries))
        if not self.chain.step:
            pace = np.maximum(-u.min(axis=1), 1e-3 / (self.schedule.gaps.max() or 1))
            u = u / pace[:, None] + np.equal(*self._ends)
        if u.min() < -1e-3 or (motion := self._motion(np.maximum(u, 0, order="C"), pace)) is None:
            return None
        initial = np.zeros((len(entries), self.chain.size))
        initial[:, self.chain.targets[self._inner :]] = np.maximum(entries[:, self._inner :], 0)
        sweep = ForwardPass(
            fitted, entries, pace, motion, initial, logs, chances.copy(), np.zeros(logs.shape), peaks.copy()
        )
        self._share(
            lambda part: forward_backward.forward(
                motion, part, initial, logs, sweep.chances, sweep.filtered, sweep.terms
            )
        )
        return sweep

    def smooth(self, sweep: ForwardPass) -> tuple[Floats, Floats]:
        """The probability of each state given all the readings, and the derivatives by the chain's entries."""
        motion, smoothed = sweep.motion, np.empty_like(sweep.filtered)

        def slopes_of(part: Ints) -> tuple[Floats, ...]:
            slopes = np.zeros(motion.entries.shape), np.zeros(motion.ladders.shape), np.zeros(sweep.initial.shape)
            forward_backward.backward(motion, part, sweep.initial, sweep.chances, sweep.filtered, smoothed, slopes)
            return slopes

        by_entry, by_rung, by_initial = (np.sum(parts, axis=0) for parts in zip(*self._share(slopes_of), strict=True))
        for setting in np.unique(motion.setting[motion.whole > 0]):
            u, own = self._dense(motion.entries[setting]), motion.ladder[setting]
            by_entry[setting] += expm.slope_by_u(u, motion.stepped, motion.ladders[own], by_rung[own])[self._ends]
        return smoothed, np.hstack([by_entry / sweep.pace[:, None], by_initial[:, self.chain.targets[self._inner :]]])

    def gradient(self, sweep: ForwardPass, nudged: Floats) -> Floats:
        """The log-likelihood's linear change from nudged[i, 0] to nudged[i, 1], for each parameter i."""
        smoothed, by_entry = self.smooth(sweep)
        return self._change(sweep.fitted, nudged, by_entry, self._counts(smoothed))

    def expectation(self, sweep: ForwardPass) -> Callable[[Floats], tuple[float, Callable[[Floats], Floats]]]:
        """Baum and Welch's auxiliary function, for a chain in steps: its value and its `gradient` at a point."""
        smoothed, by_entry = self.smooth(sweep)
        moves, counts = np.maximum(by_entry * sweep.entries, 0), self._counts(smoothed)

        def auxiliary(fitted: Floats) -> tuple[float, Callable[[Floats], Floats]]:
            entries = np.maximum(self.chain.tables(fitted[None], self.settings)[0], 1e-300)
            value = (moves * np.log(entries)).sum()
            for channel, count in counts:
                value += count[count > 0] @ channel.table(fitted)[count > 0]
            return float(value), lambda nudged: self._change(fitted, nudged, moves / entries, counts)

        return auxiliary

    def slacks(self, points: Floats) -> Floats:
        """[point, constraint]: rates and probabilities, which must not be negative."""
        parts = [np.concatenate([slacks for _, slacks in self._tables(points, self._probes)]).reshape(len(points), -1)]
        return np.hstack(
            parts + [self._sensor_slacks(channel, points) for channel in self.channels if any(channel.follows)]
        )

    def _share(self, job: Callable[[Ints], Any]) -> list[Any]:
        """The job for each part of the units, on threads. The parts are fixed, so results are alike on any machine."""
        starts, many = self.data.starts, len(self.settings) * len(self.chain.sources) > CHUNK
        if many or starts[-1] < _SHARED_ROWS:
            return [job(starts)]
        cuts = np.unique(np.searchsorted(starts, np.linspace(0, starts[-1], _PARTS + 1)))
        with ThreadPoolExecutor(min(_PARTS, core_count())) as pool:
            return list(pool.map(job, [starts[first : last + 1] for first, last in pairwise(cuts)]))

    def _counts(self, smoothed: Floats) -> list[tuple[EmissionColumn, Floats]]:
        return [(channel, channel.counts(smoothed)) for channel in self.channels if any(channel.follows)]

    def _change(
        self, fitted: Floats, nudged: Floats, by_entry: Floats, counts: list[tuple[EmissionColumn, Floats]]
    ) -> Floats:
        change = np.zeros(len(nudged))
        if moving := np.flatnonzero(self.chain.follows).tolist():
            parts = [
                np.einsum("pse,se->p", entries[1::2] - entries[::2], by_entry)
                for entries, _ in self._tables(nudged[moving].reshape(-1, len(fitted)), self.settings)
            ]
            change[moving] = np.concatenate(parts)
        for channel, count in counts:
            seen = count > 0
            centre = channel.table(fitted)[seen]
            for i in np.flatnonzero(channel.follows):
                with np.errstate(all="ignore"):
                    down, up = (np.expm1(np.minimum(channel.table(point)[seen] - centre, 30)) for point in nudged[i])
                    down, up = np.where(down > -1, down, -up), np.where(up > -1, up, -down)  # one-sided at an edge
                change[i] += np.nan_to_num(up - down) @ count[seen]
        return change

    def _tables(self, points: Floats, settings: Floats) -> Iterator[tuple[Floats, Floats]]:
        """The chain's tables as [point, setting, :], for an even number of points at a time."""
        stride = 2 * max(1, CHUNK // (len(settings) * len(self.chain.sources)))
        for part in (points[i : i + stride] for i in range(0, len(points), stride)):
            entries, slacks = self.chain.tables(part.repeat(len(settings), 0), np.tile(settings, (len(part), 1)))
            yield entries.reshape(len(part), len(settings), -1), slacks.reshape(len(part), len(settings), -1)

    def _sensor_slacks(self, channel: EmissionColumn, points: Floats) -> Floats:
        cases = channel.probes
        parameters = self.chain.scope.parameters(points[:, None], channel.covariates[cases])
        slacks = channel.sensor.slacks(parameters, channel.times[cases])
        return np.hstack([np.empty((len(points), 0)), *(np.broadcast_to(x, (len(points), len(cases))) for x in slacks)])

    def _sensed(self, fitted: Floats) -> tuple[Floats, Floats, Floats]:
        """[row, state]: the log-likelihood of the readings; each row's peak; and the likelihood over that peak."""
        if self._readings is None or any(any(channel.follows) for channel in self.channels):
            with np.errstate(invalid="ignore"):
                logs: Any = sum(channel.by_row(channel.table(fitted)) for channel in self.channels)
                peaks = logs.max(axis=1)
                self._readings = logs, peaks, np.exp(logs - np.maximum(peaks, -1e300)[:, None])
        return self._readings

    def _dense(self, entries: Floats) -> Floats:
        matrix = np.zeros((self.chain.size, self.chain.size))
        matrix[self._ends] = entries
        return matrix

    def _motion(self, u: Floats, pace: Floats) -> forward_backward.TransitionModel | None:
        setting, size, stepped = self.schedule.before, self.chain.size, bool(self.chain.step)
        gaps = self.schedule.gaps * pace[setting]
        if gaps.max() > _LONGEST:
            return None
        whole = np.where(gaps > forward_backward.LONG, gaps, 0).astype(np.int64)
        climbers, rungs = np.unique(setting[whole > 0]), int(whole.max()).bit_length()
        if len(climbers) * rungs * size**2 > MAX_CELLS:
            return None
        ladder, matrices = np.zeros(len(u), dtype=np.int64), np.zeros((max(1, len(climbers)), rungs, size, size))
        for i, climber in enumerate(climbers):
            ladder[climber], matrices[i] = i, expm.dyadic_powers(self._dense(u[climber]), stepped, rungs)
        sources, targets = (ends.astype(np.uint32) for ends in self._ends)
        return forward_backward.TransitionModel(
            stepped, sources, targets, u, matrices, ladder, setting, whole, gaps - whole
        )

    def _impossible(self, sweep: ForwardPass) -> InputError:
        data, rows = self.data, np.flatnonzero(sweep.terms == -np.inf)
        row = int(rows[0])
        given = {name: column[row] for name, column in data.sensors.items() if not np.isnan(column[row])}
        tables = {channel.sensor.name: channel.by_row(channel.table(sweep.fitted))[row] for channel in self.channels}
        if never := [name for name in given if tables[name].max() == -np.inf]:
            given, reason = {never[0]: given[never[0]]}, "in every marking"
        elif sweep.logs[row].max() == -np.inf:
            reason = "together, in every marking"
        else:
            reason = f"at time {data.times[row]:g}: no marking that could give it is within reach"
            if row not in data.starts:
                likely = self.chain.label(self.chain.tokens[sweep.filtered[row - 1].argmax()])
                reason += f" after row {data.rows[row - 1]}, where the likeliest is {likely}"
        shown = " and ".join(f"{name} = {value:g}" for name, value in given.items())
        advice = "Correct the reading, or let the sensor's formula allow for it."
        return data.error(row, f"the net makes {shown} impossible {reason}. {advice}")


def _spread(rows: Floats) -> Ints:
    """The positions of a few different rows: each column's extremes, and others evenly in between."""
    examples = np.unique(distinct(rows)[1], return_index=True)[1]
    if len(examples) <= _PROBES:
        return examples
    even = examples[np.linspace(0, len(examples) - 1, _PROBES).astype(int)]
    return np.unique(np.concatenate([even, rows.argmin(axis=0), rows.argmax(axis=0)]))
