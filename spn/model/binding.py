"""Turns a net into a model: parses its formulas, binds their names and finds its errors."""

import math
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from ..errors import InputError, Where, suggest
from ..expr.distributions import DISTRIBUTIONS
from ..expr.evaluate import Values, draw_error, evaluate
from ..expr.hints import for_delay
from ..expr.parser import FormulaError, parse
from ..expr.random_variable import written_out
from ..expr.tree import ONE, ZERO, Draw, Node, Num, Op, Var, balanced, is_op, walk
from ..expr.vocabulary import BUILT_IN_NAMES, MEASURES
from ..net import MEMORIES, ORDERS, TIMINGS, Arc, Net, Parameter, Place, Transition
from ..net.names import Names, parameter_name_error
from ..notes import Note, listed, option, warning
from .arcs import BoundArcs
from .model import MAX_TOKENS, BoundParameter, BoundPlace, BoundTransition, Measure, Model, is_count, unknown_draw


@dataclass(frozen=True)
class Diagnostic:
    severity: str  # error or warning
    where: Where
    subject: str  # the element and its field, in words
    message: Note  # whole: it names the element, and may go on over several lines
    reason: Note  # the cause and the fix alone, on one line
    column: int | None = None  # in the formula, from 1


def bind(net: Net) -> Model:
    """Return the model of a net, or raise InputError for its first error."""
    binder = _Binder(net)
    errors = [problem for problem in binder.problems if problem.severity == "error"]
    if errors:
        more = f"\n{len(errors) - 1} more to fix: {option('check')} lists them." if len(errors) > 1 else ""
        raise InputError(errors[0].message.within(after=more), errors[0].where)
    return binder.model


def diagnose(net: Net) -> list[Diagnostic]:
    """Return every error and warning that shows without running the net, errors first."""
    return sorted(_Binder(net).problems, key=lambda problem: problem.severity != "error")


_STATE = frozenset({"parameter", "tokens", "fired"})
_ALLOWED = {
    "constant": frozenset({"parameter"}),
    "condition": _STATE,
    "weight": _STATE | {"t"},
    "rate": _STATE | {"t", "age"},
    "delay": _STATE | {"t", "draw", "every"},
    "assignment": _STATE | {"t", "draw"},
    "parameter": _STATE | {"t", "age", "deadlock", "draw"},
    "measure": _STATE | {"t", "deadlock", "measure"},
    "sensor": _STATE | {"t", "deadlock", "draw"},
}
_REFUSALS = {
    "t": "'t' cannot stand here. Use a transition with a fixed delay to mark a place at that time.",
    "age": "'age' has a meaning only in a rate.",
    "deadlock": "'deadlock' has a meaning only in a measure or a sensor.",
    "tokens": "this cannot depend on the marking. Use numbers and parameters.",
    "fired": "this cannot depend on firings. Use numbers and parameters.",
    "draw": "a distribution cannot stand here. Make it a parameter, or use it as a delay.",
    "every": "every() can stand only in a delay.",
    "measure": "ever, time_to, total and average can stand only in a measure.",
}
_UNKNOWN = Num(math.nan)  # stands in for an invalid formula, so that one error is reported once


