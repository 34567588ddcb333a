"""The files that spn-run writes with --convergence and --trace."""

import math
import threading
from functools import partial
from pathlib import Path

from spn.methods import Options
from spn.net import Net
from spn.reporting import tables
from spn.results import Result

from ..panel import Export


def further_exports(net: Net, result: Result) -> list[Export]:
    exports = []
    if result.convergence is not None:
        exports.append(Export("Convergence as CSV", ".csv", partial(_write_convergence, result), "convergence"))
    if result.method == "simulate" and math.isfinite(result.times[-1]):
        exports.append(Export("Firings of the First Run as CSV", ".csv", partial(_write_trace, net, result), "trace"))
    return exports


def _write_convergence(result: Result, path: Path) -> None:
    tables.write_text(path, tables.rows_text(tables.convergence_rows(result)))


def _write_trace(net: Net, result: Result, path: Path) -> str:
    from spn.studies.traces import write_trace

    options = Options(times=result.times.tolist(), seed=result.seed)
    return " ".join(write_trace(path, net, options, lambda _: None, threading.Event()))
