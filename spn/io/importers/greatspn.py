"""Read one <gspn> page of a GreatSPN project (.PNPRO), as its editor or Storm writes it."""

import math
import re
from collections.abc import Iterator
from dataclasses import replace
from typing import ClassVar

from ...net import Arc, Parameter, Point
from ...net.names import Names
from ..xml_reading import Element, children, error_at, shown, tag
from .colours import coloured
from .formulas import Term, Untranslatable, parameter_names, translate, translate_call, untranslated
from .numbers import is_number, number_text, point, whole
from .reader import Fields, Reader

GRID = 20.0  # our units in one of GreatSPN's
HALF_WIDTHS = {"place": 1.0, "IMM": 0.15, "EXP": 0.45, "GEN": 0.45}  # it stores a corner; half the height is 1

_DENSITIES = {
    ("I", 1): "{0}",
    ("DiracDelta", 1): "{0}",
    ("Uniform", 2): "uniform({0}, {1})",
    ("R", 2): "uniform({0}, {1})",
    ("Rect", 2): "uniform({0}, {1})",
    ("Triangular", 2): "triangular({0}, (({0}) + ({1})) / 2, {1})",
    ("Erlang", 2): "erlang({1}, {0})",
    ("TruncatedExp", 2): "min(exponential(rate={0}), {1})",
    ("Pareto", 2): "pareto({1}, {0})",
}
_LOOKS = re.compile(r".*-[xyk]|.*magnets?|shown-as|alt-name-fn|superposition-tags|rotation|broken|width|height|[xy]")


