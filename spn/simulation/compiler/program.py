"""Turns a model into the tables that the kernel runs."""

import math
from collections import defaultdict
from collections.abc import Hashable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ...expr.tree import DEADLOCK, TIME, ZERO, Draw, Node, Num, Op, Var, is_op
from ...model import BoundTransition, Model
from ...results import Floats
from ..runtime import abi
from ..runtime.abi import CHECK, DELAY, HAZARD, IMMEDIATE, NONE, OBSERVE, POOLED, RESAMPLE, RETIME
from ..runtime.loader import Kernel
from .arcs import Arcs, arc_weight
from .dependencies import ALWAYS, DependencyGraph
from .formulas import NAN, Formulas
from .hazard_plan import HazardPlan, of_x

_WATCH_KINDS = {
    "mean": abi.MEAN,
    "total": abi.TOTAL,
    "average": abi.AVERAGE,
    "ever": abi.EVER,
    "time_to": abi.TIME_TO,
}
_SET_UP, _OPENING = "set up", "opening"  # the topics of the two extra transitions

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Program:
    """`tables` and `numbers` are named as the fields of `records.State` that they fill."""

    model: Model
    kernel: Kernel
    tables: dict[str, Any]
    numbers: dict[str, int]
    values: Floats  # every slot before a run opens
    actions: list[tuple[int | None, Node]]  # for messages: the assigning transition and the formula of each action
    stack_size: int
    extras: list[abi.Formula]  # of the further formulas that the caller asked for


def compile_model(model: Model, kernel: Kernel, extras: Iterable[Node] = ()) -> Program:
    return _Compiler(model, kernel, extras).program


def _extend(table: list[Row], name: str, rows: Iterable[Row]) -> Row:
    """Append rows to a table. Returns the two fields that point at them."""
    first = len(table)
    table.extend(rows)
    return {f"first_{name}": first, f"last_{name}": len(table)}


