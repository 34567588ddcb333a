"""What a firing does to the clocks of general delays, rates in `age` and calendars, as docs/semantics.md has it."""

from typing import NamedTuple

import numpy as np

from ...errors import Unsolvable
from ...results import Ints
from ...statespace.explore import Reachable
from .laws import laws_of

NEW = -1  # the origin of a clock that has just started
_MAX_CLOCKS = 3  # at once, apart from calendars
_MAX_CALENDARS = 200  # clocks at once


class HeldClock(NamedTuple):
    owner: int  # the position of its transition among those that have clocks
    is_running: bool
    law: int  # -1 for a rate, which follows the marking
    origin: int


Clocks = tuple[HeldClock, ...]


class ClockRule:
    """`wants` has a row for each marking: each owner's running clocks, the law of its new ones, and whether all end."""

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
        for counted, most in ((~self.is_calendar, _MAX_CLOCKS), (self.is_calendar, _MAX_CALENDARS)):
            if (counts := servers * counted * ~found.vanishing[:, None]).sum(axis=1).max() > most:
                worst = counts.sum(axis=1).argmax()
                raise self._too_many(counts[worst], most, rule.layout.describe(states[worst]))
        self.laws, self.law = laws_of(rule, self.tracked, states, servers > 0)
        is_drawn = np.array([each.timing == "delay" for each in self.transitions])
        ended = found.stopped | found.truncated | found.deadlock
        self.wants = np.column_stack([servers, np.where(is_drawn, self.law, -1), ended])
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

    def _too_many(self, counts: Ints, most: int, marking: str) -> Unsolvable:
        owners = [self.transitions[k] for k in counts.nonzero()[0]]
        names = ", ".join(f"'{each.name}'" for each in owners[:5]) + ", ..." * (len(owners) > 5)
        reason = f"{counts.sum():,} clocks that are not exponential ({names}) keep their ages at once ({marking})"
        return Unsolvable(f"{reason}, and the limit is {most}.", owners[0].where())

    def after(self, clocks: Clocks, ending: int, spared: list[int], wants: list[int]) -> Clocks:
        """Return the clocks after a firing, which ends the one in slot `ending` if that is not -1."""
        if wants[-1]:
            return ()
        left: list[list[HeldClock]] = [[] for _ in self.tracked]
        for slot, clock in enumerate(clocks):
            if slot != ending:
                left[clock.owner].append(clock)
        result = []
        for k, (own, count) in enumerate(zip(left, wants, strict=False)):
            if not (own or count):
                continue
            if (memory := self.transitions[k].memory) != "age":
                own = own[: min(spared[k], count)] if memory == "enabling" else []
            if len(own) < count:
                own += [HeldClock(k, True, wants[len(left) + k], NEW)] * (count - len(own))
            if memory == "age":
                while len(own) > count and own[-1].origin == NEW and self.has_one_law[k]:
                    own.pop()  # A clock that is paused before it has run at all is as good as none.
                own = [clock._replace(is_running=n < count) for n, clock in enumerate(own)]
            result += own
        return tuple(result)

    def endings(self, clocks: Clocks) -> dict[int, list[int]]:
        """Return the slots whose clocks can fire each transition. Of equal calendars, the oldest stands for all."""
        found, seen = dict[int, list[int]](), set()
        for slot, clock in enumerate(clocks):
            if clock.is_running and not (self.is_calendar[clock.owner] and clock[:3] in seen):
                found.setdefault(self.tracked[clock.owner], []).append(slot)
                seen.add(clock[:3])
        return found

    def check_paused(self, clocks: Clocks) -> None:
        if not (paused := [clock.owner for clock in clocks if not clock.is_running]):
            return
        for transition in (self.transitions[k] for k in paused if self.is_calendar[k]):
            reason = f"the calendar of '{transition.name}' is paused with its clock, and so leaves its dates."
            raise Unsolvable(reason, transition.where("memory"))
        counts = np.bincount([clock.owner for clock in clocks], minlength=len(self.tracked)) * ~self.is_calendar
        if counts.sum() > _MAX_CLOCKS:
            raise self._too_many(counts, _MAX_CLOCKS, "some of them paused")