class GreatSpnReader(Reader):
    dialect = "greatspn"
    also_understood: ClassVar = {
        "net": ("constant", "template", "color-class", "color-var"),
        "place": ("marking", "domain", "type", "kronecker-partition"),
        "transition": ("type", "delay", "nservers", "weight", "priority", "guard"),
        "arc": ("head", "tail", "kind", "mult", "multiplicity", "point"),
    }

    def begin(self) -> None:
        net = self.net
        net.id = net.name or "net"
        elements = list(self.objects(self.source))
        self._definitions: dict[str, Element] = {}
        for element in elements:
            if tag(element) == "place" and element.get("domain", "").strip():
                raise coloured(element, f"place {shown(self.name(element))} has a colour domain")
            if element.get("type") in ("CONTINUOUS", "CONT"):
                raise error_at(element, "this is a fluid net, but places here hold whole tokens. Make it discrete.")
            if tag(element) in ("constant", "template"):
                if self.name(element) in self._definitions:
                    raise error_at(element, f"the parameter {shown(self.name(element))} is defined twice. Keep one.")
                self._definitions[self.name(element)] = element
        places = [self.name(element) for element in elements if tag(element) == "place"]
        self._parameters = parameter_names(self._definitions, places, self.notes)
        outline = replace(net, places={}, transitions={}, arcs={})
        for id in dict.fromkeys(filter(None, places)):
            outline.add_place(id)
        self._places, self._names = outline.places, Names(outline)
        for word, element in self._definitions.items():
            name = self._parameters[word]
            attribute = "value" if tag(element) == "constant" else "last-binding"
            value = self._formula(element, attribute, "", integers=_is_integer(element), counts=False)
            net.parameters[name] = Parameter(name, value)
            if value and tag(element) == "template":
                self.notes.add("These template parameters have the value last used in GreatSPN", f"{name} = {value}")
        pages = self.source.getparent()
        if pages is not None and any(page.get("gspn-name") == net.name for page in children(pages, "measures")):
            self.notes.add("GreatSPN's pages of measures, with their values for template parameters, were left out.")

    def objects(self, container: Element) -> Iterator[Element]:
        for group in container:
            yield from group if tag(group) in ("nodes", "edges") else [group]

    def other(self, element: Element) -> None:
        if tag(element) == "text-box":
            self.add_caption(element.text or "", _scaled(point(element), 0.5, 0.5))
        else:
            super().other(element)

    def identifier(self, element: Element, attribute: str) -> str:
        return super().identifier(element, {"id": "name", "source": "tail", "target": "head"}[attribute])

    def name(self, element: Element) -> str:
        return self.identifier(element, "id")

    def position(self, element: Element) -> Point | None:
        return _scaled(point(element), HALF_WIDTHS.get(element.get("type", "place"), 1.0), 1.0)

    def is_cosmetic(self, attribute: str) -> bool:
        return bool(_LOOKS.fullmatch(attribute))

    def place(self, element: Element) -> Fields:
        return {"tokens": self._formula(element, "marking", "0", integers=True)}

    def transition(self, element: Element) -> Fields:
        turn = element.get("rotation", "")
        radians = float(turn.replace(",", ".")) if is_number(turn) else 0.0
        guard = self._formula(element, "guard", "", integers=True, counts=False)
        angle = round(math.degrees(radians % math.pi), 6) % 180 if math.isfinite(radians) else 0.0
        fields: Fields = {"angle": angle, "guard": "" if guard == "1" else guard}
        kind = element.get("type", "").strip()
        if kind == "EXP":
            many = element.get("nservers", "").strip().lower()
            servers = {"": "inf", "infinite": "inf", "single": "1"}.get(many)
            servers = servers or self._formula(element, "nservers", "1", integers=True)
            if servers != "1" and "#" in element.get("delay", ""):
                remark = "These rates depend on the marking, and are also multiplied by the number of busy servers"
                self.notes.add(remark, self.name(element))
            return fields | {"timing": "rate", "formula": self._formula(element, "delay", "1"), "servers": servers}
        if kind not in ("IMM", "GEN"):
            raise error_at(element, f"the transition type {shown(kind)} is unknown. Use EXP, IMM or GEN.")
        fields["weight"] = self._formula(element, "weight", "1")
        fields["priority"] = self._formula(element, "priority", "1", integers=True)
        if kind == "IMM":
            return fields | {"timing": "immediate"}
        return fields | {"timing": "delay", "formula": self._delay(element)}

    def arc(self, element: Element) -> Fields:
        weight = self._formula(element, "mult" if "mult" in element.attrib else "multiplicity", "1", integers=True)
        bends = (_scaled(point(bend), 0, 0) for bend in children(element, "point"))
        return {"weight": weight, "bends": tuple(filter(None, bends))}

    def arc_kind(self, element: Element) -> str:
        kind = _direction(element)
        if kind not in ("INPUT", "OUTPUT", "INHIBITOR"):
            raise error_at(element, f"the arc kind {shown(kind)} is unknown. Use INPUT, OUTPUT or INHIBITOR.")
        return "inhibitor" if kind == "INHIBITOR" else "normal"

    def add_arc(self, element: Element, arc: Arc) -> None:
        super().add_arc(element, arc)
        if arc.kind == "normal" and (arc.source in self.net.places) != (_direction(element) == "INPUT"):
            raise error_at(element, f"the {_direction(element)} arc runs the wrong way. Swap its head and tail.")

    def _formula(self, element: Element, key: str, default: str, integers: bool = False, counts: bool = True) -> str:
        if not (text := element.get(key, "").strip()):
            return default
        if is_number(text):
            return str(whole(element, text, f"'{key}'")) if integers and counts else number_text(element, text, key)
        subject = self.name(element) or f"{element.get('tail')} to {element.get('head')}"
        try:
            formula = translate(text, self._lookup, integers=integers).text
        except Untranslatable as reason:
            return untranslated(text, reason, subject, self.notes)
        if "//" in formula:
            self.notes.add("A quotient of two integers is rounded down in", subject)
        elif "#" in text and "/" in text and translate(text, self._lookup, integers=True).text != formula:
            self.notes.add("A quotient of two integers is not rounded in the rate or weight of", subject)
        return formula

    def _delay(self, element: Element) -> str:
        text, subject = element.get("delay", "").strip() or "I[1.0]", self.name(element)
        try:
            if not re.match(r"\w+\s*\[", text) and not re.search(r"\bx\b|\[|^FN:", text):
                self.notes.add("A general transition's density was a plain value, read as a fixed delay", subject)
                return self._formula(element, "delay", "1")
            name, terms = translate_call(text, self._lookup)
            pattern = _DENSITIES[name, len(terms)]
        except (Untranslatable, KeyError):
            return untranslated(text, "a density of its own", subject, self.notes)
        if name in ("R", "Rect"):
            self.notes.add("A rectangle of height 1 was read as a uniform delay, in", subject)
        return pattern.format(*(term.text for term in terms))

    def _lookup(self, kind: str, word: str) -> Term:
        if kind == "name" and word in self._parameters:
            return Term(self._parameters[word], _is_integer(self._definitions[word]))
        if kind in ("marking", "place") and word in self._places:
            return Term(self._names.reference("place", word), True)
        raise Untranslatable(f"the unknown name {shown(word)}")


def _is_integer(definition: Element) -> bool:
    return bool(definition.get("consttype", definition.get("type")) == "INTEGER")


def _direction(arc: Element) -> str:
    return str(arc.get("kind", arc.get("type", ""))).strip()


def _scaled(corner: Point | None, x: float, y: float) -> Point | None:
    return corner and (round((corner[0] + x) * GRID, 3), round((corner[1] + y) * GRID, 3))
