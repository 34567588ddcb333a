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
from ..runtime.abi import CHECK, DELAY, HAZARD, IMMEDIATE, MEMORYLESS, NONE, OBSERVE, RESAMPLE, RETIME
from ..runtime.loader import Kernel
from .arcs import Arcs, arc_weight
from .dependencies import ALWAYS, DependencyGraph
from .formulas import NAN, Formulas
from .hazard_plan import HazardPlan, of_x

_SET_UP, _OPENING = "set up", "opening"  # the topics of the two extra transitions

Row = dict[str, Any]


@dataclass(frozen=True, eq=False)
class Program:
    """`tables` and `numbers` are named as the fields of `abi.State` that they fill."""

    model: Model
    kernel: Kernel
    tables: dict[str, Any]
    numbers: dict[str, int]
    values: Floats  # every slot before a run opens
    assignments: list[tuple[int | None, Node]]  # for messages: the assigning transition and the formula of each
    stack_size: int
    extras: list[abi.Formula]  # of the further formulas that the caller asked for


def compile_model(model: Model, kernel: Kernel, extras: Iterable[Node] = ()) -> Program:
    return _Compiler(model, kernel, extras).program


class _Compiler:
    def __init__(self, model: Model, kernel: Kernel, extras: Iterable[Node]) -> None:
        self.model, self.formulas, self.graph = model, Formulas(model), DependencyGraph()
        self.curves = HazardPlan(self.formulas)
        self.rows: dict[str, list[Row]] = defaultdict(list)
        self.assignments: list[tuple[int | None, Node]] = []
        self.leaf_transitions: list[int] = []
        marking = model.initial_marking()
        self.random_places = set(np.flatnonzero(np.isnan(marking)).tolist())
        self.formulas.values[: len(marking)] = np.nan_to_num(marking).tolist()
        self.derived: dict[int, list[int]] = defaultdict(list)
        for i, parameter in enumerate(model.parameters):
            for parent in () if parameter.value.random or parameter.assigned else parameter.value.variables:
                self.derived[parent.position].append(i)

        self.transitions = [self.as_rate(transition) for transition in model.transitions]
        arcs = [Arcs(self.formulas, transition) for transition in self.transitions]
        records = [self.enabling(i, transition, arcs[i]) for i, transition in enumerate(self.transitions)]
        observers = [self.observer(i) for i in range(len(model.measures))]
        demands = self.demands({place for each in arcs for place in each.loops})
        redrawn = self.with_derived([i for i, parameter in enumerate(model.parameters) if parameter.redraw])
        redraws = self.extend("assignment", self.updates(redrawn), "redraw")
        for i, row in enumerate(records):
            row |= self.firing(i, arcs[i], demands, redrawn)
        leaf_count = 1 << max(len(self.leaf_transitions) - 1, 0).bit_length()
        for position, i in enumerate(self.leaf_transitions):
            records[i]["leaf"] = leaf_count + position
        records += [self.graph.publish([_SET_UP]), self.opening()]

        added = [self.formulas.add(node) for node in extras]
        self.formulas.link(kernel)
        numbers = redraws | {
            "transition_count": len(self.transitions),
            "place_count": len(model.places),
            "observers_use_time": any(observer["curve"] != NONE for observer in observers),
            "leaf_count": leaf_count,
        }
        tables = self.tables(records, observers)
        values = np.array(self.formulas.values, dtype=float)
        stack_size = self.curves.longest_program + 1
        self.program = Program(model, kernel, tables, numbers, values, self.assignments, stack_size, added)

    def extend(self, table: str, rows: list[Row], field: str = "") -> Row:
        """Append rows to a table, and return the two fields that point at them."""
        first = len(self.rows[table])
        self.rows[table] += rows
        return {f"first_{field or table}": first, f"last_{field or table}": first + len(rows)}

    def tables(self, records: list[Row], observers: list[Row]) -> dict[str, Any]:
        kinds = [row["kind"] for row in records[:-2]]
        even_ties = [self.has_even_ties(kinds, queue) for queue in ((IMMEDIATE,), (DELAY, HAZARD))]
        return {
            "transitions": abi.TransitionRecord.table(records),
            "tests": abi.EnablingTest.table(self.rows["test"]),
            "changes": abi.SlotChange.table(self.rows["change"]),
            "loops": abi.SelfLoop.table(self.rows["loop"]),
            "demands": abi.ClockDemand.table(self.rows["demand"]),
            "assignments": abi.Assignment.table(self.rows["assignment"]),
            "spans": abi.DependencyRange.table(self.graph.spans),
            "curves": abi.Curve.table(self.curves.rows),
            "observers": abi.Observer.table(observers),
            "dependencies": np.array(self.graph.entries, dtype=np.int64),
            "code": np.array(self.formulas.code, dtype=np.int64),
            "leaf_transitions": np.array(self.leaf_transitions, dtype=np.int64),
            "even_ties": np.array(even_ties, dtype=np.int64),
        }

    def has_even_ties(self, kinds: list[int], queue: tuple[int, ...]) -> bool:
        ranks = {(t.priority, t.weight) for t, kind in zip(self.transitions, kinds, strict=True) if kind in queue}
        positive = (self.model.is_fixed(weight) and 0 < self.formulas.number(weight) < math.inf for _, weight in ranks)
        return len(ranks) == 1 and all(positive)

    def as_rate(self, transition: BoundTransition) -> BoundTransition:
        """An exponential delay of a fixed rate is that rate, which needs no clock of its own."""
        delay = transition.formula
        if transition.timing == "delay" and isinstance(delay, Draw) and delay.name == "exponential":
            (rate,) = delay.args
            if self.model.is_fixed(rate) and 0 <= self.formulas.number(rate) < math.inf:
                return replace(transition, timing="rate", formula=rate)
        return transition

    def enabling(self, index: int, transition: BoundTransition, arcs: Arcs) -> Row:
        """Describe when the transition is enabled and how it is timed, and subscribe it to what that depends on."""
        formulas, inputs = self.formulas, arcs.inputs
        row = self.extend("test", arcs.tests)
        row |= {"gate": 0 if arcs.gate is None else formulas.add(arcs.gate), "servers": transition.servers}
        row |= arcs.tests[0] if arcs.tests else {"high": math.inf}
        if transition.memoryless:
            row |= {"kind": MEMORYLESS} | self.propensity(transition.formula)
            row["mass_action"] = "constant" in row and transition.servers == 1 and arcs.gate is None
            self.graph.subscribe(formulas.inputs(transition.formula), index, CHECK if row["mass_action"] else RETIME)
            self.leaf_transitions.append(index)
        else:
            row |= {"priority": transition.priority, "weight": formulas.add(transition.weight)}
            row |= {"keeps_age": transition.memory == "age"} | self.timing(index, transition)
        self.graph.subscribe(inputs, index, CHECK)
        if not any(self.always_fails(test) for test in arcs.tests):
            inputs |= formulas.inputs(transition.formula) if transition.memoryless else set()
            self.graph.subscribe([self.first_topic(inputs) if row["kind"] < DELAY else _OPENING], index, CHECK)
        return row

    def first_topic(self, inputs: set[int]) -> str:
        """Whatever reads these slots alone needs working out at each opening only if they start at random."""
        same = not inputs & self.random_places and all(slot < self.formulas.counted for slot in inputs)
        return _SET_UP if same else _OPENING

    def always_fails(self, test: Row) -> bool:
        """Tell whether a test fails in the initial marking of every run."""
        tokens = self.formulas.values[test["slot"]]
        return test["slot"] not in self.random_places and not test["low"] <= tokens < test["high"]

    def timing(self, index: int, transition: BoundTransition) -> Row:
        if transition.timing == "immediate":
            return {"kind": IMMEDIATE, "servers": 1}
        self.graph.subscribe([self.formulas.slot(Var("fired", index))], index, CHECK)
        if transition.memory == "resample":
            self.graph.subscribe([ALWAYS], index, RESAMPLE)
        if transition.timing == "delay":
            return {"kind": DELAY, "formula": self.formulas.add(transition.formula)}
        self.graph.subscribe(self.formulas.inputs(transition.formula), index, RETIME)
        scale, curve = self.curves.add_hazard(transition.formula)
        return {"kind": HAZARD, "formula": scale, "curve": curve}

    def propensity(self, rate: Node) -> Row:
        """A number times up to two token counts, as most rates are, needs no call."""
        constant, slots, pending = 1.0, list[int](), [rate]
        while pending and len(slots) <= 2 and not math.isnan(constant):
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

    def demands(self, looped: set[int]) -> dict[int, Row]:
        """List the clocks that a firing can interrupt, for each place that it takes from and gives to."""
        by_place: dict[int, list[Row]] = defaultdict(list)
        for index, transition in enumerate(self.transitions):
            if transition.timing == "immediate" or transition.memoryless or transition.memory == "age":
                continue
            for arcs in transition.arcs:
                if arcs.place in looped and (arcs.consume is not None or arcs.read is not None):
                    take, read = (self.formulas.term(arc_weight(self.formulas, w)) for w in (arcs.consume, arcs.read))
                    by_place[arcs.place].append({"transition": index, "take": take, "read": read})
                    self.graph.subscribe([("loop", arcs.place)], index, CHECK)
        return {place: self.extend("demand", rows) for place, rows in by_place.items()}

    def firing(self, index: int, arcs: Arcs, demands: dict[int, Row], redrawn: list[int]) -> Row:
        """Describe what the transition's firing changes, and what depends on that."""
        changes = arcs.changes | {self.formulas.slot(Var("fired", index)): 1.0}
        taken = {place: self.formulas.term(tokens) for place, tokens in arcs.loops.items() if place in demands}
        loops = [{"slot": place, "taken": term} | demands[place] for place, term in taken.items()]
        rows: list[Row] = []
        for parameter, formula in self.transitions[index].assign:
            rows.append(self.assignment(parameter, formula, index))
            rows += self.updates([i for i in self.with_derived([parameter]) if i != parameter])
        topics: list[Hashable] = [*changes, *(("loop", loop["slot"]) for loop in loops), *(a["slot"] for a in rows)]
        topics += [ALWAYS, *map(self.parameter_slot, redrawn)]
        row = self.changes(changes) | self.extend("loop", loops)
        row["has_formula_arcs_or_loops"] |= bool(loops)
        row["has_assignments"] = bool(rows) or bool(redrawn)
        return row | self.extend("assignment", rows) | self.graph.publish(topics)

    def changes(self, changes: dict[int, float | Node]) -> Row:
        rows = [
            {"slot": slot, "twice_base": 2 * self.formulas.values[slot]}
            | ({"delta": change} if isinstance(change, float) else {"formula": self.formulas.add(change)})
            for slot, change in changes.items()
        ]
        return self.extend("change", rows) | {"has_formula_arcs_or_loops": any("formula" in row for row in rows)}

    def opening(self) -> Row:
        changes: dict[int, float | Node] = {}
        for slot in sorted(self.random_places):
            tokens = Op("whole", self.model.places[slot].tokens)
            changes[slot] = Op("if", Op("<=", tokens, Num(self.model.places[slot].capacity)), tokens, NAN)
        drawn = self.updates([i for i, parameter in enumerate(self.model.parameters) if not parameter.fixed])
        return self.extend("assignment", drawn) | self.changes(changes) | self.graph.publish([_OPENING])

    def parameter_slot(self, parameter: int) -> int:
        return self.formulas.slot(Var("parameter", parameter))

    def with_derived(self, parameters: list[int]) -> list[int]:
        """Return these parameters and those derived from them, in the order in which to work them out."""
        found, pending = set(parameters), list(parameters)
        while pending:
            new = set(self.derived[pending.pop()]) - found
            found |= new
            pending += new
        return sorted(found)

    def updates(self, parameters: list[int]) -> list[Row]:
        return [self.assignment(i, self.model.parameters[i].value, None) for i in parameters]

    def assignment(self, parameter: int, formula: Node, transition: int | None) -> Row:
        """Rows must go into the table in the order in which they are made."""
        self.assignments.append((transition, formula))
        return {"slot": self.parameter_slot(parameter), "formula": self.formulas.add(formula)}

    def observer(self, index: int) -> Row:
        measure = self.model.measures[index]
        kind, formula = getattr(abi, measure.kind.upper()), measure.formula
        inputs = self.formulas.inputs(formula)
        plain = kind < abi.EVER and not formula.variables & {TIME, DEADLOCK}
        topics = [*inputs, self.first_topic(inputs) if plain else _OPENING]
        topics += [ALWAYS] if DEADLOCK in formula.variables else []
        self.graph.subscribe(topics, index, OBSERVE)
        if TIME not in formula.variables:
            return {"kind": kind, "formula": self.formulas.add(formula), "curve": NONE}
        curve = self.curves.add_measure(Op("!=", formula, ZERO) if kind >= abi.EVER else formula)
        return {"kind": kind, "formula": self.formulas.add(of_x(formula)), "curve": curve}
