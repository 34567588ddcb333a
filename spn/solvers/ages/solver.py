"""The enriched chain over time and in the long run, for ever shorter steps."""

import math
from contextlib import suppress
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from ...errors import Unsolvable
from ...results import Floats, Ints
from ...statespace.vanishing import without_diagonal
from ..clocked.dates import Timetable
from ..clocked.graph import ClockedGraph
from ..clocked.long_run import LongRun
from ..ctmc.steady_state import limit
from ..job import Rewards, SolverJob, TransientSolution, out_of_tolerance
from .chain import EnrichedChain
from .steps import BUDGET, LEAST, QUICK, StepSequence

_AHEAD = 3  # steps beyond the last output time
_EARLY = 6  # An output time within this many steps of the start gets shorter ones.


def _kinds(timetable: Timetable, step: float, count: int) -> list[int]:
    """Return the kind of date at the end of each step."""
    kinds = [0] * count
    for date, kind in zip(*timetable.between(0.0, (count + 0.25) * step), strict=True):
        kinds[round(date / step) - 1] = kind
    return kinds


class _March(NamedTuple):
    """The arrays are [step, state or move]."""

    held: Floats  # the probabilities at its start
    spent: Floats  # the mean times within it
    before: Floats  # the mean firings up to its start
    flow: Floats  # those within it
    ties: float  # of fixed delays, in all steps

    def rows(self, graph: ClockedGraph, rewards: Rewards, step: float) -> tuple[Floats, Floats]:
        """Return the rows of a solution as means over each step, and at the start of each."""
        gains, counted = rewards.areas @ self.spent.T, graph.firings.T
        areas, firings = np.c_[np.zeros(len(gains)), gains[:, :-1].cumsum(axis=1)], counted @ self.before.T
        means = rewards.points @ self.spent.T / step, areas + gains / 2, firings + counted @ self.flow.T / 2
        return np.vstack(means), np.vstack([rewards.points @ self.held.T, areas, firings])


def enriched_transient(
    graph: ClockedGraph, rewards: Rewards, times: Floats, job: SolverJob, budget: float = BUDGET
) -> TransientSolution:
    steps, levels, ties, points = StepSequence(graph, times, job, budget), [], [], rewards.points.shape[0]
    for step, tail in steps:
        count = math.floor(times[-1] / step + 1e-9) + _AHEAD
        if (key := (step, tail, count)) not in graph.solved:
            chain = EnrichedChain(graph, steps.lifetimes, step, tail, job)
            graph.solved[key] = _march(chain, _kinds(steps.timetable, step, count))
        means, starts = graph.solved[key].rows(graph, rewards, step)
        levels.append(_read(means, starts, times / step))
        ties.append(graph.solved[key].ties)
        if len(levels) < LEAST:
            continue
        (value, sharp), (error, sharp_error) = steps.extrapolate(levels)
        # A marking that a fixed delay enters just at an output time may be left again within the step.
        blur = np.abs(sharp - levels[-1][1]) + sharp_error
        jumps = np.abs(sharp - value) > blur
        value, error = np.where(jumps, sharp, value), np.where(jumps, blur, error)
        error[:, np.abs(times / steps.first - np.rint(times / steps.first)) > 1e-9] *= 3  # These converge unevenly.
        value[:, times == 0], error[:, times == 0] = 0, 0
        value[:points, times == 0] = (rewards.points @ graph.initial)[:, None]
        error += 1e-10 * np.abs(value) * (times > 0)
        if steps.is_done(value, error):
            break
    steps.check_ties(ties)
    early = (times > 0) & (times < min(_EARLY * step, times[-1] / 4))
    if out_of_tolerance(value, error, max(job.tolerance, 1e-3))[:, early].any():
        with suppress(Unsolvable):
            value[:, early], error[:, early], _ = enriched_transient(graph, rewards, times[early], job, QUICK)
    return TransientSolution(np.maximum(value, 0), error, "enrichment by the ages of clocks")


def _march(chain: EnrichedChain, kinds: list[int]) -> _March:
    graph, cells = chain.graph, chain.initial
    ticks = {kind: sparse.vstack(chain.tick(kind), format="csr") for kind in set(kinds)}
    held, fired = np.empty((len(kinds), graph.size)), np.empty((len(kinds), len(graph.source) + 1))
    for k, kind in enumerate(kinds):
        if k % 32 == 0:
            chain.job.report(k / len(kinds), f"Enriching at step {chain.step:.3g}")
            cells[cells < 1e-150] = 0  # subnormal products are slow
        held[k] = chain.states(cells)
        found = ticks[kind] @ (chain.spread @ (chain.gather @ cells))
        cells, fired[k] = found[: chain.size], found[chain.size :]
    spent = held @ chain.area
    flow = spent @ (chain.flow_rates + graph.by_source(np.nan_to_num(graph.rate)))
    before = np.vstack([chain.initial_flow, (flow + fired[:, :-1])[:-1]]).cumsum(axis=0)
    return _March(held, spent, before, flow, float(fired[:, -1].sum()))


