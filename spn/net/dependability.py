"""Writes the usual measures of dependability, given the places that tell whether a system's units work."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ..expr.lexer import canonical
from .edits import words_in_use
from .instances import free_word
from .names import Names
from .net import Net
from .paths import Hop, Located, is_array
from .rewording import Named, spelled
from .scopes import subnet_at
from .values import conditions_of

_MOST_STATES = 60


class MeasureTemplate(NamedTuple):
    name: str
    title: str
    pattern: str
    meaning: str


TEMPLATES = (
    MeasureTemplate("availability", "Availability", "average({works})", "The share of the time so far that it works"),
    MeasureTemplate("reliability", "Reliability", "1 - ever({fails})", "The probability that it has never failed"),
    MeasureTemplate("MTTF", "MTTF", "time_to({fails})", "The mean time to its first failure"),
    MeasureTemplate(
        "failures",
        "Failure frequency",
        "occurrences({fails})",
        "How often it has failed so far; in the steady state, per unit of time",
    ),
    MeasureTemplate("downtime", "Downtime", "total({fails})", "The time for which it has been down so far"),
    MeasureTemplate("k_out_of_n", "k out of n", "{works}", "The probability that enough units work at each time"),
)


def conditions(net: Net, states: Sequence[Named], *, marked_works: bool, k: str = "") -> dict[str, str]:
    """Return the conditions that the system `works` and that it `fails`, for the patterns of TEMPLATES.

    Each token in the net's own places is a unit, and so is each copy in which one of the `states` holds. If these are
    working units, the system needs k of them, or else every one. If they are failed units, k of them fail it, or one.
    """
    by_copy: dict[object, list[str]] = defaultdict(list)
    for state in states:
        by_copy[state.hops or state].append(spelled(Names(subnet_at(net, state.hops)), state))
    arrays = {state.hops for state in states if is_array(net, Located(state.hops, None, state.key))}
    units = [(" or ".join(words), key in arrays) for key, words in by_copy.items()]
    if k:
        terms = (f"sum({unit})" if many else f"({unit})" if " or " in unit else unit for unit, many in units)
        count, least = " + ".join(terms), k if k.isalnum() else f"({k})"
        marked, unmarked = f"{count} >= {least}", f"{count} < {least}"
    elif len(states) == 1 and not arrays:
        marked, unmarked = f"{units[0][0]} > 0", f"{units[0][0]} == 0"
    else:
        marked = f"{'all' if marked_works else 'any'}({', '.join(unit for unit, _ in units)})"
        unmarked = f"not {marked}"
    return {"works": marked, "fails": unmarked} if marked_works else {"works": unmarked, "fails": marked}


def with_measures(net: Net, templates: Sequence[MeasureTemplate], words: dict[str, str]) -> tuple[Net, list[str]]:
    """Add measures under free names, and return those too. `words` are what `conditions` returns."""
    net, names = net.copy(), []
    for template in templates:
        names.append(free_word(template.name, words_in_use(net) | set(map(canonical, net.measures))))
        net.measures[names[-1]] = template.pattern.format(**words)
    return net, names


def states_of(subnet: Net) -> list[Named]:
    """List what may tell whether a copy works, the likeliest first: named conditions, and then the marked places."""
    found: list[Named] = []
    queue: list[tuple[tuple[Hop, ...], Net]] = [((), subnet)]
    for hops, net in queue:
        places = sorted(net.places.values(), key=lambda place: place.tokens.strip() == "0")
        found += [Named(hops, "parameter", name) for name in conditions_of(net)]
        found += [Named(hops, "place", place.id) for place in places if not place.port]
        inner = [each for each in net.instances.values() if each.subnet in net.subnets and len(queue) < _MOST_STATES]
        queue += [((*hops, Hop(each.id, None)), net.subnets[each.subnet]) for each in inner]
    return found[:_MOST_STATES]


def starts_marked(net: Net, state: Named) -> bool:
    """Guess whether a state holds at first. A named condition is taken to."""
    return state.kind != "place" or subnet_at(net, state.hops).places[state.key].tokens.strip() not in ("", "0")
