"""The side panel: the selected element's fields, the tables of parameters and measures, and the problems."""

from .panel import Inspector

__all__ = ["Inspector"]
