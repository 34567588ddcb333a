"""Lowers a transition's arcs to tests on the marking and changes to it. Fixed weights become data, not code."""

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
        limits = [limit for arcs in transition.arcs if (limit := self._add(arcs)) is not None]
        self.gate = balanced("min", limits) if limits else None
        if transition.guard is not None:
            self.gate = Op("if", transition.guard, INFINITY if self.gate is None else self.gate, ZERO)

    @property
    def inputs(self) -> set[int]:
        """These slots decide the enabling."""
        return {test["slot"] for test in self.tests} | self.formulas.inputs(self.gate)

    def _add(self, arcs: BoundArcs) -> Node | None:
        """Return the formula for the enabling degree that these arcs allow, if a test cannot say it."""
        tokens, capacity = Var("tokens", arcs.place), self.formulas.model.places[arcs.place].capacity
        take, give, read = (arc_weight(self.formulas, weight) for weight in (arcs.consume, arcs.produce, arcs.read))
        inhibit = arc_weight(self.formulas, arcs.inhibit, INFINITY)
        taken = tokens if arcs.reset else take
        if isinstance(taken, Num) and isinstance(give, Num):
            if give != taken:
                self.changes[arcs.place] = give.value - taken.value
        else:
            self.changes[arcs.place] = Op("-", give, taken)
        if taken != ZERO and give != ZERO:
            self.loops[arcs.place] = taken
        if capacity == math.inf:
            give = ZERO
        if isinstance(take, Num) and isinstance(give, Num) and isinstance(read, Num) and isinstance(inhibit, Num):
            values = {arcs.produce: give.value, arcs.consume: take.value, arcs.read: read.value}
            low, _, overflow, delta = arcs.lowered(values, capacity)
            high = min(inhibit.value, overflow if delta > 0 else math.inf)
            if low > 0 or high < math.inf:
                self.tests.append({"slot": arcs.place, "low": low, "high": high, "take": take.value})
            return None
        allowed = Op("and", Op(">=", tokens, Op("max", take, read)), Op("<", tokens, inhibit))
        fits = Op("<=", Op("+", Op("-", tokens, taken), give), Num(capacity))
        return Op("if", Op("and", allowed, fits), Op("if", take, Op("floor", Op("/", tokens, take)), INFINITY), ZERO)


def arc_weight(formulas: Formulas, weight: Node | None, absent: Node = ZERO) -> Node:
    if weight is None:
        return absent
    return Num(float(round(formulas.number(weight)))) if formulas.model.is_fixed(weight) else Op("whole", weight)
