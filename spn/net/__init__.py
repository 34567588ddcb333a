"""A net as plain data with its formulas as text, and the edits that can be made to it."""

from .elements import (
    ARC_KINDS,
    MEMORIES,
    ORDERS,
    TIMINGS,
    Arc,
    Caption,
    Formula,
    Parameter,
    Place,
    Point,
    RunSettings,
    Transition,
    formula_text,
)
from .net import Net

__all__ = [
    "ARC_KINDS",
    "MEMORIES",
    "ORDERS",
    "TIMINGS",
    "Arc",
    "Caption",
    "Formula",
    "Net",
    "Parameter",
    "Place",
    "Point",
    "RunSettings",
    "Transition",
    "formula_text",
]
