"""Taking a part out of a net, and putting a copy of one into a net under fresh names."""

import re
from collections.abc import Iterable
from dataclasses import replace

from ..expr.lexer import canonical
from .edits import KINDS, all_ids, block_of, fresh_word, table, words_in_use
from .elements import Arc, Instance, PerCopy
from .instances import outer_words, subnet_key, with_ports_supplied
from .names import Names, Referent, all_formulas, bare_names, parameters_used
from .net import Net
from .rewording import Rewording, node_target, ports_of, renaming


def extract(net: Net, ids: Iterable[str], *, tied: bool = False) -> Net:
    """Return these elements as a net, with the arcs between them and the parameters and subnets that they use.

    A `tied` part also keeps its arcs, ports and references to places that stay behind, so it fits only this net.
    """
    chosen, part, names = set(ids), Net(), Names(net)

    def holds(path: PerCopy) -> bool:
        if not isinstance(path, str):
            return all(map(holds, path))
        named = None if net.has_id(path) else names.find(path, "tokens")
        return block_of(net, named[1] if named else path) in chosen

    chosen -= {id for id, each in net.references.items() if not (tied or holds(each.place))}
    for kind in set(KINDS) - {"arc"}:
        table(part, kind).update({id: element for id, element in table(net, kind).items() if id in chosen})
    for arc in net.arcs.values():
        ends = [block_of(net, end) in chosen for end in (arc.source, arc.target)]
        if all(ends) or (tied and any(ends) and holds(transition_end(net, arc))):
            via = arc.via if arc.via in chosen or not holds(place_end(net, arc)) else ""
            is_whole = all(block_of(net, end) in chosen for end in net.drawn_ends(arc))
            part.arcs[arc.id] = replace(arc, via=via, bends=arc.bends if is_whole else ())
    for id, instance in part.instances.items():
        part.subnets[instance.subnet] = net.subnets[instance.subnet]
        ports = ((port, _behind(net, chosen, path)) for port, path in instance.ports)
        part.instances[id] = replace(instance, ports=tuple(pair for pair in ports if tied or holds(pair[1])))
    used = set(parameters_used(net, [*all_formulas(part), *outer_words(part.subnets.values())]))
    part.parameters = {name: parameter for name, parameter in net.parameters.items() if name in used}
    return part


def _behind(net: Net, chosen: set[str], path: PerCopy) -> PerCopy:
    return net.references[path].place if isinstance(path, str) and path in net.references.keys() - chosen else path


def transition_end(net: Net, arc: Arc) -> str:
    return arc.source if net.node_kind(arc.source) == "transition" else arc.target


def place_end(net: Net, arc: Arc) -> str:
    return arc.target if net.node_kind(arc.source) == "transition" else arc.source


def insert(net: Net, part: Net, top: Net | None = None) -> tuple[Net, list[str]]:
    """Return the net with a copy of `part`, whose formulas name the copies, and the new ids.

    A parameter that the net already has, or sees in the `top` net around it, keeps its value. One that holds the
    state of a node which is now there twice is copied too. A port that is there already is shared, not copied.
    """
    top = top or net
    present = {canonical(name) for name in (*net.parameters, *top.parameters)}
    there = {(id, place.label) for id, place in net.places.items() if place.port or net is top}
    places = {id: place for id, place in part.places.items() if not (place.port and (id, place.label) in there)}
    part = replace(part, places=places, measures={}, sensors={})
    copies, keys = renamed_copies(part, words_in_use(net) | present | set(part.parameters), KINDS)
    copies.parameters = {name: each for name, each in part.parameters.items() if canonical(name) not in present}
    namer = Namer(words_in_use(merged(net, copies)) | present)
    for name in _state_of(net, part, {element for element, key in keys.items() if key != element[1]}):
        keys["parameter", name] = key = name if name in copies.parameters else namer.claim(name)
        copies.parameters[key] = replace(part.parameters[name], name=key)
    copies = Rewording(part, merged(net, copies), renaming(keys)).applied(copies)
    net = merged(net, with_subnet_keys(copies, top))
    for id, instance in copies.instances.items():
        net = with_ports_supplied(net, id, ports_of(part, instance))
    # What a tied part was tied to may have gone since.
    for reference in copies.references.values():
        if node_target(net, reference.place) is None:
            del net.references[reference.id]
    for arc in copies.arcs.values():
        if net.arc_error(arc):
            del net.arcs[arc.id]
    return net, [id for id in all_ids(copies) if net.has_id(id)]


def _state_of(net: Net, part: Net, nodes: set[Referent]) -> list[str]:
    """List a part's parameters that name these nodes, or that only they assign to and that the part goes by.

    A tally, such as a cost that is added to but never read, stays one for the whole net.
    """
    names = Names(part)
    own = {name for name, each in part.parameters.items() if nodes & {of for _, _, of in names.mentions(each.value)}}
    assigned = {name for id, each in part.transitions.items() if ("transition", id) in nodes for name, _ in each.assign}
    others = (each for id, each in net.transitions.items() if id not in part.transitions)
    for name in assigned - {name for each in others for name, _ in each.assign}:
        rest = {
            id: replace(each, assign=tuple(pair for pair in each.assign if pair[0] != name))
            for id, each in part.transitions.items()
        }
        own |= {name} & set(parameters_used(part, all_formulas(replace(part, transitions=rest, parameters={}))))
    return [name for name in part.parameters if own.intersection(parameters_used(part, [name]))]


def merged(net: Net, other: Net) -> Net:
    net = net.copy()
    for kind in (*KINDS, "parameter", "measure", "sensor", "subnet"):
        table(net, kind).update(table(other, kind))
    return net


def with_subnet_keys(part: Net, top: Net) -> Net:
    """Give another key to each of a part's subnets that differs from the one of that key in the top net."""
    keys: dict[str, str] = {}
    for key, subnet in part.subnets.items():
        keys[key] = subnet_key(replace(top, subnets=top.subnets | dict.fromkeys(keys.values(), Net())), key, subnet)
    instances: dict[str, Instance] = {id: replace(i, subnet=keys[i.subnet]) for id, i in part.instances.items()}
    return replace(part, subnets={keys[key]: subnet for key, subnet in part.subnets.items()}, instances=instances)


class Namer:
    """A namer keeps a word that is free, and otherwise counts on from it: pump, pump2, pump3."""

    def __init__(self, taken: set[str]) -> None:
        self._taken = taken
        self._next: dict[str, int] = {}

    def claim(self, word: str) -> str:
        if canonical(word) in self._taken:
            stem = re.sub(r"(?<=\D)[0-9]+$", "", word)
            word = fresh_word(stem, self._taken, self._next.get(stem, 2))
            self._next[stem] = int(word[len(stem) :])
        self._taken.add(canonical(word))
        return word


def renamed_copies(part: Net, taken: set[str], kinds: Iterable[str]) -> tuple[Net, dict[Referent, str]]:
    """Return a part's elements of these kinds under words that are not taken, and their new keys.

    Their formulas and the ends of their arcs are still to be reworded.
    """
    outside = {canonical(word) for text in all_formulas(part) for word in bare_names(text)} - words_in_use(part)
    namer, copies = Namer(taken | outside), Net(subnets=dict(part.subnets))
    keys: dict[Referent, str] = {}
    for kind in kinds:
        for old, element in table(part, kind).items():
            keys[kind, old] = key = namer.claim(old)
            if kind in ("place", "transition") and element.name:
                element = replace(element, name=key if element.name == old else namer.claim(element.name))
            table(copies, kind)[key] = replace(element, **{"name" if kind == "parameter" else "id": key})
    return copies, keys
