"""`spn.solve`: results without sampling noise."""

import threading
from collections.abc import Iterable
from dataclasses import replace
from functools import partial

import numpy as np

from ..api.public import public
from ..errors import InputError, Unsolvable
from ..expr.tree import ZERO
from ..methods import MEAN_TIME_ADVICE
from ..model import Measure, Model
from ..model.binding import bind
from ..model.measures import with_parts
from ..net import Net
from ..notes import Note
from ..results import Floats, OnProgress, Result
from ..run_settings import output_times, whole_number
from ..statespace.explore import MAX_STATES
from .combinations import check_linear, nonlinear_measures, with_combinations
from .job import SolverJob
from .parts.solve import by_parts
from .solution import SolutionTable
from .steady_state import solve_steady_state
from .transient import solve_transient
from .uncertain.marginalize import closing_notes, marginalize

_WIDE = 100  # places


@public
def solve(
    net: Net,
    *,
    horizon: float | None = None,
    points: int | None = None,
    times: Iterable[float] | None = None,
    steady: bool = False,
    tolerance: float = 1e-6,
    max_states: int = MAX_STATES,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> Result:
    """Solve a net numerically: for its transient curves or, with `steady`, for its steady state.

    It takes constant rates, rates in `t`, calendars, and general delays or rates in `age`: any number of those if their
    clocks restart at every firing, and otherwise up to three at once. Each estimate's `stderr` is its numerical error.
    `tolerance` is the relative error aimed at, and `max_states` limits the reachable markings. Raises InputError, with
    the reason, for a net that has to be simulated instead.

    Returns
    -------
    Result
        The curves, each with its numerical error.

    Examples
    --------
    >>> spn.solve("repairable", steady=True)["first_failure"].value.round(4)
    array([3.5449])
    """
    if not 1e-12 <= tolerance <= 0.1:
        raise InputError(f"The tolerance must lie from 1e-12 to 0.1, not {tolerance:g}.")
    if steady and not (horizon is None and points is None and times is None):
        raise InputError("A steady-state result has no times. Drop either steady, or the horizon, points and times.")
    job = SolverJob(tolerance, whole_number(max_states, "The limit on markings", 1, 50_000_000), progress, cancel)
    model = bind(net)
    grid, notes = (np.array([np.inf]), []) if steady else output_times(model, horizon, points, times)
    if len(left_out := nonlinear_measures(model)) == len(model.measures):
        check_linear(model)
    measures = (Measure(each.name, "mean", ZERO) if i in left_out else each for i, each in enumerate(model.measures))
    try:
        table = by_parts(replace(model, measures=tuple(measures)) if left_out else model, job, grid, undivided)
    except Unsolvable as refusal:
        if steady and not refusal.advice and any(each.kind == "time_to" for each in with_parts(model.measures)):
            refusal.within(after=f" For a time of millions of firings, that gives only a bound. {MEAN_TIME_ADVICE}")
        raise
    notes = notes + closing_notes(table, job, tolerance)
    for i, cause in left_out.items():
        table.value[table.measure(i)] = table.variance[table.measure(i)] = np.nan
        notes.append(Note(f"Only simulation gives a value here, since {cause.reason}", "left out"))
    return table.result("exact", grid, model, notes, left_out)


def undivided(model: Model, job: SolverJob, times: Floats) -> SolutionTable:
    """Solve a model over all its markings. The only time of a steady state is infinite."""
    if job.measures_only and len(model.places) > _WIDE:  # Many parts are solved as one, so refuse that in good time.
        job = replace(job, max_states=max(job.max_states * 20 // len(model.places), 1))
    is_steady = np.isinf(times[-1])
    solver = solve_steady_state if is_steady else partial(solve_transient, times=times)
    return marginalize(model, job, partial(with_combinations, solve=solver, times=times), None if is_steady else times)
