"""Gives the large sums and the shared parts of formulas slots of their own, which the kernel updates by the change.

A formula's value stays the same to the last bit. A sum is updated by the difference only where no step can round: its
terms are multiples of one power of two, and it stays within 53 bits. Any other large formula is cut into parts, which
keep the order of its operations, so that a change costs the logarithm of its size.
"""

import math
from collections import Counter, defaultdict
from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np

from ..._util.heartbeat import beat
from ...expr.tree import Node, Num, Op, Var, balanced, bottom_up
from ...model import MAX_TOKENS
from ..runtime.abi import MAX_KEYS
from .formulas import Formulas
from .ranges import Range, Ranges

_FEWEST_TERMS = 8  # of a sum with a slot
_PART_COST, _SHARED_COST = 32, 7  # operations and operands from which a part, or one with several uses, gets a slot
_LARGEST_PLAIN = 1000  # nodes of a formula of few variables that is left as it is, for the tables of hazards
_LARGEST_TERM = 2.0**32
_EXACT_FIRINGS = 2.0**32  # A sum stays exact through so many firings, even if each adds the most that any can.
_COUNT = Range(0, MAX_TOKENS, 1)
_OF_STATE = frozenset({"tokens", "fired", "parameter", "derived"})
# The sum in `slot` has the term coefficient * (min(max(x, low), high) - low), where x is in the slot `count`.
_RAMP = np.dtype([("count", "i8"), ("low", "f8"), ("high", "f8"), ("coefficient", "f8"), ("slot", "i8")])


