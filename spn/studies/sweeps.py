"""Sweeps: one result for each point of a grid of parameter values."""

import itertools
import threading
from collections import Counter
from collections.abc import Callable, Generator, Iterable, Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass, replace
from functools import cached_property, partial
from pathlib import Path
from typing import Any

import numpy as np

from ..errors import Cancelled, SpnError
from ..methods import Options, run, with_seed
from ..model.binding import bind
from ..net import Formula, Net
from ..notes import Note, stopped_early, warning, warnings_among
from ..parallel.processes import map_jobs
from ..reporting import tables
from ..reporting.plots import made_by
from ..results import Floats, OnProgress, Progress, Result, Series
from .checkpoint import Checkpoint, fingerprint
from .grids import Grid, Point, checked_grid, describe

_MOST_NOTES = 5
_CHECKED_AHEAD = 20  # values of each parameter; an error in any other shows when its turn comes


def _some(points: list[str]) -> str:
    return "; ".join(points[: 4 * _MOST_NOTES]) + "; and others" * (len(points) > 4 * _MOST_NOTES)


@dataclass(frozen=True, eq=False)
class Sweep:
    """`points` run through the grid with the last parameter changing fastest. An unfinished one has no result."""

    grid: Grid
    points: list[Point]
    results: list[Result | None]
    remarks: tuple[str, ...] = ()  # These notes concern the sweep as a whole.

    @cached_property
    def notes(self) -> tuple[Note, ...]:
        """The notes of the points, and then those of the sweep as a whole."""
        return (*self._point_notes(), *map(Note, self.remarks))

    @property
    def warnings(self) -> tuple[Note, ...]:
        return warnings_among(self.notes)

    @property
    def complete(self) -> bool:
        return all(result is not None for result in self.results)

    @property
    def provenance(self) -> str:
        """How it was made, in a line. Points that ran to a precision differ in their runs."""
        results = [result for _, result in self.finished()]
        first, runs = results[0], sorted({result.runs or 0 for result in results})
        line = made_by(first.method, first.runs if len(runs) == 1 else None, first.seed, self.complete)
        line = line if len(runs) == 1 else f"{line}, {runs[0]:,} to {runs[-1]:,} runs a point"
        doubtful = sum(bool(result.warnings) for result in results)
        return f"{line} ({doubtful:,} of {len(results):,} points NOT TO BE TRUSTED)" if doubtful else line

    def finished(self) -> list[tuple[Point, Result]]:
        return [(point, result) for point, result in zip(self.points, self.results, strict=True) if result is not None]

    def values(self, series: Series | str, time_index: int = -1, field: str = "value") -> Floats:
        """One field of a curve's estimate at one time, with an axis for each parameter."""
        numbers = [np.nan if each is None else getattr(each[series], field)[time_index] for each in self.results]
        return np.reshape(numbers, [len(values) for values in self.grid.values()])

    def _point_notes(self) -> list[Note]:
        """List a note once where all points have it, and otherwise a few notes, each with its point."""
        finished = [(describe(point), list(map(Note, result.notes))) for point, result in self.finished()]
        counts = Counter(note for _, notes in finished for note in set(notes))
        common = [note for _, notes in finished[:1] for note in notes if counts[note] == len(finished)]
        own = [note.within(f"With {point}: ") for point, notes in finished for note in notes if note not in common]
        own.sort(key=lambda note: not note.is_warning)
        rest = [Note(f"The JSON has all {len(own):,} notes on single points.")] * (len(own) > _MOST_NOTES)
        if rest and (doubtful := [point for point, notes in finished if warnings_among(notes)]):
            rest.insert(0, warning(f"Do not trust {len(doubtful):,} of the points: {_some(doubtful)}."))
        return [*common, *own[:_MOST_NOTES], *rest]

    def data(self) -> list[dict[str, Any]]:
        """What the JSON holds."""
        return [
            tables.result_data(result) | {"sweep": point, "notes": (*result.notes, *map(Note, self.remarks))}
            for point, result in self.finished()
        ]

    def rows(self) -> Iterator[tables.Row]:
        """The tidy table, led by a column for each parameter."""
        for point, result in self.finished():
            yield from tables.result_rows(result, point)

    def save(self, path: str | Path) -> None:
        """Write a table (.csv, .json), or curves or heat maps (.png, .svg, .pdf)."""
        from .plots import sweep_figure

        tables.save(path, self.data, self.rows, lambda: sweep_figure(self))


