"""Writes a GreatSPN project with one net. Defaults are written out, since Storm's differ from GreatSPN's."""

import math
from functools import partial

from ...expr.tree import ONE, ZERO, Draw, Node, Num, Op, Var
from ...model import BoundArcs, BoundTransition
from ...net import Caption, Net, Point
from ..importers.greatspn import GRID, HALF_WIDTHS
from ..xml_writing import DECLARATION, decimal, element, lines, markup
from .formulas import Syntax, Unspellable
from .gspn_subset import PlainArc, PlainNet, folded, is_exponential

_UNARY = {name: name.capitalize() + "[{0}]" for name in ("floor", "ceil", "abs", "exp", "log", "sqrt", "sin", "cos")}
_SYNTAX = Syntax("#{0}", _UNARY | {"min": "Min[{0}, {1}]", "max": "Max[{0}, {1}]", "**": "Pow[{0}, {1}]"}, typed=True)
_RESERVED = (
    *(template.partition("[")[0] for template in _SYNTAX.functions.values()),
    *("Mod", "Fract", "Factorial", "Binomial", "Round", "Tan", "ArcSin", "ArcCos", "ArcTan", "If", "when", "ever"),
    *("True", "False", "true", "false", "Infinite", "All", "Card", "CN", "Subclass", "in", "is", "clock", "Act"),
    *("ordered", "unordered", "circular", "enum", "agent", "en", "bounds", "deadlock", "ndeadlock", "initial"),
    *("possibly", "impossibly", "invariantly", "Uniform", "Triangular", "Erlang", "TruncatedExp", "Pareto"),
    *("A", "E", "F", "G", "I", "S", "U", "X", "AF", "AG", "AX", "EF", "EG", "EX"),
)
_DENSITIES = {"uniform": "Uniform[{0}, {1}]", "erlang": "Erlang[{1}, {0}]", "pareto": "Pareto[{1}, {0}]"}


def dumps(net: Net) -> tuple[bytes, list[str]]:
    writer = _GreatSpnWriter(net)
    return writer.document().encode(), list(writer.notes.sentences())


