"""Our file format: an ISO place/transition net, with all else in blocks of the tool "spn". Nothing is lost."""

import re
from functools import cached_property
from typing import TYPE_CHECKING

from ..errors import InputError, Where
from ..net import TIMINGS, Arc, Net, Place, Point, Transition, formula_text
from .importers.detect import read
from .importers.own import TOOL, VERSION
from .xml_reading import fragment, parse, tag
from .xml_writing import (
    DECLARATION,
    decimal,
    element,
    escape_id,
    escape_label,
    escape_text,
    lines,
    markup,
    other_spelling,
)

if TYPE_CHECKING:
    from ..drawing.nominal import Nominal

NAMESPACE = "http://www.pnml.org/version-2009/grammar/pnml"
NET_TYPE = "http://www.pnml.org/version-2009/grammar/ptnet"

_COUNT = re.compile("0|[1-9][0-9]{0,17}")
_PLAIN = Transition("")


def loads(data: bytes) -> Net:
    """Read the first net in these bytes, of any dialect."""
    return read(data)


def dumps(net: Net) -> bytes:
    """Return the net as a file, whether or not its formulas are right."""
    return _PnmlWriter(net).document().encode()


class _PnmlWriter:
    def __init__(self, net: Net) -> None:
        self.net = net

    @cached_property
    def nominal(self) -> "Nominal":
        from ..drawing.nominal import Nominal

        return Nominal(self.net)

    def document(self) -> str:
        net, foreign = self.net, _foreign(self.net.foreign, "name", "page")
        self._check_ids()
        id = net.id or "net"
        id = other_spelling(id) if net.has_id(id) else escape_id(id)  # XML wants it unique
        page_id = net.free_id("main" if net.id.startswith("page") else "page")
        objects = [
            *map(self._place, net.places.values()),
            *map(self._transition, net.transitions.values()),
            *map(self._arc, net.arcs.values()),
            foreign["page"],
        ]
        parts = [
            _name(net.name, None, foreign["name"]),
            _block(lines(self._settings(), 2)),
            foreign[""],
            element("page", lines(objects, 2), id=page_id),
        ]
        body = element("net", lines(parts, 1), id=id, type=NET_TYPE)
        return f"{DECLARATION}\n{element('pnml', lines([body], 0), xmlns=NAMESPACE)}\n"

    def _check_ids(self) -> None:
        """Refuse to write what could not be read again."""
        seen = {""}
        for id in (*self.net.places, *self.net.transitions, *self.net.arcs, *self.net.captions):
            if id in seen:
                raise InputError(f"The id '{id}' is empty or used twice. Choose another.")
            seen.add(id)

    def _settings(self) -> list[str]:
        net, run = self.net, self.net.run
        entries = [
            _entry("parameter", name=p.name, value=p.value, **_given(redraw=p.redraw, unit=p.unit, note=p.note))
            for p in net.parameters.values()
        ]
        entries += [_entry("measure", name=name, value=value) for name, value in net.measures.items()]
        entries += [_entry("sensor", name=name, value=value) for name, value in net.sensors.items()]
        numbers = {key: value for key, value in vars(run).items() if value is not None}
        if given := _given(**{key: str(v) if isinstance(v, int) else formula_text(v) for key, v in numbers.items()}):
            entries.append(_entry("run", **given))
        return entries + [_entry("caption", id=c.id, text=c.text, **_xy(c.position)) for c in net.captions.values()]

    def _place(self, place: Place) -> str:
        foreign = _foreign(place.foreign, "name", "initialMarking")
        label, own = self._count("initialMarking", "tokens", place.tokens, 0, foreign["initialMarking"])
        own += _entry("capacity", value=place.capacity) if place.capacity else ""
        parts = [*_appearance(place, foreign["name"]), label, own and _block(own), foreign[""]]
        return element("place", lines(parts, 3), id=escape_id(place.id))

    def _transition(self, transition: Transition) -> str:
        if transition.timing not in ("", *TIMINGS):
            message = f"Transition '{transition.label}': the timing must be one of {', '.join(TIMINGS)}."
            raise InputError(message, Where("transition", transition.id, "timing"))
        timing = {"immediate": "true"} if transition.timing == "immediate" else {}
        if transition.timing in ("rate", "delay"):
            timing[transition.timing] = transition.formula
        elif transition.formula:
            timing["draft"] = transition.formula
        for key in ("weight", "priority", "memory", "servers", "guard"):
            if getattr(transition, key) != getattr(_PLAIN, key):
                timing[key] = getattr(transition, key)
        own = _entry("timing", **timing) if timing else ""
        own += "".join(_entry("assign", name=name, value=value) for name, value in transition.assign)
        own += _entry("shape", angle=decimal(transition.angle)) if transition.angle else ""
        foreign = _foreign(transition.foreign, "name")
        parts = [*_appearance(transition, foreign["name"]), own and _block(own), foreign[""]]
        return element("transition", lines(parts, 3), id=escape_id(transition.id))

    def _arc(self, arc: Arc) -> str:
        if reason := self.net.arc_error(arc):
            raise InputError(f"Arc '{arc.id}': {reason}", Where("arc", arc.id))
        foreign = _foreign(arc.foreign, "name", "inscription")
        label, own = self._count("inscription", "weight", arc.weight, 1, foreign["inscription"])
        parts = [
            _name("", None, foreign["name"]),
            label,
            "" if arc.kind == "normal" else f"<arctype><text>{arc.kind}</text></arctype>",
            _graphics("position", *arc.bends),
            own and _block(own),
            foreign[""],
        ]
        ids = {"id": escape_id(arc.id), "source": escape_id(arc.source), "target": escape_id(arc.target)}
        return element("arc", lines(parts, 3), **ids)

    def _count(self, label: str, entry: str, formula: str, least: int, foreign: str) -> tuple[str, str]:
        """Return the standard label, and our entry if the label cannot say it all."""
        if formula == str(least) and not foreign:
            return "", ""
        plain = _COUNT.fullmatch(formula) and int(formula) >= least
        value = formula if plain else self.nominal.count(formula, least)
        return element(label, f"<text>{value}</text>{foreign}"), "" if plain else _entry(entry, value=formula)


