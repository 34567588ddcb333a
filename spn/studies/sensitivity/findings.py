"""Checks a polynomial surrogate where its design did not go, and replaces its figures where it fails."""

import numpy as np

from ...results import Flags
from . import pce
from .evaluation import Evaluator
from .germs import InputTransform
from .piecewise import Figures, fit_piecewise
from .results import TRUSTED_ERROR
from .surrogate import Surrogate
from .tails import Branches, WideSample, check_points

FAINT = 1e-3  # of a curve's peak
_WORTH_REFITTING = 0.01  # of the variance, missed at the check points
_LIKELY = 1e-4  # A region of this probability in which the model fails is worth a warning.
_FOREMOST = 3


class Findings:
    """The figures of all outputs. They are those of the polynomial until `check` has been called."""

    def __init__(self, surrogate: Surrogate, transform: InputTransform, times: int, minor: Flags) -> None:
        """`minor` flags the simulated outputs that are beside the point."""
        self.minor = minor
        self.surrogate, self.transform, self.times, expansion = surrogate, transform, times, surrogate.expansion
        self.resolved = surrogate.resolved
        good = self.resolved & (expansion.error <= TRUSTED_ERROR)  # It then knows the moments better than the sample.
        mean = np.where(good, expansion.coefficients[0], surrogate.mean)
        sd = np.where(good, np.sqrt((expansion.coefficients[1:] ** 2).sum(axis=0)), surrogate.sd)
        error, sd = np.where(self.resolved, expansion.error, 0.0), np.where(surrogate.constant, 0.0, sd)
        self.figures = Figures(*expansion.indices([*transform.groups.values()]), error, mean, sd)
        self.causes = np.full(len(mean), "", dtype=object)  # where the check found most of an output's error
        self.refitted = np.zeros(len(mean), bool)
        self.has_tried_pieces = False
        self.unchecked = ""  # the likeliest region in which the model failed

    @property
    def faint(self) -> Flags:
        size = np.nan_to_num(np.abs(self.figures.mean) + self.figures.sd).reshape(-1, self.times)
        return (size < FAINT * size.max(axis=1, keepdims=True)).ravel()

    @property
    def rough(self) -> Flags:
        """Flag the minor outputs whose error is mostly sampling noise, which no surrogate can predict."""
        return self.minor & (2 * self.surrogate.noise**2 > self.figures.error * self.figures.sd**2)

    def check(self, evaluate: Evaluator, seed: int, refit: bool) -> None:
        """`evaluate` must allow the model to fail."""
        surrogate, branches, error = self.surrogate, Branches(self.transform), self.figures.error
        points = check_points(branches, surrogate.germs, seed)
        outputs = evaluate(points.germs, len(points.germs))
        noise = np.nan_to_num([evaluate.errors[point] for point in evaluate.points(points.germs)]) + surrogate.noise
        terms = pce.design_matrix(self.transform.families, surrogate.expansion.terms, points.germs)
        with np.errstate(all="ignore"):
            slack = 3 * noise + 1e-10 * np.abs(outputs)
            misses = np.maximum(np.abs(terms @ surrogate.expansion.coefficients - outputs) - slack, 0)
            parts = points.mass[:, None] * np.nan_to_num(misses, posinf=0.0) ** 2 * surrogate.finite
            shares = np.nan_to_num(parts / (np.maximum(surrogate.sd, surrogate.noise) ** 2 + parts.sum(axis=0)))
        failed = np.isnan(outputs).all(axis=1) * points.mass
        self.unchecked = points.causes[failed.argmax()] if failed.max() >= _LIKELY and surrogate.finite.any() else ""
        blind = shares.sum(axis=0) > np.maximum(error, _WORTH_REFITTING)
        self.causes[blind] = [points.causes[i] for i in shares[:, blind].argmax(axis=0)]
        np.maximum(error, shares.sum(axis=0), out=error)
        poor = (error > TRUSTED_ERROR) & ~self.rough
        if refit and (blind | (poor & ~self.faint)).any():
            blame = np.bincount(points.tail + 1, shares[:, blind | poor].max(axis=1))[1:]
            foremost = [germ for germ in np.argsort(-blame)[:_FOREMOST].tolist() if blame[germ] > _WORTH_REFITTING]
            self._refit(WideSample(branches, seed, foremost), evaluate, blind | poor)

    def _refit(self, sample: WideSample, evaluate: Evaluator, wanted: Flags) -> None:
        self.has_tried_pieces, chosen = True, np.flatnonzero(wanted)
        if (figures := fit_piecewise(sample, evaluate, chosen)) is not None:
            better = (figures.error < self.figures.error[chosen]) & (figures.sd > self.surrogate.noise[chosen])
            self.refitted[chosen[better]] = self.resolved[chosen[better]] = True
            for own, other in zip(self.figures, figures, strict=True):
                own[..., chosen[better]] = other[..., better]
