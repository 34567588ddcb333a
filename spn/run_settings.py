"""The output times, run count and seed of a job, which come from its options, the net or the defaults."""

import secrets
from collections.abc import Iterable

import numpy as np

from ._util.collector import collector_paused
from .errors import InputError
from .model import Model
from .net import Net
from .notes import Note, option
from .results import Floats

DEFAULT_HORIZON = 100.0
DEFAULT_POINTS = 101
MAX_TIME = 1e100
MAX_POINTS = 1_000_001
DEFAULT_RUNS = 10_000
MAX_RUNS = 10**14
MAX_SEED = 2**64 - 1
MAX_JOBS = 1024
_FAR = 3  # times the default horizon


def whole_number(value: float, what: str, low: int, high: int) -> int:
    """`value` as an int, so that 1e7 is fine; anything else out of range is refused."""
    try:
        if low <= value <= high and value == int(value):
            return int(value)
    except TypeError:
        pass
    raise InputError(f"{what} must be a whole number from {low:,} to {high:,}, not {value!r}.")


def output_times(
    net: Net | Model,
    horizon: float | None = None,
    points: int | None = None,
    times: Iterable[float] | None = None,
) -> tuple[Floats, list[str]]:
    """Return the increasing times to report at, and notes on what was assumed. A model saves binding the net again."""
    run = net.run if isinstance(net, Net) else net.net.run
    if times is not None:
        if horizon is not None or points is not None:
            raise InputError("Give either a list of times, or a horizon and a number of points, but not both.")
        grid = np.unique(np.fromiter(times, dtype=float))
        if not 0 < len(grid) <= MAX_POINTS or not 0 <= grid[0] <= grid[-1] <= MAX_TIME:
            raise InputError(f"Times must be 1 to {MAX_POINTS:,} numbers from 0 to {MAX_TIME:g}.")
        return grid, []
    notes: list[str] = []
    horizon = run.horizon if horizon is None else horizon
    if horizon is None:
        horizon = DEFAULT_HORIZON
        notes.append(Note(f"The net gives no horizon: assumed {horizon:g}.", "default"))
        notes += _shortfall(net)
    if not 0 < horizon <= MAX_TIME:
        raise InputError(f"The horizon must be a positive number up to {MAX_TIME:g}, not {horizon:g}.")
    points = run.points if points is None else points
    if points is None:
        points = DEFAULT_POINTS
        notes.append(Note(f"The net gives no number of output times: assumed {points}.", "default"))
    count = whole_number(points, "The number of points", 1, MAX_POINTS)
    if count == 1:
        return np.array([float(horizon)]), notes
    grid = np.arange(count) * float(horizon) / (count - 1)
    grid[-1] = horizon
    return grid, notes


def _shortfall(net: Net | Model) -> list[Note]:
    """Say so if the default horizon is far shorter than the net's delays."""
    from .model.binding import bind
    from .model.time_scales import time_scale

    try:
        with collector_paused():
            scale = time_scale(bind(net) if isinstance(net, Net) else net)
    except InputError:  # The method itself reports it.
        return []
    if scale is None or min(scale.delay, scale.horizon) < _FAR * DEFAULT_HORIZON:
        return []
    advice = f"so the results show only the start. Try {option('horizon', int(scale.horizon))}."
    return [Note(f"The assumed horizon is far shorter than {scale.slowest}, {advice}", "default")]


def choose_runs(net: Net, runs: float | None, notes: list[str]) -> int:
    runs = net.run.runs if runs is None else runs
    if runs is None:
        runs = DEFAULT_RUNS
        notes.append(Note(f"The net gives no number of runs: assumed {runs:,}.", "default"))
    return whole_number(runs, "The number of runs", 1, MAX_RUNS)


def choose_seed(net: Net, seed: int | None, notes: list[str]) -> int:
    seed = net.run.seed if seed is None else seed
    if seed is None:
        seed = secrets.randbelow(10**9)
        notes.append(Note(f"The net gives no seed: drew {seed}.", "default"))
    return whole_number(seed, "The seed", 0, MAX_SEED)


def choose_jobs(jobs: int | None) -> int | None:
    return None if jobs is None else whole_number(jobs, "The number of jobs", 1, MAX_JOBS)