class _Binder:
    def __init__(self, net: Net) -> None:
        self.net, self.names = net, Names(net)
        self.problems: list[Diagnostic] = []
        self.warnings: list[Note] = []  # those that results repeat
        self.bound: dict[tuple[str, str], Node] = {}
        self.bound |= {("place", id): Var("tokens", i) for i, id in enumerate(net.places)}
        self.bound |= {("transition", id): Var("fired", i) for i, id in enumerate(net.transitions)}
        self.parsed: dict[tuple[str, str], Node] = {}
        self.parameters: list[BoundParameter] = []
        self.values: list[float] = []
        self.assigned = {name for transition in net.transitions.values() for name, _ in transition.assign}
        for name in self.parameter_order():
            self.add_parameter(net.parameters[name])
        places = tuple(map(self.place, net.places.values()))
        arcs = self.arcs()
        transitions = tuple(self.transition(transition, arcs[id]) for id, transition in net.transitions.items())
        measures = tuple(self.measure(name, text) for name, text in net.measures.items())
        sensors = {name: self.formula(text, Where("sensor", name), "sensor") for name, text in net.sensors.items()}
        values, notes = np.array(self.values, dtype=float), (*reading_notes(net), *self.warnings[:5])
        self.model = Model(net, tuple(self.parameters), places, transitions, measures, sensors, values, notes)

    def label(self, id: str) -> str:
        node = self.net.places.get(id) or self.net.transitions.get(id)
        return node.label if node else id

    def report(self, where: Where, reason: str | FormulaError, severity: str = "error") -> None:
        name = self.label(where.key) if where.kind in ("place", "transition") else where.key
        title = f"{where.kind.capitalize()} '{name}'"
        if where.kind == "arc":
            arc = self.net.arcs[where.key]
            title += f" from '{self.label(arc.source)}' to '{self.label(arc.target)}'"
        field = self.net.transitions[where.key].timing if where.field == "formula" else where.field
        title += field and f", {field}"
        message = Note(reason if isinstance(reason, str) else str(reason)).within(f"{title}: ")
        brief, column = (reason.reason, reason.column) if isinstance(reason, FormulaError) else (reason, None)
        self.problems.append(Diagnostic(severity, where, title, message, Note(brief), column))

    def resolve(self, word: str, role: str) -> Node:
        return self.bound.get(self.names.lookup(word, role), _UNKNOWN)

    def formula(self, text: str, where: Where, role: str) -> Node:
        if (text, role) in self.parsed:
            return self.parsed[text, role]
        try:
            node = parse(text, self.resolve, time_unit=self.net.run.unit)
        except FormulaError as error:
            self.report(where, error)
            return _UNKNOWN
        used = {variable.kind for variable in node.variables}
        used |= {"draw"} if node.random else set()
        calls = {inner.name for inner in walk(node) if isinstance(inner, Op)} if "(" in text else set()
        used |= (calls & {"every"}) | (set() if calls.isdisjoint(MEASURES) else {"measure"})
        if refused := sorted(used - _ALLOWED[role]):
            self.report(where, _REFUSALS[refused[0]])
            return _UNKNOWN
        self.parsed[text, role] = node
        return node

    def is_known(self, node: Node) -> bool:
        """Tell whether a formula names only parameters that have one value at time 0, and rests on no invalid one."""
        known = all(v.kind == "parameter" and not math.isnan(self.values[v.position]) for v in node.variables)
        return known and not any(inner is _UNKNOWN for inner in walk(node))

    def number(self, node: Node) -> float:
        return float(evaluate(node, Values(self.values, draw=unknown_draw)))

    def constant(self, text: str, where: Where) -> float | None:
        """Return the value of a formula of fixed parameters, or None after an error."""
        node = self.formula(text, where, "constant")
        if not all(self.parameters[variable.position].fixed for variable in node.variables):
            self.report(where, "this cannot depend on a random or assigned parameter. Use a guard instead.")
        elif self.is_known(node):
            return self.number(node)
        return None

    def check_count(self, node: Node, where: Where) -> None:
        if self.is_known(node) and not is_count(value := self.number(node)):
            self.report(where, f"it is {value:g}, but must be a whole number from 0 to {MAX_TOKENS:.0e}.")

    def check_draws(self, node: Node, where: Where, severity: str) -> None:
        if self.is_known(node) and (error := draw_error(node, Values(self.values))):
            self.report(where, error + ".", severity)

    def parameter_order(self) -> list[str]:
        """Sort the parameters topologically, and otherwise in the net's order. Cycles are left out."""
        needs = {
            name: [key for _, _, (kind, key) in self.names.mentions(parameter.value) if kind == "parameter"]
            for name, parameter in self.net.parameters.items()
        }
        rank = {name: i for i, name in enumerate(needs)}
        if all(rank[needed] < rank[name] for name in needs for needed in needs[name]):
            return list(needs)
        import networkx as nx

        graph = nx.DiGraph(needs)
        for group in list(nx.strongly_connected_components(graph)):
            first = min(group, key=rank.__getitem__)
            if len(group) > 1 or graph.has_edge(first, first):
                loop = [edge[0] for edge in nx.find_cycle(graph.subgraph(group), first)]
                cycle = " -> ".join([*loop[:20], loop[0]])
                self.report(Where("parameter", loop[0], "value"), f"there is a cycle: {cycle}. Give one a number.")
                graph.remove_nodes_from(group)
        return list(nx.lexicographical_topological_sort(graph.reverse(), key=rank.__getitem__))

    def add_parameter(self, parameter: Parameter) -> None:
        name, where = parameter.name, Where("parameter", parameter.name, "value")
        if error := parameter_name_error(name):
            self.report(where._replace(field="name"), error)
        if parameter.redraw not in ("", "run", "firing"):
            self.report(where._replace(field="redraw"), f"'{parameter.redraw}' is unknown. Use 'firing', or nothing.")
        if not parameter.value.strip():
            example = option("set", f"{name}=1")
            self.report(where, Note(f"it has none. Give it one, for example with {example}.", "no value"))
            return
        node = self.formula(parameter.value, where, "parameter")
        assigned = name in self.assigned
        if any(variable.kind != "parameter" for variable in node.variables):
            if node.random or assigned:
                self.report(where, "a random or assigned parameter can name only other parameters. Use an assignment.")
            else:
                self.bound["parameter", name] = node
            return
        parents = [self.parameters[variable.position] for variable in node.variables]
        redraw = parameter.redraw == "firing" and node.random
        if parameter.redraw == "firing" and not node.random:
            self.report(where._replace(field="redraw"), "it holds no distribution, so nothing is redrawn.", "warning")
        self.check_draws(node, where, "error")
        value = self.number(node) if self.is_known(node) and not node.random else math.nan
        if math.isnan(value) and self.is_known(node) and not node.random:
            self.report(where, "it is not a number. Look for 0/0, or a root or logarithm of a negative number.")
        fixed = not (node.random or assigned) and all(parent.fixed for parent in parents)
        changing = redraw or assigned or (not node.random and any(parent.changing for parent in parents))
        self.bound["parameter", name] = Var("parameter", len(self.parameters))
        self.parameters.append(BoundParameter(name, node, redraw, assigned, fixed, changing))
        self.values.append(value)

    def place(self, place: Place) -> BoundPlace:
        where = Where("place", place.id, "tokens")
        tokens = self.formula(place.tokens, where, "constant")
        self.check_count(tokens, where)
        capacity = self.constant(place.capacity, where._replace(field="capacity")) if place.capacity.strip() else None
        if capacity is None or capacity == math.inf:
            capacity = math.inf
        elif not is_count(capacity):
            self.report(where._replace(field="capacity"), f"it is {capacity:g}, but must be a whole number or empty.")
        elif self.number(tokens) > (capacity := float(round(capacity))):
            self.report(where, f"{self.number(tokens):g} tokens exceed its capacity of {capacity:g}.")
        if place.label in BUILT_IN_NAMES:
            reason = f"in formulas '{place.label}' is built in; tokens({place.label}) means this place."
            self.report(where._replace(field="name"), reason, "warning")
        if place.order not in ORDERS:
            self.report(where._replace(field="order"), f"'{place.order}' is unknown. Use one of: {', '.join(ORDERS)}.")
        return BoundPlace(place.id, place.label, tokens, capacity, place.order == "fifo")

    def arcs(self) -> dict[str, tuple[BoundArcs, ...]]:
        arcs: dict[str, dict[str, list[Arc]]] = {id: defaultdict(list) for id in self.net.transitions}
        for arc in self.net.arcs.values():
            if error := self.net.arc_error(arc):
                self.report(Where("arc", arc.id), error)
            elif arc.source in self.net.places:
                arcs[arc.target][arc.source].append(arc)
            else:
                arcs[arc.source][arc.target].append(arc)
        position = {id: i for i, id in enumerate(self.net.places)}
        return {id: tuple(self.merged(p, position[p], group) for p, group in by.items()) for id, by in arcs.items()}

    def merged(self, place: str, position: int, arcs: list[Arc]) -> BoundArcs:
        weights: dict[str, list[Node]] = defaultdict(list)
        for arc in arcs:
            if arc.kind != "reset":
                where = Where("arc", arc.id, "weight")
                weight = ONE if arc.weight == "1" else self.formula(arc.weight, where, "condition")
                if weight is not ONE:
                    self.check_count(weight, where)
                weights[arc.kind if arc.source == place else "output"].append(weight)

        def joined(kind: str, operator: str) -> Node | None:
            return balanced(operator, weights[kind]) if kind in weights else None

        consume, produce = joined("normal", "+"), joined("output", "+")
        reset = any(arc.kind == "reset" for arc in arcs)
        return BoundArcs(position, consume, produce, joined("read", "max"), joined("inhibitor", "min"), reset)

    def transition(self, transition: Transition, arcs: tuple[BoundArcs, ...]) -> BoundTransition:
        def at(field: str) -> Where:
            return Where("transition", transition.id, field)

        timing, formula = self.timing(transition, at("formula"))
        if transition.memory not in MEMORIES:
            self.report(at("memory"), f"'{transition.memory}' is unknown. Use one of: {', '.join(MEMORIES)}.")
        servers = 1.0 if transition.servers == "1" else self.constant(transition.servers, at("servers"))
        if servers is not None and servers != math.inf and not (is_count(servers) and servers > 0.5):
            self.report(at("servers"), f"it is {servers:g}, but must be a positive whole number or inf.")
        priority = 1.0 if transition.priority == "1" else self.constant(transition.priority, at("priority"))
        if priority is not None and not math.isfinite(priority):
            self.report(at("priority"), f"it is {priority:g}, but must be a finite number.")
        assign = []
        for name, text in transition.assign:
            value, target = self.formula(text, at("assign"), "assignment"), self.bound.get(("parameter", name))
            if name not in self.net.parameters:
                hint = suggest(name, self.net.parameters) or " Add it, with its initial value."
                self.report(at("assign"), f"there is no parameter '{name}'.{hint}")
            elif isinstance(target, Var):
                assign.append((target.position, value))
        return BoundTransition(
            transition.id,
            transition.label,
            timing,
            formula,
            self.formula(transition.weight, at("weight"), "weight"),
            priority or 0.0,
            transition.memory,
            float(np.rint(servers or 1.0)),
            self.formula(transition.guard, at("guard"), "condition") if transition.guard.strip() else None,
            arcs,
            tuple(assign),
        )

    def timing(self, transition: Transition, where: Where) -> tuple[str, Node]:
        if transition.timing not in ("", *TIMINGS):
            reason = f"'{transition.timing}' is unknown. Use one of: {', '.join(TIMINGS)}."
            self.report(where._replace(field="timing"), reason)
        if transition.timing not in ("rate", "delay"):
            return ("immediate", ZERO) if transition.timing == "immediate" else ("rate", ONE)
        node = self.formula(transition.formula, where, transition.timing)
        self.check_draws(node, where, "warning")
        if self.is_known(node) and not node.random and not self.number(node) >= 0:
            self.report(where, f"it is {self.number(node):g}, so a run fails once it is enabled.", "warning")
        if transition.timing == "delay" and (doubt := for_delay(transition.formula, node)):
            self.report(where, doubt, "warning")
            self.warnings.append(warning(self.problems[-1].message.template))
        return transition.timing, _as_delay(node)

    def measure(self, name: str, text: str) -> Measure:
        node = self.formula(text, Where("measure", name), "measure")
        if isinstance(node, Op) and node.name in MEASURES:
            return Measure(name, node.name, node.args[0])
        if any(is_op(inner, *MEASURES) for inner in walk(node)):
            self.report(Where("measure", name), "ever, time_to, total and average must be the outermost call.")
        return Measure(name, "mean", node)


def reading_notes(net: Net) -> tuple[str, ...]:
    """Say what was assumed in reading the net's file, and for its transitions without a timing."""
    untimed = [transition.label for transition in net.transitions.values() if not transition.timing]
    return (*net.notes, f"No timing is given for {listed(untimed)}: assumed rate 1.") if untimed else net.notes


def _as_delay(delay: Node) -> Node:
    """Replace a whole draw, also one that a conditional picks, by what it means as a delay: a normal is positive."""
    if isinstance(delay, Op) and delay.name == "if":
        return Op("if", delay.args[0], *map(_as_delay, delay.args[1:]))
    return written_out(delay, "as_delay") if isinstance(delay, Draw) and DISTRIBUTIONS[delay.name].as_delay else delay
