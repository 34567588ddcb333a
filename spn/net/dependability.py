"""Writes the usual measures of dependability, given the places that tell whether a system's units work."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

from ..expr.lexer import canonical, is_name, tokenize
from ..expr.vocabulary import MEASURES
from .edits import words_in_use
from .instances import free_word
from .names import Names, bare_names
from .net import Net
from .paths import Hop, Located, is_array
from .rewording import Named, Rewording, spelled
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

    Each token in the net's own places is a unit, and so is each token in a copy's only state. A copy with several
    `states` is one unit: it works while they keep the tokens that they start with, and has failed while any holds.
    The system needs k working units, or else every one. Of failed units, k fail it, or else one.
    """
    by_copy: dict[tuple[Hop, ...], list[Named]] = defaultdict(list)
    for state in states:
        by_copy[state.hops].append(state)
    counts, holds = [], []
    for hops, own in by_copy.items():
        words = [spelled(Names(subnet_at(net, hops)), state) for state in own]
        whole = _all_working(net, own, words) if marked_works else ""
        held = whole or " or ".join(words)
        holds += [held] if hops or whole else words
        if not hops:
            counts += words
        elif is_array(net, Located(hops, None, "")):
            counts.append(f"sum({held if own[1:] else words[0]})")
        else:
            counts.append(f"({held})" if own[1:] else words[0])
    if k:
        count, least = " + ".join(counts), k if k.isalnum() else f"({k})"
        marked, unmarked = f"{count} >= {least}", f"{count} < {least}"
    elif len(holds) == 1 and not (states[0].hops and (states[1:] or is_array(net, Located(states[0].hops, None, "")))):
        marked, unmarked = (whole, whole.replace(" >= ", " < ", 1)) if whole else (f"{held} > 0", f"{held} == 0")
    else:
        marked = f"{'all' if marked_works else 'any'}({', '.join(holds)})"
        unmarked = f"not {marked}"
    return {"works": marked, "fails": unmarked} if marked_works else {"works": unmarked, "fails": marked}


def _all_working(net: Net, states: list[Named], words: list[str]) -> str:
    """Return the condition that the states of one copy hold as many tokens as at first, if being marked is not enough.

    So Up and Worn are two states of one part, Up and Open are two parts, and six tokens are six parts.
    """
    hops, owner = states[0].hops, subnet_at(net, states[0].hops)
    starts = [owner.places[s.key].tokens.strip() if s.kind == "place" else "1" for s in states if starts_marked(net, s)]
    if not starts or any("index" in bare_names(text) for text in starts):
        return ""
    if starts == ["1"] * len(states) and not (hops and states[1:]):
        return ""
    outwards = Rewording(owner, net, lambda each: each._replace(hops=hops + each.hops) if each.kind else each)
    terms = [outwards.formula(text if text.isalnum() else f"({text})") for text in starts]
    total = sum(map(int, terms)) if all(map(str.isdecimal, terms)) else " + ".join(terms)
    return f"{' + '.join(words)} >= {total}"


def with_measures(net: Net, templates: Sequence[MeasureTemplate], words: dict[str, str]) -> tuple[Net, list[str]]:
    """Add measures under free names, and return those too. `words` are what `conditions` returns."""
    net, names = net.copy(), []
    for template in templates:
        names.append(free_word(template.name, words_in_use(net) | set(map(canonical, net.measures))))
        net.measures[names[-1]] = template.pattern.format(**words)
    return net, names


def states_of(subnet: Net) -> list[Named]:
    """List what may tell whether a copy works, the likeliest first.

    Those are a measure for k out of n, the library's condition `up`, and the marked places. Other formulas of the
    marking come last, since they may as well be rates, or tell of failure.
    """
    found: list[Named] = []
    others: list[Named] = []
    queue: list[tuple[tuple[Hop, ...], Net]] = [((), subnet)]
    for hops, net in queue:
        places = sorted(net.places.values(), key=lambda place: place.tokens.strip() == "0")
        named = [Named(hops, "measure", name) for name in net.measures if _is_of_marking(net, name)]
        for state in named + [Named(hops, "parameter", name) for name in conditions_of(net)]:
            (found if state.key == "up" or state.key.startswith(TEMPLATES[-1].name) else others).append(state)
        found += [Named(hops, "place", place.id) for place in places if not place.port]
        inner = [each for each in net.instances.values() if each.subnet in net.subnets and len(queue) < _MOST_STATES]
        queue += [((*hops, Hop(each.id, None)), net.subnets[each.subnet]) for each in inner]
    return (found + others)[:_MOST_STATES]


def _is_of_marking(net: Net, measure: str) -> bool:
    """Tell whether a measure says what holds at each time, and a path can name it."""
    words = {token.text for token in tokenize(net.measures[measure])}
    return is_name(measure) and Names(net).is_measure(measure) and words.isdisjoint((*MEASURES, *net.measures))


def starts_marked(net: Net, state: Named) -> bool:
    """Guess whether a state holds at first. A named condition is taken to."""
    return state.kind != "place" or subnet_at(net, state.hops).places[state.key].tokens.strip() not in ("", "0")
