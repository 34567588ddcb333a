"""`spn.enrich`: state-space enrichment (Li, Zio and Lin 2012, IEEE Trans. Reliability 61).

It is a chain in discrete time over (marking, steps spent), whose matrix is never formed. Entries into each marking obey
a renewal equation, which is solved by FFT, or step by step where a rate depends on `t`.
"""

import math
import threading
from collections import defaultdict
from collections.abc import Callable, Iterable, Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ..api.public import public
from ..errors import InputError, RunError, Unsolvable
from ..expr.evaluate import evaluate
from ..expr.interval import Bounds, enclose
from ..expr.tree import CLOCKS
from ..model import Model
from ..model.binding import bind
from ..net import Net
from ..notes import option, warning, warnings_among
from ..results import Floats, OnProgress, Result
from ..run_settings import output_times
from ..statespace.explore import TooLarge
from ..statespace.vanishing import TangibleGraph
from .clocked.graph import ClockedGraph
from .combinations import with_combinations
from .job import Rewards, SolverJob, TransientSolution
from .semi_markov.lattice import DampedFFT, RenewalSystem
from .semi_markov.race import Race
from .solution import SolutionTable
from .transient import Solver, exact_solver, solve_transient
from .truncation import TruncatedStateSpace
from .uncertain.marginalize import closing_notes, marginalize
from .uncertain.redrawn import race_of

_MAX_STATES = 20_000
_MAX_CHECKED = 1000  # states, up to which the exact solution measures the error
_MAX_CELLS = 24_000_000  # moves times steps
_MAX_STEPWISE = 4e9  # moves times steps squared
_SLACK = 1e-9  # of a step: times this near to the lattice lie on it
_INSIDE, _LOG_GAP = np.linspace(-200, 0, 800, endpoint=False, retstep=True)  # logarithms of shares of the first step


