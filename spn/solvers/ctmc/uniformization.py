"""Constant rates over time: repeated squaring for small chains, however stiff, and uniformisation for large ones."""

import math
from typing import Any

import numpy as np
from scipy import sparse
from scipy.special import exprel, gammaln, xlogy

from ...errors import Unsolvable
from ...results import Floats
from ...statespace.vanishing import TangibleGraph
from ..job import ROUNDING, Rewards, SolverJob, TransientSolution
from .kolmogorov import forward_equations, implicit_cost

_MAX_DENSE = 4000  # states
_TERMS = 32  # of the series for one step
_TAIL = 1e-30  # the probability that the series leave out
# Costs are rough seconds on one core. They only choose the method, so results do not depend on the machine.
_LONGEST, _TRIAL = 900.0, 15.0


def constant_rates(graph: TangibleGraph, probe: Rewards, times: Floats, job: SolverJob) -> TransientSolution:
    chain = _Chain(graph, probe, job)
    size, horizon = graph.size, float(times[-1])
    if not chain.pace * horizon < 1e200:
        raise Unsolvable("its rates are too large for this horizon.")
    steps = _last_step(chain.pace * horizon)
    each = 6e-6 + 1.5e-9 * chain.step.nnz + 2e-10 * (chain.points.size + chain.areas.size)
    levels = math.log2(2 + chain.pace * horizon)
    squaring = levels * size**2 * (size + len(times)) / 1e10 + _TERMS * size * chain.step.nnz / 1e9
    other = squaring if size <= _MAX_DENSE else math.inf
    if min(other, steps * each) > 2:
        other = min(other, implicit_cost(graph.rates))
    if steps * each <= min(other, _LONGEST):
        return chain.uniformise(times, steps) or chain.square(times)
    # The chain may settle long before the horizon.
    if other > 0.5 and (settled := chain.uniformise(times, int(min(other / 5, _TRIAL) / each))):
        return settled
    if other > _LONGEST:
        raise Unsolvable(
            f"its {size:,} markings are too many for a horizon that is {chain.pace * horizon:.1e} times "
            "its shortest mean stay. Immediate transitions in place of the fastest ones would help."
        )
    return chain.square(times) if other == squaring else forward_equations(graph, probe, times, job)


def _last_step(mean: Any) -> Any:
    """A Poisson count passes this with a probability below _TAIL."""
    return np.floor(mean + 12 * np.sqrt(mean) + 40)


def _poisson(counts: Floats, means: Floats) -> Floats:
    """[mean, count]"""
    weights: Floats = np.exp(xlogy(counts, means[:, None]) - means[:, None] - gammaln(counts + 1))
    return weights


