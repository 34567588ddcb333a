"""What a fit returns."""

from abc import abstractmethod
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from ..net import Net
from ..notes import HasNotes
from ..results import Floats


@dataclass(frozen=True)
class Fitted:
    """An estimate with its 95% interval. An end that the data leave open is 0, the parameter's bound or infinite.

    Both ends are not-a-number where the search stopped short of a maximum.
    """

    value: float
    low: float
    high: float
    stderr: float  # not-a-number on a bound, or where the data do not determine the parameter
    start: float
    on_bound: bool = False
    identified: bool = True


@dataclass(frozen=True)
class RemainingLife:
    """The time from a unit's last row to its failure. It is infinite where the unit may never fail."""

    mean: float
    median: float
    low: float  # the 5% quantile
    high: float  # the 95% quantile
    failed: float  # the probability that the unit is in a failed state already


@dataclass(frozen=True, eq=False)
class Forecast:
    times: Floats  # from the unit's last row on
    states: Floats  # [time, state]: probabilities
    places: dict[str, Floats]  # by id: the probability of holding a token
    failure: Floats | None  # the probability of having failed by then; None if nothing counts as failure
    life: RemainingLife | None


@dataclass(frozen=True, eq=False)
class History:
    """What its readings say about one unit, one entry per row of the data."""

    times: Floats
    states: Floats  # [time, state]: the probability given all the unit's readings
    filtered: Floats  # [time, state]: the probability given the readings up to then
    places: dict[str, Floats]  # by id: the probability of holding a token, given all the readings
    path: NDArray[np.int64]  # the most likely sequence of states
    readings: dict[str, Floats]  # by sensor; not-a-number where there is none
    forecast: Forecast


class Status(NamedTuple):
    """A unit at its last row."""

    time: float
    states: Floats  # probabilities
    life: RemainingLife | None


class Units(Mapping[str, History]):
    """Histories by the unit's name, each worked out when it is asked for. Data with no unit column have unit "1"."""

    @abstractmethod
    def status(self, unit: str) -> Status:
        """Much quicker than the whole history."""


@dataclass(frozen=True, eq=False)
class Fit(HasNotes):
    log_likelihood: float
    converged: bool
    parameters: dict[str, Fitted]  # empty where nothing was fitted
    net: Net  # with the fitted values
    states: tuple[str, ...]  # a label for each hidden state
    markings: tuple[dict[str, int], ...]  # the marked places of each, by id
    units: Units
    readings: int
    iterations: int
    method: str  # quasi-newton, baum-welch, or inference where nothing was fitted
    step: float | None
    failure: str  # what counts as failure in the forecasts; empty if nothing does
    notes: tuple[str, ...] = ()
    complete: bool = True  # False when stopped early

    def rows(self) -> Iterator[dict[str, Any]]:
        """A row for each unit and time, of the data and then of the forecast."""
        from .report import fit_rows

        return fit_rows(self, list(self.units))

    def save(self, path: str | Path, *, units: Sequence[str] | None = None) -> None:
        """Write the fitted net (.pnml), or the units' states as a table (.csv, .json) or a plot (.png, .svg, .pdf)."""
        from .report import save_fit

        save_fit(self, path, units)

    def __repr__(self) -> str:
        sizes = f"{len(self.parameters)} parameters to {self.readings} readings of {len(self.units)} units"
        return f"<Fit of {sizes}: log-likelihood {self.log_likelihood:.6f}>"
