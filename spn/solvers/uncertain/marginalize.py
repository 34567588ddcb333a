"""Integrates the random parameters out, and writes the notes of a result."""

from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import Unsolvable
from ...model import Model
from ...notes import warning
from ..counters import with_counters
from ..job import SolverJob, error_scale, out_of_tolerance
from ..solution import ModelSolver, SolutionTable
from ..truncation import check_measures
from .bernoulli import rewrite_bernoulli
from .parameters import RandomParameters

_ORDERS = (2, 4, 7, 11, 16, 24, 36, 54, 80)
_WIDE_ORDER = 16  # its nodes reach beyond six standard deviations
_MAX_NODES = 2500  # at one order


def marginalize(model: Model, job: SolverJob, solve: ModelSolver, steady: bool = False) -> SolutionTable:
    """Refine a tensor Gauss quadrature until the curves stand still. Its last change counts towards their error."""
    check_measures(model)
    model = rewrite_bernoulli(model)
    uncertain, solve = RandomParameters(model), partial(with_counters, solve=solve, steady=steady)
    if not (uncertain.once or uncertain.redrawn):
        return solve(model, job)
    uncertain.check_smooth()
    names = ", ".join(uncertain.names())
    orders = [order for order in _ORDERS if order**uncertain.dimensions <= _MAX_NODES] if uncertain.dimensions else [1]
    if uncertain.dimensions and len(orders) < 2:
        raise Unsolvable(f"its {uncertain.dimensions} continuous random parameters are too many for quadrature.")
    table = _at_order(uncertain, replace(job, order=orders[0]), solve)
    change, least = np.zeros_like(table.error), _WIDE_ORDER if uncertain.has_kinks() else 0
    for order in orders[1:]:
        earlier, table = table, _at_order(uncertain, replace(job, order=order), solve)
        with np.errstate(invalid="ignore"):
            before, change = change, np.nan_to_num(np.abs(table.value - earlier.value))
        unexplained = change - table.error - earlier.error
        if order >= least and not out_of_tolerance(table.value, unexplained, job.tolerance).any():
            break
    else:
        change = np.maximum(change, before / 2) if len(orders) > 1 else change
    table.error += change
    table.notes.append(f"Random parameters were integrated out by quadrature: {names}.")
    return table


def _at_order(uncertain: RandomParameters, job: SolverJob, solve: ModelSolver) -> SolutionTable:
    models = uncertain.models(job.order)
    if len(models) == 1:
        return solve(models[0][0], job)
    quiet, seen = replace(job, progress=None), 0.0
    for k, (model, weight) in enumerate(models):
        job.report(k / len(models), f"Solving at {len(models):,} values of the random parameters")
        part = solve(model, quiet)
        seen += weight
        if k == 0:
            table = part
            continue
        with np.errstate(invalid="ignore"):
            share, gap = weight / seen, part.value - table.value
            table.variance = (1 - share) * (table.variance + share * gap**2) + share * part.variance
            table.value = np.where(np.isfinite(gap), table.value + share * gap, table.value + part.value)
            table.error += share * (part.error - table.error)
        losses = part.losses | table.losses
        table.losses = {name: max(part.losses.get(name, loss), loss) for name, loss in losses.items()}
        table.notes = list(dict.fromkeys(table.notes + part.notes))
    return table


def closing_notes(table: SolutionTable, job: SolverJob, tolerance: float | None) -> list[str]:
    """Return the notes, and enter the probability lost to truncation in the table's details."""
    notes = [*table.notes, *job.notes]
    table.details["lost_probability"] = sum((loss for _, loss in table.losses.values()), 0.0)
    for name, (cap, loss) in table.losses.items():
        notes.append(f"'{name}' was truncated at {cap:g}, losing a probability of {loss:.1e}. The errors allow for it.")
    if tolerance is not None:
        sizes = error_scale(table.value)
        own = table.error - 2 * table.details["lost_probability"]
        missed = out_of_tolerance(table.value, own, 10 * tolerance) & (sizes > 0)
        if missed.any():
            worst = (table.error[missed] / np.maximum(sizes[missed], 1e-100)).max()
            extent = f"relative errors go up to {worst:.0e}"
            if worst > 1:
                extent = f"some values are smaller than their errors, which go up to {table.error[missed].max():.0e}"
            notes.append(warning(f"The tolerance of {tolerance:g} was not reached: {extent}."))
    return notes
