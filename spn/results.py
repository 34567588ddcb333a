"""What every solver returns, and how it reports on the way."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, field
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from .errors import InputError, suggest
from .notes import HasNotes

Floats = NDArray[np.float64]
Ints = NDArray[np.integer[Any]]
Flags = NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class Estimate:
    """Each array has one entry per time. `low` and `high` bound a 95% interval; `sd` is over runs, where known."""

    value: Floats
    stderr: Floats
    low: Floats
    high: Floats
    sd: Floats | None = None


@dataclass(frozen=True, eq=False)
class PlaceResult:
    name: str
    probability: Estimate  # of holding at least one token
    tokens: Estimate


@dataclass(frozen=True, eq=False)
class TransitionResult:
    name: str
    firings: Estimate  # counted from time 0; in the steady state, per unit of time


class Series(NamedTuple):
    """The name of one curve of a result."""

    quantity: str  # probability, tokens, firings or measure
    key: str  # the id of a place or transition, or the name of a measure


@dataclass(frozen=True, eq=False)
class Result(HasNotes):
    """Curves over `times`. A steady-state result has the single time infinity."""

    method: str
    times: Floats
    places: dict[str, PlaceResult]
    transitions: dict[str, TransitionResult]
    measures: dict[str, Estimate]
    runs: int | None = None
    seed: int | None = None
    parameters: dict[str, float | str] = field(default_factory=dict)  # the formula, where it is not one fixed number
    notes: tuple[str, ...] = ()
    name: str = ""  # of the net
    unit: str = ""  # of time
    complete: bool = True  # False while under way, or when stopped early
    convergence: "Convergence | None" = None
    details: dict[str, Any] = field(default_factory=dict)  # the method's own figures, as plain JSON data

    def series(self) -> Iterator[tuple[Series, str, Estimate]]:
        """Yield every curve, with the name to show for it."""
        for id, place in self.places.items():
            yield Series("probability", id), place.name, place.probability
            yield Series("tokens", id), place.name, place.tokens
        for id, transition in self.transitions.items():
            yield Series("firings", id), transition.name, transition.firings
        for name, measure in self.measures.items():
            yield Series("measure", name), name, measure

    def find(self, name: str) -> Series:
        """Return the curve that a user means by a name: a measure, a place's probability or a transition's firings."""
        curves = [(series, label) for series, label, _ in self.series()]
        for quantity in ("measure", "probability", "firings"):
            if Series(quantity, name) in (series for series, _ in curves):
                return Series(quantity, name)
            named = [series for series, label in curves if series.quantity == quantity and label == name]
            if len(named) > 1:
                raise InputError(f"Several nodes are called '{name}'. Use an id: {', '.join(s.key for s in named)}.")
            if named:
                return named[0]
        hint = suggest(name, (label for _, label in curves))
        raise InputError(f"There is no measure, place or transition '{name}'.{hint}")

    def __getitem__(self, series: Series | str) -> Estimate:
        quantity, key = self.find(series) if isinstance(series, str) else series
        if quantity == "measure":
            return self.measures[key]
        estimate: Estimate = getattr(self.transitions[key] if quantity == "firings" else self.places[key], quantity)
        return estimate

    def __repr__(self) -> str:
        sizes = f"{len(self.places)} places, {len(self.transitions)} transitions, {len(self.measures)} measures"
        return f"<Result of {self.method}: {sizes} at {len(self.times)} times>"


@dataclass(frozen=True, eq=False)
class Convergence:
    """The running mean at the last time: each estimate in `running` has one entry per run count in `runs`."""

    runs: NDArray[np.int64]
    running: Result
    subsample_ends: NDArray[np.int64]  # the entries of `runs` that close one of up to 20 equal subsamples

    def subsamples(self, series: Series | str) -> Floats:
        """Return the mean within each finished subsample."""
        runs = self.runs[self.subsample_ends]
        sums = self.running[series].value[self.subsample_ends] * runs
        return np.diff(sums, prepend=0) / np.diff(runs, prepend=0)


@dataclass(frozen=True)
class Progress:
    fraction: float | None  # None: not known
    message: str = ""
    result: Result | None = None  # the answer so far
    compiling: bool = False  # The job waits for the kernel to be compiled.


# Every long job takes `progress: OnProgress | None` and `cancel: threading.Event | None`. When `cancel` is set it
# returns what it has, marked incomplete, or raises `Cancelled` if it has nothing.
OnProgress = Callable[[Progress], None]
