"""The forward, backward and Viterbi passes, compiled.

A gap between rows is counted in applications of a sparse stochastic matrix U. With a time step that count is given. In
continuous time it is a Poisson variable (uniformisation), so no matrix exponential is formed, however irregular the
times. A long gap first climbs a ladder of dense matrices, each the square of the one before.
"""

from typing import Any, NamedTuple

import numpy as np
from numba import njit

LONG = 32.0  # applications of U, past which a gap takes the ladder
_TERMS = 400  # rows of working space: enough for a Poisson weight of mean LONG to vanish
_FEWEST_TERMS = 8
_ACCURACY = 1e-12  # of a row's probability
_TINY, _HUGE = 1e-280, 1e280

_OPTIONS: dict[str, Any] = {"cache": True, "nogil": True, "error_model": "numpy", "fastmath": {"reassoc", "contract"}}
_compiled = njit(**_OPTIONS)
_inner = njit(**_OPTIONS | {"_nrt": False, "no_cpython_wrapper": True})  # allocates nothing, so counts no references


class TransitionModel(NamedTuple):
    """How the state moves from one row to the next. A setting is one combination of the covariates' values."""

    stepped: bool
    sources: Any  # of U's entries
    targets: Any
    entries: Any  # [setting, entry]
    ladders: Any  # [ladder, rung, state, state]
    ladder: Any  # of each setting
    setting: Any  # of each row, in the gap before it
    whole: Any  # of each row: the part of its gap that the ladder covers
    rest: Any


@_inner
def _series(sources: Any, targets: Any, u: Any, stepped: bool, gap: float, weigh: Any, work: Any, out: Any) -> int:
    """Moves work[0] over the gap, into `out`. Leaves work[k] = work[0] U^k, and returns the last k."""
    size = len(out)
    weight = 0.0 if stepped and gap > 0 else np.exp(-gap)
    for i in range(size):
        out[i] = weight * work[0, i]
    k = 0
    while gap > 0 and k < _TERMS - 1:
        k += 1
        for i in range(size):
            work[k, i] = 0.0
        for e in range(len(u)):
            work[k, targets[e]] += work[k - 1, sources[e]] * u[e]
        if stepped and k < gap:
            continue
        weight = 1.0 if stepped else weight * gap / k
        reached = 0.0
        for i in range(size):
            out[i] += weight * work[k, i]
            reached += out[i] * weigh[i]
        if stepped or (k >= min(size, _FEWEST_TERMS) and k > gap and weight * gap <= _ACCURACY * reached * (k - gap)):
            break
    return k


@_inner
def _climb(ladder: Any, whole: int, start: Any, trail: Any) -> int:
    """Leaves in `trail` the vector before and after each rung that `whole` takes. Returns how many it takes."""
    size, taken, rung = len(start), 0, 0
    for i in range(size):
        trail[0, i] = start[i]
    while whole >> rung:
        if whole >> rung & 1:
            taken += 1
            for j in range(size):
                trail[taken, j] = 0.0
            for i in range(size):
                for j in range(size):
                    trail[taken, j] += trail[taken - 1, i] * ladder[rung, i, j]
        rung += 1
    return taken


@_inner
def _advance(m: TransitionModel, row: int, start: Any, weigh: Any, trail: Any, work: Any, out: Any) -> tuple[int, int]:
    setting = m.setting[row]
    rungs = _climb(m.ladders[m.ladder[setting]], m.whole[row], start, trail)
    for i in range(len(out)):
        work[0, i] = trail[rungs, i]
    return rungs, _series(m.sources, m.targets, m.entries[setting], m.stepped, m.rest[row], weigh, work, out)


@_compiled
def forward(m: TransitionModel, starts: Any, initial: Any, logs: Any, chances: Any, filtered: Any, terms: Any) -> None:
    """Fills `filtered`, and `terms` with each row's log-likelihood given the earlier rows.

    `logs` holds the log-likelihood of each row's readings by state, and `chances` comes as its exponential, scaled to a
    peak of 1; the pass rescales it by the row's own probability. A unit ends at its first impossible row.
    """
    size = filtered.shape[1]
    trail, work, ahead = np.empty((64, size)), np.empty((_TERMS, size)), np.empty(size)
    for unit in range(len(starts) - 1):
        for row in range(starts[unit], starts[unit + 1]):
            before = initial[m.setting[row]] if row == starts[unit] else filtered[row - 1]
            _advance(m, row, before, chances[row], trail, work, ahead)
            total = 0.0
            for i in range(size):
                total += ahead[i] * chances[row, i]
            if total < 1e-100:  # only states out of reach explain the readings well: scale by those within reach
                terms[row] = -np.inf
                for i in range(size):
                    if ahead[i] > 0 and logs[row, i] > terms[row]:
                        terms[row] = logs[row, i]
                if terms[row] == -np.inf:
                    break
                total = 0.0
                for i in range(size):
                    chances[row, i] = np.exp(logs[row, i] - terms[row]) if ahead[i] > 0 else 0.0
                    total += ahead[i] * chances[row, i]
            terms[row] += np.log(total)
            for i in range(size):
                chances[row, i] /= total
                share = ahead[i] * chances[row, i]
                filtered[row, i] = share if share > _TINY else 0.0


