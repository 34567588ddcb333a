"""The limits of a model's curves, with its factors drawn."""

from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from ..errors import Unsolvable
from ..expr.evaluate import Values, evaluate
from ..expr.tree import TIME, Node
from ..model import Measure, Model
from ..results import Floats
from ..statespace.stability import unstable_places
from ..statespace.vanishing import TangibleGraph
from .ctmc.steady_state import Limit, limit
from .job import SolverJob
from .semi_markov.steady_state import equivalent_chain
from .solution import SolutionTable, split_firings
from .truncation import PASSAGES, TruncatedStateSpace

_LOSS = 1e-5  # of the tolerance: a mean count feels a cut tail more than a probability does
_HOPELESS = 20_000  # states, past which a cut that still holds much of the probability is given up
_LATE = 1e100  # a time by which only the leading term of a formula counts

Figures = tuple[Any, Any, Any]  # one curve's value, error and variance


def long_run(model: Model, job: SolverJob) -> SolutionTable:
    problem = TruncatedStateSpace(model, job)
    if problem.timed:
        transition = problem.timed[0]
        raise Unsolvable(
            f"the rate of '{transition.name}' depends on t, so it need not have a long run.", transition.where()
        )
    sheet = SolutionTable.blank(model, 1)
    graph, found, loss = _settle(problem, sheet)
    sheet.details = {
        "solver": "balance equations of the Markov " + ("renewal process" if problem.general else "chain"),
        "markings": graph.size,
        "zero_time_markings": graph.vanishing,
    }
    tokens = graph.states[:, : len(model.places)]
    for place in range(len(model.places)):
        held = np.ascontiguousarray(tokens[:, place])
        _put(sheet, sheet.marked.start + place, _mean(np.minimum(held, 1), found, loss))
        _put(sheet, sheet.tokens.start + place, _mean(held, found, loss))
    counted = graph.firings.T
    pace = counted @ (graph.rate * found.probability[graph.source])
    pace_error = counted @ (graph.rate * found.error[graph.source]) + loss * pace
    sheet.value[sheet.firings, 0], sheet.error[sheet.firings, 0] = pace, pace_error
    passages: dict[Node, tuple[TangibleGraph, Limit, float]] = {}
    for i, measure in enumerate(model.measures):
        if measure.kind not in PASSAGES:
            _put(sheet, sheet.measure(i), _measure(measure, graph, found, loss, sheet))
            continue
        if measure.formula not in passages:
            passages[measure.formula] = _settle(TruncatedStateSpace(model, job, stop=measure.formula), sheet)
        _put(sheet, sheet.measure(i), _passage(measure.kind, *passages[measure.formula]))
    return sheet


def _put(sheet: SolutionTable, row: int, figures: Figures) -> None:
    sheet.value[row], sheet.error[row], sheet.variance[row] = figures


def _settle(problem: TruncatedStateSpace, sheet: SolutionTable) -> tuple[TangibleGraph, Limit, float]:
    """The graph with constant rates, its limit, and the probability that a cap was felt."""
    job = problem.job
    if problem.stop is None and (places := unstable_places(problem.mover)):
        problem.growing = places
        raise Unsolvable(f"{problem.unbounded()} Tokens arrive at least as fast as they can leave: it has no long run.")
    while True:
        graph, doubt = problem.graph(), 0.0
        if problem.general and len(graph.source):
            graph, doubt = equivalent_chain(graph, job)
        columns, flags = problem.beyond(graph)
        if problem.stop is not None or not columns:
            found = limit(graph.rates, graph.initial, job)
            losses = flags @ found.probability
        else:  # a move past a cap is turned back, as by a full buffer
            over = (graph.landing @ flags.T).T * graph.rate
            inside = replace(graph, landing=graph.landing @ sparse.diags_array(1.0 - graph.cut))
            found = limit(inside.rates, graph.initial, job)
            share = over / np.maximum(np.bincount(graph.source, graph.rate)[graph.source], 1e-300)
            losses = share @ found.probability[graph.source] + over @ found.stay[graph.source]
            losses += flags @ graph.initial
        if not problem.widen(graph, columns, losses, job.tolerance * _LOSS):
            break
        if graph.size > _HOPELESS and losses.max() > 1e-2:
            raise Unsolvable(f"{problem.unbounded()} There is then no long run.")
    sheet.losses = problem.losses(columns, losses) | sheet.losses
    errors = found.error + doubt * found.probability, found.stay_error + doubt * found.stay
    spread = max((problem.caps[column] for column in columns), default=0.0)  # a slow tail holds many times its edge
    return graph, found._replace(error=errors[0], stay_error=errors[1]), float(losses.sum() * spread)


def _mean(numbers: Floats, found: Limit, loss: float) -> Figures:
    if not found.recurrent.all():
        numbers = np.where(found.recurrent, numbers, 0.0)
    with np.errstate(all="ignore"):
        mean, sizes = found.probability @ numbers, np.abs(numbers)
        return mean, found.error @ sizes + loss * sizes.max(), found.probability @ (numbers - mean) ** 2


def _measure(measure: Measure, graph: TangibleGraph, found: Limit, loss: float, sheet: SolutionTable) -> Figures:
    parts = split_firings(measure.formula, graph.layout)
    if parts is None or (measure.kind != "mean" and (len(parts) > 1 or TIME in measure.formula.variables)):
        return _undefined(measure, sheet)
    node = parts.pop(None)
    numbers = graph.layout.evaluate(node, graph.states, deadlock=graph.deadlock, t=_LATE)
    if TIME in node.variables:
        later = graph.layout.evaluate(node, graph.states, deadlock=graph.deadlock, t=_LATE * np.pi)
        if not np.allclose(numbers, later, rtol=1e-12, atol=1e-30):
            return _undefined(measure, sheet)
    value, error, variance = _mean(numbers, found, loss)
    if measure.kind == "total":
        if numbers[found.recurrent].any():
            return (value * np.inf, 0.0, np.nan) if abs(value) > error else _undefined(measure, sheet)
        return found.stay @ numbers, found.stay_error @ np.abs(numbers), np.nan
    if not parts:
        return value, error, variance if measure.kind == "mean" else np.nan
    factors = np.zeros(graph.firings.shape[1])
    for transition, factor in parts.items():
        factors[transition] = evaluate(factor, Values(graph.model.values, t=_LATE))
    gains = graph.rate * (graph.firings @ factors)
    visits, doubts = (found.stay + _LATE * found.probability), (found.stay_error + _LATE * found.error)
    value += graph.initial_firings @ factors + gains @ visits[graph.source]
    error += np.abs(gains) @ (doubts + loss * visits)[graph.source]
    if error > max(abs(value), _LATE**0.5):
        return _undefined(measure, sheet)
    return (value * np.inf, 0.0, np.nan) if abs(value) > _LATE**0.5 else (value, error, np.nan)


def _undefined(measure: Measure, sheet: SolutionTable) -> Figures:
    sheet.notes.append(f"The long-run value of the measure '{measure.name}' cannot be worked out. Solve it over time.")
    return np.nan, np.nan, np.nan


def _passage(kind: str, graph: TangibleGraph, found: Limit, loss: float) -> Figures:
    if kind == "ever":
        return found.probability @ graph.stopped, found.error @ graph.stopped + loss, np.nan
    if (found.recurrent & ~graph.stopped & ~graph.cut).any():
        return np.inf, 0.0, np.nan
    return found.stay.sum(), found.stay_error.sum() + loss * found.stay.sum(), np.nan
