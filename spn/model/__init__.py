"""A checked net with its formulas as trees, from which every method starts. `binding.bind` makes one."""

# ruff: noqa: F401
from .arcs import BoundArcs
from .model import (
    MAX_TOKENS,
    WHOLE_SLACK,
    BoundParameter,
    BoundPlace,
    BoundTransition,
    Measure,
    Model,
    is_count,
    unknown_draw,
)
