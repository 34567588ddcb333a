"""A result made ready for showing. That takes a pass over every curve, so it is done on the worker's thread."""

from dataclasses import dataclass

import numpy as np

from spn.methods import Options
from spn.net import Net
from spn.reporting.plot_spec import peaks, spans_decades
from spn.reporting.selection import holds_several, in_view, series_titles
from spn.results import Estimate, Result, Series

_ALL_PLACES = 12  # up to this many are all shown at first
_USUAL = 8
_MOST_WITH_COPIES = 2000  # nodes; past them, only the pooled curves of an array are offered


@dataclass(frozen=True, eq=False)
class ResultCurves:
    net: Net
    result: Result
    titles: dict[Series, str]  # measures, then places, then firings; mean tokens only where they say something new
    usual: list[Series]  # to show until the user chooses
    log: bool  # whether those lie decades apart


def curves_of(net: Net, result: Result, first: str | None = None) -> ResultCurves:
    """`first` names the one curve to show, where the result was made for its sake."""
    pooled = in_view([result], [first] if first else [])
    offered = result if len(result.places) + len(result.transitions) <= _MOST_WITH_COPIES else pooled
    titles = series_titles(offered)
    several = {id for id, place in pooled.places.items() if holds_several(place)}
    measures = [Series("measure", name) for name in pooled.measures]
    places = [Series("tokens" if id in several else "probability", id) for id in pooled.places]
    firings = [Series("firings", id) for id in pooled.transitions]
    others = [Series("probability", id) for id in pooled.places if id in several]
    copies = [series for series in titles if series.quantity != "tokens" and result.is_of_a_copy(series.key)]
    usual = [result.find(first)] if first else _usual(result, measures, places) or firings[:_USUAL]
    leading = usual if first or len(places) > _ALL_PLACES else []
    order = {series: titles[series] for series in (*leading, *measures, *places, *others, *firings, *copies)}
    return ResultCurves(net, result, order, usual, spans_decades(peaks([result[series].value for series in usual])))


def _usual(result: Result, measures: list[Series], places: list[Series]) -> list[Series]:
    """Choose the places and the measures that fit their scale, or in a large net the measures or fullest places."""

    def peak(series: Series) -> float:
        return float(np.abs(np.nan_to_num(result[series].value)).max())

    if 0 < len(places) <= _ALL_PLACES:
        top = max(1.0, *map(peak, places))
        return places + [series for series in measures if peak(series) <= 1.5 * top][:_USUAL]
    if measures:
        top = 5 * max(1.0, min(map(peak, measures)))
        return [series for series in measures if peak(series) <= top][:_USUAL]
    return sorted(places, key=lambda series: -result[series].value.mean())[:_USUAL]


def point(estimate: Estimate, index: int) -> tuple[float, float, float]:
    return float(estimate.value[index]), float(estimate.low[index]), float(estimate.high[index])


def options_of(result: Result) -> Options:
    """Return the method, times, runs and seed that made a result."""
    steady = bool(np.isinf(result.times[-1]))
    times = None if steady else result.times.tolist()
    return Options(method=result.method, steady=steady, times=times, runs=result.runs, seed=result.seed)
