"""Taking a part out of a net, and putting a copy of one into a net under fresh names."""

import re
from collections.abc import Iterable
from dataclasses import replace

from ..expr.lexer import canonical
from .edits import KINDS, all_ids, fresh_word, table, words_in_use
from .names import Names, Referent, bare_names, formulas_of, map_formulas, parameters_used
from .net import Net


def extract(net: Net, ids: Iterable[str]) -> Net:
    """Return these nodes and captions as a net, with the arcs between them and the parameters that they use."""
    chosen, part = set(ids), Net()
    for kind in ("place", "transition", "caption"):
        table(part, kind).update({id: element for id, element in table(net, kind).items() if id in chosen})
    joining = (arc for arc in net.arcs.values() if arc.source in chosen and arc.target in chosen)
    part.arcs = {arc.id: replace(arc, via="", bends=()) if arc.via else arc for arc in joining}
    used = set(parameters_used(net, _formulas(part)))
    part.parameters = {name: parameter for name, parameter in net.parameters.items() if name in used}
    return part


def insert(net: Net, part: Net) -> tuple[Net, list[str]]:
    """Return the net with a copy of `part`, whose formulas name the copies, and the new ids.

    A parameter that the net already has keeps the net's value.
    """
    copies, moved = _copies(net, part)
    merged = _merged(net, copies)
    before, after = Names(part), Names(merged)
    copies = map_formulas(copies, lambda text: before.translate(text, after, moved))
    return _merged(net, copies), all_ids(copies)


def _formulas(net: Net) -> list[str]:
    return [text for kind in KINDS for element in table(net, kind).values() for text in formulas_of(element)]


def _merged(net: Net, copies: Net) -> Net:
    net = net.copy()
    for kind in (*KINDS, "parameter"):
        table(net, kind).update(table(copies, kind))
    return net


class _Namer:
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


def _copies(net: Net, part: Net) -> tuple[Net, dict[Referent, str]]:
    outside = {canonical(word) for text in _formulas(part) for word in bare_names(text)} - words_in_use(part)
    namer = _Namer(words_in_use(net) | outside | set(part.parameters))
    copies, ids = Net(), {}
    moved: dict[Referent, str] = {}
    for kind in KINDS:
        for id, element in table(part, kind).items():
            ids[id] = moved[kind, id] = namer.claim(id)
            element = replace(element, id=ids[id])
            if kind == "arc":
                element = replace(element, source=ids[element.source], target=ids[element.target])
            elif kind != "caption" and element.name:
                element = replace(element, name=ids[id] if element.name == id else namer.claim(element.name))
            table(copies, kind)[element.id] = element
    present = {canonical(name) for name in net.parameters}
    copies.parameters = {name: each for name, each in part.parameters.items() if canonical(name) not in present}
    return copies, moved
