"""Integrates the random parameters out, and writes the notes of a result."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import Unsolvable
from ...model import Model
from ...notes import warning
from ..counters import with_tallies
from ..job import SolverJob, misses, yardstick
from ..solution import SolutionTable
from ..truncation import check_measures
from .bernoulli import rewrite_bernoulli
from .parameters import RandomParameters

_ORDERS = (2, 4, 7, 11, 16, 24, 36, 54, 80)
_WIDE_ORDER = 16  # its nodes reach beyond six standard deviations
_MAX_NODES = 2500  # at one order


def marginalize(
    model: Model, job: SolverJob, solve: Callable[[Model, SolverJob], SolutionTable], steady: bool = False
) -> SolutionTable:
    """The quadrature is refined until the curves stand still; its last change counts towards their error."""
    check_measures(model)
    model = rewrite_bernoulli(model)
    factors, solve = RandomParameters(model), partial(with_tallies, solve=solve, steady=steady)
    if not (factors.once or factors.redrawn):
        return solve(model, job)
    factors.check_smooth()
    names = ", ".join(factors.names())
    orders = [order for order in _ORDERS if order**factors.dimensions <= _MAX_NODES] if factors.dimensions else [1]
    if factors.dimensions and len(orders) < 2:
        raise Unsolvable(f"its {factors.dimensions} continuous random parameters are too many for quadrature.")
    sheet = _at_order(factors, replace(job, order=orders[0]), solve)
    change, least = np.zeros_like(sheet.error), _WIDE_ORDER if factors.has_kinks() else 0
    for order in orders[1:]:
        earlier, sheet = sheet, _at_order(factors, replace(job, order=order), solve)
        with np.errstate(invalid="ignore"):
            before, change = change, np.nan_to_num(np.abs(sheet.value - earlier.value))
        if order >= least and not misses(sheet.value, change - sheet.error - earlier.error, job.tolerance).any():
            break
    else:
        change = np.maximum(change, before / 2) if len(orders) > 1 else change
    sheet.error += change
    sheet.notes.append(f"Random parameters were integrated out by quadrature: {names}.")
    return sheet


def _at_order(
    factors: RandomParameters, job: SolverJob, solve: Callable[[Model, SolverJob], SolutionTable]
) -> SolutionTable:
    models = factors.models(job.order)
    if len(models) == 1:
        return solve(models[0][0], job)
    quiet, seen = replace(job, progress=None), 0.0
    for k, (model, weight) in enumerate(models):
        job.report(k / len(models), f"Solving at {len(models):,} values of the random parameters")
        part = solve(model, quiet)
        seen += weight
        if k == 0:
            sheet = part
            continue
        with np.errstate(invalid="ignore"):
            share, gap = weight / seen, part.value - sheet.value
            sheet.variance = (1 - share) * (sheet.variance + share * gap**2) + share * part.variance
            sheet.value = np.where(np.isfinite(gap), sheet.value + share * gap, sheet.value + part.value)
            sheet.error += share * (part.error - sheet.error)
        sheet.losses = {
            name: max(part.losses.get(name, cut), cut) for name, cut in (part.losses | sheet.losses).items()
        }
        sheet.notes = list(dict.fromkeys(sheet.notes + part.notes))
    return sheet


def closing_notes(sheet: SolutionTable, tolerance: float | None) -> list[str]:
    """Also enters the probability lost to cuts in the sheet's details."""
    notes = list(sheet.notes)
    sheet.details["lost_probability"] = sum((loss for _, loss in sheet.losses.values()), 0.0)
    for name, (cap, loss) in sheet.losses.items():
        notes.append(f"'{name}' was cut at {cap:g}, which loses a probability of {loss:.1e}. The errors allow for it.")
    if tolerance is not None:
        sizes = yardstick(sheet.value)
        missed = misses(sheet.value, sheet.error - 2 * sheet.details["lost_probability"], 10 * tolerance) & (sizes > 0)
        if missed.any():
            worst = (sheet.error[missed] / np.maximum(sizes[missed], 1e-100)).max()
            extent = f"relative errors go up to {worst:.0e}"
            if worst > 1:
                extent = f"some values are smaller than their errors, which go up to {sheet.error[missed].max():.0e}"
            notes.append(warning(f"The tolerance of {tolerance:g} was not reached: {extent}."))
    return notes
