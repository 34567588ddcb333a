"""A net as plain data with its formulas as text, and the edits that can be made to it."""

from .net import (
    ARC_KINDS,
    MEMORIES,
    TIMINGS,
    Arc,
    Caption,
    Formula,
    Net,
    Parameter,
    Place,
    Point,
    RunSettings,
    Transition,
    formula_text,
)

__all__ = [
    "ARC_KINDS",
    "MEMORIES",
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