class DerivedValues:
    def __init__(self, formulas: Formulas, ranges: Ranges) -> None:
        self.formulas, self.ranges = formulas, ranges
        self.slots: list[int] = []
        self.computed: list[dict[str, Any]] = []  # rows of `abi.DerivedValue`, with trees for formulas
        self.ramps = np.zeros(0, _RAMP)  # the terms of sums that a firing updates without a formula
        self._new_ramps: list[tuple[int, float, float, float, int]] = []
        self._levels: dict[int, int] = defaultdict(int)
        self._done: dict[Node, Node] = {}
        self._costs: dict[Node, int] = {}  # of what is done; 0 if it is constant
        self._terms: dict[Node, int] = {}  # of the sums that are not done, since they may be part of larger ones
        self._slotted: dict[Node, Var] = {}
        self._uses: Counter[Node] = Counter()

    def rewrite(self, formulas: Iterable[tuple[Node, int]]) -> dict[Node, Node]:
        """Take formulas with their numbers of uses, and return new forms of those that are worth it."""
        roots: Counter[Node] = Counter()
        for node, uses in formulas:
            if node.size >= _SHARED_COST:
                roots[node] += uses
        roots = Counter({node: uses for node, uses in roots.items() if not self._is_plain(node)})
        self._uses, order = roots.copy(), dict[Node, None]()
        for root in roots:
            order.update(dict.fromkeys(bottom_up(root, lambda node: node not in order and node not in self._done)))
        self._uses.update(arg for node in order if isinstance(node, Op) and node.size > 1 for arg in node.args)
        for node in order:
            beat()
            if node not in self._done:
                self._visit(node)
        rewritten = {root: self._resolved(root) for root in roots}
        self._keep_ramps()
        return rewritten

    def total(self, terms: tuple[Node, ...]) -> Node:
        """Return a formula for the sum of many counts or tests. Unless it could be rounded, it needs no tree."""
        found = self._sum((term, 1.0) for term in terms)
        if found is None:
            tree = balanced("+", list(terms))
            return self.rewrite([(tree, 1)]).get(tree, tree)
        self._keep_ramps()
        return found

    def _keep_ramps(self) -> None:
        self.ramps, self._new_ramps = np.r_[self.ramps, np.array(self._new_ramps, _RAMP)], []

    def slot_for(self, node: Node) -> Var:
        """Return the derived value of a formula that has been rewritten."""
        if node not in self._slotted:
            self._slotted[node] = variable = self._new_slot(0.0, self.ranges(node))
            self._compute(variable.position, node, variable.position)
        return self._slotted[node]

    def _is_plain(self, node: Node) -> bool:
        return node.size < _LARGEST_PLAIN and node.depth < _PART_COST and len(self.formulas.inputs(node)) <= MAX_KEYS

    def _visit(self, node: Node) -> None:
        if not isinstance(node, Op) or node.size == 1:
            self._done[node], self._costs[node] = node, not self.formulas.is_constant(node)
        elif (terms := self._count_terms(node)) and (self._uses[node] == 1 or terms < _SHARED_COST // 2):
            self._terms[node] = terms
        elif terms:
            self._terms[node] = terms
            self._resolved(node)
        else:
            for arg in node.args:
                self._resolved(arg)
            self._rebuild(node)

    def _rebuild(self, node: Op) -> None:
        cost = sum(self._costs[arg] for arg in node.args)
        if not cost and node.kinds <= _OF_STATE:
            self._done[node], self._costs[node] = node, 0
            return
        new, cost = node.with_args(*(self._done[arg] for arg in node.args)), cost + 1
        is_costly = cost >= (_SHARED_COST if self._uses[node] > 1 else _PART_COST)
        if is_costly and node.kinds <= _OF_STATE and node.name != "list":
            self._done[node], self._costs[node] = self.slot_for(new), 1
        else:
            self._done[node], self._costs[node] = new, cost

    def _resolved(self, node: Node) -> Node:
        """Finish a sum that will be part of no larger one."""
        if node not in self._done:
            if self._terms[node] >= _FEWEST_TERMS and (total := self._sum(self._coefficients(node))):
                self._done[node], self._costs[node] = total, 1
            for inner in bottom_up(node, lambda inner: inner not in self._done):
                if inner not in self._done and isinstance(inner, Op):
                    self._rebuild(inner)
        return self._done[node]

    def _count_terms(self, node: Op) -> int:
        """Return 0 unless it adds, or multiplies by a constant, formulas that need no rounding."""
        if node.name not in ("+", "-", "neg", "*") or all(self._costs.get(arg) == 0 for arg in node.args):
            return 0
        terms = []
        for arg in node.args:
            if arg not in self._done:
                terms.append(self._terms[arg])
            elif arg.kinds <= _OF_STATE and self._is_exact(self._done[arg]):
                terms.append(min(self._costs[arg], 1))
            else:
                return 0
        return 0 if node.name == "*" and all(terms) else sum(terms)

    def _is_exact(self, term: Node) -> bool:
        if isinstance(term, Var) and term.kind in ("tokens", "fired"):
            return True
        found = self.ranges(term)
        return found is not None and found.parts > 0 and found.magnitude <= _LARGEST_TERM

    def _coefficients(self, node: Node) -> list[tuple[Node, float]]:
        """Multiply a sum out. Its constants count as terms."""
        found, pending = [], [(node, 1.0)]
        while pending:
            node, factor = pending.pop()
            if node in self._done:
                found.append((self._done[node], factor))
                continue
            assert isinstance(node, Op)
            a, b = node.args[0], node.args[-1]
            if node.name == "*":
                number, other = (a, b) if self._costs.get(a) == 0 else (b, a)
                pending.append((other, factor * self.formulas.number(number)))
            else:
                pending += [(b, factor if node.name == "+" else -factor), (a, factor)][: len(node.args)]
        return found

    def _sum(self, terms: Iterable[tuple[Node, float]]) -> Var | None:
        """Return None if the sum could come to be rounded."""
        start = size = steepest = 0.0
        is_signed = False
        parts, ramps, others = 1, list[tuple[int, float, float, float]](), list[tuple[Node, float]]()
        for term, factor in terms:
            is_count = isinstance(term, Var) and term.kind in ("tokens", "fired")
            found = _COUNT if is_count else self.ranges(term)
            if not (found and found.parts and math.isfinite(factor)):
                return None
            parts = max(parts, found.parts * factor.as_integer_ratio()[1])
            is_signed |= factor < 0 or found.low < 0
            if is_count and isinstance(term, Var):
                size, steepest = size + abs(factor) * self._start_bound(term), max(steepest, abs(factor))
                ramps.append((self.formulas.slot(term), 0.0, math.inf, factor))
                continue
            size += abs(factor) * found.magnitude
            if found.low == found.high:
                start += factor * found.low
            elif (test := self.ranges.as_test(term)) and test[0].kind != "derived":
                for limit, sign in ((test[1], factor), (test[2], -factor)):  # [x >= k] is a ramp from k - 1 to k
                    if limit <= 0:
                        start += sign
                    elif limit <= _LARGEST_TERM:
                        ramps.append((self.formulas.slot(test[0]), math.ceil(limit) - 1, math.ceil(limit), sign))
                    elif limit < math.inf:
                        return None
            else:
                others.append((term, factor))
        size += steepest and steepest * self._supply[0] * _EXACT_FIRINGS
        if not size <= 2**52 / parts:
            return None
        start += sum(factor * (min(max(self.formulas.values[x], low), high) - low) for x, low, high, factor in ramps)
        total = self._new_slot(start, Range(-size * is_signed, size, parts))
        self._new_ramps += [(*ramp, total.position) for ramp in ramps]
        for term, factor in others:
            scaled = term if factor == 1 else Op("*", Num(factor), term)
            self._compute(self._new_slot(0.0, None).position, scaled, total.position)
        return total

    def _start_bound(self, count: Var) -> float:
        """Bound a count at time 0. It is infinite also if formulas say how much it may gain."""
        if count.kind == "fired":
            return 0.0
        if count.position in self._supply[1]:
            return math.inf
        if isinstance(tokens := self.formulas.model.places[count.position].tokens, Num):
            return tokens.value
        return found.high if (found := self.ranges(tokens)) else math.inf

    @cached_property
    def _supply(self) -> tuple[float, set[int]]:
        """The most that a firing adds to the counts by fixed weights, and the places to which formulas add."""
        most, unknown, formulas = 0.0, set(), self.formulas
        for transition in self.formulas.model.transitions:
            given = 1.0
            for arcs in transition.arcs:
                if isinstance(arcs.produce, Num):
                    given += arcs.produce.value
                elif arcs.produce is not None and formulas.is_constant(arcs.produce):
                    given += formulas.number(arcs.produce)
                elif arcs.produce is not None:
                    unknown.add(arcs.place)
            most = max(most, given)
        return most, unknown

    def _new_slot(self, value: float, found: Range | None) -> Var:
        self.slots.append(len(self.formulas.values))
        self.formulas.values.append(value)
        self.ranges.known[variable := Var("derived", self.slots[-1])] = found
        return variable

    def _compute(self, slot: int, node: Node, target: int) -> None:
        inputs = self.formulas.inputs(node)
        level = max((self._levels.get(each, 0) for each in inputs), default=0)
        self._levels[target] = max(self._levels[target], level + 1)
        self.computed.append({"slot": slot, "formula": node, "target": target, "level": level, "inputs": inputs})
