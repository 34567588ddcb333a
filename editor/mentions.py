"""Which parameters some formulas use, and which of their names mean nothing yet."""

from collections.abc import Iterable, Iterator

from spn.drawing.geometry import nodes
from spn.expr.lexer import tokenize
from spn.net import Arc, Net, Place, Transition
from spn.net.names import Names, parameter_name_error


def formulas_of(element: object) -> list[str]:
    if isinstance(element, Place):
        return [element.tokens, element.capacity]
    if isinstance(element, Transition):
        assigned = [text for pair in element.assign for text in pair]
        return [element.formula, element.guard, element.weight, element.priority, element.servers, *assigned]
    return [element.weight] if isinstance(element, Arc) else []


def bare_names(text: str) -> Iterator[str]:
    """The words of a formula that stand for a parameter or a place, whether or not there is one."""
    tokens = list(tokenize(text))
    for i, token in enumerate(tokens[:-1]):
        inside_call = i >= 2 and tokens[i - 1].text == "(" and tokens[i - 2].text in ("tokens", "fired")
        is_word = token.kind == "name" and tokens[i + 1].text not in ("(", "=") and not inside_call
        if is_word and not parameter_name_error(token.text) and token.text.lower() not in ("true", "false"):
            yield token.text


def parameters_used(net: Net, formulas: Iterable[str], *, unknown: bool = False) -> list[str]:
    """The parameters that the formulas need, directly or through others; with `unknown`, also those yet to be added."""
    names = Names(net)
    found: dict[str, None] = {}
    queue = list(formulas)
    for text in queue:
        for word in bare_names(text):
            try:
                kind, key = names.lookup(word)
            except LookupError:
                is_node = any(word == node.label for node in nodes(net).values())
                kind, key = "parameter" if unknown and not is_node else "", word
            if kind == "parameter" and key not in found:
                found[key] = None
                queue += [net.parameters[key].value] if key in net.parameters else []
    return list(found)
