"""A search of the markings: breadth first, and by random walks where that does not come to an end."""

import random
from dataclasses import dataclass, field
from typing import NamedTuple

from ..statespace.abstract_firing import AbstractFiringRule, AbstractMove, Marking
from .budget import Budget

MAX_WITNESSES = 10
MAX_WALK = 10_000


class ReachedMarking(NamedTuple):
    """A marking, with the firing that led to it."""

    marking: Marking
    before: "ReachedMarking | None" = None
    transition: int = -1
    certain: bool = True  # of all the firings so far

    def then(self, move: AbstractMove) -> "ReachedMarking":
        assert move.target is not None
        return ReachedMarking(move.target, self, move.transition, self.certain and move.certain)

    def history(self, most: int | None = None) -> list["ReachedMarking"]:
        """Return the nodes on the way here, or the last `most` of them."""
        nodes = [self]
        while nodes[-1].before is not None and len(nodes) != most:
            nodes.append(nodes[-1].before)
        return nodes[::-1]


@dataclass
class Search:
    nodes: list[ReachedMarking]  # one for each marking found breadth first
    edges: list[list[tuple[int, int]]] = field(default_factory=list)  # (transition, marking), for those expanded
    vanishing: set[int] = field(default_factory=set)
    dead: set[int] = field(default_factory=set)  # the deadlocks among `nodes`
    open: set[int] = field(default_factory=set)  # markings with a move whose end is unknown
    fired: set[int] = field(default_factory=set)
    deadlocks: dict[Marking, ReachedMarking] = field(default_factory=dict)
    peaks: list[int] = field(default_factory=list)  # the most tokens seen in each place

    @property
    def complete(self) -> bool:
        return len(self.edges) == len(self.nodes) and not self.open

    def note_deadlock(self, node: ReachedMarking, sure: bool) -> None:
        """Keep the first few, and make room for the first that is certain."""
        node = node._replace(certain=node.certain and sure)
        if node.certain and not any(other.certain for other in self.deadlocks.values()):
            self.deadlocks[node.marking] = node
        elif len(self.deadlocks) < MAX_WITNESSES:
            self.deadlocks.setdefault(node.marking, node)


def breadth_first(rule: AbstractFiringRule, start: Marking, max_states: int, budget: Budget) -> Search:
    search, positions = Search([ReachedMarking(start)]), {start: 0}
    for position, node in enumerate(search.nodes):
        if len(search.nodes) > max_states or not _afford(rule, node.marking, budget):
            break
        possible = rule.possible_moves(node.marking)
        edges = []
        for move in possible.moves:
            search.fired.add(move.transition)
            if move.target is None:
                search.open.add(position)
                continue
            target = positions.setdefault(move.target, len(search.nodes))
            if target == len(search.nodes):
                search.nodes.append(node.then(move))
            edges.append((move.transition, target))
        search.edges.append(edges)
        if possible.vanishing:
            search.vanishing.add(position)
        if possible.deadlock is not False:
            search.note_deadlock(node, sure=bool(possible.deadlock))
        if possible.deadlock:
            search.dead.add(position)
    search.peaks = [max(column) for column in zip(*positions, strict=True)]
    return search


def random_walks(rule: AbstractFiringRule, search: Search, budget: Budget) -> None:
    """Look deeper, for deadlocks and for transitions that fire. Each walk favours some transitions over others."""
    generator = random.Random(0)
    length = 50
    while budget.steps > 0:
        node, bias = search.nodes[0], dict[int, float]()
        for _ in range(length):
            if not _afford(rule, node.marking, budget):
                return
            possible = rule.possible_moves(node.marking)
            budget.spend(60 + len(node.marking))
            search.peaks = list(map(max, search.peaks, node.marking))
            search.fired.update(move.transition for move in possible.moves)
            if possible.deadlock is not False:
                search.note_deadlock(node, sure=bool(possible.deadlock))
            moves = [move for move in possible.moves if move.target is not None]
            if not moves:
                break
            weights = [bias.setdefault(move.transition, 1e-9 + generator.random() ** 4) for move in moves]
            node = node.then(generator.choices(moves, weights)[0])
        length = min(MAX_WALK, length + length // 8)


def timeless_trap(search: Search) -> ReachedMarking | None:
    """Return the nearest marking from which no firings lead to one where time can pass."""
    closed = search.vanishing - search.open
    sources: dict[int, list[int]] = {}
    for position in closed:
        for _, target in search.edges[position]:
            sources.setdefault(target, []).append(position)
    escaping = [target for target in sources if target not in closed]
    for target in escaping:
        fresh = closed.intersection(sources.get(target, ()))
        closed -= fresh
        escaping += fresh
    return search.nodes[min(closed)] if closed else None


def _afford(rule: AbstractFiringRule, marking: Marking, budget: Budget) -> bool:
    """Pay for the work so far. In a huge net, the successors of one marking can cost more than there is."""
    steps, rule.steps = rule.steps, 0
    if not budget.spend(steps):
        return False
    return len(marking) * len(rule.transitions) < budget.steps or len(marking) * len(rule.candidates(marking)) < 4e6
