"""`spn.solve`: results without sampling noise."""

import threading
from collections.abc import Iterable
from functools import partial

import numpy as np

from ..errors import InputError
from ..model.binding import bind
from ..net import Net
from ..results import OnProgress, Result
from ..run_settings import output_times, whole_number
from ..statespace.explore import MAX_STATES
from .combinations import with_combinations
from .job import SolverJob
from .steady_state import solve_steady_state
from .transient import solve_transient
from .uncertain.marginalize import closing_notes, marginalize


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

    It takes constant rates, rates in `t`, and general delays or rates in `age` whose clocks restart at every firing.
    Each estimate's `stderr` is its numerical error. `tolerance` is the relative error aimed at, and `max_states` limits
    the reachable markings. Raises InputError, with the reason, for a net that has to be simulated instead.
    """
    if not 1e-12 <= tolerance <= 0.1:
        raise InputError(f"The tolerance must lie from 1e-12 to 0.1, not {tolerance:g}.")
    if steady and not (horizon is None and points is None and times is None):
        raise InputError("A steady-state result has no times. Drop either steady, or the horizon, points and times.")
    job = SolverJob(tolerance, whole_number(max_states, "The limit on markings", 1, 50_000_000), progress, cancel)
    model = bind(net)
    grid, notes = (np.array([np.inf]), []) if steady else output_times(net, horizon, points, times)
    solver = solve_steady_state if steady else partial(solve_transient, times=grid)
    table = marginalize(model, job, partial(with_combinations, solve=solver, times=grid), None if steady else grid)
    return table.result("exact", grid, model, notes + closing_notes(table, job, tolerance))
