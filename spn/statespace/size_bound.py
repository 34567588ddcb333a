"""A quick proof that a net has too many reachable states, which spares the search for them.

Take transitions that cannot hinder each other, of which the i-th can fire d_i times in a row from one reachable state.
If their effects are independent, the product of all (d_i + 1) counts states that are distinct and reachable.
"""

import math

import numpy as np

from ..expr.tree import Node
from ..results import Flags, Floats
from .firing import FiringRule

_TRIES = 600  # transitions looked at, in all
_LINE_CELLS = 20_000  # numbers in one transition's row of firings


def exceeds_state_limit(rule: FiringRule, state: Floats, count: int, stop: Node | None, caps: Floats | None) -> bool:
    """Tell whether more than `count` states are proved to follow from `state`, which is left by a timed move.

    `stop` and `caps` are those of the search. False says nothing.
    """
    boxes, random = _Boxes(rule, stop, caps), np.random.default_rng(0)
    tries = 0
    while tries < _TRIES:
        able = random.permutation(np.flatnonzero(boxes.usable & rule.enabled(state[None])[:, 0]))[:_TRIES]
        sides = boxes.sides(state, able.tolist())
        if math.prod(side + 1 for side in sides.values()) > count:
            return True
        state = state + sum(random.integers(side + 1) * rule.change[i] for i, side in sides.items())
        tries += len(able) + 2
    return False


class _Boxes:
    """Only timed transitions of fixed effect are used, and none that could wake an immediate one or meet `stop`."""

    def __init__(self, rule: FiringRule, stop: Node | None, caps: Floats | None) -> None:
        self.rule, self.layout = rule, rule.layout
        self.caps = np.full(self.layout.width, np.inf) if caps is None else caps
        watched = np.zeros(self.layout.width, dtype=bool)
        watched[[] if stop is None else self.layout.columns(stop)] = True
        for i in np.flatnonzero(rule.immediate).tolist():
            watched |= self.sensed(i)
            watched[[arc.place for arc in rule.transitions[i].arcs]] = True
        plain = ~(rule.immediate | rule.has_variable_arcs | rule.assigning) & rule.keep.all(axis=1)
        self.usable = plain & ~rule.change[:, watched].any(axis=1)

    def tests(self, i: int) -> slice:
        return slice(self.rule.starts[i], self.rule.starts[i + 1])

    def sensed(self, i: int) -> Flags:
        """Flag the columns in which any change may hinder a transition, and not only a fall."""
        rule, flags = self.rule, np.zeros(self.layout.width, dtype=bool)
        flags[[column for _, node in rule.transitions[i].formulas for column in self.layout.columns(node)]] = True
        flags[rule.column[self.tests(i)][rule.high[self.tests(i)] < np.inf]] = True
        return flags

    def sides(self, state: Floats, transitions: list[int]) -> dict[int, int]:
        """Return the transitions that are independent of all taken before them, and how often each can fire."""
        sides, room = {}, self.caps - state
        changed, lowered, sensed, needed = np.zeros((4, self.layout.width), dtype=bool)
        for i in transitions:
            change, senses, needs = self.rule.change[i], self.sensed(i), self.rule.column[self.tests(i)]
            if change[sensed].any() or (change[needed] < 0).any() or changed[senses].any() or lowered[needs].any():
                continue
            if change[~changed].any() and (side := self.repeats(i, state, room)):  # a new column: it is independent
                sides[i], room = side, room - side * np.maximum(change, 0)
                changed, lowered, sensed = changed | (change != 0), lowered | (change < 0), sensed | senses
                needed[needs] = True
        return sides

    def repeats(self, i: int, state: Floats, room: Floats) -> int:
        """Return how often in a row a transition can fire, adding no more than `room`."""
        rule, change, tests = self.rule, self.rule.change[i], self.tests(i)
        limits = np.r_[room[change > 0] / change[change > 0], state[change < 0] / -change[change < 0]]
        most = int(limits.min(initial=max(_LINE_CELLS // len(state), 1)))
        line = state + np.arange(most)[:, None] * change
        held = line[:, rule.column[tests]]
        fires = ((held >= rule.low[tests]) & (held < rule.high[tests])).all(axis=1)
        if (guard := rule.transitions[i].guard) is not None:
            fires &= np.abs(self.layout.evaluate(guard, line)) > 0
        if (rate := rule.rate_nodes[i]) is not None:
            fires &= self.layout.evaluate(rate, line) > 0
        return int(np.logical_and.accumulate(fires).sum())