def _read(means: Floats, starts: Floats, at: Floats) -> Floats:
    """Return two readings at these numbers of steps. The second is the start of a step, where the time is one.

    The first is a parabola with the means of three steps: of those that follow the time or, within a step, of the
    smoothest three around it (Harten, Engquist, Osher and Chakravarthy 1987, J. Comput. Phys. 71).
    """
    cell = np.floor(at + 1e-9).astype(int)
    is_start, middles = at - cell < 1e-9, np.maximum(cell + np.array([[1], [0], [-1]]), 1)
    before, middle, after = means[:, middles - 1], means[:, middles], means[:, middles + 1]
    bend, x = before - 2 * middle + after, at - middles - 0.5
    parabolas = middle + (after - before) / 2 * x + bend / 2 * (x**2 - 1 / 12)
    best = np.where(is_start, 0, (np.abs(bend) * np.array([[2.0], [1.0], [2.0]])).argmin(axis=1))
    smooth = np.take_along_axis(parabolas, best[:, None], axis=1)[:, 0]
    return np.array([smooth, np.where(is_start, starts[:, cell], smooth)])


def enriched_limit(graph: ClockedGraph, job: SolverJob) -> LongRun:
    steps, levels, ties, size = StepSequence(graph, None, job), [], [], graph.size
    for step, tail in steps:
        found, doubt = _limit(EnrichedChain(graph, steps.lifetimes, step, tail, job), steps.timetable)
        levels.append(found[:, :-1])
        ties.append(found[1, -1] or found[0, -1])
        if len(levels) >= LEAST:
            value, error = steps.extrapolate(levels)
            # What occurs at all must not be extrapolated away.
            value, error = np.maximum(value, 1e-6 * levels[-1]), error + 30 * doubt[:, :-1] + 1e-10 * np.abs(value)
            value[levels[-1] == 0] = 0
            ends = np.r_[graph.stopped | graph.truncated, graph.slot < 0]
            if steps.is_done(*(np.array([each[0] * ~ends * (levels[-1][1] == 0), each[1]]) for each in (value, error))):
                break
    steps.check_ties(ties)
    return LongRun(value[:, :size], value[:, size:], error[:, :size], error[:, size:])


def _limit(chain: EnrichedChain, timetable: Timetable) -> Floats:
    """Return the arrays of a `LongRun` side by side, with the ties as a last flow, and their errors.

    The nodes are the cells and their sums, once for each step of the calendars' cycle, and one node to start from.
    """
    step, size = chain.step, chain.size
    lead, cycle = (
        (math.ceil(timetable.start / step - 1e-9), round(timetable.period / step)) if timetable.calendars else (0, 1)
    )
    kinds, width = _kinds(timetable, step, lead + cycle), size + chain.gather.shape[0]
    count, phases = len(kinds), np.arange(len(kinds))
    following, own = np.r_[phases[1:], lead], {kind: np.array([k == kind for k in kinds]) for kind in set(kinds)}

    def placed(block: sparse.csr_array, row: int, column: int, sources: Ints, targets: Ints) -> sparse.coo_array:
        entries = block.T.tocoo()
        ends = (
            (sources[:, None] * width + row + entries.row).ravel(),
            (targets[:, None] * width + column + entries.col).ravel(),
        )
        return sparse.coo_array((np.tile(entries.data, len(sources)), ends), shape=(count * width + 1,) * 2)

    jumps = placed(chain.gather, 0, size, phases, phases).tocsr()
    jumps += placed(sparse.csr_array(chain.initial[:, None]), count * width, 0, phases[:1], phases[:1])
    for kind, flags in own.items():
        jumps += placed(chain.tick(kind)[0] @ chain.spread, size, 0, phases[flags], following[flags])
    jumps.eliminate_zeros()
    order = breadth_first_order(jumps, count * width, return_predecessors=False)[1:]  # It suits Gauss-Seidel too.
    initial = np.pad(chain.initial, (0, count * width - size))
    job = replace(chain.job, tolerance=max(chain.job.tolerance / 1e4, 1e-10))
    found = limit(without_diagonal(jumps[order][:, order]), initial[order], job)
    visits = np.zeros((4, count * width))
    visits[:, order] = [found.sojourn, 2 * found.probability / step, found.sojourn_error, 2 * found.error / step]
    visits = visits.reshape(4, count, width)
    time = chain.states(visits[..., :size].sum(axis=1)) @ chain.area
    flow = np.zeros((4, len(chain.graph.source) + 1))
    for kind, flags in own.items():
        flow += (chain.tick(kind)[1] @ (chain.spread @ visits[:, flags, size:].sum(axis=1).T)).T
    flow[:, :-1] += time @ chain.flow_rates
    flow[0, :-1] += chain.initial_flow
    return np.hstack([time, flow]).reshape(2, 2, -1)