class _Compiler:
    def __init__(self, model: Model, kernel: Kernel, extras: Iterable[Node]) -> None:
        self.model, self.formulas, self.notices = model, Formulas(model), DependencyGraph()
        self.curves = HazardPlan(self.formulas)
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self.actions: list[tuple[int | None, Node]] = []
        self.pooled: list[int] = []
        marking = model.initial_marking()
        self.random_places = set(np.flatnonzero(np.isnan(marking)).tolist())
        self.formulas.values[: len(marking)] = np.nan_to_num(marking).tolist()
        self.followers: dict[int, list[int]] = defaultdict(list)
        for i, parameter in enumerate(model.parameters):
            for parent in () if parameter.value.random or parameter.assigned else parameter.value.variables:
                self.followers[parent.position].append(i)

        self.rules = [self.as_rate(transition) for transition in model.transitions]
        arcs = [Arcs(self.formulas, transition) for transition in self.rules]
        transitions = [self.enabling(i, transition, arcs[i]) for i, transition in enumerate(self.rules)]
        watches = [self.watch(i) for i in range(len(model.measures))]
        needs = self.needs({place for each in arcs for place in each.loops})
        redrawn = self.with_followers([i for i, parameter in enumerate(model.parameters) if parameter.redraw])
        redraws = _extend(self.rows["actions"], "redraw", self.updates(redrawn))
        for i, row in enumerate(transitions):
            row |= self.firing(i, arcs[i], needs, redrawn)
        pool_size = 1 << max(len(self.pooled) - 1, 0).bit_length()
        for position, i in enumerate(self.pooled):
            transitions[i]["leaf"] = pool_size + position
        transitions += [self.notices.publish([_SET_UP]), self.opening()]

        added = [self.formulas.add(node) for node in extras]
        self.formulas.link(kernel)
        numbers = redraws | {
            "transition_count": len(self.rules),
            "place_count": len(model.places),
            "curve_count": len(self.curves.rows),
            "watch_count": len(watches),
            "timed_watches": any(watch["curve"] != NONE for watch in watches),
            "pool_size": pool_size,
        }
        tables = self.tables(transitions, watches)
        values = np.array(self.formulas.values, dtype=float)
        stack_size = self.curves.longest_program + 1
        self.program = Program(model, kernel, tables, numbers, values, self.actions, stack_size, added)

    def tables(self, transitions: list[Row], watches: list[Row]) -> dict[str, Any]:
        kinds = [row["kind"] for row in transitions[:-2]]
        even_ties = [self.has_even_ties(kinds, queue) for queue in ((IMMEDIATE,), (DELAY, HAZARD))]
        return {
            "transitions": abi.TransitionRecord.table(transitions),
            "tests": abi.Test.table(self.rows["tests"]),
            "changes": abi.SlotChange.table(self.rows["changes"]),
            "loops": abi.Loop.table(self.rows["loops"]),
            "needs": abi.Need.table(self.rows["needs"]),
            "actions": abi.Action.table(self.rows["actions"]),
            "spans": abi.Span.table(self.notices.spans),
            "curves": abi.Curve.table(self.curves.rows),
            "watches": abi.Observer.table(watches),
            "notices": np.array(self.notices.entries, dtype=np.int64),
            "code": np.array(self.formulas.code, dtype=np.int64),
            "pooled": np.array(self.pooled, dtype=np.int64),
            "even_ties": np.array(even_ties, dtype=np.int64),
        }

    def has_even_ties(self, kinds: list[int], queue: tuple[int, ...]) -> bool:
        ranks = {(rule.priority, rule.weight) for rule, kind in zip(self.rules, kinds, strict=True) if kind in queue}
        return len(ranks) == 1 and all(
            self.model.is_fixed(w) and 0 < self.formulas.number(w) < math.inf for _, w in ranks
        )

    def as_rate(self, transition: BoundTransition) -> BoundTransition:
        """An exponential delay of a fixed rate is that rate, which needs no clock of its own."""
        if (
            transition.timing == "delay"
            and isinstance(transition.formula, Draw)
            and transition.formula.name == "exponential"
        ):
            (rate,) = transition.formula.args
            if self.model.is_fixed(rate) and 0 <= self.formulas.number(rate) < math.inf:
                return replace(transition, timing="rate", formula=rate)
        return transition

    def enabling(self, index: int, transition: BoundTransition, arcs: Arcs) -> Row:
        """When the transition is enabled and how it is timed; subscribes it to all that this depends on."""
        formulas, inputs = self.formulas, arcs.inputs
        row = _extend(self.rows["tests"], "test", arcs.tests)
        row |= {"gate": 0 if arcs.gate is None else formulas.add(arcs.gate), "servers": transition.servers}
        row |= arcs.tests[0] if arcs.tests else {"high": math.inf}
        if transition.memoryless:
            row |= {"kind": POOLED} | self.pooled_rate(transition.formula)
            row["mass_action"] = "constant" in row and transition.servers == 1 and arcs.gate is None
            self.notices.subscribe(formulas.inputs(transition.formula), index, CHECK if row["mass_action"] else RETIME)
            self.pooled.append(index)
        else:
            row |= {
                "priority": transition.priority,
                "weight": formulas.add(transition.weight),
                "keeps_age": transition.memory == "age",
            }
            row |= self.timing(index, transition)
        self.notices.subscribe(inputs, index, CHECK)
        if not any(self.always_fails(test) for test in arcs.tests):
            inputs |= formulas.inputs(transition.formula) if transition.memoryless else set()
            self.notices.subscribe([self.first_topic(inputs) if row["kind"] < DELAY else _OPENING], index, CHECK)
        return row

    def first_topic(self, inputs: set[int]) -> str:
        """Whatever reads these slots alone needs working out at each opening only if they start at random."""
        same = not inputs & self.random_places and all(slot < self.formulas.counted for slot in inputs)
        return _SET_UP if same else _OPENING

    def always_fails(self, test: Row) -> bool:
        """In the initial marking."""
        tokens = self.formulas.values[test["slot"]]
        return test["slot"] not in self.random_places and not test["low"] <= tokens < test["high"]

    def timing(self, index: int, transition: BoundTransition) -> Row:
        if transition.timing == "immediate":
            return {"kind": IMMEDIATE, "servers": 1}
        self.notices.subscribe([self.formulas.slot(Var("fired", index))], index, CHECK)
        if transition.memory == "resample":
            self.notices.subscribe([ALWAYS], index, RESAMPLE)
        if transition.timing == "delay":
            return {"kind": DELAY, "formula": self.formulas.add(transition.formula)}
        self.notices.subscribe(self.formulas.inputs(transition.formula), index, RETIME)
        scale, curve = self.curves.add_hazard(transition.formula)
        return {"kind": HAZARD, "formula": scale, "curve": curve}

    def pooled_rate(self, rate: Node) -> Row:
        """A number times up to two token counts, as most rates are, needs no call."""
        constant, slots, pending = 1.0, [], [rate]
        while pending:
            node = pending.pop()
            if self.model.is_fixed(node):
                constant *= self.formulas.number(node)
            elif isinstance(node, Var) and node.kind == "tokens":
                slots.append(node.position)
            elif isinstance(node, Op) and node.name == "*":
                pending += node.args
            elif isinstance(node, Op) and is_op(node, "/") and self.model.is_fixed(node.args[1]):
                pending += [node.args[0], Op("/", Num(1.0), node.args[1])]
            else:
                constant = math.nan
        if len(slots) > 2 or not 0 <= constant < 1e250:
            return {"formula": self.formulas.add(Op("nonnegative", rate))}
        a, b, *_ = *slots, self.formulas.constant(1.0), self.formulas.constant(1.0)
        return {"constant": constant, "factor_a": a, "factor_b": b}

    def needs(self, looped: set[int]) -> dict[int, Row]:
        """For each place that some firing takes from and gives to, the clocks that this can interrupt."""
        by_place: dict[int, list[Row]] = defaultdict(list)
        for index, transition in enumerate(self.rules):
            if transition.timing == "immediate" or transition.memoryless or transition.memory == "age":
                continue
            for link in transition.arcs:
                if link.place in looped and (link.consume is not None or link.read is not None):
                    take, read = (self.formulas.term(arc_weight(self.formulas, w)) for w in (link.consume, link.read))
                    by_place[link.place].append({"transition": index, "take": take, "read": read})
                    self.notices.subscribe([("loop", link.place)], index, CHECK)
        return {place: _extend(self.rows["needs"], "need", rows) for place, rows in by_place.items()}

    def firing(self, index: int, arcs: Arcs, needs: dict[int, Row], redrawn: list[int]) -> Row:
        """What the transition's firing changes, and whom that concerns."""
        changes = arcs.changes | {self.formulas.slot(Var("fired", index)): 1.0}
        loops = [
            {"slot": p, "taken": self.formulas.term(taken)} | needs[p] for p, taken in arcs.loops.items() if p in needs
        ]
        actions: list[Row] = []
        for factor, formula in self.rules[index].assign:
            actions.append(self.action(factor, formula, index))
            actions += self.updates([i for i in self.with_followers([factor]) if i != factor])
        topics: list[Hashable] = [*changes, *(("loop", loop["slot"]) for loop in loops), *(a["slot"] for a in actions)]
        topics += [ALWAYS, *map(self.factor_slot, redrawn)]
        row = self.changes(changes) | _extend(self.rows["loops"], "loop", loops)
        row["intricate"] |= bool(loops)
        row["acts"] = bool(actions) or bool(redrawn)
        return row | _extend(self.rows["actions"], "action", actions) | self.notices.publish(topics)

    def changes(self, changes: dict[int, float | Node]) -> Row:
        rows = [
            {"slot": slot, "twice_base": 2 * self.formulas.values[slot]}
            | ({"delta": change} if isinstance(change, float) else {"formula": self.formulas.add(change)})
            for slot, change in changes.items()
        ]
        return _extend(self.rows["changes"], "change", rows) | {"intricate": any("formula" in row for row in rows)}

    def opening(self) -> Row:
        changes: dict[int, float | Node] = {}
        for slot in sorted(self.random_places):
            tokens = Op("whole", self.model.places[slot].tokens)
            changes[slot] = Op("if", Op("<=", tokens, Num(self.model.places[slot].capacity)), tokens, NAN)
        drawn = self.updates([i for i, parameter in enumerate(self.model.parameters) if not parameter.fixed])
        return _extend(self.rows["actions"], "action", drawn) | self.changes(changes) | self.notices.publish([_OPENING])

    def factor_slot(self, factor: int) -> int:
        return self.formulas.slot(Var("parameter", factor))

    def with_followers(self, factors: list[int]) -> list[int]:
        """These factors and the formulas of them, in the order to work them out."""
        found, pending = set(factors), list(factors)
        while pending:
            new = set(self.followers[pending.pop()]) - found
            found |= new
            pending += new
        return sorted(found)

    def updates(self, parameters: list[int]) -> list[Row]:
        return [self.action(i, self.model.parameters[i].value, None) for i in parameters]

    def action(self, factor: int, formula: Node, transition: int | None) -> Row:
        """Rows must go into the table in the order in which they are made."""
        self.actions.append((transition, formula))
        return {"slot": self.factor_slot(factor), "formula": self.formulas.add(formula)}

    def watch(self, index: int) -> Row:
        measure = self.model.measures[index]
        kind, formula = _WATCH_KINDS[measure.kind], measure.formula
        inputs = self.formulas.inputs(formula)
        plain = kind < abi.EVER and not formula.variables & {TIME, DEADLOCK}
        topics = [*inputs, self.first_topic(inputs) if plain else _OPENING]
        topics += [ALWAYS] if DEADLOCK in formula.variables else []
        self.notices.subscribe(topics, index, OBSERVE)
        if TIME not in formula.variables:
            return {"kind": kind, "formula": self.formulas.add(formula), "curve": NONE}
        curve = self.curves.add_measure(Op("!=", formula, ZERO) if kind >= abi.EVER else formula)
        return {"kind": kind, "formula": self.formulas.add(of_x(formula)), "curve": curve}
