"""Readings drawn from a net, to try a fit on data whose truth is known."""

import threading
from collections.abc import Iterable
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from scipy.linalg import expm

from ..errors import InputError, RunError, Where, check_cancel
from ..expr.evaluate import Values, evaluate
from ..model.binding import bind
from ..net import Net
from ..notes import option
from ..reporting.tables import csv_text, write_text
from ..results import Floats, OnProgress, Progress
from ..run_settings import output_times, whole_number
from .eligibility import EligibleModel
from .emissions import Sensor, sampler
from .hmm import HiddenChain
from .schedule import check_step

DEFAULT_UNITS = 20
MAX_ROWS = 5_000_000
MAX_FIRINGS = 200_000  # of one transition in a simulated history


def synthetic_readings(
    net: Net,
    *,
    horizon: float | None = None,
    points: int | None = None,
    times: Iterable[float] | None = None,
    units: int = DEFAULT_UNITS,
    seed: int = 0,
    step: float | None = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> dict[str, Any]:
    """Return columns by name, as `spn.fit` takes them: every sensor of every unit, read at each output time.

    A net that can be fitted follows the chain that the fit assumes. Any other is simulated, and cannot have a `step`.
    """
    grid = output_times(net, horizon, points, times)[0]
    units = whole_number(units, "The number of units", 1, MAX_ROWS)
    check_step(step)
    bind(net)
    if not net.sensors:
        raise InputError("The net has no sensor, so there is nothing to read. Add one.")
    if units * len(grid) > MAX_ROWS:
        raise InputError(f"{units:,} units at {len(grid):,} times are more than {MAX_ROWS:,} rows. Ask for fewer.")
    synthesizer = _Synthesizer(grid, units, np.random.default_rng(seed), progress, cancel)
    fed = [name for name in net.sensors if name in net.parameters]
    try:
        chain = HiddenChain(EligibleModel(net, (), fed, net.sensors), step)
        if chain.eligible.clocked:
            raise InputError("Its rates are not constant.")
    except InputError:
        if step is not None:
            raise
        readings = synthesizer.by_simulation(net)
    else:
        readings = synthesizer.by_chain(chain)
    for name, column in readings.items():
        if not np.isfinite(column).all():
            reason = "some readings are not numbers. Look for a distribution with impossible arguments"
            raise RunError(f"Sensor '{name}': {reason}.", Where("sensor", name))
    labels = np.repeat([f"synthetic-{unit + 1}" for unit in range(units)], len(grid))
    return {"unit": labels, "time": np.tile(grid, units), **{name: readings[name].ravel() for name in net.sensors}}


@dataclass
class _Synthesizer:
    """Each way of drawing returns [unit, time] by sensor."""

    times: Floats
    units: int
    generator: np.random.Generator
    progress: OnProgress | None
    cancel: threading.Event | None

    def tell(self, fraction: float) -> None:
        check_cancel(self.cancel)
        if self.progress is not None:
            self.progress(Progress(fraction, "Drawing readings"))

    def by_chain(self, chain: HiddenChain) -> dict[str, Floats]:
        eligible, generator, shape = chain.eligible, self.generator, (self.units, len(self.times))
        sensors = {name: Sensor(name, chain) for name in eligible.sensors}
        own = eligible.model.values[[eligible.positions[name] for name in eligible.fed]]
        parameters = eligible.parameters(np.empty(0), own)

        @lru_cache(maxsize=max(4, 10**6 // chain.size**2))
        def edges(gap: float, setting: tuple[float, ...]) -> Floats:
            chain.check(np.empty(0), np.array([setting]))
            matrix = chain.matrix(chain.tables(np.empty((1, 0)), np.array([setting]))[0][0])
            move = np.linalg.matrix_power(matrix[:-1], int(gap)) if chain.step else expm(matrix[:-1] * gap)
            sums = np.cumsum(np.maximum(np.vstack([move, matrix[-1] @ move]), 0), axis=1)
            return sums / sums[:, -1:]

        states, now = np.empty(shape, dtype=np.int64), np.full(self.units, chain.size)
        readings, held = {name: np.empty(shape) for name in eligible.fed}, np.tile(own, (self.units, 1))
        for k, gap in enumerate(self.gaps(chain.step).tolist()):
            self.tell(k / len(self.times))
            ranks = generator.random(self.units)
            for unit, setting in enumerate(held.tolist()):
                now[unit] = edges(gap, tuple(setting))[now[unit]].searchsorted(ranks[unit], "right")
            states[:, k] = now
            for i, name in enumerate(eligible.fed):
                drawn = sensors[name].draw(now, parameters, np.full(self.units, self.times[k]), generator)
                readings[name][:, k] = held[:, i] = drawn
        for name in (name for name in sensors if name not in readings):
            readings[name] = sensors[name].draw(states.ravel(), parameters, np.tile(self.times, self.units), generator)
        return readings

    def gaps(self, step: float | None) -> Floats:
        if step is None:
            return np.diff(self.times, prepend=0.0)
        steps = np.rint(self.times / step)
        if len(off := self.times[np.abs(self.times / step - steps) > 1e-6]):
            advice = f"Change {option('points')} or {option('times')}."
            raise InputError(f"Time {off[0]:g} is no multiple of the step {step:g}. {advice}")
        return np.diff(steps, prepend=0.0)

    def by_simulation(self, net: Net) -> dict[str, Floats]:
        from ..simulation.runtime.loader import load_kernel
        from ..simulation.token_game import TokenGame

        load_kernel(self.progress, self.cancel)
        model, draw = bind(net), sampler(self.generator, 1)
        readings = {name: np.empty((self.units, len(self.times))) for name in model.sensors}
        for unit in range(self.units):
            game, fired = TokenGame(net, seed=int(self.generator.integers(10**9))), dict.fromkeys(net.transitions, 0)
            for k, time in enumerate(self.times.tolist()):
                self.tell((unit + k / len(self.times)) / self.units)
                while (firing := game.step(time)) is not None:
                    fired[firing.transition] += 1
                    self.tell((unit + k / len(self.times)) / self.units)
                    if fired[firing.transition] > MAX_FIRINGS:
                        raise RunError(f"'{firing.transition}' fired more than {MAX_FIRINGS:,} times in one history.")
                state = [list(table.values()) for table in (game.parameters, game.marking, fired)]
                values = Values(state[0], state[1], state[2], time, deadlock=float(not game.enabled()), draw=draw)
                for name, node in model.sensors.items():
                    readings[name][unit, k] = np.ravel(evaluate(node, values))[0]
        return readings


def save_readings(columns: dict[str, Any], path: str | Path) -> None:
    cells = [[_short(cell) for cell in column.tolist()] for column in columns.values()]
    write_text(path, csv_text(list(columns), zip(*cells, strict=True)))


def _short(cell: str | float) -> str | float:
    return int(cell) if isinstance(cell, float) and cell.is_integer() and abs(cell) < 1e15 else cell
