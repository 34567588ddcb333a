"""The tangible reachability graph with the clocks of each state, and what every firing does to them."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cache
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from ...errors import Unsolvable
from ...results import Flags, Floats, Ints
from ...statespace.explore import Reachable
from ...statespace.firing import Moves
from ...statespace.vanishing import TangibleGraph, eliminate_vanishing
from ..job import SolverJob
from .laws import LifetimeLaw, laws_of

MAX_CLOCKS = 3  # at once, apart from calendars
NEW = -1  # the origin of a clock that has just started
_MAX_NODES = 400_000  # pairs of a marking and its clocks
_MAX_CALENDARS = 200  # clocks at once


class Edges(NamedTuple):
    """The ways in which moves can end are ordered by move."""

    move: Ints
    target: Ints
    share: Floats
    origin: Ints  # [edge, slot of the target]: the slot that its clock had in the source, or NEW


@dataclass(frozen=True, eq=False)
class ClockedGraph(TangibleGraph):
    """A state is a marking with its clocks, which sit in slots by transition and then by age. Each ends by a move."""

    laws: list[LifetimeLaw]
    law: Ints  # [state, slot]; -1 where there is no clock
    running: Flags  # [state, slot]; the other clocks are paused
    slot: Ints  # of the clock that ends in each move; -1 for an exponential move
    edges: Edges
    solved: dict[Any, Any] = field(default_factory=dict)  # what a solver keeps for the next rewards

    @property
    def firing_rates(self) -> sparse.csr_array:
        """What the exponential moves add to the firings in a unit of time, as [state, column of `firings`]."""
        return sparse.csr_array(self.by_source(np.nan_to_num(self.rate)) @ self.firings)

    def turned_back(self) -> "ClockedGraph":
        """Return the graph in which a move past a cap stays where it was, as at a full buffer."""
        move, target, share, origin = self.edges
        source, over, slots = self.source[move], self.truncated[target], np.arange(self.law.shape[1])
        same = np.where((self.law[source] >= 0) & (slots != self.slot[move, None]), slots, NEW)
        edges = Edges(move, np.where(over, source, target), share, np.where(over[:, None], same, origin))
        return replace(self, edges=edges, landing=self.landing_by(edges, share))

    def landing_by(self, edges: Edges, shares: Floats) -> sparse.csr_array:
        """Return [move, state], from a weight for each edge."""
        landing = sparse.csr_array((shares, (edges.move, edges.target)), shape=self.landing.shape)
        landing.eliminate_zeros()
        return landing


class _Clock(NamedTuple):
    owner: int  # the position of its transition among those that have clocks
    is_running: bool
    law: int  # -1 for a rate, which follows the marking
    origin: int


Clocks = tuple[_Clock, ...]


class _ClockRule:
    """The rules of docs/semantics.md for clocks. `effects` tells the few kinds of edge of the reachability graph."""

    def __init__(self, found: Reachable) -> None:
        rule, states = found.rule, found.states
        self.tracked = [i for i, transition in enumerate(rule.transitions) if transition.ages]
        self.transitions = [rule.transitions[i] for i in self.tracked]
        live = (~(found.stopped | found.truncated)).nonzero()[0]
        servers = np.zeros((len(states), len(self.tracked)), dtype=int)
        for rows in np.array_split(live, len(live) // 10_000 + 1):
            for k, enabled in enumerate(rule.enabled(states[rows])[self.tracked]):
                servers[rows[enabled], k] = rule.active_servers(self.tracked[k], states[rows[enabled]])
        self.is_calendar = np.array(["every" in each.formula.kinds for each in self.transitions])
        for counted, most in ((~self.is_calendar, MAX_CLOCKS), (self.is_calendar, _MAX_CALENDARS)):
            if (counts := servers * counted * ~found.vanishing[:, None]).sum(axis=1).max() > most:
                worst = counts.sum(axis=1).argmax()
                raise self.too_many(counts[worst], most, rule.layout.describe(states[worst]))
        self.laws, self.law = laws_of(rule, self.tracked, states, servers > 0)
        self.is_drawn = np.array([each.timing == "delay" for each in self.transitions])
        ended = found.stopped | found.truncated | found.deadlock
        self.wants = np.column_stack([servers, np.where(self.is_drawn, self.law, -1), ended])
        self.spared = servers[found.moves.source]  # [move, owner]: the clocks that its intermediate marking leaves
        for fired in np.unique(found.moves.transition):
            moves = (found.moves.transition == fired).nonzero()[0]
            before = states[found.moves.source[moves]]
            between = rule.intermediate_marking(fired, before)
            for k in self.spared[moves].any(axis=0).nonzero()[0]:
                on = self.spared[moves, k] > 0
                degree = rule.enabling_degree(self.tracked[k], before[on], between[on])
                self.spared[moves[on], k] = np.minimum(self.spared[moves[on], k], degree)
        self.has_one_law = [sum(law.transition == i for law in self.laws) == 1 for i in self.tracked]

    def too_many(self, counts: Ints, most: int, marking: str) -> Unsolvable:
        owners = [self.transitions[k] for k in counts.nonzero()[0]]
        names = ", ".join(f"'{each.name}'" for each in owners[:5]) + ", ..." * (len(owners) > 5)
        reason = f"{counts.sum():,} clocks that are not exponential ({names}) keep their ages at once ({marking})"
        return Unsolvable(f"{reason}, and the limit is {most}.", owners[0].where())

    def after(self, clocks: Clocks, ending: int, spared: list[int], wants: list[int]) -> Clocks:
        """Return the clocks after a firing, which ends the one in slot `ending` if that is not -1."""
        if wants[-1]:
            return ()
        left, result = [clock for slot, clock in enumerate(clocks) if slot != ending], []
        for k, transition in enumerate(self.transitions):
            own = [clock for clock in left if clock.owner == k]
            if transition.memory != "age":
                own = own[: min(spared[k], wants[k])] if transition.memory == "enabling" else []
            law = wants[len(self.transitions) + k]
            own += [_Clock(k, True, law, NEW)] * (wants[k] - len(own))
            # A clock that is paused before it has run at all is as good as none.
            while len(own) > wants[k] and own[-1].origin == NEW and self.has_one_law[k]:
                own.pop()
            result += [_Clock(k, n < wants[k], clock.law, clock.origin) for n, clock in enumerate(own)]
        return tuple(result)

    def ending(self, clocks: Clocks, transition: int) -> Iterator[int]:
        """Yield the slots whose clocks can fire a transition. Of equal calendars, the oldest stands for all."""
        if transition not in self.tracked:
            yield -1
        for slot, clock in enumerate(clocks):
            repeats = self.is_calendar[clock.owner] and any(other[:3] == clock[:3] for other in clocks[:slot])
            if self.tracked[clock.owner] == transition and clock.is_running and not repeats:
                yield slot


def _kinds(rows: Ints) -> tuple[list[list[int]], list[int]]:
    """Return the distinct rows, and the position of each row among them."""
    known: dict[tuple[int, ...], int] = {}
    numbers = [known.setdefault(row, len(known)) for row in map(tuple, rows.tolist())]
    return list(map(list, known)), numbers


def clocked_graph(found: Reachable, job: SolverJob) -> ClockedGraph:
    """Follow the clocks through every firing, also of immediate transitions, and then eliminate the vanishing states.

    A node is a marking with clocks whose origins refer to the last tangible state. A state is a tangible node in which
    each clock is its own origin, and only states and vanishing nodes have moves.
    """
    rule, (source, transition, rate) = _ClockRule(found), found.moves
    (spared, spared_kind), (wants, wants_kind) = _kinds(rule.spared), _kinds(rule.wants)
    order = source.argsort(kind="stable")
    starts, order_of = source[order].searchsorted(np.arange(len(found.states) + 1)).tolist(), order.tolist()
    first, targets = found.landing.indptr.tolist(), found.landing.indices
    targets = np.where(found.stopped[targets], found.stopped.argmax(), targets).tolist()
    vanishing, fired = found.vanishing.tolist(), transition.tolist()
    sets: list[Clocks] = []

    @cache
    def numbered(clocks: Clocks) -> int:
        sets.append(clocks)
        return len(sets) - 1

    @cache
    def after(clocks: int, ending: int, between: int, target: int) -> int:
        return numbered(rule.after(sets[clocks], ending, spared[between], wants[target]))

    @cache
    def ending(clocks: int, transition: int) -> list[int]:
        return list(rule.ending(sets[clocks], transition))

    @cache
    def settled(clocks: int) -> int:
        for owner in (clock.owner for clock in sets[clocks] if rule.is_calendar[clock.owner] and not clock.is_running):
            reason = (
                f"the calendar of '{rule.transitions[owner].name}' is paused with its clock, and so leaves its dates."
            )
            raise Unsolvable(reason, rule.transitions[owner].where("memory"))
        counts = np.bincount([clock.owner for clock in sets[clocks]], minlength=len(rule.tracked)) * ~rule.is_calendar
        if counts.sum() > MAX_CLOCKS:
            raise rule.too_many(counts, MAX_CLOCKS, "some of them paused")
        return numbered(tuple(clock._replace(origin=slot) for slot, clock in enumerate(sets[clocks])))

    nodes: list[tuple[int, int]] = []

    @cache
    def node(marking: int, clocks: int) -> int:
        nodes.append((marking, clocks))
        return len(nodes) - 1

    node(0, numbered(rule.after((), -1, [0] * len(rule.tracked), wants[wants_kind[0]])))
    moves, edges, state_of = list[tuple[int, int, int]](), list[tuple[int, int, int]](), list[int]()
    for n, (marking, clocks) in enumerate(nodes):
        if n % 4096 == 0:
            job.report(None, "Following the clocks")
            if len(nodes) > _MAX_NODES:
                raise Unsolvable(f"its markings and their clocks have more than {_MAX_NODES:,} combinations.")
        state_of.append(-1 if vanishing[marking] else node(marking, settled(clocks)))
        for move in order_of[starts[marking] : starts[marking + 1]] if state_of[n] in (-1, n) else ():
            for slot in ending(clocks, fired[move]):
                for edge in range(first[move], first[move + 1]):
                    target = targets[edge]
                    edges.append(
                        (len(moves), node(target, after(clocks, slot, spared_kind[move], wants_kind[target])), edge)
                    )
                moves.append((n, move, slot))
    (origin, original, slot_of), (row, column, edge_of) = (
        np.array(a, dtype=int).reshape(-1, 3).T for a in (moves, edges)
    )
    marking_of, clocks_of = np.array(nodes).T
    product = replace(
        found,
        states=found.states[marking_of],
        vanishing=found.vanishing[marking_of],
        deadlock=found.deadlock[marking_of],
        stopped=np.zeros(len(nodes), dtype=bool),
        truncated=found.truncated[marking_of],
        moves=Moves(origin, transition[original], np.where(slot_of < 0, rate[original], np.nan)),
        landing=sparse.csr_array((found.landing.data[edge_of], (row, column)), shape=(len(moves), len(nodes))),
    )
    tangible = (~product.vanishing).nonzero()[0]
    table = np.full((len(sets), max(1, *(len(sets[k]) for k in np.unique(clocks_of[tangible]))), 4), -1)
    for k in np.unique(clocks_of[tangible]):
        table[k, : len(sets[k])] = np.reshape(sets[k], (-1, 4))
    kept, number = np.unique(np.array(state_of)[tangible], return_inverse=True)
    owner, running, law, _ = table[clocks_of[kept]].transpose(2, 0, 1)
    graph = eliminate_vanishing(product, job.cancel)
    landing = graph.landing.tocoo()
    return ClockedGraph(
        found.rule,
        product.states[kept],
        product.deadlock[kept],
        found.stopped[marking_of[kept]],
        product.truncated[kept],
        np.bincount(number, graph.initial).astype(float),
        graph.initial_firings,
        number[graph.source].astype(np.int32),
        graph.transition,
        graph.rate,
        sparse.csr_array((landing.data, (landing.row, number[landing.col])), shape=(len(graph.source), len(kept))),
        graph.firings,
        int(found.vanishing.sum()),
        rule.laws,
        np.where((law < 0) & (running > 0), rule.law[marking_of[kept, None], owner], _paused(rule, law, owner)),
        running > 0,
        slot_of[~product.vanishing[origin]],
        Edges(landing.row, number[landing.col], landing.data, table[clocks_of[tangible[landing.col]], :, 3]),
    )


def _paused(rule: _ClockRule, law: Ints, owner: Ints) -> Ints:
    """Give each paused clock of a rate some law of its transition. It is never read, but tells whose clock it is."""
    return np.where((law < 0) & (owner >= 0), rule.law.max(axis=0)[owner], law)
