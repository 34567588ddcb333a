"""Draws the parameters that are fixed within a run by importance sampling, as normal scores.

The scores come from a defensive mixture (Hesterberg, 1995, Technometrics 37): as the net says, more widely spread, and
shifted to where the target is likely. The first part keeps every likelihood ratio below 1 / `_PLAIN`.
"""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from ...expr.distributions import DISTRIBUTIONS
from ...expr.random_variable import reparameterized
from ...expr.tree import Draw, Node, Op, Var, rewrite
from ...model import BoundParameter, Model
from ...results import Floats
from .target import ConeOfInfluence

_PLAIN, _WIDE = 0.25, 0.1  # shares of the mixture
_SPREAD = 2.5
_FARTHEST = 1e-15  # scipy finds some upper quantiles from 1 - p


def _distribution(model: Model, node: Node) -> Any:
    """Return the distribution of a draw whose arguments are fixed and leave it some spread, or else None."""
    if not isinstance(node, Draw) or not all(map(model.is_fixed, node.args)):
        return None
    lists = [arg for arg in node.args if isinstance(arg, Op) and arg.name == "list"]
    arguments: list[Any] = [[model.number(item) for item in each.args] for each in lists]
    try:
        with np.errstate(all="ignore"):
            frozen = DISTRIBUTIONS[node.name].frozen(*(arguments or [np.float64(model.number(a)) for a in node.args]))
            return frozen if 0 < frozen.isf(1e-12) - frozen.ppf(1e-12) < np.inf else None
    except ValueError:  # the plain draw will say what is wrong with it
        return None


@dataclass(frozen=True, eq=False)
class ImportanceSampler:
    model: Model  # in which each steered draw has become a further parameter, that keeps the value it is given
    distributions: tuple[Any, ...] = ()
    shift: Floats = field(default_factory=lambda: np.zeros(0))

    @classmethod
    def of(cls, model: Model, cone: ConeOfInfluence) -> "ImportanceSampler":
        """Steer the draws in the parameters that bear on the target."""
        parameters, distributions = list(model.parameters), []

        def steer(node: Node) -> Node | None:
            if (distribution := _distribution(model, node)) is None:
                # A formula of a standard draw can be steered even where its arguments are random.
                if isinstance(node, Draw) and not all(map(model.is_fixed, node.args)):
                    return (formula := reparameterized(node)) and rewrite(formula, steer)
                return None
            given = Var("parameter", len(parameters))
            distributions.append(distribution)
            parameters.append(BoundParameter("", given, redraw=False, assigned=False, fixed=False, changing=False))
            return given

        for index in cone.positions("parameter"):
            if not parameters[index].changing:
                parameters[index] = replace(parameters[index], value=rewrite(parameters[index].value, steer))
        values = np.append(model.values, np.full(len(distributions), np.nan))
        steered = replace(model, parameters=tuple(parameters), values=values)
        return cls(steered, tuple(distributions), np.zeros(len(distributions)))

    def draw(self, seed: int, batch: range) -> tuple[Floats, Floats, Floats]:
        """Return the normal scores and the values [run, parameter], and each run's likelihood ratio."""
        if not self.distributions:
            return np.zeros((len(batch), 0)), np.zeros((len(batch), 0)), np.ones(len(batch))
        from scipy.special import ndtr

        random = np.random.default_rng([seed, batch.start])
        part, scores = random.random((len(batch), 1)), random.standard_normal((len(batch), len(self.shift)))
        scores = np.where(part < _PLAIN, scores, np.where(part < _PLAIN + _WIDE, _SPREAD * scores, scores + self.shift))
        with np.errstate(over="ignore"):
            wide = np.exp((scores**2).sum(axis=1) * (1 - _SPREAD**-2) / 2 - len(self.shift) * np.log(_SPREAD))
            shifted = np.exp(scores @ self.shift - self.shift @ self.shift / 2)
        values, tails = np.empty_like(scores), np.maximum(ndtr(-np.abs(scores)), _FARTHEST)
        for i, distribution in enumerate(self.distributions):
            low = scores[:, i] < 0
            values[low, i], values[~low, i] = distribution.ppf(tails[low, i]), distribution.isf(tails[~low, i])
        return scores, values, 1 / np.minimum(_PLAIN + _WIDE * wide + (1 - _PLAIN - _WIDE) * shifted, 1e200)

    def refitted(self, scores: Floats, outcomes: Floats) -> "ImportanceSampler":
        """Shift to the weighted mean of the scores (Rubinstein and Kroese, The Cross-Entropy Method, 2004)."""
        if not outcomes.any():
            return self
        shares = outcomes / outcomes.sum()
        centre = shares @ scores
        noise = np.sqrt(shares**2 @ (scores - centre) ** 2)
        return replace(self, shift=np.where(np.abs(centre) > 2 * noise, centre, 0.0))
