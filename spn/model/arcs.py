"""The arcs between a transition and one place: as formulas, and as the numbers that a firing rule tests and adds."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

from ..expr.tree import Node


class ArcNumbers(NamedTuple):
    """A firing needs at least `low` tokens in the place, and fewer than both `inhibit` and `overflow`."""

    low: float
    inhibit: float
    overflow: float  # From this many tokens on, the firing would exceed the capacity.
    delta: float  # It is added to the tokens, after a reset if there is one.


@dataclass(frozen=True)
class BoundArcs:
    """All the arcs between a transition and one place. Weights are read in the marking before the firing."""

    place: int
    consume: Node | None = None
    produce: Node | None = None
    read: Node | None = None
    inhibit: Node | None = None
    reset: bool = False

    @property
    def weights(self) -> list[Node]:
        return [weight for weight in (self.consume, self.produce, self.read, self.inhibit) if weight is not None]

    @property
    def moves_tokens(self) -> bool:
        return self.reset or self.consume != self.produce

    def lowered(self, weights: Mapping[Any, float], capacity: float) -> ArcNumbers:
        """Return the tests and the change, given the value of each weight. An arc without a value is ignored."""
        consume, produce, read = (weights.get(weight, 0) for weight in (self.consume, self.produce, self.read))
        delta = produce if self.reset else produce - consume
        overflow = (math.inf if produce <= capacity else 0) if self.reset else capacity - delta + 1
        return ArcNumbers(max(consume, read), weights.get(self.inhibit, math.inf), overflow, delta)
