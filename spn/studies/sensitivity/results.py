"""What a sensitivity study returns."""

from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np

from ...errors import InputError, suggest
from ...notes import HasNotes
from ...reporting import tables
from ...results import Floats

TRUSTED_ERROR = 0.05  # of the variance, left unexplained by the surrogate


@dataclass(frozen=True, eq=False)
class Indices:
    """The Sobol indices of one place or measure, one entry per time. They are not-a-number where it is constant."""

    name: str
    first: dict[str, Floats]  # by parameter: the share of the variance that it causes alone
    total: dict[str, Floats]  # the share that it has a part in
    error: Floats  # the share of the variance that the surrogate fails to predict at points it was not fitted to
    mean: Floats
    sd: Floats

    @property
    def interaction(self) -> dict[str, Floats]:
        """Total minus first-order: the share that a parameter causes only together with others."""
        return {name: self.total[name] - first for name, first in self.first.items()}

    def ranking(self, at: int = -1) -> list[str]:
        """The parameters by falling total index at the time with this position; none where the output is constant."""
        if np.isnan(self.error[at]):
            return []
        return sorted(self.total, key=lambda name: -self.total[name][at])


@dataclass(frozen=True)
class Input:
    name: str
    distribution: str  # as a formula
    basis: str  # the family of polynomials


@dataclass(frozen=True, eq=False)
class Sensitivity(HasNotes):
    times: Floats
    places: dict[str, Indices]
    measures: dict[str, Indices]
    inputs: tuple[Input, ...]
    evaluations: int
    method: str  # that of the model behind the surrogate
    design: str  # regression or smolyak
    degree: int  # the highest in the surrogate
    quantity: str  # of the places: tokens or probability
    seed: int
    notes: tuple[str, ...] = ()
    name: str = ""  # of the net
    unit: str = ""  # of time
    complete: bool = True  # False when stopped early

    @property
    def outputs(self) -> list[Indices]:
        return [*self.measures.values(), *self.places.values()]

    def __getitem__(self, name: str) -> Indices:
        """The indices of a measure, or of a place by its id or name."""
        by_name = {indices.name: indices for indices in self.places.values()} | self.places | self.measures
        if name not in by_name:
            raise InputError(f"There is no measure or place '{name}'.{suggest(name, by_name)}")
        return by_name[name]

    def rows(self) -> Iterator[dict[str, Any]]:
        """A row for each output, time and parameter."""
        from .report import sensitivity_rows

        return sensitivity_rows(self)

    def save(self, path: str | Path) -> None:
        """Write a table (.csv, .json) or a plot (.png, .svg, .pdf)."""
        from .report import sensitivity_data, sensitivity_figure

        tables.save(path, lambda: sensitivity_data(self), self.rows, lambda: sensitivity_figure(self))

    def __repr__(self) -> str:
        return f"<Sensitivity of {len(self.outputs)} outputs to {len(self.inputs)} inputs at {len(self.times)} times>"
