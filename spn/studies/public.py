"""The studies as the Python API offers them: the method and its settings are keywords, named as spn-run's flags."""

import threading
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from ..methods import Options
from ..net import Formula, Net
from ..results import OnProgress
from . import histograms, propagation, sweeps


def sweep(
    net: Net,
    grid: Mapping[str, Iterable[Formula] | str],
    *,
    checkpoint: str | Path | None = None,
    client: Any = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
    **settings: Any,
) -> sweeps.Sweep:
    """Run a net at every combination of these parameter values. All points use the same random numbers.

    The `settings` are `method`, `steady`, `horizon`, `points`, `times`, `runs`, `seed`, `jobs`, `step` and so on.
    Each finished point is added to the file `checkpoint`, and points already there are not run again.
    """
    options = Options.of(settings)
    return sweeps.sweep(net, grid, options, checkpoint=checkpoint, client=client, progress=progress, cancel=cancel)


def spread(
    net: Net,
    *,
    samples: int = propagation.DEFAULT_SAMPLES,
    client: Any = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
    **settings: Any,
) -> propagation.Spread:
    """Percentiles of every curve over `samples` joint values of the net's uncertain factors.

    The `settings` are those of `sweep`; `runs` is the count for each sample. Without a `method`, the exact solver is
    used where it applies, and else simulation.
    """
    options, solve = Options.of(settings), settings.get("method") is None
    return propagation.spread(net, options, samples, solve=solve, client=client, progress=progress, cancel=cancel)


def histogram(
    net: Net,
    measure: str,
    *,
    given: str | None = None,
    bins: int = histograms.DEFAULT_BINS,
    client: Any = None,
    progress: OnProgress | None = None,
    cancel: threading.Event | None = None,
    **settings: Any,
) -> histograms.Histogram:
    """The distribution over runs of a measure at the last time, among the runs in which `given` then holds.

    Each of the two is the name of one of the net's measures, or a formula. The `settings` are `horizon`, `runs`,
    `seed`, `jobs` and `max_firings`.
    """
    options = Options.of(settings)
    watch = {"client": client, "progress": progress, "cancel": cancel}
    return histograms.histograms(net, [measure], options, given, bins=bins, **watch)[0]
