"""Write PIPE's dialect, in the spelling that versions 4 and 5 share."""

import math
import re
import unicodedata
from dataclasses import replace

from ...expr.tree import Node, Num, Op, Var
from ...model import BoundPlace, BoundTransition
from ...net import Caption, Net, Place, Point, Transition
from ..importers.pipe import RADIUS
from ..xml_writing import DECLARATION, decimal, element, lines, markup
from .formulas import Syntax
from .gspn_subset import GspnArc, GspnSubset
from .pipe_cases import Case, cases, guard_terms, is_zero, marked, without_max

_SYNTAX = Syntax("#({0})", {"floor": "floor({0})", "ceil": "ceil({0})"}, typed=False)


def dumps(net: Net) -> tuple[bytes, list[str]]:
    writer = _PipeWriter(net)
    return writer.document().encode(), list(writer.notes.sentences())


class _PipeWriter:
    def __init__(self, net: Net) -> None:
        self.gspn = gspn = GspnSubset(net, "PIPE", _SYNTAX, ("cap", "ceil", "floor", "when", "true", "false"))
        self.net, self.model, self.notes = gspn.net, gspn.model, gspn.notes
        self.move, self.priority = gspn.move, gspn.priorities()
        self.named = {id: (id, node.label) for id, node in (net.places | net.transitions).items()}  # id -> (id, name)
        self._name_places()
        gspn.writer.places = [self.named[id][0] for id in net.places]
        # PIPE's formulas cannot name a parameter: a transition can only point to one as its whole rate.
        self.definitions = {Var("parameter", position): name for position, (name, _) in gspn.constants.items()}
        gspn.inlined |= {variable: Num(gspn.values[variable.position]) for variable in self.definitions}
        self._note_numbers()
        for name in gspn.blank:
            self.notes.add("These parameters have no value, and got 1", name)

    def document(self) -> str:
        parts = [element("token", id="Default", enabled="true", red="0", green="0", blue="0")]
        places = list(map(self._place, self.model.places))
        transitions, arcs = [], []
        for transition in self.model.transitions:
            for number, case in enumerate(cases(self.gspn, transition)):
                node = self._copy(transition, case, number)
                transitions.append(self._transition(transition, node, case))
                arcs += [self._arc(arc, node) for arc in case.arcs]
        for i, (variable, name) in enumerate(self.definitions.items()):
            value = self.gspn.values[variable.position]
            graphics = _graphics("position", (20.0 + 120 * i, 0.0))
            kind = {"defType": "real", "type": "text"}
            parts.append(element("definition", graphics, id=name, name=name, expression=decimal(value), **kind))
        parts += [*map(self._caption, self.gspn.captions()), *places, *transitions, *arcs]
        body = element("net", lines(parts, 1), id=self.net.id, type="P/T net")
        return f"{DECLARATION}\n{element('pnml', lines([body], 0))}\n"

    def _timings(self) -> list[Node]:
        return [node for transition in self.model.transitions for node in (transition.formula, transition.weight)]

    def _note_numbers(self) -> None:
        nodes = [node for node in self._timings() if node not in self.definitions]
        nodes += [*self.gspn.weights, *(place.tokens for place in self.model.places)]
        for variable in sorted({variable for node in nodes for variable in node.variables} & set(self.definitions)):
            remark = "PIPE's formulas cannot name parameters, so numbers stand in them for"
            self.notes.add(remark, self.definitions[variable])

    def _name_places(self) -> None:
        """PIPE 4 finds a formula's place by name and PIPE 5 by id, so such a place gets one word for both."""
        nodes = [*self._timings(), *self.gspn.weights]
        used = {variable.position for node in nodes for variable in node.variables if variable.kind == "tokens"}
        used |= {arcs.place for transition in self.model.transitions for arcs in transition.arcs if arcs.reset}
        ids = [self.model.places[i].id for i in sorted(used)]
        others = set(self.named) - set(ids)
        words = [*others, *(self.named[id][1] for id in others if id in self.net.places)]
        taken = {"".join(word.lower().split()) for word in words}  # PIPE 4 ignores case and spaces.
        for id in ids:
            stem = name = _word(label := self.named[id][1])
            while name.lower() in taken:
                name = f"{stem}{len(taken)}" if name == stem else f"{name}x"
            taken.add(name.lower())
            self.named[id] = (self.gspn.renamed(label, name),) * 2

    def _copy(self, transition: BoundTransition, case: Case, number: int) -> Transition:
        """Return the drawn transition, or a copy below it for a case of empty places."""
        drawn = self.net.transitions[transition.id]
        if not case.empty:
            return drawn
        id, (x, y) = f"{drawn.id} copy {number}", drawn.position or (0.0, 0.0)
        while id in self.named:
            id += "'"
        self.named[id] = id, f"{drawn.label} (no {', '.join(case.empty)})"
        return replace(drawn, id=id, position=(x, y + 60 * number))

    def _node(self, kind: str, node: Place | Transition, parts: list[str]) -> str:
        (x, y), (id, name) = self.move(node.position), self.named[node.id]
        label = element("name", element("value", markup(name)) + _graphics("offset", (-5.0, 35.0)))
        return element(kind, lines([_graphics("position", (x - RADIUS, y - RADIUS)), label, *parts], 2), id=id)

    def _place(self, place: BoundPlace) -> str:
        if place.capacity == 0:
            self.notes.add("PIPE reads the capacity 0 of these places as unlimited", place.name)
        capacity = decimal(place.capacity) if place.capacity < math.inf else "0"
        count = self.gspn.write(place.tokens, place.name, integer=True)
        marking = element("initialMarking", f"<value>Default,{count}</value>" + _graphics("offset", (0.0, 0.0)))
        return self._node("place", self.net.places[place.id], [marking, _label("capacity", capacity)])

    def _transition(self, transition: BoundTransition, drawn: Transition, case: Case) -> str:
        name, timed = transition.name, transition.timing != "immediate"
        formula = self.gspn.rate(transition) if timed else transition.weight
        for weight in case.zeros:
            formula = Op("*", formula, is_zero(weight))
        definition = isinstance(formula, Var) and transition.timing != "delay" and self.definitions.get(formula)
        rate = self.gspn.write(formula, name)
        implied = [marked(arcs.place) for arcs in transition.arcs if arcs.consume is not None or arcs.reset]
        if any(term not in implied for term in guard_terms(transition.guard)):
            self.notes.add("PIPE has no guards, so those of these transitions were left out", name)
        if timed and 1 < transition.servers < math.inf:
            self.notes.add("PIPE has one server or infinitely many, so these transitions got one", name)
        # Without an input arc, PIPE 5 would multiply the rate by 2 ** 31.
        takes = any(arcs.consume is not None for arcs in transition.arcs)
        infinite = timed and transition.servers == math.inf and takes and any(arc.kind == "input" for arc in case.arcs)
        if infinite and any(arcs.reset or arcs.read is not None for arcs in transition.arcs):
            self.notes.add("The input arcs that stand for read and reset arcs limit the busy servers of", name)
        parts = [
            _label("orientation", str(round(drawn.angle / 45) * 45 % 180)),
            _label("rate", rate),
            _label("timed", str(timed).lower()),
            _label("infiniteServer", str(infinite).lower()),
            _label("priority", "1" if timed else self.priority(transition)),
            element("toolspecific", tool="PIPE", version="2.5", rateDefinition=definition) if definition else "",
        ]
        return self._node("transition", drawn, parts)

    def _arc(self, arc: GspnArc, transition: Transition) -> str:
        first, last = (self.net.places.get(id, transition) for id in (arc.source, arc.target))
        weight, inhibits = self.gspn.write(without_max(arc.weight), arc.subject, integer=True), arc.kind == "inhibitor"
        if inhibits and weight != "1":
            self.notes.add("PIPE 5 ignores an inhibitor arc's weight (PIPE 4 does not), at", arc.subject)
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


def _word(label: str) -> str:
    """Return a name that PIPE 5's formulas can hold: an ASCII letter, and then such letters and digits."""
    plain = "".join(c for c in unicodedata.normalize("NFKD", label) if not unicodedata.combining(c))
    first, *others = re.findall("[A-Za-z0-9]+", plain) or [""]
    word = first + "".join(part[0].upper() + part[1:] for part in others)
    return word if word[:1].isalpha() else "P" + word


def _label(name: str, value: str) -> str:
    return element(name, element("value", markup(value)))


def _graphics(kind: str, at: Point) -> str:
    return element("graphics", element(kind, x=decimal(at[0]), y=decimal(at[1])))


def _pixels(at: Point) -> dict[str, str]:
    return {"x": str(round(at[0])), "y": str(round(at[1]))}