class _Chain:
    """The chain as seen at the ticks of a Poisson process that is faster than any state is left."""

    def __init__(self, graph: TangibleGraph, probe: Rewards, job: SolverJob) -> None:
        self.rates, self.initial, self.job = graph.rates, graph.initial, job
        self.leaving = self.rates.sum(axis=1)
        self.pace = 1.02 * float(self.leaving.max()) or 1.0
        self.step = (self.rates / self.pace + sparse.diags_array(1 - self.leaving / self.pace)).T.tocsr()
        self.points = probe.points
        self.areas = sparse.vstack([sparse.csr_array(probe.areas), (graph.by_source(graph.rate) @ graph.firings).T])
        self.areas = self.areas.tocsr()

    def square(self, times: Floats) -> TransientSolution:
        """Each time is a sum of powers of two and a short rest. Only sums of positive terms occur."""
        span = 2.0 ** math.floor(-math.log2(self.pace))
        counts, rest = np.divmod(times, span)
        ticks, step = np.arange(_TERMS + 1.0), self.step.toarray() if len(self.initial) < 100 else self.step
        visits = [self.initial]
        for _ in range(_TERMS):
            visits.append(step @ visits[-1])
        weights, seen = _poisson(ticks, self.pace * rest), np.array(visits)
        state = weights @ seen
        area = weights[:, 1:] @ (self.areas @ seen[:-1].cumsum(axis=0).T).T / self.pace

        weights = _poisson(ticks, np.array([self.pace * span]))[0]
        beyond = np.r_[weights[:0:-1].cumsum()[::-1], 0.0] / self.pace
        leap, rows, back = np.zeros(step.shape), self.areas.T.toarray(), step.T
        gain, diagonal = np.zeros_like(rows), np.diag_indices(len(rows))
        for k in range(_TERMS, -1, -1):
            leap, gain = back @ leap, back @ gain + beyond[k] * rows
            leap[diagonal] += weights[k]
        levels = int(counts[-1]).bit_length()
        for level in range(levels):
            self.job.report(level / levels, f"Solving {len(rows):,} markings")
            if level:
                leap, gain = leap @ leap, gain + leap @ gain
            leap[leap < 1e-150] = 0  # subnormal products are slow
            leap /= leap.sum(axis=1, keepdims=True)
            counts, odd = np.divmod(counts, 2)
            area[odd > 0] += state[odd > 0] @ gain
            state[odd > 0] = state[odd > 0] @ leap
        value = np.vstack([self.points @ state.T, area.T])
        return TransientSolution(value, value * ROUNDING * 64 * (levels + 4) + _TAIL * (times > 0), "repeated squaring")

    def uniformise(self, times: Floats, most: int) -> TransientSolution | None:
        """None if that takes more than `most` steps."""
        size, first = len(self.initial), self.points.shape[0]
        block = np.empty((int(np.clip(4_000_000 // size, 8, 128)), size))
        means = self.pace * times
        lasts = _last_step(means)
        firsts = means - 12 * np.sqrt(means)
        sums, mass = np.zeros((first + self.areas.shape[0], len(times))), np.zeros(len(times))
        state, passed, done = self.initial, np.zeros((self.areas.shape[0], 1)), 0
        while done <= lasts[-1]:
            if done > most:
                return None
            self.job.report(done / lasts[-1], f"Solving {size:,} markings")
            for row in block:
                row[:] = state
                state = self.step @ state
            state[state < 1e-200] = 0
            running = np.hstack([passed, self.areas @ block.T / self.pace]).cumsum(axis=1)
            seen, passed = np.vstack([self.points @ block.T, running[:, :-1]]), running[:, -1:]
            near = slice(lasts.searchsorted(done), np.count_nonzero(firsts < done + len(block)))
            weights = _poisson(np.arange(done, done + len(block), dtype=float), means[near])
            sums[:, near] += seen @ weights.T
            mass[near] += weights.sum(axis=1)
            done += len(block)
            if done < lasts[-1] / 2 and (drift := self._drift(block[-1], state, lasts[-1])) is not None:
                later = lasts >= done
                rest, weight = self._settled(state, passed[:, 0], done, means[later])
                sums[:, later] += rest
                mass[later] += weight
                value = sums / mass
                return TransientSolution(
                    value, value * (drift + 8 * ROUNDING * done) + _TAIL, "uniformisation, until settled"
                )
        value = sums / mass
        return TransientSolution(value, value * 8 * ROUNDING * (means + 50) + _TAIL * (times > 0), "uniformisation")

    def _drift(self, before: Floats, after: Floats, steps: float) -> float | None:
        """Once one step only scales the states that can be left, so do all later steps. This bounds the error of that.

        None while the shape still changes.
        """
        live = (self.leaving > 0) & (np.maximum(before, after) > 1e-150)
        if not before[live].all():
            return None
        ratio = after[live] / before[live]
        spread = float(np.ptp(ratio)) if live.any() else 0.0
        if spread * steps <= self.job.tolerance / 100:
            return spread * steps
        # Rounding leaves no more to gain, unless a slow leak between live states hides in it.
        weakest = self.rates.data.min() / self.pace
        return None if spread > 16 * ROUNDING or spread > weakest * self.job.tolerance else spread / weakest

    def _settled(self, state: Floats, passed: Floats, done: int, means: Floats) -> tuple[Floats, Floats]:
        """The terms from step `done` on, with their weight: the live states decay geometrically into the others."""
        ends = self.leaving == 0
        live, ended = np.where(ends, 0.0, state), np.where(ends, state, 0.0)
        inflow = (live @ self.rates) * ends / self.pace
        decay = -math.log1p(-inflow.sum() / live.sum()) if live.any() else 0.0
        moments = np.zeros((5, len(means)))
        for k, mean in enumerate(means):
            # The terms are smooth in the count, so a wide Poisson distribution needs only some of them.
            low, stride = max(done, math.floor(mean - 12 * math.sqrt(mean))), 1.0
            if low > done:
                stride = max(1.0, math.floor(math.sqrt(mean) / 4))
            counts = np.arange(low, _last_step(mean) + 1, stride) if mean < 1e9 else np.array([mean])
            weights = _poisson(counts, means[k : k + 1])[0] * stride if mean < 1e9 else np.ones(1)
            n = counts - done
            held = n * exprel(-decay * n) / exprel(-decay)  # the sum of the first n powers
            lost = -math.expm1(-decay)
            series = n * (n - 1) / 2 * (1 - lost * (n - 2) / 3 * (1 - lost * (n - 3) / 4))
            gathered = np.where(lost * n < 1e-3, series, (n - held) / max(lost, 1e-300))
            moments[:, k] = np.array([np.ones(len(n)), np.exp(-decay * n), held, n, gathered]) @ weights
        parts = np.array([ended, live, inflow]).T
        points = self.points @ parts @ moments[:3]
        areas = self.areas @ parts @ moments[[3, 2, 4]] / self.pace + np.outer(passed, moments[0])
        return np.vstack([points, areas]), moments[0]
