"""The transient solution of a model whose random parameters have been given values."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ..errors import Unsolvable
from ..expr.tree import Node
from ..model import Model
from ..results import Floats
from ..statespace.states import StateLayout
from ..statespace.vanishing import TangibleGraph
from .ctmc.kolmogorov import forward_equations
from .ctmc.uniformization import solve_ctmc
from .job import Rewards, SolverJob, TransientSolution
from .occurrences import count_occurrences
from .rewards import RewardCurves
from .semi_markov.transient import renewal_equations
from .solution import PASSAGES, SolutionTable, check_indices, needs_counts
from .truncation import TruncatedStateSpace

Solver = Callable[[TangibleGraph, Rewards, Floats, SolverJob], TransientSolution]

_LOSS = 1e-3  # of the tolerance
_MAX_INSTANTS = 2_000_000  # times states, for the integrals of measures in t
_AFFORDABLE = 2000  # states, up to which caps are raised further for the sake of a rare event
_HOPELESS = 5e8  # states times firings, past which a truncation that loses most, or as much as ever, is given up


def exact_solver(space: TruncatedStateSpace) -> Solver:
    if space.general and space.timed:
        one, other = space.timed[0], space.general[0]
        whose = "" if one is other else f" that of '{other.name}'"
        reason = f"the timing of '{one.name}' depends on t, and{whose} on its age or a redrawn parameter."
        raise Unsolvable(reason, one.where())
    return renewal_equations if space.general else forward_equations if space.timed else solve_ctmc


def solve_transient(
    model: Model, job: SolverJob, times: Floats, choose: Callable[[TruncatedStateSpace], Solver] = exact_solver
) -> SolutionTable:
    layout = StateLayout(model)
    space = TruncatedStateSpace(model, job, [each.formula for each in model.measures if needs_counts(each, layout)])
    solver = choose(space)
    while True:
        graph, columns, flags = _wide_enough(space, solver, times)
        curves = RewardCurves(graph, times, job)
        rows = curves.add(flags)
        while True:
            solution = _run(solver, graph, curves.rewards(), curves.times, job)
            table = curves.table(solution, solution.value[rows].sum(axis=0))
            if not curves.refine(_MAX_INSTANTS // (100 if space.general else max(graph.size, 4))):
                break
        losses = solution.value[rows].max(axis=1)
        peaks = np.abs(table.value).max(axis=1)
        if not _widen(space, graph, columns, losses, peaks[peaks > 0].min(initial=1.0), times[-1]):
            break
    table.losses = space.losses(columns, losses)
    table.describe(solution.solver, graph)
    check_indices(table, graph, curves.times)
    passages: dict[Node, TransientSolution] = {}
    for i, measure in enumerate(model.measures):
        if measure.kind == "occurrences":
            counted = count_occurrences(graph, measure, times, job, partial(_run, solver, job=job))
            table.value[table.measure(i)], table.error[table.measure(i)] = counted
        if measure.kind in PASSAGES:
            if measure.formula not in passages:
                stopped = TruncatedStateSpace(model, job, stop=measure.formula)
                passages[measure.formula] = _passage(stopped, solver, times, table)
            found, row = passages[measure.formula], 0 if measure.kind == "ever" else 1
            table.value[table.measure(i)], table.error[table.measure(i)] = found.value[row], found.error[row]
    return table


def _run(solver: Solver, graph: TangibleGraph, rewards: Rewards, times: Floats, job: SolverJob) -> TransientSolution:
    if len(graph.source) and (times[-1] > 0 or solver is not forward_equations):
        return solver(graph, rewards, times, job)
    points, areas = rewards.points @ graph.initial, rewards.areas @ graph.initial
    still = np.outer(points, np.ones(len(times))), np.outer(areas, times)
    value = np.vstack([*still, np.zeros((graph.firings.shape[1], len(times)))])
    return TransientSolution(value, np.zeros_like(value), "none needed")


def _widen(
    space: TruncatedStateSpace, graph: TangibleGraph, columns: list[int], losses: Floats, rarest: float, horizon: float
) -> bool:
    """Raise the caps unless the loss is negligible, also beside the `rarest` result. False if it is."""
    share = min(_LOSS, max(rarest, 1e-20)) if graph.size < _AFFORDABLE and not space.general else _LOSS
    if not space.widen(graph, columns, losses, space.job.tolerance * share):
        return False
    work = np.nan_to_num(graph.rate).max(initial=0) * horizon * graph.size
    if (losses.sum() > 0.5 or space.stalled) and graph.size > _AFFORDABLE and work > _HOPELESS:
        raise Unsolvable(f"{space.unbounded()} By this horizon that takes too many markings.")
    return True


def _wide_enough(space: TruncatedStateSpace, solver: Solver, times: Floats) -> tuple[TangibleGraph, list[int], Floats]:
    """Return the graph and what lies beyond its caps. Where accuracy is dear, a rough solution sets the caps."""
    while True:
        graph = space.graph()
        columns, flags = space.beyond(graph)
        if not (columns and space.general):
            return graph, columns, flags
        rough = _run(solver, graph, Rewards(flags, flags[:0]), times[-1:], replace(space.job, tolerance=0.1))
        if not space.widen(graph, columns, rough.value[: len(columns), 0], space.job.tolerance * _LOSS / 2):
            return graph, columns, flags


def _passage(space: TruncatedStateSpace, solver: Solver, times: Floats, table: SolutionTable) -> TransientSolution:
    """Return two rows: the probability that the condition has held, and the mean time before it does."""
    while True:
        graph, columns, flags = _wide_enough(space, solver, times)
        rewards = Rewards(np.vstack([flags, graph.stopped]), 1.0 - graph.stopped[None])
        value, error, name = _run(solver, graph, rewards, times, space.job)
        lost, rows = value[: len(columns)], slice(len(columns), len(columns) + 2)
        if not _widen(space, graph, columns, lost[:, -1], value[rows.start, -1], times[-1]):
            table.losses = space.losses(columns, lost[:, -1]) | table.losses
            error = error[rows] + lost.sum(axis=0) * np.array([np.ones(len(times)), times])
            return TransientSolution(value[rows], error, name)
