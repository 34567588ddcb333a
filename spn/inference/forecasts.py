"""Forecasts of a unit's states, its probability of failure and its remaining useful life (RUL)."""

import math
from functools import cached_property

import numpy as np
from scipy.linalg import expm
from scipy.sparse.csgraph import breadth_first_order

from ..results import Flags, Floats
from .emissions import Sensor
from .expm import squared
from .hmm import HiddenChain
from .results import RemainingLife

POINTS = 61
_FINEST = 2.0**-14  # of the shortest mean stay: how closely a quantile is bracketed in continuous time
_MAX_POWERS = 70
_SHARES = np.array([0.5, 0.05, 0.95])
_LEVELS = 2000  # equal shares of a reading's distribution
_MOST_CASES = 2000  # combinations of readings that a forecast averages over


class Forecaster:
    """The chain from a unit's last row on, while the covariates keep their values.

    A covariate that a sensor feeds cannot: the moves are averaged over the readings that each state gives. With a step,
    the first move still uses the last reading.
    """

    def __init__(self, chain: HiddenChain, fitted: Floats, setting: Floats, failed: Flags | None) -> None:
        self.step, self.size = chain.step, chain.size
        self.first = chain.matrix(chain.tables(fitted[None], setting[None])[0][0])[:-1]
        self.matrix = _averaged(chain, fitted, setting) if chain.eligible.fed else self.first
        self.failed = np.zeros(self.size, dtype=bool) if failed is None else failed

    def states(self, now: Floats, span: float, until_failure: bool = False) -> tuple[Floats, Floats]:
        """Return times from 0 to about `span`, and [time, state]. With `until_failure`, failed states absorb."""
        matrix, first = (self._stopped(each) if until_failure else each for each in (self.matrix, self.first))
        if self.step:
            steps = max(1, math.ceil(span / self.step - 1e-9))
            stride = math.ceil(steps / (POINTS - 1))
            times = np.arange(math.ceil(steps / stride) + 1, dtype=np.float64) * stride * self.step
            most = np.linalg.matrix_power(matrix, stride - 1)
            first, move = first @ most, matrix @ most
        else:
            times = np.linspace(0, span, POINTS)
            first = move = np.maximum(expm(matrix * times[1]), 0)
        rows = [now, now @ first]
        while len(rows) < len(times):
            rows.append(rows[-1] @ move)
        return times, np.array(rows) / np.sum(rows, axis=1, keepdims=True)

    def life(self, now: Floats) -> RemainingLife:
        already = min(1.0, float(now @ self.failed))
        ahead, spent = (now @ self._stopped(self.first), self.step) if self.step else (now, 0.0)
        possible = ahead > 0
        mean = spent * float(now @ ~self.failed) + float(ahead[possible] @ self._means[possible])
        quantiles = np.where(already >= _SHARES, 0.0, spent + self._quantiles(ahead)).tolist()
        return RemainingLife(mean, quantiles[0], quantiles[1], quantiles[2], already)

    def _stopped(self, matrix: Floats) -> Floats:
        return np.where(self.failed[:, None], np.eye(self.size) * bool(self.step), matrix)

    @cached_property
    def _means(self) -> Floats:
        """The mean time to failure (MTTF) from each state."""
        moves = self._stopped(self.matrix) * (1 - np.eye(self.size)) / (self.step or 1.0)
        endless = _reaching(moves, ~_reaching(moves, self.failed))
        means, open = np.where(endless, np.inf, 0.0), ~endless & ~self.failed
        system = (np.diag(moves.sum(axis=1)) - moves)[np.ix_(open, open)]
        means[open] = np.linalg.solve(system, np.ones(len(system)))
        return means

    @cached_property
    def _dyadic_powers(self) -> tuple[float, list[Floats]]:
        """A short time, and the transition matrices over 1, 2, 4... times it, up to where nothing more fails."""
        matrix = self._stopped(self.matrix)
        unit = self.step or _FINEST / (-matrix.min() or 1.0)
        powers = [matrix if self.step else np.maximum(expm(matrix * unit), 0)]
        mortal = _reaching(matrix > 0, self.failed) & ~self.failed
        while len(powers) < _MAX_POWERS and (powers[-1] @ mortal).max() > 1e-9:
            powers.append(squared(powers[-1]))
        return unit, powers

    def _quantiles(self, now: Floats) -> Floats:
        unit, powers = self._dyadic_powers
        rows, times = np.tile(now, (len(_SHARES), 1)), np.zeros(len(_SHARES))
        never = now @ powers[-1] @ self.failed < _SHARES
        for power in reversed(range(len(powers))):
            later = rows @ powers[power]
            short = later @ self.failed < _SHARES
            rows[short] = later[short]
            times += short * 2.0**power
        times = np.where(now @ self.failed >= _SHARES, 0.0, times + (1.0 if self.step else 0.5))
        return np.where(never, np.inf, times * unit)


def _reaching(moves: Floats | Flags, goal: Flags) -> Flags:
    """Return the states from which some path leads to the goal."""
    backwards = np.zeros((len(goal) + 1, len(goal) + 1), dtype=bool)
    backwards[:-1, :-1], backwards[-1, :-1] = moves.T > 0, goal
    return np.isin(np.arange(len(goal)), breadth_first_order(backwards, len(goal), return_predecessors=False))


def _averaged(chain: HiddenChain, fitted: Floats, setting: Floats) -> Floats:
    eligible, settings, shares = chain.eligible, setting[None], np.ones((1, chain.size))
    parameters = eligible.parameters(fitted, setting)
    for name in eligible.fed:
        values, own = _reading_shares(Sensor(name, chain), parameters, int(_MOST_CASES ** (1 / len(eligible.fed))))
        settings = np.repeat(settings, len(values), axis=0)
        settings[:, eligible.covariates.index(name)] = np.resize(values, len(settings))
        shares = (shares[:, None] * own).reshape(-1, chain.size)
    weights = np.column_stack([shares, np.zeros(len(shares))])[:, chain.sources]
    entries = np.where(weights > 0, chain.tables(fitted[None], settings)[0], 0.0)
    entries = np.where((chain.sources == chain.targets) & (not chain.step), entries, np.maximum(entries, 0))
    return chain.matrix((entries * weights).sum(axis=0))[:-1]


def _reading_shares(sensor: Sensor, parameters: list[float], most: int) -> tuple[Floats, Floats]:
    """Return readings, and [reading, state]: the share of the state's distribution that each stands for."""
    table = sensor.quantiles(parameters, 0.0, (np.arange(_LEVELS) + 0.5) / _LEVELS)
    if len(values := np.unique(table)) <= most:
        shares = np.exp(sensor.log_likelihood(values, parameters, 0.0))
        if np.allclose(shares.sum(axis=0), 1, atol=1e-3):
            return values, (shares / shares.sum(axis=0))[:, sensor.classes]
    parts = np.array_split(np.sort(table, axis=1), min(50, max(2, most // len(table))), axis=1)
    cases, index = np.unique(np.concatenate([part.mean(axis=1) for part in parts]), return_inverse=True)
    shares = np.zeros((len(cases), len(table)))
    sizes = np.repeat([part.shape[1] / _LEVELS for part in parts], len(table))
    np.add.at(shares, (index, np.resize(np.arange(len(table)), len(index))), sizes)
    return cases, shares[:, sensor.classes]
