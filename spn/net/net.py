"""A net as plain data: what the user drew and typed, right or wrong.

Formulas are kept as text, so a half-finished net can be saved. `spn.model` gives them their meaning.
"""

import copy
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace

from ..errors import InputError, suggest
from .elements import ARC_KINDS, Arc, Caption, Formula, Parameter, Place, Point, RunSettings, Transition, formula_text


@dataclass
class Net:
    """This is a stochastic Petri net. Its places, transitions, arcs and captions share one space of ids."""

    name: str = ""
    id: str = "net"
    places: dict[str, Place] = field(default_factory=dict)
    transitions: dict[str, Transition] = field(default_factory=dict)
    arcs: dict[str, Arc] = field(default_factory=dict)
    parameters: dict[str, Parameter] = field(default_factory=dict)
    measures: dict[str, str] = field(default_factory=dict)
    sensors: dict[str, str] = field(default_factory=dict)
    captions: dict[str, Caption] = field(default_factory=dict)
    run: RunSettings = field(default_factory=RunSettings)
    foreign: tuple[str, ...] = ()
    dialect: str = field(default="spn", compare=False)  # of the file that it was read from
    notes: tuple[str, ...] = field(default=(), compare=False)  # what reading that file assumed or dropped

    def add_place(
        self,
        id: str,
        tokens: Formula = 0,
        *,
        name: str = "",
        capacity: Formula | None = None,
        order: str = "random",
        position: Point | None = None,
    ) -> Place:
        """Add a place. `tokens` is its initial marking, and `capacity` the most that it may hold.

        With `order="fifo"`, the immediate transitions that compete for its tokens are served first come, first served.
        Otherwise one is drawn by weight.
        """
        self._claim(id)
        limit = "" if capacity is None else formula_text(capacity)
        self.places[id] = Place(id, name or id, formula_text(tokens), limit, position, order=order)
        return self.places[id]

    def add_transition(
        self,
        id: str,
        inputs: str | Iterable[str] | Mapping[str, Formula] = (),
        outputs: str | Iterable[str] | Mapping[str, Formula] = (),
        *,
        rate: Formula | None = None,
        delay: Formula | None = None,
        immediate: bool = False,
        weight: Formula = 1,
        priority: Formula = 1,
        memory: str = "enabling",
        servers: Formula = 1,
        guard: str = "",
        assign: Mapping[str, Formula] | None = None,
        name: str = "",
        position: Point | None = None,
    ) -> Transition:
        """Add a transition with its normal arcs. `inputs` and `outputs` are place ids, or map them to weights.

        Give one of `rate`, `delay` and `immediate`; without any, the rate is 1. `priority` and then `weight` settle
        conflicts. `memory` is the memory policy: "enabling", "age" or "resample". `servers` may be "inf". The
        transition is enabled only while `guard` holds, and gives parameters the values in `assign` when it fires.
        """
        self._claim(id)
        choices = {"rate": rate, "delay": delay, "immediate": "" if immediate else None}
        given = [(timing, formula_text(text)) for timing, text in choices.items() if text is not None]
        if len(given) > 1:
            raise InputError(f"Transition '{id}' takes only one of rate, delay and immediate.")
        consumed, produced = self._weights(inputs), self._weights(outputs)
        timing, formula = given[0] if given else ("", "")
        self.transitions[id] = Transition(
            id,
            name or id,
            timing,
            formula,
            weight=formula_text(weight),
            priority=formula_text(priority),
            memory=memory,
            servers=formula_text(servers),
            guard=guard,
            assign=tuple((target, formula_text(value)) for target, value in (assign or {}).items()),
            position=position,
        )
        for place, amount in consumed:
            self.add_arc(place, id, amount)
        for place, amount in produced:
            self.add_arc(id, place, amount)
        return self.transitions[id]

    def add_arc(self, source: str, target: str, weight: Formula = 1, *, kind: str = "normal") -> Arc:
        """Add an arc. One of the `kind` "read", "inhibitor" or "reset" runs from a place to a transition."""
        arc = Arc(self.free_id("a", len(self.arcs) + 1), source, target, kind, formula_text(weight))
        if error := self.arc_error(arc):
            raise InputError(f"Arc from '{source}' to '{target}': {error}")
        self.arcs[arc.id] = arc
        return arc

    def add_parameter(
        self, name: str, value: Formula, *, redraw: str = "", unit: str = "", note: str = ""
    ) -> Parameter:
        """Add a parameter. A random one is drawn once per run or, with `redraw="firing"`, after every firing."""
        if name in self.parameters:
            raise InputError(f"The net already has a parameter '{name}'. Change its value with with_values().")
        self.parameters[name] = Parameter(name, formula_text(value), redraw, unit, note)
        return self.parameters[name]

    def add_measure(self, name: str, value: str) -> None:
        """Add a quantity to estimate, such as "average(Up)", or replace the one of that name."""
        self.measures[name] = value

    def add_sensor(self, name: str, value: str) -> None:
        """Add what an instrument would read, such as "normal(Wear, 0.5)", for fitting the net to data."""
        self.sensors[name] = value

    def copy(self) -> "Net":
        """Return an independent net, which shares the immutable elements."""
        twin = copy.copy(self)
        vars(twin).update({key: dict(table) for key, table in vars(self).items() if isinstance(table, dict)})
        return twin

    def with_values(self, values: Mapping[str, Formula]) -> "Net":
        """Return a copy in which these parameters have other values."""
        net = self.copy()
        for name, value in values.items():
            if name not in net.parameters:
                hint = suggest(name, net.parameters) or f" It has: {', '.join(list(net.parameters)[:20]) or 'none'}."
                raise InputError(f"The net has no parameter '{name}'.{hint}")
            net.parameters[name] = replace(net.parameters[name], value=formula_text(value))
        return net

    def has_id(self, id: str) -> bool:
        """Return whether a place, transition, arc or caption has this id."""
        return id in self.places or id in self.transitions or id in self.arcs or id in self.captions

    def free_id(self, prefix: str, start: int = 1) -> str:
        """Return the first unused id of the form prefix + number."""
        while self.has_id(f"{prefix}{start}"):
            start += 1
        return f"{prefix}{start}"

    def arc_error(self, arc: Arc) -> str:
        """Return why this arc cannot be part of the net, or an empty string if it can."""
        for end in (arc.source, arc.target):
            if end not in self.places and end not in self.transitions:
                return f"there is no place or transition '{end}'.{suggest(end, [*self.places, *self.transitions])}"
        if (arc.source in self.places) == (arc.target in self.places):
            return "an arc must join a place and a transition."
        if arc.kind not in ARC_KINDS:
            return f"the kind '{arc.kind}' is unknown. Use one of: {', '.join(ARC_KINDS)}."
        if arc.kind != "normal" and arc.source not in self.places:
            return f"{arc.kind} arcs run from a place to a transition. Reverse it."
        return ""

    def _claim(self, id: str) -> None:
        if not id or self.has_id(id):
            raise InputError(f"The id '{id}' is empty or already in use. Choose another.")

    def _weights(self, places: str | Iterable[str] | Mapping[str, Formula]) -> list[tuple[str, Formula]]:
        if isinstance(places, str):
            places = [places]
        pairs: list[tuple[str, Formula]]
        pairs = list(places.items()) if isinstance(places, Mapping) else [(place, 1) for place in places]
        for place, _ in pairs:
            if place not in self.places:
                raise InputError(f"There is no place '{place}'.{suggest(place, self.places) or ' Add it first.'}")
        return pairs
