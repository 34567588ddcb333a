"""A net as plain data with its formulas as text, and the edits that can be made to it."""

from .elements import (
    ARC_KINDS,
    MEMORIES,
    ORDERS,
    TIMINGS,
    Arc,
    Caption,
    Formula,
    Instance,
    Parameter,
    PerCopy,
    Place,
    Point,
    Reference,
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
    "Instance",
    "Net",
    "Parameter",
    "PerCopy",
    "Place",
    "Point",
    "Reference",
    "RunSettings",
    "Transition",
    "formula_text",
]
