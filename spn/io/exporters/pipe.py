"""Writes PIPE's dialect, in the spelling that versions 4 and 5 share."""

import math

from ...expr.tree import Num, Var
from ...model import BoundTransition
from ...net import Caption, Net, Place, Point, Transition
from ..importers.pipe import RADIUS
from ..xml_writing import DECLARATION, decimal, element, lines, markup
from .formulas import Syntax
from .gspn_subset import PlainArc, PlainNet

_SYNTAX = Syntax("#({0})", {"floor": "floor({0})", "ceil": "ceil({0})"}, typed=False)


def dumps(net: Net) -> tuple[bytes, list[str]]:
    writer = _PipeWriter(net)
    return writer.document().encode(), list(writer.notes.sentences())


class _PipeWriter:
    def __init__(self, net: Net) -> None:
        self.plain = plain = PlainNet(net, "PIPE", _SYNTAX, ("cap", "ceil", "floor", "when", "true", "false"))
        self.net, self.model, self.notes = plain.net, plain.model, plain.notes
        self.move, self.priority = plain.move, plain.priorities()
        self.named = {id: (id, node.label) for id, node in (net.places | net.transitions).items()}  # id -> (id, name)
        self._name_places()
        plain.speller.places = [self.named[id][0] for id in net.places]
        # PIPE's formulas cannot name a parameter: a transition can only point to one as its whole rate.
        self.definitions = {Var("parameter", position): name for position, (name, _) in plain.constants.items()}
        plain.inlined |= {variable: Num(plain.values[variable.position]) for variable in self.definitions}
        self._note_numbers()
        for name in plain.blank:
            self.notes.add("These parameters have no value, and got 1", name)

    def document(self) -> str:
        parts = [element("token", id="Default", enabled="true", red="0", green="0", blue="0")]
        places = [self._place(place, i) for i, place in enumerate(self.net.places.values())]
        transitions = list(map(self._transition, self.model.transitions))
        arcs = [
            self._arc(transition, arc) for transition in self.model.transitions for arc in self.plain.arcs(transition)
        ]
        for i, (variable, name) in enumerate(self.definitions.items()):
            value = self.plain.values[variable.position]
            graphics = _graphics("position", (20.0 + 120 * i, 0.0))
            kind = {"defType": "real", "type": "text"}
            parts.append(element("definition", graphics, id=name, name=name, expression=decimal(value), **kind))
        parts += [*map(self._caption, self.plain.captions()), *places, *transitions, *arcs]
        body = element("net", lines(parts, 1), id=self.net.id, type="P/T net")
        return f"{DECLARATION}\n{element('pnml', lines([body], 0))}\n"

    def _note_numbers(self) -> None:
        transitions = self.model.transitions
        nodes = [
            node
            for transition in transitions
            for node in (transition.formula, transition.weight)
            if node not in self.definitions
        ]
        nodes += [weight for transition in transitions for link in transition.arcs for weight in link.weights]
        nodes += [place.tokens for place in self.model.places]
        for variable in sorted({variable for node in nodes for variable in node.variables} & set(self.definitions)):
            remark = "PIPE's formulas cannot name parameters, so numbers stand in them for"
            self.notes.add(remark, self.definitions[variable])

    def _name_places(self) -> None:
        """PIPE 4 finds a formula's place by name and PIPE 5 by id, so such a place gets one word for both."""
        nodes = [node for transition in self.model.transitions for node in (transition.formula, transition.weight)]
        links = [link for transition in self.model.transitions for link in transition.arcs]
        nodes += [weight for link in links for weight in link.weights]
        used = {variable.position for node in nodes for variable in node.variables if variable.kind == "tokens"}
        ids = [self.model.places[i].id for i in sorted(used | {link.place for link in links if link.reset})]
        others = set(self.named) - set(ids)
        self.plain.taken |= others | {self.named[id][1] for id in others if id in self.net.places}
        for id in ids:
            self.named[id] = (self.plain.identifier(self.named[id][1]),) * 2

    def _node(self, kind: str, node: Place | Transition, parts: list[str]) -> str:
        (x, y), (id, name) = self.move(node.position), self.named[node.id]
        label = element("name", element("value", markup(name)) + _graphics("offset", (-5.0, 35.0)))
        return element(kind, lines([_graphics("position", (x - RADIUS, y - RADIUS)), label, *parts], 2), id=id)

    def _place(self, place: Place, position: int) -> str:
        store = self.model.places[position]
        if store.capacity == 0:
            self.notes.add("PIPE reads the capacity 0 of these places as unlimited", place.label)
        capacity = decimal(store.capacity) if store.capacity < math.inf else "0"
        count = self.plain.spell(store.tokens, place.label, integer=True)
        marking = element("initialMarking", f"<value>Default,{count}</value>" + _graphics("offset", (0.0, 0.0)))
        return self._node("place", place, [marking, _label("capacity", capacity)])

    def _transition(self, rule: BoundTransition) -> str:
        transition, timed = self.net.transitions[rule.id], rule.timing != "immediate"
        formula = rule.formula if timed else rule.weight
        definition = self.definitions.get(formula) if isinstance(formula, Var) and rule.timing != "delay" else None
        rate = self.plain.rate(rule) if timed else self.plain.spell(formula, rule.name)
        if rule.guard is not None:
            self.notes.add("PIPE has no guards, so those of these transitions were left out", rule.name)
        if timed and 1 < rule.servers < math.inf:
            self.notes.add("PIPE has one server or infinitely many, so these transitions got one", rule.name)
        parts = [
            _label("orientation", str(round(transition.angle / 45) * 45 % 180)),
            _label("rate", rate),
            _label("timed", str(timed).lower()),
            _label("infiniteServer", str(timed and rule.servers == math.inf).lower()),
            _label("priority", "1" if timed else self.priority(rule)),
            element("toolspecific", tool="PIPE", version="2.5", rateDefinition=definition) if definition else "",
        ]
        return self._node("transition", transition, parts)

    def _arc(self, transition: BoundTransition, arc: PlainArc) -> str:
        ends: list[Place | Transition] = [
            self.net.places[self.model.places[arc.place].id],
            self.net.transitions[transition.id],
        ]
        first, last = reversed(ends) if arc.kind == "output" else ends
        weight, inhibits = self.plain.spell(arc.weight, transition.name, integer=True), arc.kind == "inhibitor"
        if inhibits and weight != "1":
            self.notes.add("PIPE 5 ignores an inhibitor arc's weight (PIPE 4 does not), at", transition.name)
        path = map(self.move, (first.position, *arc.bends, last.position))
        parts = [
            "<graphics/>",
            element("inscription", f"<value>Default,{markup(weight)}</value><graphics/>"),
            _label("tagged", "false"),
            *(element("arcpath", id=f"{i:03}", **_pixels(at), curvePoint="false") for i, at in enumerate(path)),
            element("type", value="inhibitor" if inhibits else "normal"),
        ]
        source, target = self.named[first.id][0], self.named[last.id][0]
        id = f"{source} {'inhibits' if inhibits else 'to'} {target}"
        return element("arc", lines(parts, 2), id=id, source=source, target=target)

    def _caption(self, caption: Caption) -> str:
        rows = caption.text.splitlines() or [""]
        size = {"width": str(10 + 7 * max(map(len, rows))), "height": str(8 + 16 * len(rows))}
        text = element("text", markup(caption.text))
        return element("labels", text, **_pixels(self.move(caption.position)), **size, border="false")


def _label(name: str, value: str) -> str:
    return element(name, element("value", markup(value)))


def _graphics(kind: str, at: Point) -> str:
    return element("graphics", element(kind, x=decimal(at[0]), y=decimal(at[1])))


def _pixels(at: Point) -> dict[str, str]:
    return {"x": str(round(at[0])), "y": str(round(at[1]))}
