"""Global preselection: one enabled transition is picked by weight, and only its delay runs.

Transitions race here, so the pick is written as guards. Each transition owns a stretch of the summed weights of the
enabled ones, and a number that is redrawn after every firing falls into one stretch. Nodes and arcs stay as they are.
"""

from collections import Counter, defaultdict
from collections.abc import Sequence
from dataclasses import replace

from ...expr.lexer import quote
from ...net import Net

SWITCH = "by_weight"
MOST_TRANSITIONS = 100  # their sums nest as deep, and formulas have a limit
_LEAST_WEIGHT = 1e-12  # so that transitions of weight 0 still share a marking that enables no other


def preselect(net: Net, ids: Sequence[str]) -> bool:
    """Make these transitions take turns by weight. False, with the net unchanged, if that cannot be written."""
    sums = [f"odds_{k + 1}" for k in range(len(ids))]
    taken = {*net.places, *(place.name for place in net.places.values())}
    if len(ids) > MOST_TRANSITIONS or taken & {SWITCH, "luck", "pick", *sums}:
        return False
    if any(place.capacity for place in net.places.values()):
        return False
    net.add_parameter(SWITCH, 1, note="1: one enabled transition is picked by weight. 0: they race")
    net.add_parameter("luck", "uniform(0, 1)", redraw="firing")
    net.add_parameter("pick", f"luck * {sums[-1]}")
    conditions = _conditions(net)
    for k, id in enumerate(ids):
        old = net.transitions[id]
        terms = [sums[k - 1]] if k else []
        weight = repr(max(float(old.weight), _LEAST_WEIGHT))
        terms.append(f"{weight} * ({' and '.join(conditions[id])})" if conditions[id] else weight)
        net.add_parameter(sums[k], " + ".join(terms), note=f"The enabled weights up to '{old.label}'")
        stretch = f"{sums[k - 1] if k else 0} <= pick < {sums[k]}"
        net.transitions[id] = replace(old, guard=f"{stretch} or not {SWITCH}")
    return True


def _conditions(net: Net) -> dict[str, list[str]]:
    """What each transition's arcs ask of the marking."""
    conditions: dict[str, list[str]] = defaultdict(list)
    needs: Counter[tuple[str, str]] = Counter()
    for arc in net.arcs.values():
        if arc.source in net.places and arc.kind == "normal":
            needs[arc.source, arc.target] += int(arc.weight)
        elif arc.kind in ("read", "inhibitor"):
            sign = ">=" if arc.kind == "read" else "<"
            conditions[arc.target].append(f"tokens({quote(arc.source)}) {sign} {arc.weight}")
    for (place, transition), count in needs.items():
        conditions[transition].append(f"tokens({quote(place)}) >= {count}")
    return conditions
