"""Importance sampling of the parameters that are drawn once per run, as normal scores.

The scores come from a mixture: as the net says, more widely spread, and shifted to where the target is likely. The
first part keeps every weight below 1 / `_PLAIN`.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...expr.distributions import DISTRIBUTIONS
from ...expr.tree import Draw, Var
from ...model import Model
from ...results import Floats
from .target import Cone

_PLAIN, _WIDE = 0.25, 0.1  # shares of the mixture
_SPREAD = 2.5


@dataclass(frozen=True, eq=False)
class Tilt:
    factors: tuple[int, ...] = ()
    distributions: tuple[Any, ...] = ()
    shift: Floats | None = None

    @classmethod
    def of(cls, model: Model, cone: Cone) -> "Tilt":
        """For the parameters that bear on the target and have a continuous distribution of their own."""
        found = {}
        for index in cone.positions("parameter"):
            value = model.factors[index].value
            if model.factors[index].changing or not isinstance(value, Draw) or DISTRIBUTIONS[value.name].discrete:
                continue
            if all(map(model.is_fixed, value.args)):
                with np.errstate(all="ignore"):
                    distribution = DISTRIBUTIONS[value.name].frozen(*(np.float64(model.number(a)) for a in value.args))
                    if 0 < np.diff(distribution.ppf([0.25, 0.75]))[0] < np.inf:
                        found[index] = distribution
        return cls(tuple(found), tuple(found.values()), np.zeros(len(found)))

    def applied_to(self, model: Model) -> Model:
        """The model in which these parameters keep the values that they are given."""
        factors = [
            replace(f, value=Var("parameter", i)) if i in self.factors else f for i, f in enumerate(model.factors)
        ]
        return replace(model, factors=tuple(factors))

    def draw(self, seed: int, batch: range) -> tuple[Floats, Floats, Floats]:
        """The normal scores and the values [run, parameter], and each run's weight."""
        if self.shift is None or not self.factors:
            return np.zeros((len(batch), 0)), np.zeros((len(batch), 0)), np.ones(len(batch))
        from scipy.special import ndtr

        random = np.random.default_rng([seed, batch.start])
        part, scores = random.random((len(batch), 1)), random.standard_normal((len(batch), len(self.factors)))
        scores = np.where(part < _PLAIN, scores, np.where(part < _PLAIN + _WIDE, _SPREAD * scores, scores + self.shift))
        with np.errstate(over="ignore"):
            wide = np.exp((scores**2).sum(axis=1) * (1 - _SPREAD**-2) / 2 - len(self.factors) * np.log(_SPREAD))
            shifted = np.exp(scores @ self.shift - self.shift @ self.shift / 2)
        values, tails = np.empty_like(scores), ndtr(-np.abs(scores))
        for i, distribution in enumerate(self.distributions):
            low = scores[:, i] < 0
            values[low, i], values[~low, i] = distribution.ppf(tails[low, i]), distribution.isf(tails[~low, i])
        return scores, values, 1 / (_PLAIN + _WIDE * wide + (1 - _PLAIN - _WIDE) * shifted)

    def refitted(self, scores: Floats, outcomes: Floats) -> "Tilt":
        """By cross-entropy: shifted to the mean of the scores, weighted by what their runs gave."""
        if not outcomes.any():
            return self
        shares = outcomes / outcomes.sum()
        centre = shares @ scores
        noise = np.sqrt(shares**2 @ (scores - centre) ** 2)
        return replace(self, shift=np.where(np.abs(centre) > 2 * noise, centre, 0.0))
