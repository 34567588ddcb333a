"""Sums over independent runs of what each, with its copies, adds to the estimate."""

from dataclasses import dataclass

import numpy as np

from ...results import Estimate, Floats
from ..estimators import Z, mean
from ..runtime.extended_abi import HOLDS, REACHED
from ..sequences import SequenceWeights
from ..steady_state.averages import NEGLIGIBLE, SPANS, Moments, drifts
from .splitting import BatchResult, RareEventProblem


@dataclass(eq=False)
class Scores:
    values: Moments  # at each output time
    drift: Moments  # of long runs
    powers: Floats  # the sums of the first four powers of the last value
    entries: float
    work: int
    ways: SequenceWeights

    @classmethod
    def of(cls, problem: RareEventProblem, harvest: BatchResult) -> "Scores":
        values, drift = harvest.scores, np.zeros((len(harvest.scores), 0))
        if problem.length:
            windows = values[:, 1:] / (SPANS * problem.length)
            values, drift = windows[:, 1:].mean(axis=1, keepdims=True), drifts(windows)
        elif problem.target.kind != HOLDS:
            values = values.cumsum(axis=1)
            if problem.target.averaged:
                values /= np.where(problem.times > 0, problem.times, np.inf)
        last = values[:, -1]
        last = last[last > 0]
        powers = np.array([(last**k).sum() for k in range(1, 5)])
        return cls(Moments.of(values), Moments.of(drift), powers, harvest.entries, harvest.work, harvest.ways)

    def add(self, other: "Scores") -> None:
        self.values, self.drift = self.values + other.values, self.drift + other.drift
        self.powers, self.entries = self.powers + other.powers, self.entries + other.entries
        self.work += other.work
        self.ways.add(other.ways)

    @property
    def runs(self) -> int:
        return self.values.count

    @property
    def effective_size(self) -> float:
        """How many runs of equal score would be as good (Kish)."""
        return float(self.powers[0] ** 2 / self.powers[1]) if self.powers[1] else 0.0

    @property
    def drifts(self) -> bool:
        """It is asked after each batch, so the test is a strict one."""
        return bool(
            (self.drift.differs_from_zero(20) & (np.abs(self.drift.mean) > NEGLIGIBLE * self.values.mean)).any()
        )

    @property
    def unsteadiness(self) -> float:
        """The squared relative error of the variance itself: near 1 when one run makes up all of that."""
        centre, scatter = float(self.values.mean[-1]), float(self.values.scatter[-1])
        if scatter <= 1e-6 * self.powers[1]:
            return 0.0
        first, second, third, fourth = self.powers
        moment = fourth - 4 * centre * third + 6 * centre**2 * second - 3 * centre**3 * first
        return float(moment / scatter**2)

    def estimate(self, problem: RareEventProblem, highest: Floats) -> Estimate:
        """`highest` is what the target is when it always holds. Where no run scored, that bounds the interval."""
        value, sd, runs = self.values.mean, self.values.sd, self.runs
        typical = np.divide(sd**2, value, out=np.zeros_like(value), where=value > 0)  # of the runs that do score
        found = mean(value, sd, runs, np.where(sd > 0, typical, value * (value < highest)), 0.0)
        unit = np.where(np.isfinite(highest), highest, 1.0)
        high = np.where(value > 0, found.high, unit * min(Z * Z / runs, 1.0))
        if problem.target.kind == REACHED:
            high = np.minimum.accumulate(high[::-1])[::-1]
        value = np.minimum(value, highest)
        return Estimate(value, found.stderr, np.minimum(found.low, value), np.clip(high, value, highest))
