"""Writes the firings of the first run to a file."""

import threading
from pathlib import Path

from ..errors import RunError
from ..methods import Options
from ..net import Net
from ..net.paths import node_label
from ..notes import counted
from ..reporting import tables
from ..results import OnProgress, Progress
from ..run_settings import output_times
from ..version import VERSION

MOST_FIRINGS = 200_000


def write_trace(path: Path, net: Net, options: Options, progress: OnProgress, cancel: threading.Event) -> list[str]:
    """Return notes. If the run fails, the firings that led there are written before the error is raised."""
    from ..simulation.runtime.loader import load_kernel
    from ..simulation.token_game import Firing, trace
    from ..simulation.transient import choose_max_firings

    assert options.seed is not None
    horizon = float(output_times(net, options.horizon, options.points, options.times)[0][-1])
    load_kernel(progress, cancel)
    firings: list[Firing] = []
    try:
        for firing in trace(net, horizon, options.seed, choose_max_firings(options.max_firings)):
            if len(firings) == MOST_FIRINGS or cancel.is_set():
                write_firings(path, net, options.seed, firings, complete=False)
                return [f"The trace in {path} ends early, after {len(firings):,} firings."]
            firings.append(firing)
            if len(firings) % 10_000 == 0:
                progress(Progress(firing.time / (horizon or 1), f"{len(firings):,} firings traced"))
    except RunError as error:
        write_firings(path, net, options.seed, firings, complete=False)
        raise error.within(after=f"\nThe firings that led there are in {path}.") from None
    write_firings(path, net, options.seed, firings, complete=True)
    return [f"The {counted(len(firings), 'firing')} of the first run: see {path}."]


def write_firings(path: Path, net: Net, seed: int, firings: list, complete: bool) -> None:
    if path.suffix.lower() == ".json":
        steps = [firing._asdict() for firing in firings]
        data = {"format": tables.FORMAT, "version": VERSION, "seed": seed, "complete": complete, "firings": steps}
        tables.write_text(path, tables.json_chunks(data))
        return
    rows = (
        (time, id, node_label(net, id), "; ".join(f"{p}={n}" for p, n in changes.items()), seed, VERSION)
        for time, id, changes in firings
    )
    tables.write_text(path, tables.csv_chunks(("time", "transition", "name", "changes", "seed", "version"), rows))