@public
def enrich(
    net: Net,
    *,
    step: float,
    horizon: float | None = None,
    points: int | None = None,
    times: Iterable[float] | None = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Approximate a net in discrete time: in each step a move has probability rate times `step`.

    Rates are read at the start of the step, and scaled down where the probabilities add up to more than 1. The values
    are those of this step; `stderr` estimates their distance from the true ones. `spn.solve` is more accurate.

    Returns
    -------
    Result
        The curves of the chain with this step.

    Examples
    --------
    >>> spn.enrich("weld", step=1, horizon=10).method
    'enrich'
    """
    if not (math.isfinite(step) and step > 0):
        raise InputError(f"The step must be a positive, finite number, not {step:g}.")
    model = bind(net)
    grid, notes = output_times(model, horizon, points, times)
    if step > grid[-1] > 0:
        raise InputError(f"The step of {step:g} is longer than the horizon of {grid[-1]:g}. Use a shorter one.")
    if (np.abs(grid / step - np.rint(grid / step)) > 1e-6).any():
        notes.append(f"Some output times are not multiples of the step {step:g}: each shows the last step before it.")
    doubts: dict[str, None] = {}
    job = SolverJob(1e-4, _MAX_STATES, progress, cancel)

    def choose(space: TruncatedStateSpace) -> Solver:
        other = option("method", "simulate" if space.general and space.timed else "exact")
        return partial(_enriched, step=step, other=other, doubts=doubts)

    try:
        table = _solved(model, grid, job, choose)
    except TooLarge:
        raise Unsolvable(f"it has too many markings for enrichment, which takes up to {_MAX_STATES:,}.") from None
    table.details["step"] = step
    if table.details["markings"] > _MAX_CHECKED or not _checked(table, model, grid, job):
        notes += map(warning, doubts)
    return table.result("enrich", grid, model, [*notes, *closing_notes(table, job, None)])


def _solved(
    model: Model, times: Floats, job: SolverJob, choose: Callable[[TruncatedStateSpace], Solver]
) -> SolutionTable:
    solve = partial(solve_transient, times=times, choose=choose)
    return marginalize(model, job, partial(with_combinations, solve=solve, times=times), times)


def _checked(table: SolutionTable, model: Model, times: Floats, job: SolverJob) -> bool:
    """Raise each error to the distance from the exact solution, if there is one. Shorter steps may all miss a peak."""
    job = replace(job, tolerance=1e-3, notes={})
    try:
        exact = _solved(model, times, job, exact_solver)
    except (Unsolvable, RunError):
        return False
    with np.errstate(invalid="ignore"):
        table.error = np.fmax(table.error, np.abs(table.value - exact.value))
    return not warnings_among(closing_notes(exact, job, job.tolerance))


def _too_quick(race: Race, step: float, horizon: float) -> Iterator[str]:
    """Name the transitions whose rates may do much within a step that its two ends do not show."""
    edges = step * np.arange(1, horizon / step + 1)
    for moves, node, values in race.hazards if len(edges) > 1 else ():
        if CLOCKS.isdisjoint(node.variables):
            continue
        cells = Bounds(edges[:-1], edges[1:])
        low, high, _ = enclose(node, replace(values, t=cells, age=cells))
        seen = np.broadcast_to(evaluate(node, replace(values, t=edges, age=edges)), (*np.shape(low)[:-1], len(edges)))
        least, most = np.minimum(seen[..., 1:], seen[..., :-1]), np.maximum(seen[..., 1:], seen[..., :-1])
        if np.any((high - most + least - low).sum(axis=-1) > (most - least + most / 100).sum(axis=-1)):
            yield race.graph.model.transitions[race.graph.transition[moves[0]]].name


def _enriched(
    graph: TangibleGraph,
    rewards: Rewards,
    times: Floats,
    job: SolverJob,
    step: float,
    other: str,
    doubts: dict[str, None],
) -> TransientSolution:
    """The error is proportional to the step, so half and a quarter of the step tell its size.

    `doubts` gathers reasons why that may fail, and `other` is the method to recommend.
    """
    if isinstance(graph, ClockedGraph):
        reason = "Enrichment at one step takes no calendars, and no clocks that run on through a firing."
        raise InputError(f"{reason} Use {option('method', 'exact')}, or simulate the net.")
    race, steps = race_of(graph, times, job)[0], 4 * times[-1] / step + 1
    cells = (len(graph.source) + graph.size) * len(race.weights) * steps
    if cells > _MAX_CELLS or (race.timed and cells * steps > _MAX_STEPWISE):
        advice = f"Use a longer step, or {other}."
        raise InputError(f"Enrichment over {steps / 4:,.0f} steps is too much for {graph.size:,} markings. {advice}")
    system = None if race.timed else RenewalSystem(graph)
    fixed = np.concatenate([np.empty(0), *(clock.delay.instants for clock in race.clocks)]) / step
    fixed = fixed[fixed * step <= times[-1]]
    if (np.abs(fixed - np.rint(fixed)) > 1e-6).any():
        reason = f"A fixed delay is no multiple of the step {step:g} and ends late, by an error that stderr may miss."
        job.note(warning(f"{reason} Use a step that divides it, or {other}."))
    for name in _too_quick(race, step / 4, times[-1]):
        reason = f"The rate of '{name}' has peaks or cycles within a step of {step:g}, which stderr may miss."
        doubts[f"{reason} Use a shorter step, or {other}."] = None
    found = []
    for part in (step, step / 2, step / 4):
        job.report(None, f"Enriching at step {part:g}")
        shown = np.floor(times / part + _SLACK).astype(int)
        chain = _EnrichedChain(race, part, shown[-1] + 1)
        held, moved = chain.stepwise(job) if system is None else chain.at_once(system)
        rates, flows = rewards.areas @ held, graph.firings.T @ moved
        area = part * (rates.cumsum(axis=1) - rates)[:, shown] + rates[:, shown] * (times - shown * part)
        found.append(np.vstack([rewards.points @ held[:, shown], area, (flows.cumsum(axis=1) - flows)[:, shown]]))
    value, half, quarter = np.maximum(found, 0)
    error = np.maximum(2 * np.abs(value - half), np.abs(value - quarter) + np.abs(half - quarter))
    if chain.steep:  # the error then falls with a lower power of the step
        first, second = np.abs(value - half), np.abs(half - quarter)
        error = np.maximum(error, first / (1 - np.minimum(second / np.maximum(first, 1e-300), 0.98)))
    return TransientSolution(value, error, "state-space enrichment")


class _EnrichedChain:
    """Both ways to solve give [state, step] probabilities, and [move, step] probabilities of moving in that step."""

    def __init__(self, race: Race, step: float, count: int) -> None:
        self.race, self.graph, self.step, self.count = race, race.graph, step, count
        self.gather = self.graph.by_source(np.ones(len(self.graph.source)))
        self.ages = np.arange(count, dtype=float) * step
        self.steep = False  # whether a hazard is infinite at age 0
        self.delayed = self._delays()

    def _delays(self) -> Floats:
        """Return [move, draw, age]. A random delay counts by its hazard; a fixed one ends in the step reaching it."""
        race, ages = self.race, self.ages
        probabilities = np.zeros((len(race.servers), len(race.weights), self.count))
        due: dict[tuple[int, int, int], dict[int, tuple[float, float]]] = defaultdict(dict)
        for delay, moves, draws in race.clocks:
            lasting = delay.survival(ages)
            if delay.continuous:
                hazard = np.where(lasting > 1e-50, delay.density(ages) / np.maximum(lasting, 1e-50), 1 / self.step)
                probabilities[moves, draws] = np.minimum(hazard * self.step, 1e100) * race.servers[moves, None, None]
                if hazard[0] > 1e100:
                    self.steep, tail = True, sum(part.survival(np.array([0, self.step])) for part in delay.continuous)
                    probabilities[moves, draws, 0] = 1 - (1 + np.diff(tail)) ** race.servers[moves, None]
            if (delay.instants == 0).any():
                raise Unsolvable("enrichment cannot take a delay of 0. An immediate transition would do.")
            ends = np.maximum(np.ceil(delay.instants / self.step - _SLACK) - 1, 0)
            for k in np.unique(ends[ends < self.count]).astype(int).tolist():
                own = ends == k
                mass, after = delay.masses[own].sum(), delay.survival(delay.instants[own][-1:])[0]
                for move in moves.tolist():
                    probability = 1 - (after / (after + mass)) ** race.servers[move]
                    for draw in range(len(race.weights))[draws]:
                        due[self.graph.source[move], draw, k][move] = delay.instants[own][0], probability
        for (_, draw, k), rivals in due.items():
            left = 1.0
            for instant in sorted({instant for instant, _ in rivals.values()}):
                shares = race.shares({move: p for move, (age, p) in rivals.items() if age == instant})
                probabilities[list(shares), draw, k] += left * np.array(list(shares.values()))
                left *= 1 - sum(shares.values())
        return probabilities

    def _probabilities(self, count: int, now: float = 0.0) -> tuple[Floats, Floats, Floats]:
        """Return the probabilities of each move and of staying at the first `count` ages, and the rates behind them."""
        rates = self.race.rates(self.ages[:count], now)
        probabilities = np.where(rates >= 0, np.minimum(rates * self.step, 1e100), 0.0)
        if (steep := np.isposinf(rates[..., 0])).any():  # its integral over the step stands in for it
            self.steep, ages = True, self.step * np.exp(_INSIDE + _LOG_GAP / 2)
            exposure = self.race.rates(ages, now + ages)[steep] @ ages * _LOG_GAP
            probabilities[steep, 0] = -np.expm1(-np.fmax(exposure, 0))
        probabilities += self.delayed[..., :count]
        total = (self.gather @ probabilities.reshape(len(probabilities), -1)).reshape(-1, *probabilities.shape[1:])
        return probabilities / np.maximum(total, 1)[self.graph.source], np.maximum(1 - total, 0), rates

    def _check(self, rates: Floats, held: Floats) -> None:
        if (felt := ~(rates >= 0) & (held[self.graph.source] > 1e-12)).any():
            age, move, draw = np.argwhere(felt.transpose(2, 0, 1))[0]
            raise self.race.bad_rate(move, rates[move, draw, age], self.ages[age])

    def at_once(self, system: RenewalSystem) -> tuple[Floats, Floats]:
        graph, transform = self.graph, DampedFFT(self.count)
        probabilities, staying, rates = self._probabilities(self.count)
        lasting = np.ones_like(staying)
        np.cumprod(staying[..., :-1], axis=-1, out=lasting[..., 1:])
        self._check(rates, lasting)
        leaving = np.zeros((len(probabilities), self.count))
        leaving[:, 1:] = (self.race.weights @ (probabilities * lasting[graph.source]))[:, :-1]
        kernel = transform(leaving)
        entries = system.solve(kernel, np.outer(graph.initial, np.ones(kernel.shape[1], dtype=complex)))
        held = transform.back(entries * transform(self.race.weights @ lasting))
        held[:, 0] = graph.initial
        return held, np.roll(transform.back(kernel * entries[graph.source]), -1, axis=1)

    def stepwise(self, job: SolverJob) -> tuple[Floats, Floats]:
        graph, weights = self.graph, self.race.weights
        held, moved = np.zeros((graph.size, self.count)), np.zeros((len(graph.source), self.count))
        mass, entering, landing = np.zeros((graph.size, len(weights), self.count)), graph.initial, graph.landing.T
        for k in range(self.count):
            job.report(k / self.count, f"Enriching at step {self.step:g}")
            aged = mass[..., self.count - 1 - k :]  # the youngest first
            aged[..., 0] = np.outer(entering, weights)
            held[:, k] = aged.sum(axis=(1, 2))
            if k < self.count - 1:
                probabilities, staying, rates = self._probabilities(k + 1, k * self.step)
                self._check(rates, aged)
                moved[:, k] = (probabilities * aged[graph.source]).sum(axis=(1, 2))
                entering = landing @ moved[:, k]
                aged *= staying
        return held, moved
