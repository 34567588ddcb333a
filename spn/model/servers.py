"""Finds where several tokens share one clock, so that six pumps would fail as seldom as one."""

import math
from collections import defaultdict, deque
from dataclasses import replace
from functools import cache

from ..errors import Where
from ..expr.tree import Node, Var
from ..net.groups import Diagnostic, Problems, Site
from .model import BoundTransition, Model

ONE_ON_PURPOSE = "1.0"  # As `servers`, this means the same as the default, and says that one server is meant.
_MOST_RAISES = 4  # of one place's count, since a cycle may multiply its tokens without end


def server_hints(model: Model) -> list[Diagnostic]:
    """Ask about each timed transition that was left with one server, although its input tokens could keep more busy.

    One whose rate or delay names an input place is taken to allow for the tokens already.
    """
    hints = Problems()
    for position, (place, tokens) in sorted(_crowded(model).items()):
        transition, (group, _, id) = model.transitions[position], model.origin("transition", position)
        inputs = {Var("tokens", arcs.place) for arcs in transition.arcs if arcs.consume is not None}
        is_default = group.net.transitions[id].servers == "1" and transition.timing != "immediate"
        if is_default and not inputs & transition.formula.variables:
            held = f"'{model.places[place].name}' can hold {tokens:,.0f} tokens"
            reason = f"{held}, which take turns on its one clock. Should each token have its own clock?"
            hints.report(Site(group, Where("transition", id, "servers")), reason, "hint")
    advice = f" Then set servers to inf. If not, write {ONE_ON_PURPOSE} to say so."
    return [replace(hint, message=hint.message.within(after=advice)) for hint in hints.found]


def _crowded(model: Model) -> dict[int, tuple[int, float]]:
    """Follow each batch of tokens through the net. Map the transitions that it enables twice to a place and a count."""
    number = cache(model.number)
    most = [number(place.tokens) for place in model.places]
    takers: dict[int, list[int]] = defaultdict(list)
    for position, transition in enumerate(model.transitions):
        for arcs in transition.arcs:
            takers[arcs.place] += [position] * (arcs.consume is not None)

    def weight(node: Node | None) -> float:
        return number(node) if node is not None and model.is_fixed(node) else math.nan

    def degree(transition: BoundTransition) -> tuple[float, int]:
        inputs = [(weight(arcs.consume), arcs.place) for arcs in transition.arcs if arcs.consume is not None]
        served = [(most[p] // need if need > 0 and most[p] > 0 else float(most[p] != 0), p) for need, p in inputs]
        return min(served, default=(1.0, 0))

    waiting, raises = deque(range(len(model.transitions))), [0] * len(most)
    while waiting:
        times = degree(transition := model.transitions[waiting.popleft()])[0]
        for arcs in transition.arcs if times else ():
            limit = min(model.places[arcs.place].capacity, weight(arcs.inhibit))  # Not-a-number sets no limit.
            if (held := min(times * weight(arcs.produce), limit)) > most[arcs.place] and raises[
                arcs.place
            ] < _MOST_RAISES:
                most[arcs.place], raises[arcs.place] = held, raises[arcs.place] + 1
                waiting += takers[arcs.place]
    degrees = enumerate(map(degree, model.transitions))
    return {position: (place, most[place]) for position, (times, place) in degrees if times > 1}
