"""The firing sequences that lead to an `ever(...)` measure."""

from collections.abc import Iterable, Sequence
from itertools import groupby
from pathlib import Path

from PySide6.QtCore import Signal

from spn.expr.lexer import tokenize
from spn.expr.vocabulary import MEASURES
from spn.net import Net
from spn.net.paths import locate, nested, node_label
from spn.reporting import tables
from spn.reporting.numbers import percent
from spn.results import Result

from ..tables import Table
from .curves import options_of


def sequence_text(net: Net, transitions: Sequence[str]) -> str:
    runs = [(node_label(net, id), len(list(run))) for id, run in groupby(transitions)]
    return "  →  ".join(name + f" ×{count}" * (count > 1) for name, count in runs) or "from the start"


def path_through(net: Net, transitions: Iterable[str]) -> set[str]:
    """Return the transitions, with the arcs that move tokens and the places at their ends."""
    fired = set(transitions)
    arcs = [arc for arc in net.arcs.values() if arc.kind == "normal" and fired & {arc.source, arc.target}]
    found = fired | {id for arc in arcs for id in (arc.id, arc.source, arc.target)}
    for hops, subnet, key in (locate(net, id) for id in fired):
        found |= {"".join(f"{hop}." for hop in hops) + id for id in (path_through(subnet, [key]) if hops else ())}
    return found


def has_sequences(net: Net, result: Result) -> bool:
    """Tell whether a result lists them, or its runs can be played again to find them."""
    can_repeat = options_of(result).takes("sequences")
    texts = (text for inner in nested(net) for text in inner.measures.values())
    calls = ([word for token in tokenize(text) if (word := token.text.lower()) in MEASURES] for text in texts)
    return bool(result.details.get("sequences")) or (can_repeat and ["ever"] in calls)


def save_sequences(rows: Sequence[tuple[str, float, Sequence[str]]], result: Result, path: Path) -> None:
    lines = ({"measure": name, "share": share, "transitions": " ".join(fired)} for name, share, fired in rows)
    tables.write_text(path, tables.rows_chunks(line | tables.warnings_column(result) for line in lines))


class SequenceTable(Table):
    """Choosing a row leads to the copy of its last firing. Enter or a double click goes on to its other copies."""

    copy_wanted = Signal(str)  # the path of a transition in it

    def __init__(self) -> None:
        super().__init__(stretch=2)
        self.setSelectionMode(Table.SelectionMode.SingleSelection)
        self.rows: list[tuple[str, float, Sequence[str]]] = []
        self.known = False
        self._stops: list[str] = []  # a transition in each copy that the chosen row passes through
        self._net = Net()
        self.row_chosen.connect(self._begin)
        self.activated.connect(self._go_on)

    def _begin(self, row: int) -> None:
        fired = self.rows[row][2] if 0 <= row < len(self.rows) and self._net.instances else ()
        self._stops = list({locate(self._net, id).hops: id for id in (*fired[-1:], *fired)}.values())
        self._go_on()

    def _go_on(self) -> None:
        if self._stops:
            self._stops.append(self._stops.pop(0))
            self.copy_wanted.emit(self._stops[-1])

    def show_result(self, net: Net, result: Result) -> None:
        found = result.details.get("sequences") or {}
        self._net, self.known = net, "sequences" in result.details
        self.rows = [(name, each["share"], each["transitions"]) for name in found for each in found[name]]
        texts = [(name, percent(share), sequence_text(net, fired)) for name, share, fired in self.rows]
        heading = "No run got there" if self.known and not texts else "Firings (choose a row to see it on the net)"
        heading = heading.replace(")", "; double-click for its next copy)") if net.instances else heading
        self.show_rows(("Measure", "Share", heading), texts, (0, 2))

    def chosen_path(self, net: Net) -> set[str]:
        return path_through(net, self.rows[self.chosen_row][2]) if self.chosen_row >= 0 else set()
