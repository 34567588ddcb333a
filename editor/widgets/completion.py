"""What can be typed next in a formula."""

import re
from typing import NamedTuple

from spn.expr.distributions import DISTRIBUTIONS
from spn.expr.lexer import is_name, quote
from spn.expr.vocabulary import MEASURES, SIGNATURES
from spn.net import Net
from spn.net.names import Names
from spn.net.paths import Hop
from spn.net.rewording import owner_of

_MOST = 50
_LONGEST_PATH = 300  # characters
_STEP = re.compile(r"\b([^\W\d]\w*)(?:\[[^\[\]]*\])?\.")  # such as pump[2].
_STEPS = re.compile(f"(?:{_STEP.pattern})+$")
_BUILT_IN = {
    "t": "time since the start",
    "age": "how long this clock has run",
    "deadlock": "nothing is enabled",
    "pi": "3.14159…",
    "inf": "infinity",
}
_ARGUMENTS = {
    "exponential": "rate= or mean=",
    "lognormal": "mu, sigma or mean=, sd=",
    **dict.fromkeys(("ever", "time_to", "occurrences"), "condition"),
}


class Completion(NamedTuple):
    text: str
    detail: str


def word_start(typed: str) -> int:
    """Return where the name at the end of `typed` begins, or the length of `typed` if it ends in something else."""
    start = len(typed)
    while start and ("_" + typed[start - 1]).isidentifier():
        start -= 1
    return start if typed[start:].isidentifier() and not re.search(r"\b[0-9]+\.$", typed[:start][-40:]) else len(typed)


def completions(net: Net, typed: str, *, measure: bool = False) -> list[Completion]:
    """Return the words that could finish `typed`, the formula up to the cursor."""
    start = word_start(typed)
    prefix, before = typed[start:].casefold(), typed[:start].rstrip()

    def fits(word: str) -> bool:
        return word.casefold().startswith(prefix)

    steps = _STEPS.search(before[-_LONGEST_PATH:]) if before.endswith(".") else None
    owner = owner_of(net, tuple(Hop(id, None) for id in _STEP.findall(steps[0]))) if steps else net
    if owner is None or (before.endswith(".") and not steps):
        return []
    net, before = owner, before.removesuffix(steps[0] if steps else "").rstrip()
    blocks = [Completion(f"{id}.", each.subnet) for id, each in net.instances.items() if fits(id)][:_MOST]
    if before.endswith(("fired(", "tokens(")):
        kind, nodes = ("transition", net.transitions) if before.endswith("fired(") else ("place", net.places)
        labels = [node.label for node in nodes.values() if fits(node.label)][:_MOST]
        return [Completion(word if is_name(word) else quote(word), kind) for word in labels] + blocks
    found = [Completion(name, "= " + each.value[:24]) for name, each in net.parameters.items() if fits(name)][:_MOST]
    if named := [name for name in net.measures if measure and is_name(name) and fits(name)][:_MOST]:
        found += [Completion(name, "= " + net.measures[name][:24]) for name in filter(Names(net).is_measure, named)]
    if places := [place.id for place in net.places.values() if fits(place.label)][:_MOST]:
        names = Names(net)
        found += [Completion(names.reference("place", id), "tokens in this place") for id in places]
    found += blocks
    found += [Completion(name, detail) for name, detail in _BUILT_IN.items() if fits(name) and not steps]
    for name, arguments in SIGNATURES.items():
        if fits(name) and not steps and (measure or name not in MEASURES):
            detail = _ARGUMENTS.get(name, ", ".join(arguments))
            found.append(Completion(name + "(", f"{detail})" + (" random" if name in DISTRIBUTIONS else "")))
    return sorted(found, key=lambda completion: completion.text != typed[start:])
