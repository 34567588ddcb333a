"""Replaces an instance by the elements of its subnet. The net means the same as before."""

from dataclasses import replace

from ..errors import InputError
from ..expr.lexer import canonical
from .compose import Namer, merged, renamed_copies, with_subnet_keys
from .edits import KINDS, all_ids, table, without_unused_subnets, words_in_use
from .elements import Instance, PerCopy, Place, Point
from .instances import outer_words
from .names import Names, Referent
from .net import Net
from .paths import Hop, locate, locate_parameter, nested, value_path, with_more_values
from .rewording import Named, Rewording, each_copy, given_binding, namesake, node_target, ports_of, renaming
from .scopes import Hops, subnet_at, with_subnet


def inline(top: Net, hops: Hops, id: str) -> tuple[Net, list[str]]:
    """Inline an instance of the subnet at `hops`. Return the whole net, and the ids of what has come out."""
    net = subnet_at(top, hops)
    instance = net.instances[id]
    if instance.count.strip():
        raise InputError(f"'{id}' is an array. Clear its count to inline one copy, or flatten the whole net.")
    subnet, names = net.subnets[instance.subnet], Names(net)
    free = outer_words([replace(subnet, subnets={})])
    if hops and (hidden := sorted(word for word in free & set(map(canonical, top.parameters)) if names.knows(word))):
        raise InputError(f"'{id}' uses the top net's parameter '{hidden[0]}', and this net has its own. Rename that.")
    outer = net.copy()
    del outer.instances[id]
    bound = {("place", port.id): _bound(net, instance, port) for port in ports_of(net, instance)}
    bound |= _aliases(net, instance) if not hops else {}
    lifted, keys = _lifted(top, outer, _shifted(subnet, instance.position), set(bound))

    def out_of(target: Named) -> Named:
        """Move what the subnet names."""
        return past(bound[target.head]) if target.head in bound else renaming(keys)(target)

    def past(target: Named) -> Named:
        """Move what the enclosing net names."""
        return out_of(target._replace(hops=target.hops[1:])) if target.head == ("instance", id) else target

    outer = without_unused_subnets(outer, {instance.subnet})
    whole = merged(outer, with_subnet_keys(lifted, top))
    outside = Rewording(net, whole, past)
    lifted = with_subnet_keys(Rewording(subnet, whole, out_of).applied(lifted), top)
    whole = merged(outside.applied(outer), lifted if hops else _without_index(whole, lifted))
    for key, value in instance.values:
        if (found := locate(subnet, key)).hops or ("parameter", found.key) not in bound:
            _give(whole, outside, instance, key, value)
    return with_subnet(top, hops, whole, past), all_ids(lifted)


def _bound(net: Net, instance: Instance, port: Place) -> Named:
    names, given = Names(net), given_binding(instance, port)
    path = namesake(names, port) if given is None else given if isinstance(given, str) else None
    if path in net.references:
        path = net.references[path].place
    elif path and path not in net.places and (named := names.find(path, "tokens")):
        path = named[1]
    target = node_target(net, path or "")
    is_own_port = target and target.hops == (Hop(instance.id, None),)
    if (
        target is None
        or target.kind != "place"
        or (is_own_port and subnet_at(net, target.hops).places[target.key].port)
    ):
        raise InputError(f"Bind the port '{port.label}' of '{instance.id}' to one place first.")
    return target


def _aliases(net: Net, instance: Instance) -> dict[Referent, Named]:
    """Find the parameters that merely take the value of one of the enclosing net. They need no copy."""
    subnet = net.subnets[instance.subnet]
    transitions = [each for inner in nested(net) for each in inner.transitions.values()]
    assigned = {name.rpartition(".")[2] for each in transitions for name, _ in each.assign}
    return {
        ("parameter", key): Named((), "parameter", value)
        for key, value in instance.values
        if isinstance(value, str) and value in net.parameters and key in subnet.parameters.keys() - assigned
    }


def _lifted(top: Net, outer: Net, subnet: Net, bound: set[Referent]) -> tuple[Net, dict[Referent, str]]:
    """Return the elements that come out, under free names, and their new keys."""
    for kind, key in bound:
        del table(subnet, kind)[key]
    for arc in list(subnet.arcs.values()):
        if not arc.via and {("place", arc.source), ("place", arc.target)} & bound:
            subnet.arcs[arc.id] = replace(arc, bends=())
    taken = words_in_use(outer) | set(map(canonical, top.parameters))
    lifted, keys = renamed_copies(subnet, taken, ("parameter", *KINDS))
    for kind in ("measure", "sensor"):
        namer = Namer({*map(canonical, table(outer, kind)), *taken, *words_in_use(lifted)})
        for name, text in table(subnet, kind).items():
            keys[kind, name] = namer.claim(name)
            table(lifted, kind)[keys[kind, name]] = text
    return lifted, keys


def _without_index(top: Net, lifted: Net) -> Net:
    """In the top net `index` was 0, and is unknown but in the values and ports of an array."""
    plain = Rewording(top, top, lambda t: t._replace(key="0") if t == Named((), "", "index") else t).applied(lifted)
    arrays = {id: replace(each, count=plain.instances[id].count) for id, each in lifted.instances.items() if each.count}
    return replace(plain, instances=plain.instances | arrays)


def _give(whole: Net, outside: Rewording, instance: Instance, key: str, value: PerCopy) -> None:
    """Carry one of the instance's values over to the parameter where it now is."""
    try:
        found = locate_parameter(whole, outside.parameter(value_path(instance, key)) or "")
    except LookupError:
        raise InputError(f"'{instance.id}' has a value for '{key}', which it lacks. Remove that first.") from None
    text = each_copy(value, outside.formula)
    if found.hops:
        id = found.hops[0].instance
        whole.instances[id] = with_more_values(whole, whole.instances[id], [(found, text)])
    else:
        text = text if isinstance(text, str) else f"[{', '.join(text)}][index]"
        whole.parameters[found.key] = replace(whole.parameters[found.key], value=text)


def _shifted(subnet: Net, middle: Point | None) -> Net:
    """Return a copy of a subnet whose own nodes are drawn round this point."""
    subnet = subnet.copy()
    drawn = [table(subnet, kind) for kind in KINDS if kind != "arc"]
    nodes = (each for kind in KINDS if kind not in ("arc", "caption") for each in table(subnet, kind).values())
    spots = [each.position for each in nodes if each.position and not getattr(each, "port", False)]
    if middle is None or not spots:
        return subnet
    axes = zip(middle, zip(*spots, strict=True), strict=True)
    dx, dy = (at - round((min(axis) + max(axis)) / 40) * 20 for at, axis in axes)
    for elements in drawn:
        for id, each in elements.items():
            elements[id] = replace(each, position=each.position and (each.position[0] + dx, each.position[1] + dy))
    for id, arc in subnet.arcs.items():
        subnet.arcs[id] = replace(arc, bends=tuple((x + dx, y + dy) for x, y in arc.bends))
    return subnet
