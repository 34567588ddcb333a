"""The firing rule, applied to a whole array of states at once."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ..errors import RunError, Unsolvable
from ..expr.tree import CLOCKS, TIME, Node, Num, Var
from ..model import MAX_TOKENS, WHOLE_SLACK, BoundArcs, BoundTransition
from ..results import Floats
from .quadrature import is_continuous, outcomes
from .states import Flags, Indices, StateLayout

_MAX_CELLS = 30_000_000  # places times transitions
_FIELDS = {"weight": "weight", "guard": "guard", "assign": "assignment", "arc": "arc weight"}


class Moves(NamedTuple):
    """What can fire next, ordered by transition."""

    source: Indices
    transition: Indices
    rate: Floats  # of all servers together; a probability if immediate; not-a-number if no constant rate says it


class Successors(NamedTuple):
    """One row for each move, or several where a random assignment branches."""

    move: Indices
    states: Floats
    share: Floats

    def pick(self, rows: slice | Indices) -> "Successors":
        return Successors(self.move[rows], self.states[rows], self.share[rows])


def spans(transition: Indices, wanted: Flags) -> Iterator[tuple[int, slice]]:
    """Each wanted transition that occurs in a sorted array, with its stretch."""
    chosen = wanted.nonzero()[0]
    if len(chosen):
        starts, ends = transition.searchsorted(chosen), transition.searchsorted(chosen, "right")
        for k in (starts < ends).nonzero()[0]:
            yield int(chosen[k]), slice(starts[k], ends[k])


class FiringRule:
    """Arcs of fixed weight are tables over all transitions; only formulas are worked out one transition at a time."""

    def __init__(self, layout: StateLayout) -> None:
        self.layout, self.rules = layout, layout.model.transitions
        count = len(self.rules)
        if count * layout.width > _MAX_CELLS:
            raise Unsolvable(f"it has {len(layout.model.places):,} places and {count:,} transitions.")
        self.keep, self.change = np.ones((count, layout.width), dtype=bool), np.zeros((count, layout.width))
        self.loose: list[list[BoundArcs]] = [[] for _ in self.rules]  # the links whose weights change during a run
        self.rate_nodes: list[Node | None] = []  # the constant rate, or the weight if immediate
        tests: list[tuple[int, float, float]] = []  # (column, low, high): low <= tokens < high
        starts = []
        for i, transition in enumerate(self.rules):
            self._check(transition)
            starts.append(len(tests))
            tests += self._tabulate(i, transition) or [(0, -np.inf, np.inf)]
            node = transition.weight if transition.timing == "immediate" else transition.constant_rate
            self.rate_nodes.append(None if node is None or node.variables & CLOCKS or layout.redrawn(node) else node)
        self.starts = np.array([*starts, len(tests)])
        column, self.low, self.high = np.array(tests).reshape(-1, 3).T
        self.column = column.astype(int)
        self.resets = not self.keep.all()
        self.immediate = np.array([transition.timing == "immediate" for transition in self.rules], dtype=bool)
        self.priority = np.array([transition.priority for transition in self.rules])
        self.servers = np.where(self.immediate, 1.0, [transition.servers for transition in self.rules])
        self.varying = np.array([node is not None and bool(layout.roots(node)) for node in self.rate_nodes], dtype=bool)
        self.constant = np.array([node is not None for node in self.rate_nodes], dtype=bool)
        self.rate = np.array([np.nan if node is None else self._fixed(node) for node in self.rate_nodes])
        self.has_loose = np.array([bool(links) for links in self.loose], dtype=bool)
        self.gated = self.has_loose | np.array([transition.guard is not None for transition in self.rules], dtype=bool)
        self.assigning = np.array([bool(transition.assign) for transition in self.rules], dtype=bool)

    def enabled(self, states: Floats) -> Flags:
        """[transition, state]"""
        if not self.rules:
            return np.zeros((0, len(states)), dtype=bool)
        held = states.T[self.column]
        enabled = np.logical_and.reduceat((held >= self.low[:, None]) & (held < self.high[:, None]), self.starts[:-1])
        for i in self.gated.nonzero()[0]:
            if len(rows := enabled[i].nonzero()[0]):
                enabled[i, rows] = self._passes(int(i), states[rows])
        return enabled

    def supply(self, i: int, states: Floats, tokens: Floats | None = None) -> Floats:
        """How many times over the tokens meet a transition's input and read arcs, weighed in `states`."""
        tokens, degree = states if tokens is None else tokens, np.full(len(states), np.inf)
        for link in self.rules[i].arcs:
            held = tokens[:, link.place]
            if link.consume is not None:
                take = self._weigh(i, link.consume, states)
                degree = np.where(take > 0, np.minimum(degree, held // np.maximum(take, 1)), degree)
            if link.read is not None:
                degree[held < self._weigh(i, link.read, states)] = 0
        return np.where(degree < np.inf, degree, 1.0)

    def working(self, i: int, states: Floats) -> Floats:
        """The clocks that an enabled transition runs."""
        return np.minimum(self.supply(i, states), self.servers[i]) if self.servers[i] > 1 else np.ones(len(states))

    def between(self, i: int, states: Floats) -> Floats:
        """The states once a transition has taken its tokens, and before it gives any."""
        left = states * self.keep[i]
        for link in self.rules[i].arcs:
            if link.consume is not None and not link.reset:
                left[:, link.place] -= self._weigh(i, link.consume, states)
        return left

    def moves(self, states: Floats, enabled: Flags) -> Moves:
        racing = enabled
        if zero_time := enabled[self.immediate].any():
            rank = np.where(enabled[self.immediate], self.priority[self.immediate, None], -np.inf)
            top = rank.max(axis=0)
            racing = enabled & (top == -np.inf)
            racing[self.immediate] = enabled[self.immediate] & (rank == top)
        transition, source = racing.nonzero()
        rate = self.rate[transition]
        for i, span in spans(transition, self.varying):
            rate[span] = self.layout.evaluate(self.rate_nodes[i] or Num(0), states[source[span]])
        if zero_time:
            rate[self.immediate[transition] & (np.bincount(source)[source] == 1)] = 1.0
        if (bad := self.constant[transition] & ~((rate >= 0) & (rate < np.inf))).any():
            k = bad.argmax()
            rule = self.rules[transition[k]]
            what = "weight" if rule.timing == "immediate" else "rate"
            raise self.error(rule, f"its {what} is {rate[k]:g}", states[source[k]], "Keep it finite and not negative.")
        for i, span in spans(transition, self.servers > 1):
            rate[span] *= self.working(i, states[source[span]])
        if zero_time:
            rows = self.immediate[transition].nonzero()[0]
            total = np.bincount(source[rows], rate[rows])[source[rows]]
            if not total.all():
                k = rows[total.argmin()]
                raise self.error(self.rules[transition[k]], "it and its rivals all have weight 0", states[source[k]])
            rate[rows] /= total
        live = rate != 0
        return Moves(source, transition, rate) if live.all() else Moves(source[live], transition[live], rate[live])

    def successors(self, states: Floats, moves: Moves) -> Successors:
        after = states.take(moves.source, axis=0)
        if self.resets:
            after *= self.keep.take(moves.transition, axis=0)
        after += self.change.take(moves.transition, axis=0)
        for i, span in spans(moves.transition, self.has_loose):
            before = states[moves.source[span]]
            for link in self.loose[i]:
                after[span, link.place] = self._left(i, link, before)
        whole = Successors(np.arange(len(after)), after, np.ones(len(after)))
        pieces, done = [], 0
        for i, span in spans(moves.transition, self.assigning):
            pieces.append(whole.pick(slice(done, span.start)))
            pieces.append(self._assign(self.rules[i], whole.pick(span)))
            done = span.stop
        if not pieces:
            return whole
        return Successors(*map(np.concatenate, zip(*pieces, whole.pick(slice(done, None)), strict=True)))

    def error(self, transition: BoundTransition, what: str, state: Floats, fix: str = "Fix the formula.") -> RunError:
        reason = f"{what} in a reachable marking ({self.layout.describe(state)})"
        return RunError(f"Transition '{transition.name}': {reason}. {fix}", transition.where())

    def _check(self, transition: BoundTransition) -> None:
        for field, node in transition.formulas:
            if field == "formula" or not (node.variables or node.random):
                continue
            if field == "weight" and transition.rate is not None:
                continue  # rates never tie
            subject, where = f"the {_FIELDS[field]} of '{transition.name}'", transition.where(field)
            if TIME in node.variables:
                raise Unsolvable(f"{subject} depends on t.", where)
            if is_continuous(node):
                raise Unsolvable(f"{subject} draws from a continuous distribution.", where)
            if redrawn := self.layout.redrawn(node):
                name = self.layout.model.parameters[redrawn[0]].name
                raise Unsolvable(f"{subject} rests on '{name}', which is redrawn at each firing.", where)

    def _fixed(self, node: Node) -> float:
        """The value of a formula that stays the same during a run; otherwise not-a-number."""
        if isinstance(node, Num):
            return node.value
        return np.nan if self.layout.roots(node) else self.layout.model.number(node)

    def _tabulate(self, i: int, transition: BoundTransition) -> list[tuple[int, float, float]]:
        tests = []
        if (counter := self.layout.column.get(Var("fired", i))) is not None:
            self.change[i, counter] = 1
        for link in transition.arcs:
            self.keep[i, link.place] = not link.reset
            weights = {weight: self._fixed(weight) for weight in link.weights}
            if not all(0 <= number <= MAX_TOKENS and number.is_integer() for number in weights.values()):
                self.loose[i].append(link)
                continue
            low, inhibit, overflow, delta = link.lowered(weights, self.layout.model.places[link.place].capacity)
            self.change[i, link.place], high = delta, min(inhibit, overflow)
            if low or high < np.inf:
                tests.append((link.place, low, high))
        return tests

    def _weigh(self, i: int, weight: Node | None, states: Floats) -> Floats:
        if weight is None or isinstance(weight, Num):
            return np.full(len(states), 0.0 if weight is None else round(weight.value), dtype=float)
        value = self.layout.evaluate(weight, states)
        whole = np.rint(value)
        with np.errstate(invalid="ignore"):
            good = (np.abs(value - whole) <= WHOLE_SLACK) & (whole >= 0) & (whole <= MAX_TOKENS)
        if not good.all():
            k = good.argmin()
            raise self.error(self.rules[i], f"an arc weight is {value[k]:g}", states[k], "Make it a whole number.")
        return whole

    def _left(self, i: int, link: BoundArcs, states: Floats) -> Floats:
        kept = 0.0 if link.reset else states[:, link.place] - self._weigh(i, link.consume, states)
        return kept + self._weigh(i, link.produce, states)

    def _passes(self, i: int, states: Floats) -> Flags:
        """The guard, the formula arcs and then the capacities: each is read only where those before it allow."""
        rule, passes = self.rules[i], np.ones(len(states), dtype=bool)
        if rule.guard is not None:
            guard = self.layout.evaluate(rule.guard, states)
            if np.isnan(guard).any():
                raise self.error(rule, "its guard is not a number", states[np.isnan(guard).argmax()])
            passes = guard != 0
        for link in self.loose[i]:
            open_states = states[passes]
            held = open_states[:, link.place]
            good = held >= np.maximum(self._weigh(i, link.consume, open_states), self._weigh(i, link.read, open_states))
            if link.inhibit is not None:
                good &= held < self._weigh(i, link.inhibit, open_states)
            passes[passes.nonzero()[0]] = good
        for link in self.loose[i]:
            if (capacity := self.layout.model.places[link.place].capacity) < np.inf:
                passes[passes.nonzero()[0]] = self._left(i, link, states[passes]) <= capacity
        return passes

    def _assign(self, transition: BoundTransition, rows: Successors) -> Successors:
        for position, node in transition.assign:
            if node.random:
                first, group = self.layout.distinct(node, rows.states)
                where = transition.where("assign")
                tables = [outcomes(node, self.layout.values(rows.states[k]), where) for k in first]
                value, share = (np.concatenate([tables[g][part] for g in group]) for part in (0, 1))
                copies = np.array([len(numbers) for numbers, _ in tables])[group]
                rows = rows.pick(np.repeat(np.arange(len(copies)), copies))
                rows.share[:] *= share
            else:
                value = self.layout.evaluate(node, rows.states)
            if np.isnan(value).any():
                raise self.error(transition, "an assigned value is not a number", rows.states[np.isnan(value).argmax()])
            rows.states[:, self.layout.column[Var("parameter", position)]] = value + 0.0  # no negative zero
        return rows
