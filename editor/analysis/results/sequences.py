"""The firing sequences that lead to an `ever(...)` measure."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

from spn.net import Net
from spn.net.paths import node_label
from spn.reporting import tables
from spn.reporting.numbers import percent
from spn.results import Result

from ..setup import outermost
from ..tables import Table
from .curves import options_of


def sequence_text(net: Net, transitions: Sequence[str]) -> str:
    runs = [(node_label(net, id), len(list(run))) for id, run in groupby(transitions)]
    return "  →  ".join(name + f" ×{count}" * (count > 1) for name, count in runs) or "from the start"


def path_through(net: Net, transitions: Iterable[str]) -> set[str]:
    """Return the transitions, with the arcs that move tokens and the places at their ends."""
    fired = set(transitions)
    arcs = [arc for arc in net.arcs.values() if arc.kind == "normal" and fired & {arc.source, arc.target}]
    return fired | {id for arc in arcs for id in (arc.id, arc.source, arc.target)}


def has_sequences(net: Net, result: Result) -> bool:
    """Tell whether a result lists them, or its runs can be played again to find them."""
    can_repeat = options_of(result).takes("sequences")
    return bool(result.details.get("sequences")) or (can_repeat and "ever" in map(outermost, net.measures.values()))


def save_sequences(rows: Sequence[tuple[str, float, Sequence[str]]], result: Result, path: Path) -> None:
    lines = ({"measure": name, "share": share, "transitions": " ".join(fired)} for name, share, fired in rows)
    tables.write_text(path, tables.rows_chunks(line | tables.warnings_column(result) for line in lines))


class SequenceTable(Table):
    def __init__(self) -> None:
        super().__init__(stretch=2)
        self.setSelectionMode(Table.SelectionMode.SingleSelection)
        self.rows: list[tuple[str, float, Sequence[str]]] = []
        self.known = False

    def show_result(self, net: Net, result: Result) -> None:
        found = result.details.get("sequences") or {}
        self.known = "sequences" in result.details
        self.rows = [(name, each["share"], each["transitions"]) for name in found for each in found[name]]
        texts = [(name, percent(share), sequence_text(net, fired)) for name, share, fired in self.rows]
        heading = "No run got there" if self.known and not texts else "Firings (choose a row to see it on the net)"
        self.show_rows(("Measure", "Share", heading), texts, (0, 2))

    def chosen_path(self, net: Net) -> set[str]:
        return path_through(net, self.rows[self.chosen_row][2]) if self.chosen_row >= 0 else set()