def sweep(
    net: Net,
    grid: Mapping[str, Iterable[Formula] | str],
    options: Options | None = None,
    *,
    checkpoint: str | Path | None = None,
    client: Any = None,
    on_point: Callable[[Sweep], None] | None = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
) -> Sweep:
    """Run a net at every combination of these parameter values. All points use the same random numbers.

    Each finished point is added to the file `checkpoint`, and points already there are not run again.
    Once `cancel` is set, the finished points are returned.
    """
    asked, axes = options or Options(), checked_grid(grid)
    asked.check()
    points = [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]
    _check_ahead(net, axes, points[0])
    options, notes = with_seed(net, asked) if asked.is_random else (asked, [])
    journal = None if checkpoint is None else Checkpoint(checkpoint, fingerprint(net, asked), options.seed)
    if journal is not None and journal.seed != options.seed:
        options, notes = replace(options, seed=journal.seed), [f"Kept the seed {journal.seed} of the earlier points."]
    results = [None if journal is None else journal.get(point) for point in points]
    left = [i for i, result in enumerate(results) if result is None]
    if (done := len(points) - len(left)) > 0:
        notes.append(f"Resumed: {done:,} of {len(points):,} points were already finished.")

    def tell(inner: Progress) -> None:
        if progress is not None and inner.compiling:
            progress(inner)
        elif progress is not None:
            progress(Progress((done + (inner.fraction or 0)) / len(points), f"{done:,} of {len(points):,} points"))

    tell(Progress(0.0))
    with closing(_run_points(net, options, [points[i] for i in left], client, tell, cancel)) as finished:
        for index, result in finished:
            results[left[index]], done = result, done + 1
            if journal is not None:
                journal.add(points[left[index]], result)
            if on_point is not None:
                on_point(Sweep(axes, points, list(results), tuple(notes)))
            tell(Progress(0.0))
    if not done:
        raise Cancelled("Stopped before the first point was finished.")
    if done < len(points):
        notes.append(stopped_early(f"{done:,} of {len(points):,} points"))
    return Sweep(axes, points, results, tuple(notes))


def run_at(net: Net, options: Options, point: Point, cancel: threading.Event | None = None, **keywords: Any) -> Result:
    """The result with these parameter values. An error names them."""
    with _naming(point):
        return replace(run(net.with_values(point), options, cancel=cancel, **keywords), convergence=None)


@contextmanager
def _naming(point: Point) -> Iterator[None]:
    try:
        yield
    except SpnError as error:
        if not isinstance(error, Cancelled):
            error.within(f"With {describe(point)}: ")
        raise


def _check_ahead(net: Net, axes: Grid, first: Point) -> None:
    net = net.with_values(first)
    for name, values in axes.items():
        for value in dict.fromkeys([*values[:_CHECKED_AHEAD], values[-1]]):
            with _naming(first | {name: value}):
                bind(net.with_values({name: value}))


def _run_points(
    net: Net, options: Options, points: list[Point], client: Any, progress: OnProgress, cancel: threading.Event | None
) -> Generator[tuple[int, Result]]:
    if not _shares_runs(options, len(points), client):
        job = partial(run_at, net, replace(options, jobs=1))
        yield from map_jobs(job, points, jobs=options.jobs, client=client, cancel=cancel)
        return
    for index, point in enumerate(points):
        if cancel is not None and cancel.is_set():
            return
        try:
            result = run_at(net, options, point, cancel, client=client, progress=progress)
        except Cancelled:
            return
        if result.complete:
            yield index, result


def _shares_runs(options: Options, points: int, client: Any) -> bool:
    """Whether to take the points in turn and share out the runs of each, or else to share out the points."""
    if client is None:
        return options.is_random or points == 1
    from ..parallel.cluster import ClusterExecutor

    return options.takes("client") and points < 2 * ClusterExecutor(client).threads
