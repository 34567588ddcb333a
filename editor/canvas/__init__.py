"""The drawing of a net, and the gestures that edit it."""

from .view import Canvas

__all__ = ["Canvas"]
