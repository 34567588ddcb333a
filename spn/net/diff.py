"""The difference between two nets: what one undo step holds, and what the views are told."""

from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any

from .net import Net

TABLES: tuple[str, ...] = ("places", "transitions", "arcs", "captions", "parameters", "measures", "sensors")
TABLES += ("subnets", "instances", "references")  # A subnet changes as a whole.
_DRAWING_ONLY = ("captions", "references")
_ATTRIBUTES = ("name", "id", "run", "foreign")
_LOOKS = ("position", "label_offset", "angle", "bends", "unit", "note", "foreign", "via")

Pair = tuple[Any, Any]  # before and after


@dataclass(frozen=True)
class Change:
    entries: dict[str, dict[str, Pair]]  # table -> key -> the element before and after; None where there is none
    orders: dict[str, Pair]  # table -> its keys, only where removing and appending would not give their order
    attributes: dict[str, Pair]

    @classmethod
    def between(cls, old: Net, new: Net) -> "Change":
        entries, orders = {}, {}
        for table in TABLES:
            before, after = getattr(old, table), getattr(new, table)
            pairs = {k: (v, w) for k, v in before.items() if v is not (w := after.get(k)) and v != w}
            pairs |= {key: (None, value) for key, value in after.items() if key not in before}
            if pairs:
                entries[table] = pairs
            shorter, longer = sorted((list(before), list(after)), key=len)
            if longer[: len(shorter)] != shorter:
                orders[table] = (tuple(before), tuple(after))
        values = {name: (getattr(old, name), getattr(new, name)) for name in _ATTRIBUTES}
        return cls(entries, orders, {name: pair for name, pair in values.items() if pair[0] != pair[1]})

    def __bool__(self) -> bool:
        return bool(self.entries or self.orders or self.attributes)

    def keys(self, table: str) -> list[str]:
        """Return the keys that were added to a table, changed in it or removed from it."""
        return list(self.entries.get(table, ()))

    @cached_property
    def affects_results(self) -> bool:
        """Return False for mere moves, labels, captions and run settings."""
        return any(table not in _DRAWING_ONLY for table in self.orders) or any(
            _differ_in_meaning(*pair)
            for table, pairs in self.entries.items()
            if table not in _DRAWING_ONLY
            for pair in pairs.values()
        )

    def reversed(self) -> "Change":
        def swapped(pairs: dict[str, Pair]) -> dict[str, Pair]:
            return {key: (after, before) for key, (before, after) in pairs.items()}

        entries = {table: swapped(pairs) for table, pairs in self.entries.items()}
        return Change(entries, swapped(self.orders), swapped(self.attributes))

    def applied_to(self, net: Net) -> Net:
        net = replace(net.copy(), **{name: after for name, (_, after) in self.attributes.items()})
        for table, pairs in self.entries.items():
            elements = getattr(net, table)
            for key, (_, after) in pairs.items():
                if after is None:
                    del elements[key]
                else:
                    elements[key] = after
        for table, (_, order) in self.orders.items():
            setattr(net, table, {key: getattr(net, table)[key] for key in order})
        return net


def _differ_in_meaning(before: Any, after: Any) -> bool:
    if before is None or after is None or isinstance(before, str):
        return True
    if isinstance(before, Net):
        return Change.between(before, after).affects_results
    return any(getattr(before, f.name) != getattr(after, f.name) for f in fields(before) if f.name not in _LOOKS)
