"""Turns instances and reference places into plain nodes, so that a net which has them is laid out and drawn as any."""

from collections.abc import Callable
from dataclasses import replace

from ..net import Arc, Caption, Instance, Net, PerCopy, Point
from ..net.names import Names
from ..net.paths import locate, nested
from . import geometry
from .geometry import Block, Twin

_MOST_DETAILS = 6  # lines under a block
_GAP = 50.0  # between the drawings of two subnets


def as_drawn(net: Net, *, is_subnet: bool = False) -> Net:
    """Return a net to draw. Arcs end at blocks and reference places, and a line of the kind "port" shows a binding.

    The ports of a subnet are drawn empty, since their own tokens do not count there.
    """
    drawn = replace(net, subnets={}, instances={}, references={}).copy()
    ports = [place for place in net.places.values() if place.port and is_subnet]
    drawn.places.update({port.id: replace(port, tokens="0", capacity="", order="random") for port in ports})
    for id, reference in net.references.items():
        place = drawn.places.get(reference.place)
        label, tokens = (place.label, place.tokens) if place else (reference.place, "0")
        drawn.places[id] = Twin(id, label, tokens, position=reference.position, label_offset=reference.label_offset)
    own = net.places.keys() | net.transitions.keys()
    for id, arc in net.arcs.items():
        if not arc.via and arc.source in own and arc.target in own:
            continue
        ends = [locate(net, path) for path in net.drawn_ends(arc)]
        inner = [_within(net, str(end)) for end in ends if end.hops]
        text = " ".join([" → ".join(inner), f"({arc.weight})" * (arc.weight != "1")]).strip() if inner else arc.weight
        source, target = (end.hops[0].instance if end.hops else end.key for end in ends)
        drawn.arcs[id] = replace(arc, source=source, target=target, weight=text, via="")
    names = Names(net if net.instances else Net())
    for id, instance in net.instances.items():
        details = [instance.subnet] * (instance.subnet.lower() != id.lower())
        for port, path in _bindings(net, instance):
            found = names.find(path, "tokens") if isinstance(path, str) else None
            found = ("place", str(path)) if path in net.places else found
            if found or path in net.references:
                end = found[1] if found else str(path)
                text = "1" if drawn.places[end].label == port else port
                drawn.arcs[f"{id}\0{port}"] = Arc(f"{id}\0{port}", end, id, "port", text)
            else:
                details.append(f"{port}: {'not bound' if path == port else _text(path)}")
        details += [f"{name} = {_text(value)}" for name, value in instance.values[:_MOST_DETAILS]]
        details[_MOST_DETAILS:] = ["…"] * (len(details) > _MOST_DETAILS)
        looks = {"position": instance.position, "label_offset": instance.label_offset}
        drawn.transitions[id] = Block(id, id, count=instance.count, details=tuple(details), **looks)  # type: ignore[arg-type]
    drawn.arcs = {id: arc for id, arc in drawn.arcs.items() if arc.source != arc.target}
    return drawn


def _within(net: Net, path: str) -> str:
    """Name the node at the end of a path, without the instance with which that begins."""
    found = locate(net, path)
    node = found.owner.places.get(found.key) or found.owner.transitions.get(found.key)
    text = str(found._replace(key=node.label if node else found.key))
    return text.removeprefix(found.hops[0].instance).removeprefix(".")


def laid_out(net: Net, lay_out: Callable[[Net], Net]) -> Net:
    """Apply a layout of plain nets to a net and to each of its subnets. If it moves nothing, return the same net."""
    if not (net.instances or net.references):
        return lay_out(net)
    changed = net.copy()
    for inner in nested(changed):
        drawn = lay_out(as_drawn(inner))
        nodes = geometry.nodes(drawn)
        inner.captions = drawn.captions
        inner.places.update({id: drawn.places[id] for id in inner.places})
        inner.transitions.update({id: drawn.transitions[id] for id in inner.transitions})
        inner.arcs.update({id: replace(a, bends=drawn.arcs.get(id, a).bends) for id, a in inner.arcs.items()})
        for table in (inner.instances, inner.references):
            for id, each in table.items():
                table[id] = replace(each, position=nodes[id].position, label_offset=nodes[id].label_offset)  # type: ignore[assignment]
    return net if changed == net else changed


def sheet(net: Net) -> Net:
    """Return one drawing of a net that is laid out: the top net, and below it each subnet once, under its name."""
    whole = as_drawn(net)
    keys = {id(subnet): key for inner in nested(net) for key, subnet in inner.subnets.items()}
    left, _, _, floor = _extent(whole)
    for number, subnet in enumerate(nested(net)[1:]):
        part, prefix = as_drawn(subnet, is_subnet=True), f"{number}\0"
        box = _extent(part)
        dx, dy = left - box[0], floor + 1.6 * _GAP - box[1]

        def moved(point: Point, dx: float = dx, dy: float = dy) -> Point:
            return point[0] + dx, point[1] + dy

        whole.captions[prefix] = Caption(prefix, f"The subnet {keys[id(subnet)]}:", (left, floor + _GAP))
        for table in ("places", "transitions", "captions"):
            for key, each in getattr(part, table).items():
                getattr(whole, table)[prefix + key] = replace(each, id=prefix + key, position=moved(each.position))
        for key, arc in part.arcs.items():
            ends = prefix + arc.source, prefix + arc.target
            whole.arcs[prefix + key] = Arc(prefix + key, *ends, arc.kind, arc.weight, tuple(map(moved, arc.bends)))
        floor = box[3] + dy
    return whole


def _extent(drawn: Net) -> geometry.Box:
    nodes, headings = geometry.nodes(drawn), geometry.headings(drawn)
    boxes = [*map(geometry.bounds, nodes.values()), *map(geometry.label_box, nodes.values(), headings.values())]
    boxes += [(x, y, x, y) for arc in drawn.arcs.values() for x, y in arc.bends]
    return geometry.union([*boxes, *map(geometry.caption_box, drawn.captions.values())])


def _bindings(net: Net, instance: Instance) -> list[tuple[str, PerCopy]]:
    given, places = dict(instance.ports), net.subnets.get(instance.subnet, Net()).places.values()
    return [(port.label, given.get(port.id, given.get(port.label, port.label))) for port in places if port.port]


def _text(value: PerCopy) -> str:
    return value if isinstance(value, str) else f"[{', '.join(value[:20])}]"
