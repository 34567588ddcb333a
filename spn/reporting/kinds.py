"""Which curves can share an axis without flattening each other."""

from collections.abc import Iterable, Mapping

import numpy as np

from ..results import Floats, Result, Series
from .plot_spec import is_likely, is_share

MOST_AXES = 4
_NEAR_ONE = 0.9
_ALIKE = 3
_APART = 30  # Measures of which one is this many times another get an axis each.


def by_kind(
    result: Result, curves: Iterable[Series], complement: bool = False, measures: Mapping[str, str] | None = None
) -> list[list[Series]]:
    """Group curves into probabilities, tokens, firings and other measures of like size, the largest group first.

    Probabilities that stay near 1 are a group of their own, as are all the likely ones where the `complement` is to be
    plotted. `measures` names the kinds of those that are known to be no probabilities, such as "time_to".
    """
    values = {series: result[series].value for series in curves}
    sizes = {series: float(np.abs(curve[np.isfinite(curve)]).max(initial=0)) for series, curve in values.items()}
    named = {series: (measures or {}).get(series.key, "") for series in values if series.quantity == "measure"}
    # Among measures alone, one that happens to stay below 1 goes with those that are little larger.
    larger = [sizes[series] for series, kind in named.items() if not kind and not is_share(values[series])]
    least = min(larger) / _ALIKE if larger and len(named) == len(values) else np.inf
    groups: dict[tuple[str, float], list[Series]] = {}
    for series, curve in values.items():
        kind, size = named.get(series, ""), 0.0
        if series.quantity in ("tokens", "firings"):
            kind = series.quantity
        elif not kind and (is_likely(curve) if complement else is_near_one(curve)):
            kind = "likely"
        elif not kind and is_share(curve) and sizes[series] < least:
            kind = "probability"
        else:
            size = sizes[series]
        alike = (key for key in groups if key[0] == kind and max(key[1], size) <= _APART * min(key[1], size))
        groups.setdefault(next(alike, (kind, size)), []).append(series)
    ranked = [groups[key] for key in sorted(groups, key=lambda key: (-len(groups[key]), key[0] != "probability"))]
    rest = [series for group in ranked[MOST_AXES - 1 :] for series in group]
    return [*ranked[: MOST_AXES - 1], *[rest] * bool(rest)]


def is_near_one(curve: Floats) -> bool:
    """One that is 1 throughout has nothing to show on an axis of its own."""
    return is_share(curve) and bool((curve >= _NEAR_ONE).all() and (curve < 1 - 1e-12).any())
