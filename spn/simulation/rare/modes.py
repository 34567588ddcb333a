"""Finds the failure modes among the random parameters: each region of their far tails where the target is likely.

Tuning by cross-entropy alone follows the first mode that it meets. So a survey draws all parameters widely, and looks
for half-spaces of their normal scores in which the runs score far more than elsewhere. The modes that are known count
for little in the next survey, so that they do not hide fainter ones.
"""

from dataclasses import dataclass, replace

import numpy as np

from ...results import Floats
from ..driver import Driver
from .importance_sampling import SPREAD, ImportanceSampler
from .pilot import run_pilot
from .target import RareEventProblem

MOST_MODES = 200
_SURVEYS, _SURVEY_WORK, _MOST_WORK = 5, 5 * 10**6, 2 * 10**8
_RUNS, _RUNS_PER_PARAMETER, _MOST_CELLS = 3000, 500, 1 << 21
_CROWDED, _SPARSE = 0.2, 40  # The spread is narrowed if this share of runs score, and widened if so few runs do.
_NARROWEST = 1.5
_REACH = 0.75  # A mode covers the half-space that begins so far short of its centre.
_FEWEST = 5  # runs that make a mode
_CONTRAST = 4.0  # of its mean score to that of the rest
_SEEDS, _TURNS = 12, 4
_EDGES = np.arange(1.0, 4.01, 0.125)  # of the half-spaces, in spreads from the origin
_INWARDS = 0.85  # The likeliest point of a mode lies nearer to the origin than its widely drawn runs do.
_MISSED = 3000  # A run whose score would be so many times the estimate lies where the estimate hardly ever goes.


@dataclass(frozen=True, eq=False)
class ModeSurvey:
    sampler: ImportanceSampler  # with the modes that were found
    scores: Floats  # [run, parameter], of the widely drawn runs that reached the target
    outcomes: Floats  # what they scored, unweighted
    work: int

    def misses_modes(self, tuned: ImportanceSampler, estimate: float) -> bool:
        """Tell whether many of the runs that reached the target lie outside all the modes that are aimed at."""
        missed = np.count_nonzero(self.outcomes * tuned.shortfall(self.scores) > _MISSED * estimate)
        return bool(estimate > 0 and missed >= max(4 * _FEWEST, 0.05 * len(self.outcomes)))


def survey_modes(problem: RareEventProblem, sampler: ImportanceSampler, driver: Driver) -> ModeSurvey:
    count, spread, work = len(sampler.distributions), SPREAD, 0
    runs = min(_RUNS + _RUNS_PER_PARAMETER * count, _MOST_CELLS // count)
    hits: list[tuple[Floats, Floats]] = []
    for number in range(_SURVEYS):
        seed = int(np.random.SeedSequence([problem.seed, number]).generate_state(1)[0])
        pilot = run_pilot(replace(problem, seed=seed), replace(sampler, survey=spread), driver)
        outcomes, scores = pilot.sample(_SURVEY_WORK, runs)
        work, scored = work + pilot.work, outcomes > 0
        whole = outcomes[scored] / sampler.shortfall(scores[scored])
        hits.append((scores[scored], whole / (problem.length or 1.0)))
        radii = np.linalg.norm(sampler.centres, axis=1)
        fresh = (scores @ sampler.centres.T < radii * (radii - _REACH)).all(axis=1)
        found = find_modes(scores[fresh] / spread, outcomes[fresh], MOST_MODES - len(sampler.centres))
        sampler = sampler.with_modes(_INWARDS * spread * found)
        if not len(sampler.centres) and spread > _NARROWEST and _effective_size(outcomes) > _CROWDED * len(outcomes):
            spread *= 0.75
        elif not number and np.count_nonzero(scored) < _SPARSE:
            spread *= 1.4
        elif not len(found):
            break
        if work > _MOST_WORK:
            break
    return ModeSurvey(sampler, np.vstack([each[0] for each in hits]), np.concatenate([each[1] for each in hits]), work)


def find_modes(points: Floats, outcomes: Floats, most: int) -> Floats:
    """Return the centres of the half-spaces in which standard normal points score far more than the rest.

    Each is fitted as a step along one direction, as in projection pursuit regression (Friedman and Stuetzle, 1981,
    Journal of the American Statistical Association 76), and its points are then taken out.
    """
    count, centres = points.shape[1], list[Floats]()
    while len(centres) < most and len(scored := np.sort(outcomes[outcomes > 0])) >= _FEWEST:
        known, weights = len(centres), np.minimum(outcomes / scored[-min(len(scored), 4 * _FEWEST)], 1.0)
        best = np.argsort(-weights, kind="stable")[:_SEEDS]
        turned = [_turned(points, weights, start) for start in (weights @ points, *points[best])]
        directions = np.vstack([np.eye(count), -np.eye(count), *turned])
        gains = [_step(points @ direction, weights)[0] for direction in directions]
        for i in np.argsort(gains)[::-1][: most - known]:
            gain, edge = _step(along := points @ directions[i], weights)
            inside, clear = along > edge, along < edge - 0.3
            if gain <= 0.25 * max(gains) or _effective_size(weights[inside]) < _FEWEST:
                continue
            if weights[inside].mean() > _CONTRAST * weights[~inside].mean():
                centre = weights[inside] @ points[inside] / weights[inside].sum()
                centres.append(np.where(np.abs(centre) > 2 / np.sqrt(_effective_size(weights[inside])), centre, 0.0))
                points, outcomes, weights = points[clear], outcomes[clear], weights[clear]
        if len(centres) == known:
            break
    return np.reshape(centres, (len(centres), count))


def _step(along: Floats, weights: Floats) -> tuple[float, float]:
    """Return the most of the weights' scatter that a step up explains, and the edge at which it does."""
    beyond = along > _EDGES[0]
    cell = np.searchsorted(_EDGES, along[beyond]) - 1
    counts = np.bincount(cell, minlength=len(_EDGES))[::-1].cumsum()[::-1]
    sums = np.bincount(cell, weights[beyond] - weights.mean(), len(_EDGES))[::-1].cumsum()[::-1]
    gains = np.maximum(sums, 0) ** 2 / (counts + 2)
    return float(gains.max()), float(_EDGES[gains.argmax()])


def _turned(points: Floats, weights: Floats, direction: Floats) -> Floats:
    """Turn a direction towards the points that score beyond its edge."""
    for _ in range(_TURNS):
        along = points @ (direction / (np.linalg.norm(direction) or 1.0))
        near = along > _step(along, weights)[1] - 0.5
        direction = weights[near] @ points[near]
    return direction / (np.linalg.norm(direction) or 1.0)


def _effective_size(weights: Floats) -> float:
    weights = weights / weights.max() if weights.any() else weights
    return float(weights.sum() ** 2 / max(weights @ weights, 1.0))
