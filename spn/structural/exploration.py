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
        """The trails that end at each marking on the way here, or at the last `most` of them."""
        trails = [self]
        while trails[-1].before is not None and len(trails) != most:
            trails.append(trails[-1].before)
        return trails[::-1]


@dataclass
class Search:
    trails: list[ReachedMarking]  # one for each marking found breadth first
    edges: list[list[tuple[int, int]]] = field(default_factory=list)  # (transition, marking), for those expanded
    vanishing: set[int] = field(default_factory=set)
    stuck: set[int] = field(default_factory=set)  # the deadlocks among `trails`
    open: set[int] = field(default_factory=set)  # markings with a move whose end is unknown
    fired: set[int] = field(default_factory=set)
    deadlocks: dict[Marking, ReachedMarking] = field(default_factory=dict)
    peaks: list[int] = field(default_factory=list)  # the most tokens seen in each place

    @property
    def complete(self) -> bool:
        return len(self.edges) == len(self.trails) and not self.open

    def note_deadlock(self, trail: ReachedMarking, sure: bool) -> None:
        """Keeps the first few, and makes room for the first that is certain."""
        trail = trail._replace(certain=trail.certain and sure)
        if trail.certain and not any(other.certain for other in self.deadlocks.values()):
            self.deadlocks[trail.marking] = trail
        elif len(self.deadlocks) < MAX_WITNESSES:
            self.deadlocks.setdefault(trail.marking, trail)


def breadth_first(mover: AbstractFiringRule, start: Marking, max_states: int, budget: Budget) -> Search:
    search, positions = Search([ReachedMarking(start)]), {start: 0}
    for position, trail in enumerate(search.trails):
        if len(search.trails) > max_states or not _afford(mover, trail.marking, budget):
            break
        choice = mover.choice(trail.marking)
        edges = []
        for move in choice.moves:
            search.fired.add(move.transition)
            if move.target is None:
                search.open.add(position)
                continue
            target = positions.setdefault(move.target, len(search.trails))
            if target == len(search.trails):
                search.trails.append(trail.then(move))
            edges.append((move.transition, target))
        search.edges.append(edges)
        if choice.vanishing:
            search.vanishing.add(position)
        if choice.deadlock is not False:
            search.note_deadlock(trail, sure=bool(choice.deadlock))
        if choice.deadlock:
            search.stuck.add(position)
    search.peaks = [max(column) for column in zip(*positions, strict=True)]
    return search


def wander(mover: AbstractFiringRule, search: Search, budget: Budget) -> None:
    """Look deeper, for deadlocks and for transitions that fire. Each walk favours some transitions over others."""
    generator = random.Random(0)
    length = 50
    while budget.steps > 0:
        trail, eagerness = search.trails[0], dict[int, float]()
        for _ in range(length):
            if not _afford(mover, trail.marking, budget):
                return
            choice = mover.choice(trail.marking)
            budget.spend(60 + len(trail.marking))
            search.peaks = list(map(max, search.peaks, trail.marking))
            search.fired.update(move.transition for move in choice.moves)
            if choice.deadlock is not False:
                search.note_deadlock(trail, sure=bool(choice.deadlock))
            moves = [move for move in choice.moves if move.target is not None]
            if not moves:
                break
            weights = [eagerness.setdefault(move.transition, 1e-9 + generator.random() ** 4) for move in moves]
            trail = trail.then(generator.choices(moves, weights)[0])
        length = min(MAX_WALK, length + length // 8)


def timeless_trap(search: Search) -> ReachedMarking | None:
    """The nearest marking from which no firings lead to one where time can pass."""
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
    return search.trails[min(closed)] if closed else None


def _afford(mover: AbstractFiringRule, marking: Marking, budget: Budget) -> bool:
    """Pays for the work so far. In a huge net, the successors of one marking can cost more than there is."""
    steps, mover.steps = mover.steps, 0
    if not budget.spend(steps):
        return False
    return len(marking) * len(mover.transitions) < budget.steps or len(marking) * len(mover.candidates(marking)) < 4e6
