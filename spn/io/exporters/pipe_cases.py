"""PIPE 5 disables a transition whose input place is empty, even at weight 0. Copies of it cover those markings."""

from itertools import product
from typing import NamedTuple

from ...expr.tree import ONE, ZERO, Node, Num, Op, Var, rewrite
from ...model import BoundTransition
from .gspn_subset import GspnArc, GspnSubset

_MOST_PLACES = 5  # Each doubles the copies.


class Case(NamedTuple):
    """A case is a transition, or its copy for the markings in which some places are empty."""

    empty: tuple[str, ...]  # their names
    arcs: list[GspnArc]
    zeros: list[Node]  # weights that must be 0 as well, which no arc can test


def guard_terms(guard: Node | None) -> list[Node]:
    """Split a guard at each `and`."""
    if isinstance(guard, Op) and guard.name == "and" and guard.size < 200:
        return [term for arg in guard.args for term in guard_terms(arg)]
    return [] if guard is None else [guard]


def marked(place: int) -> Node:
    """Return the guard that does here what every input arc does in PIPE."""
    return Op(">=", Var("tokens", place), ONE)


def cases(gspn: GspnSubset, transition: BoundTransition) -> list[Case]:
    """Return the cases, which exclude each other. In the first, no place is empty."""
    places = {gspn.model.places[arcs.place].id: arcs.place for arcs in transition.arcs}
    arcs = [arc._replace(weight=gspn.inline(arc.weight)) for arc in gspn.arcs(transition)]
    arcs = [arc for arc in arcs if arc.kind == "inhibitor" or arc.weight != ZERO]
    guards, open_arcs = guard_terms(transition.guard), {}
    for arc in arcs:
        if arc.kind == "input" and marked(place := places[arc.source]) not in guards:
            weight = _when_empty(gspn, arc.weight, Var("tokens", place))
            if weight == ZERO or not isinstance(weight, Num):
                open_arcs[arc.source] = weight
    untestable = transition.timing == "immediate" and any(weight != ZERO for weight in open_arcs.values())
    if untestable or len(open_arcs) > _MOST_PLACES:
        remark = "PIPE 5 disables these transitions while an input place is empty, even where its arc's weight is 0"
        gspn.notes.add(remark, transition.name)
        open_arcs = {}
    elif open_arcs:
        remark = "In PIPE 5 an empty input place always disables, so these transitions got copies for that case"
        gspn.notes.add(remark, transition.name)
    found = []
    for choice in product((False, True), repeat=len(open_arcs)):
        empty = [id for id, is_empty in zip(open_arcs, choice, strict=True) if is_empty]
        kept = [arc for arc in arcs if arc.kind == "output" or arc.source not in empty]
        kept += [GspnArc(id, transition.id, "inhibitor", ONE, (), transition.name) for id in empty]
        names = tuple(gspn.net.places[id].label for id in empty)
        found.append(Case(names, kept, [open_arcs[id] for id in empty if open_arcs[id] != ZERO]))
    return found


def is_zero(count: Node) -> Node:
    """Return 1 where a count is 0, and 0 elsewhere, in the few operators that PIPE has."""
    return Op("floor", Op("/", ONE, Op("+", ONE, count)))


def without_max(weight: Node) -> Node:
    """Write the larger of a place's tokens and a count, as a reset arc beside another arc needs, without `max`."""
    if not (isinstance(weight, Op) and weight.name == "max" and all(map(_is_count, weight.args))):
        return weight
    one, other = weight.args
    lead = Op("-", other, one)
    return Op("+", one, Op("*", lead, Op("ceil", Op("/", lead, Op("+", Op("+", one, other), ONE)))))


def _is_count(node: Node) -> bool:
    return node.value >= 0 if isinstance(node, Num) else isinstance(node, Var) and node.kind == "tokens"


def _when_empty(gspn: GspnSubset, weight: Node, tokens: Var) -> Node:
    return gspn.inline(rewrite(weight, lambda node: ZERO if node == tokens else None))
