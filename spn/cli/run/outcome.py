"""What spn-run found for one net, in each form that it can be written."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

from ...errors import SpnError
from ...notes import warnings_among
from ...reporting import tables
from ...reporting.plot_spec import FigureSpec
from ...reporting.plots import View, result_figure
from ...reporting.selection import fullest
from ...results import Result, Series

if TYPE_CHECKING:
    from ...studies.histograms import Histogram
    from ...studies.importance_results import Importance
    from ...studies.propagation import Spread
    from ...studies.sweep_results import Sweep


@dataclass(frozen=True)
class Outcome:
    """It holds a sweep, importances, histograms, or a result that may come with a spread or with histograms."""

    path: str
    result: Result | None = None
    spread: "Spread | None" = None
    histograms: "Sequence[Histogram]" = ()
    sweep: "Sweep | None" = None
    importance: "Importance | None" = None
    remarks: Sequence[str] = ()  # on the flags
    error: SpnError | None = None  # of the points of a sweep that failed, or of the study that followed the result
    shown: Sequence[str] = ()  # These curves go into a table even if those of the other single copies cannot.

    @property
    def notes(self) -> list[str]:
        parts = (self.result, self.sweep, self.spread, self.importance, *self.histograms)
        notes = [note for part in parts if part is not None for note in part.notes]
        return list(dict.fromkeys([*notes, *self.remarks]))

    def for_tables(self) -> "Outcome":
        """Leave out the curves of single copies where a table would have too many rows."""
        results = [each for each in (self.sweep.results if self.sweep else [self.result]) if each is not None]
        if not any(result.copies for result in results):
            return self
        named = list(map(fullest(results).find, self.shown))

        def trimmed(result: Result | None) -> Result | None:
            return result and result.trimmed(tables.MOST_ROWS // len(results), filter(result.has, named))

        sweep = self.sweep and replace(self.sweep, results=list(map(trimmed, self.sweep.results)))
        return replace(self, result=trimmed(self.result), sweep=sweep)

    def data(self) -> list[dict[str, Any]]:
        if self.sweep is not None:
            return [entry | {"file": self.path} for entry in self.sweep.data()]
        if self.importance is not None:
            return [self.importance.data() | {"file": self.path}]
        data = ({} if self.result is None else tables.result_data(self.result)) | {
            "file": self.path,
            "notes": self.notes,
        }
        data["warnings"] = warnings_among(self.notes)
        data |= {} if self.spread is None else {"spread": self.spread.data()}
        return [data | ({"histograms": [each.data() for each in self.histograms]} if self.histograms else {})]

    def rows(self) -> Iterator[tables.Row]:
        if study := self.sweep or self.importance:
            return study.rows()
        if self.histograms:
            return (row for histogram in self.histograms for row in histogram.rows())
        assert self.result is not None
        rows = tables.result_rows(replace(self.result, notes=tuple(self.notes)))
        spread, times = self.spread, len(self.result.times)
        if spread is None:
            return rows
        return (row | spread.columns(Series(row["quantity"], row["id"]), i % times) for i, row in enumerate(rows))

    def figure(self, view: View) -> FigureSpec:
        if self.sweep is not None:
            return view.finished(self.sweep.figure(view))
        if self.importance is not None:
            return self.importance.figure()
        if self.histograms:
            from ...studies.histograms import histogram_figure

            return histogram_figure(self.histograms, view)
        if self.spread is not None:
            return view.finished(self.spread.figure(view, self.result))
        assert self.result is not None
        return view.finished(result_figure(self.result, view))