@_compiled
def backward(
    m: TransitionModel,
    starts: Any,
    initial: Any,
    chances: Any,
    filtered: Any,
    smoothed: Any,
    slopes: tuple[Any, Any, Any],
) -> None:
    """Fills `smoothed`, and adds to `slopes` the derivatives of the log-likelihood by U, the ladders and `initial`."""
    by_entry, by_rung, by_initial = slopes
    size, sources, targets = filtered.shape[1], m.sources, m.targets
    trail, work, ahead = np.empty((64, size)), np.empty((_TERMS, size)), np.empty(size)
    later, seen, sooner, weigh = np.empty(size), np.empty(size), np.empty(size), np.empty(size)
    weights = np.empty(_TERMS)
    for unit in range(len(starts) - 1):
        for i in range(size):
            later[i] = 1.0
        for row in range(starts[unit + 1] - 1, starts[unit] - 1, -1):
            setting, gap, peak = m.setting[row], m.rest[row], 0.0
            for i in range(size):
                smoothed[row, i] = filtered[row, i] * later[i]
                seen[i] = min(later[i] * chances[row, i], _HUGE)
                peak = max(peak, chances[row, i])
            for i in range(size):
                weigh[i] = chances[row, i] / peak
            before = initial[setting] if row == starts[unit] else filtered[row - 1]
            rungs, last = _advance(m, row, before, weigh, trail, work, ahead)
            weights[0] = 0.0 if m.stepped else np.exp(-gap)
            for k in range(1, last + 1):
                weights[k] = weights[k - 1] * gap / k
            if m.stepped:
                weights[last] = 1.0
            for i in range(size):
                later[i] = weights[last] * seen[i]
            for k in range(last - 1, -1, -1):
                for i in range(size):
                    sooner[i] = weights[k] * seen[i]
                for e in range(len(sources)):
                    onward = later[targets[e]]
                    by_entry[setting, e] += work[k, sources[e]] * onward
                    sooner[sources[e]] += m.entries[setting, e] * onward
                for i in range(size):
                    later[i] = sooner[i]
            ladder = m.ladder[setting]
            for rung in range(m.ladders.shape[1] - 1, -1, -1):
                if m.whole[row] >> rung & 1:
                    rungs -= 1
                    for i in range(size):
                        total = 0.0
                        for j in range(size):
                            by_rung[ladder, rung, i, j] += trail[rungs, i] * later[j]
                            total += m.ladders[ladder, rung, i, j] * later[j]
                        sooner[i] = total
                    for i in range(size):
                        later[i] = sooner[i]
        for i in range(size):
            by_initial[m.setting[starts[unit]], i] += later[i]


@_compiled
def viterbi(m: TransitionModel, first: int, initial: Any, logs: Any, path: Any) -> None:
    """The most likely states of the unit whose rows begin at `first`. `logs` and `path` cover that unit alone."""
    size = len(initial)
    trail, work, ahead = np.empty((64, size)), np.empty((_TERMS, size)), np.empty(size)
    weigh, start, matrix = np.full(size, 1e-12), np.zeros(size), np.empty((size, size))
    best, score, origin = np.empty(size), np.empty(size), np.zeros((len(path), size), np.int16)
    _advance(m, first, initial, weigh, trail, work, ahead)
    for j in range(size):
        score[j] = np.log(ahead[j]) + logs[0, j]
    for k in range(1, len(path)):
        row = first + k
        same = m.setting[row] == m.setting[row - 1] and m.whole[row] == m.whole[row - 1]
        if k == 1 or not same or m.rest[row] != m.rest[row - 1]:
            for i in range(size):
                start[i] = 1.0
                _advance(m, row, start, weigh, trail, work, ahead)
                start[i] = 0.0
                for j in range(size):
                    matrix[i, j] = np.log(ahead[j]) if ahead[j] > 0 else -np.inf
        for j in range(size):
            best[j] = -np.inf
            for i in range(size):
                if score[i] + matrix[i, j] > best[j]:
                    best[j], origin[k, j] = score[i] + matrix[i, j], i
        for j in range(size):
            score[j] = best[j] + logs[k, j]
    state = 0
    for j in range(size):
        if score[j] > score[state]:
            state = j
    for k in range(len(path) - 1, -1, -1):
        path[k] = state
        state = origin[k, state]
