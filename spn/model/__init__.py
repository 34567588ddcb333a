"""A checked net with its formulas as trees, from which every method starts. `binding.bind` makes one."""

from .model import (
    MAX_TOKENS,
    WHOLE_SLACK,
    BoundArcs,
    BoundParameter,
    BoundPlace,
    BoundTransition,
    Measure,
    Model,
    is_count,
    unknown_draw,
)

__all__ = [
    "MAX_TOKENS",
    "WHOLE_SLACK",
    "BoundArcs",
    "BoundParameter",
    "BoundPlace",
    "BoundTransition",
    "Measure",
    "Model",
    "is_count",
    "unknown_draw",
]