class _GreatSpnWriter:
    def __init__(self, net: Net) -> None:
        self.plain = plain = PlainNet(net, "GreatSPN", _SYNTAX, _RESERVED)
        self.net, self.model, self.notes = plain.net, plain.model, plain.notes
        self.move, self.priority = plain.move, plain.priorities()
        self.names = {id: plain.identifier(node.label) for id, node in (net.places | net.transitions).items()}
        plain.speller.places = [self.names[id] for id in net.places]

    def document(self) -> str:
        nodes = [self._constant(i, position) for i, position in enumerate(self.plain.constants)]
        for store, place in zip(self.model.places, self.net.places.values(), strict=True):
            marking = self.plain.spell(store.tokens, store.name, integer=True)
            nodes.append(element("place", name=self.names[place.id], marking=marking, **self._at(place.position, 1, 1)))
            if store.capacity < math.inf:
                self.notes.add("The capacities of these places became inhibitor arcs or guards", store.name)
        nodes += map(self._transition, self.model.transitions)
        transitions = self.model.transitions
        edges = [
            self._arc(transition, arc)
            for transition in transitions
            for arc in self.plain.arcs(transition, self._inhibitor)
        ]
        nodes += [self._caption(i, caption) for i, caption in enumerate(self.plain.captions())]
        name = self.net.name or self.net.id
        page = element(
            "gspn", lines([element("nodes", lines(nodes, 2)), element("edges", lines(edges, 2))], 1), name=name
        )
        return f"{DECLARATION}\n{element('project', lines([page], 0), name=name, version='121')}\n"

    def _at(self, centre: Point | None, half_width: float, half_height: float) -> dict[str, str]:
        x, y = self.move(centre)
        return {"x": decimal(round(x / GRID - half_width, 6)), "y": decimal(round(y / GRID - half_height, 6))}

    def _constant(self, number: int, position: int) -> str:
        name, whole = self.plain.constants[position]
        kind = "INTEGER" if whole else "REAL"
        spot = {"x": decimal(self.move((self.plain.right, 0))[0] / GRID + 6), "y": str(1 + 2 * number)}
        if self.model.parameters[position].name in self.plain.blank:
            return element("template", name=name, type=kind, **spot)
        return element("constant", name=name, consttype=kind, value=decimal(self.plain.values[position]), **spot)

    def _transition(self, rule: BoundTransition) -> str:
        spell, transition = partial(self.plain.spell, subject=rule.name), self.net.transitions[rule.id]
        if rule.timing == "immediate":
            timing = {"type": "IMM", "weight": spell(rule.weight), "priority": self.priority(rule)}
        elif density := self._density(rule):
            timing = {"type": "GEN", "delay": density}
            if (rule.memory, rule.servers) != ("enabling", 1):
                self.notes.add("These general transitions got one server and enabling memory", rule.name)
            if (rule.weight, rule.priority) != (ONE, 1):
                self.notes.add("The weights and priorities that settle ties between delays were left out", rule.name)
        else:
            servers = "Infinite" if rule.servers == math.inf else decimal(rule.servers)
            timing = {"type": "EXP", "delay": self.plain.rate(rule), "nservers": servers}
        return element(
            "transition",
            name=self.names[rule.id],
            **timing,
            guard=self._guard(rule),
            rotation=decimal(math.radians(transition.angle)) if transition.angle else None,
            **self._at(transition.position, HALF_WIDTHS[timing["type"]], 1),
        )

    def _density(self, transition: BoundTransition) -> str:
        """Empty unless the delay is one of GreatSPN's general ones."""
        node = self.plain.formula(transition)
        if (
            transition.timing != "delay"
            or is_exponential(transition)
            or any(v.kind != "parameter" for v in node.variables)
        ):
            return ""
        if not node.random:
            return f"I[{self.plain.spell(node, transition.name)}]"
        if not isinstance(node, Draw) or any(arg.random for arg in node.args):
            return ""
        template = _DENSITIES.get(node.name, "")
        if node.name == "triangular":
            low, mode, high = map(self.plain.number, node.args)
            template = "Triangular[{0}, {2}]" if math.isclose(mode - low, high - mode) else ""
        return template and template.format(*(self.plain.spell(arg, transition.name) for arg in node.args))

    def _guard(self, transition: BoundTransition) -> str | None:
        guard = transition.guard
        for link in transition.arcs:
            if (room := self._room(link)) is not None and not self._by_inhibitor(link, room):
                fits = Op("<=", ZERO if link.reset else Var("tokens", link.place), room)
                guard = fits if guard is None else Op("and", guard, fits)
        if guard is None:
            return None
        try:
            text = self.plain.speller.condition(self.plain.inline(guard))
        except Unspellable as lack:
            self.notes.add(
                f"GreatSPN has no {lack} in formulas, so these transitions lost their guards", transition.name
            )
            return None
        self.notes.add("Storm ignores the guards of these transitions, though GreatSPN has them", transition.name)
        return text

    def _room(self, link: BoundArcs) -> Node | None:
        """The most tokens that the place may hold before a firing, if its capacity can get in the way."""
        capacity = self.model.places[link.place].capacity
        if capacity == math.inf or link.produce is None:
            return None
        gain = link.produce if link.consume is None or link.reset else folded("-", link.produce, link.consume)
        return None if isinstance(gain, Num) and gain.value <= 0 else folded("-", Num(capacity), gain)

    def _by_inhibitor(self, link: BoundArcs, room: Node) -> bool:
        return isinstance(room, Num) and room.value >= 0 and not link.reset

    def _inhibitor(self, link: BoundArcs) -> Node | None:
        if (room := self._room(link)) is None or not self._by_inhibitor(link, room):
            return link.inhibit
        full = folded("+", room, ONE)
        return full if link.inhibit is None else folded("min", link.inhibit, full)

    def _arc(self, transition: BoundTransition, arc: PlainArc) -> str:
        ends = self.names[self.model.places[arc.place].id], self.names[transition.id]
        tail, head = reversed(ends) if arc.kind == "output" else ends
        bends = "".join(element("point", **self._at(bend, 0, 0)) for bend in arc.bends)
        weight = self.plain.spell(arc.weight, transition.name, integer=True)
        return element("arc", bends, head=head, tail=tail, kind=arc.kind.upper(), mult=weight)

    def _caption(self, number: int, caption: Caption) -> str:
        rows = caption.text.splitlines() or [""]
        size = {"width": decimal(2 + max(map(len, rows)) / 2), "height": str(1 + len(rows))}
        spot = self._at(caption.position, 0.5, 0.5)
        return element("text-box", markup(caption.text), name=f"__textBox{number}", **spot, **size)
