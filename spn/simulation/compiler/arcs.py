"""What a transition's arcs come to: tests on the marking, and changes to it. Fixed weights are data, not code."""

import math
from typing import Any

from ...expr.tree import INFINITY, ZERO, Node, Num, Op, Var, balanced
from ...model import BoundArcs, BoundTransition
from .formulas import Formulas


class Arcs:
    def __init__(self, formulas: Formulas, transition: BoundTransition) -> None:
        self.formulas = formulas
        self.tests: list[dict[str, Any]] = []
        self.changes: dict[int, float | Node] = {}  # by place
        self.loops: dict[int, Node] = {}  # the tokens taken from each place that is also given to
        limits = [limit for link in transition.arcs if (limit := self._add(link)) is not None]
        self.gate = balanced("min", limits) if limits else None
        if transition.guard is not None:
            self.gate = Op("if", transition.guard, INFINITY if self.gate is None else self.gate, ZERO)

    @property
    def inputs(self) -> set[int]:
        """The slots that decide the enabling."""
        return {test["slot"] for test in self.tests} | self.formulas.inputs(self.gate)

    def _add(self, link: BoundArcs) -> Node | None:
        """Returns the formula for the servers that this link allows, if a test cannot say it."""
        tokens, capacity = Var("tokens", link.place), self.formulas.model.places[link.place].capacity
        take, give, read = (arc_weight(self.formulas, weight) for weight in (link.consume, link.produce, link.read))
        inhibit = arc_weight(self.formulas, link.inhibit, INFINITY)
        taken = tokens if link.reset else take
        if isinstance(taken, Num) and isinstance(give, Num):
            if give != taken:
                self.changes[link.place] = give.value - taken.value
        else:
            self.changes[link.place] = Op("-", give, taken)
        if taken != ZERO and give != ZERO:
            self.loops[link.place] = taken
        if capacity == math.inf:
            give = ZERO
        if isinstance(take, Num) and isinstance(give, Num) and isinstance(read, Num) and isinstance(inhibit, Num):
            room = capacity + 1 - (give.value - take.value) if give.value > take.value else math.inf
            if link.reset:
                room = math.inf if give.value <= capacity else 0
            low, high = max(take.value, read.value), min(inhibit.value, room)
            if low > 0 or high < math.inf:
                self.tests.append({"slot": link.place, "low": low, "high": high, "take": take.value})
            return None
        allowed = Op("and", Op(">=", tokens, Op("max", take, read)), Op("<", tokens, inhibit))
        fits = Op("<=", Op("+", Op("-", tokens, taken), give), Num(capacity))
        return Op("if", Op("and", allowed, fits), Op("if", take, Op("floor", Op("/", tokens, take)), INFINITY), ZERO)


def arc_weight(formulas: Formulas, weight: Node | None, absent: Node = ZERO) -> Node:
    if weight is None:
        return absent
    return Num(float(round(formulas.number(weight)))) if formulas.model.is_fixed(weight) else Op("whole", weight)
