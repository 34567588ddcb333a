"""What the names in a net's formulas refer to, and how to rename them."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Mapping
from dataclasses import replace

from ..errors import suggest
from ..expr.lexer import Token, canonical, is_name, quote, tokenize
from ..expr.vocabulary import BUILT_IN_NAMES
from .net import Net, Place, Transition

Referent = tuple[str, str]  # (parameter, place or transition; its name or id)

_MAX_SUGGESTIONS = 20  # each reads every name, and a big net with one bad parameter can ask for thousands


class Names:
    """An index of a net's names, as the net was when this was made."""

    def __init__(self, net: Net) -> None:
        self._parameters = {canonical(name): name for name in net.parameters}
        self._nodes: dict[str, Mapping[str, Place | Transition]] = {
            "place": dict(net.places),
            "transition": dict(net.transitions),
        }
        self._ids = {kind: {canonical(id): id for id in nodes} for kind, nodes in self._nodes.items()}
        self._named: dict[tuple[str, str], list[str]] = defaultdict(list)
        for kind, nodes in self._nodes.items():
            for node in nodes.values():
                self._named[kind, canonical(node.label)].append(node.id)
        self._suggestions = 0

    def lookup(self, word: str, role: str = "name") -> Referent:
        """What a bare name, or the argument of `tokens` or `fired`, means. Raises LookupError with the reason."""
        kind = "transition" if role == "fired" else "place"
        key = canonical(word)
        named, by_id = self._named.get((kind, key), []), self._ids[kind].get(key)
        if role == "name" and key in self._parameters:
            if named or by_id:
                raise LookupError(f"'{word}' is both a parameter and a place. Rename one of them.")
            return "parameter", self._parameters[key]
        if role == "name" and len(named) == 1 and by_id not in (None, named[0]):
            raise LookupError(f"'{word}' is one place's name and another's id. For the former, write tokens({word}).")
        if len(named) == 1:
            return kind, named[0]
        if by_id is not None:
            return kind, by_id
        if named:
            raise LookupError(f"{len(named)} {kind}s are called '{word}'. Use an id: {', '.join(named[:5])}.")
        raise LookupError(self._unknown(word, role, kind))

    def reference(self, kind: str, key: str, role: str = "") -> str:
        """Formula text for a parameter, a place's tokens or a transition's firings; with `role`, the argument alone."""
        if kind == "parameter":
            return key
        words = (self._nodes[kind][key].label, key)
        call = "tokens" if kind == "place" else "fired"
        if role:
            word = next((word for word in words if self._means(word, role) == (kind, key)), key)
            return word if is_name(word) else quote(word)
        word = words[0]
        if is_name(word) and word not in BUILT_IN_NAMES and self._means(word, "name") == (kind, key):
            return word
        return f"{call}({self.reference(kind, key, call)})"

    def mentions(self, text: str) -> Iterator[tuple[Token, str, Referent]]:
        """Each token of a formula, even a broken one, that refers to an element, with its role."""
        tokens = list(tokenize(text))
        brackets = 0
        for i, token in enumerate(tokens):
            brackets += (token.text == "(") - (token.text == ")")
            if i >= 2 and tokens[i - 1].text == "(" and tokens[i - 2].text in ("tokens", "fired"):
                role = tokens[i - 2].text
            elif token.kind == "name" and token.text not in BUILT_IN_NAMES:
                after = tokens[i + 1].text
                role = "" if after == "(" or (after == "=" and brackets > 0) else "name"
            else:
                continue
            if role and token.kind in ("name", "string") and (referent := self._means(token.word, role)):
                yield token, role, referent

    def translate(self, text: str, after: "Names", moved: Mapping[Referent, str] | None = None) -> str:
        """The formula reworded for the changed net `after`, so that it means the same elements.

        `moved` gives the new key of renamed parameters and of copied nodes. A node whose name changed needs no entry.
        """
        pieces, end = [], 0
        for token, role, (kind, old) in self.mentions(text):
            key = (moved or {}).get((kind, old), old)
            if after._means(token.word, role) == (kind, key) or (kind != "parameter" and key not in after._nodes[kind]):
                continue
            pieces += [text[end : token.start], after.reference(kind, key, "" if role == "name" else role)]
            end = token.start + len(token.text)
        return "".join([*pieces, text[end:]])

    def _means(self, word: str, role: str) -> Referent | None:
        allowance, self._suggestions = self._suggestions, _MAX_SUGGESTIONS
        try:
            return self.lookup(word, role)
        except LookupError:
            return None
        finally:
            self._suggestions = allowance

    def _unknown(self, word: str, role: str, kind: str) -> str:
        if role == "name" and ("transition", canonical(word)) in self._named:
            return f"'{word}' is a transition. For its count of firings, write fired({word})."
        hint = ""
        if self._suggestions < _MAX_SUGGESTIONS:
            self._suggestions += 1
            known = [node.label for node in self._nodes[kind].values()]
            hint = suggest(word, [*known, *self._parameters.values(), *BUILT_IN_NAMES] if role == "name" else known)
        if role == "name":
            return f"the name '{word}' is unknown.{hint or ' Add a parameter or a place of that name.'}"
        return f"there is no {kind} '{word}'.{hint}"


def parameter_name_error(name: str) -> str:
    """Why formulas could not use a parameter of this name; empty if they can."""
    if name in BUILT_IN_NAMES:
        return f"'{name}' is a built-in name. Choose another."
    if not is_name(name):
        return "a name is letters, digits and _, starts with no digit, and is none of: and, or, not, if, else."
    return ""


def map_formulas(net: Net, change: Callable[[str], str]) -> Net:
    """A copy of the net with `change` applied to every formula."""
    net = net.copy()
    for id, place in net.places.items():
        net.places[id] = replace(place, tokens=change(place.tokens), capacity=change(place.capacity))
    for id, old in net.transitions.items():
        net.transitions[id] = replace(
            old,
            formula=change(old.formula),
            weight=change(old.weight),
            priority=change(old.priority),
            servers=change(old.servers),
            guard=change(old.guard),
            assign=tuple((name, change(text)) for name, text in old.assign),
        )
    for id, arc in net.arcs.items():
        net.arcs[id] = replace(arc, weight=change(arc.weight))
    for name, parameter in net.parameters.items():
        net.parameters[name] = replace(parameter, value=change(parameter.value))
    for table in (net.measures, net.sensors):
        table.update({name: change(text) for name, text in table.items()})
    return net