def _foreign(blocks: tuple[str, ...], *labels: str) -> dict[str, str]:
    """Return other tools' blocks by the label or page that they sat in, or "".

    One that breaks the ISO grammar is sheltered in a block of ours, where anything is allowed.
    """
    found = dict.fromkeys(("", *labels), "")
    for text in blocks:
        try:
            block, home = parse(text), ""
        except InputError as error:
            raise InputError(f"Another tool's block is not well-formed XML. {error}") from None
        if tag(block) in labels and len(block) == 1:
            block, home = block[0], tag(block)
        has_text = "".join([block.text or "", *(inner.tail or "" for inner in block)]).strip()
        valid = block.tag == "toolspecific" and set(block.attrib) == {"tool", "version"} and not has_text
        if valid:
            found[home] += fragment(block)
        elif home == "page":
            found[home] += _block(element("foreign", fragment(block)))
        else:
            found[""] += _block(element("foreign", text))
    return found


def _block(content: str) -> str:
    return element("toolspecific", content, tool=TOOL, version=str(VERSION))


def _entry(kind: str, /, **attributes: str) -> str:
    return element(kind, **{key: escape_text(value) for key, value in attributes.items()})


def _given(**attributes: str) -> dict[str, str]:
    return {key: value for key, value in attributes.items() if value}


def _appearance(node: Place | Transition, foreign: str) -> list[str]:
    return [_name(node.name, node.label_offset, foreign), _graphics("position", node.position)]


def _name(name: str, offset: Point | None, foreign: str) -> str:
    content = (name and element("text", markup(escape_label(name)))) + _graphics("offset", offset) + foreign
    return content and element("name", content)


def _graphics(kind: str, *points: Point | None) -> str:
    content = "".join(element(kind, **_xy(point)) for point in points if point is not None)
    return content and element("graphics", content)


def _xy(point: Point) -> dict[str, str]:
    return {"x": decimal(point[0]), "y": decimal(point[1])}
