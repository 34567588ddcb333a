"""Builds the dependency graph, which lists the transitions and measures that each firing has to refresh.

See Gibson and Bruck (2000), "Efficient exact stochastic simulation of chemical systems with many species and many
channels", Journal of Physical Chemistry A 104.
"""

from collections import defaultdict
from collections.abc import Hashable, Iterable

from ..runtime.abi import FLAG_BITS, OBSERVE

ALWAYS = "always"  # the topic of every firing
_HUB = 32  # longer lists are shared rather than copied, so that memory stays linear in the size of the net


class DependencyGraph:
    """A topic is a slot, or anything else that a firing can change."""

    def __init__(self) -> None:
        self.entries: list[int] = []
        self.spans: list[dict[str, int]] = []
        # Measures stay apart, and come last: they must not alter the order in which clocks draw their numbers.
        self._readers: dict[tuple[bool, Hashable], dict[int, int]] = defaultdict(dict)
        self._shared: dict[tuple[bool, Hashable], tuple[int, int]] = {}

    def subscribe(self, topics: Iterable[Hashable], target: int, flags: int) -> None:
        for topic in topics:
            readers = self._readers[flags == OBSERVE, topic]
            readers[target] = flags | readers.get(target, 0)

    def publish(self, topics: list[Hashable]) -> dict[str, int]:
        """Return the fields of a transition that changes these topics."""
        ranges: list[tuple[int, int]] = []
        for measures in (False, True):
            merged: dict[int, int] = {}
            for key in ((measures, topic) for topic in topics):
                readers = self._readers.get(key, {})
                if len(readers) <= _HUB:
                    merged |= {target: flags | merged.get(target, 0) for target, flags in readers.items()}
                    continue
                if key not in self._shared:
                    self._shared[key] = self._append(readers)
                ranges.append(self._shared[key])
            ranges.append(self._append(merged))
        spans: list[dict[str, int]] = []
        for first, last in ranges:
            if spans and spans[-1]["last"] == first:
                spans[-1]["last"] = last
            elif first < last:
                spans.append({"first": first, "last": last})
        fields = {f"{end}_dependency": position for span in spans[:1] for end, position in span.items()}
        self.spans += spans[1:]
        return fields | {"first_span": len(self.spans) - len(spans[1:]), "last_span": len(self.spans)}

    def _append(self, readers: dict[int, int]) -> tuple[int, int]:
        self.entries += [target << FLAG_BITS | flags for target, flags in sorted(readers.items())]
        return len(self.entries) - len(readers), len(self.entries)
