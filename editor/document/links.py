"""What an arc that is drawn to or from a block may mean: the binding of a port, or an arc to a node within."""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

from spn.errors import InputError
from spn.net import Net, Place, Point, edits, instances
from spn.net.names import Names
from spn.net.rewording import given_binding, namesake, ports_of

_MOST = 40


class Connection(NamedTuple):
    title: str
    make: Callable[[Net], Net]


def unbound_ports(net: Net, id: str) -> list[Place]:
    instance, names = net.instances[id], Names(net)
    return [p for p in ports_of(net, instance) if given_binding(instance, p) is None and namesake(names, p) is None]


def beyond(net: Net, id: str, spot: Point) -> tuple[Net, str]:
    """Add the place that an arc from a block to empty canvas leads to: one for a port that has none."""
    if not (ports := unbound_ports(net, id)):
        raise InputError("Drag from a block to a place to bind a port, or to a transition to reach a place within.")
    return instances.with_place_for(net, id, ports[0], spot)


def between(net: Net, source: str, target: str, kind: str) -> list[Connection]:
    """List the ways to join two nodes, of which at least one is a block. A lone unbound port needs no choice."""
    bindings = []
    for block, other in ((source, target), (target, source)):
        if block in net.instances and kind == "normal":
            if (
                other not in net.instances
                and _nodes(net, other, "place")
                and len(free := unbound_ports(net, block)) == 1
            ):
                return [Connection("", partial(instances.bind_port, id=block, port=free[0].id, text=other))]
            for port in ports_of(net, net.instances[block]):
                for path, title in _nodes(net, other, "place", paired_with=block):
                    bind = partial(instances.bind_port, id=block, port=port.id, text=path)
                    bindings.append(Connection(f"Bind the port {block}.{port.label} to {title}", bind))
    arcs = [
        Connection(f"{start} → {end}", partial(_connect, source=one, target=other, kind=kind))
        for first, second in (("place", "transition"), ("transition", "place"))
        for one, start in _nodes(net, source, first)
        for other, end in _nodes(net, target, second)
    ]
    if not bindings and not arcs:
        raise InputError("The subnet has no port, and no node that such an arc could join.")
    return (bindings + arcs)[:_MOST]


def _connect(net: Net, source: str, target: str, kind: str) -> Net:
    return edits.connect(net, source, target, kind)[0]


def _nodes(net: Net, id: str, kind: str, paired_with: str = "") -> list[tuple[str, str]]:
    """List the paths and titles of the places or transitions for which a drawn node stands."""
    if id in net.references:
        place = net.references[id].place
        return [(id, net.places[place].label if place in net.places else place)] * (kind == "place")
    if id not in net.instances:
        return [(id, node.label)] if (node := edits.table(net, kind).get(id)) else []
    instance = net.instances[id]
    index = "" if not (paired_with and instance.count) else "[index]" if net.instances[paired_with].count else "[0]"
    nodes = edits.table(net.subnets[instance.subnet], kind).values()
    return [(f"{id}{index}.{n.id}", f"{id}{index}.{n.label}") for n in nodes if not getattr(n, "port", False)]
