"""The structure of a net as a list of findings, each with the elements to highlight for it."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from spn.net import Net
from spn.net.paths import node_label
from spn.notes import counted
from spn.structural.picture import marking_text
from spn.structural.report import DEADLOCK_WORDS
from spn.structural.results import Invariants, Structure, Witness

from ..results.sequences import path_through, sequence_text

MOST_LISTED = 300  # under one heading


class Finding(NamedTuple):
    text: str
    ids: Sequence[str] = ()
    parts: "Sequence[Finding]" = ()
    sequence: Sequence[str] | None = None  # firings that can be replayed
    alarming: bool = False
    folded: bool = False  # Its parts are hidden at first, however few they are.


def findings(net: Net, structure: Structure) -> Iterator[Finding]:
    deadlocks = [_witness(net, witness) for witness in structure.deadlocks]
    yield Finding(f"Deadlock: {DEADLOCK_WORDS[structure.deadlock]}", parts=deadlocks, alarming=bool(deadlocks))
    if (trap := structure.timeless_trap) is not None:
        text = "Timeless trap: immediate transitions fire for ever" + ("" if trap.certain else ", if a run gets here")
        yield Finding(text, parts=[_witness(net, trap)], alarming=True)
    dead, undecided = structure.dead_transitions, structure.undecided_transitions
    parts = [Finding(node_label(net, id), [id]) for id in dead]
    parts += [Finding(f"{node_label(net, id)} (unknown)", [id]) for id in undecided]
    count = len(dead) or ("unknown" if undecided else "none")
    yield Finding(f"Dead transitions: {count}", dead, _cut(parts), alarming=bool(dead))
    bounds = [Finding(f"{node_label(net, id)}: {bound}", [id]) for id, bound in structure.bounds.items()]
    open_ended = [id for id, bound in structure.bounds.items() if bound.status != "bounded"]
    yield Finding(f"Bounded: {structure.bounded}", open_ended, _cut(bounds), folded=True)
    yield _invariants(net, "Place invariants", structure.place_invariants)
    yield _invariants(net, "Transition invariants", structure.transition_invariants)


def markings_text(structure: Structure) -> str:
    if structure.complete:
        return counted(structure.markings, "reachable marking")
    many = "Infinitely many" if structure.bounded == "no" else "An unknown number of"
    return f"{many} markings; {structure.markings:,} searched"


def _cut(parts: list[Finding]) -> list[Finding]:
    more = [Finding(f"and {len(parts) - MOST_LISTED:,} more: Export lists them")] if len(parts) > MOST_LISTED else []
    return parts[:MOST_LISTED] + more


def _witness(net: Net, witness: Witness) -> Finding:
    way = sequence_text(net, witness.sequence)
    text = f"At {marking_text(net, witness.marking)}, {'after ' * bool(witness.sequence)}{way}"
    return Finding(text, [*witness.marking, *path_through(net, witness.sequence)], sequence=witness.sequence)


def _invariants(net: Net, title: str, invariants: Invariants) -> Finding:
    parts = []
    for invariant in invariants.found:
        text = " + ".join(f"{n}×" * (n > 1) + node_label(net, id) for id, n in invariant.weights.items())
        parts.append(
            Finding(text + ("" if invariant.tokens is None else f" = {invariant.tokens}"), list(invariant.weights))
        )
    count = f"{len(parts):,}" if parts else "none"
    count = count if invariants.complete else f"unknown; {count} found before the limit"
    return Finding(f"{title}: {count}", list({id for part in parts for id in part.ids}), _cut(parts))
