"""The curves of a model over time, with its factors drawn."""

from collections.abc import Callable
from dataclasses import replace

import numpy as np

from ..errors import Unsolvable
from ..expr.tree import Node
from ..model import Model
from ..results import Floats
from ..statespace.vanishing import TangibleGraph
from .ctmc.kolmogorov import forward_equations
from .ctmc.uniformization import constant_rates
from .job import Rewards, SolverJob, TransientSolution
from .rewards import RewardCurves
from .semi_markov.transient import renewal_equations
from .solution import SolutionTable
from .truncation import PASSAGES, TruncatedStateSpace, counted_measures

Solver = Callable[[TangibleGraph, Rewards, Floats, SolverJob], TransientSolution]

_LOSS = 1e-3  # of the tolerance
_AFFORDABLE = 2000  # states, up to which caps are raised further for the sake of a rare event
_HOPELESS = 5e8  # states times firings, past which a cut that loses most, or as much as ever, is given up


def exact_solver(problem: TruncatedStateSpace) -> Solver:
    if problem.general and problem.timed:
        one, other = problem.timed[0], problem.general[0]
        whose = "" if one is other else f" that of '{other.name}'"
        raise Unsolvable(
            f"the timing of '{one.name}' depends on t, and{whose} on its age or a redrawn factor.", one.where()
        )
    return renewal_equations if problem.general else forward_equations if problem.timed else constant_rates


def over_time(
    model: Model, job: SolverJob, times: Floats, choose: Callable[[TruncatedStateSpace], Solver] = exact_solver
) -> SolutionTable:
    problem = TruncatedStateSpace(model, job, counted_measures(model))
    solver = choose(problem)
    while True:
        graph, columns, flags = _wide_enough(problem, solver, times)
        readings = RewardCurves(graph, times)
        rows = readings.add(flags)
        course = _run(solver, graph, readings.probe(), readings.times, job)
        losses = course.value[rows].max(axis=1)
        sheet = readings.sheet(course, course.value[rows].sum(axis=0))
        peaks = np.abs(sheet.value).max(axis=1)
        if not _widen(problem, graph, columns, losses, peaks[peaks > 0].min(initial=1.0), times[-1]):
            break
    sheet.losses = problem.losses(columns, losses)
    sheet.details = {"solver": course.solver, "markings": graph.size, "zero_time_markings": graph.vanishing}
    passages: dict[Node, TransientSolution] = {}
    for i, measure in enumerate(model.measures):
        if measure.kind in PASSAGES:
            if measure.formula not in passages:
                passages[measure.formula] = _passage(
                    TruncatedStateSpace(model, job, stop=measure.formula), solver, times, sheet
                )
            found, row = passages[measure.formula], 0 if measure.kind == "ever" else 1
            sheet.value[sheet.measure(i)], sheet.error[sheet.measure(i)] = found.value[row], found.error[row]
    return sheet


def _run(solver: Solver, graph: TangibleGraph, probe: Rewards, times: Floats, job: SolverJob) -> TransientSolution:
    if len(graph.source) and (times[-1] > 0 or solver is not forward_equations):
        return solver(graph, probe, times, job)
    still = np.outer(probe.points @ graph.initial, np.ones(len(times))), np.outer(probe.areas @ graph.initial, times)
    value = np.vstack([*still, np.zeros((graph.firings.shape[1], len(times)))])
    return TransientSolution(value, np.zeros_like(value), "none needed")


def _widen(
    problem: TruncatedStateSpace,
    graph: TangibleGraph,
    columns: list[int],
    losses: Floats,
    rarest: float,
    horizon: float,
) -> bool:
    """Raise the caps unless the loss is negligible, also beside the `rarest` result. False if it is."""
    share = min(_LOSS, max(rarest, 1e-20)) if graph.size < _AFFORDABLE and not problem.general else _LOSS
    if not problem.widen(graph, columns, losses, problem.job.tolerance * share):
        return False
    work = np.nan_to_num(graph.rate).max(initial=0) * horizon * graph.size
    if (losses.sum() > 0.5 or problem.stalled) and graph.size > _AFFORDABLE and work > _HOPELESS:
        raise Unsolvable(f"{problem.unbounded()} By this horizon that takes too many markings.")
    return True


def _wide_enough(
    problem: TruncatedStateSpace, solver: Solver, times: Floats
) -> tuple[TangibleGraph, list[int], Floats]:
    """Return the graph and what lies beyond its caps. Where accuracy is dear, a rough solution sets the caps."""
    while True:
        graph = problem.graph()
        columns, flags = problem.beyond(graph)
        if not (columns and problem.general):
            return graph, columns, flags
        rough = _run(solver, graph, Rewards(flags, flags[:0]), times[-1:], replace(problem.job, tolerance=0.1))
        if not problem.widen(graph, columns, rough.value[: len(columns), 0], problem.job.tolerance * _LOSS / 2):
            return graph, columns, flags


def _passage(problem: TruncatedStateSpace, solver: Solver, times: Floats, sheet: SolutionTable) -> TransientSolution:
    """Two rows: the probability that the condition has held, and the mean time before it does."""
    while True:
        graph, columns, flags = _wide_enough(problem, solver, times)
        probe = Rewards(np.vstack([flags, graph.stopped]), 1.0 - graph.stopped[None])
        value, error, name = _run(solver, graph, probe, times, problem.job)
        lost, rows = value[: len(columns)], slice(len(columns), len(columns) + 2)
        if not _widen(problem, graph, columns, lost[:, -1], value[rows.start, -1], times[-1]):
            sheet.losses = problem.losses(columns, lost[:, -1]) | sheet.losses
            return TransientSolution(
                value[rows], error[rows] + lost.sum(axis=0) * np.array([np.ones(len(times)), times]), name
            )
