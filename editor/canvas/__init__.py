"""The drawing of a net, and the gestures that edit it."""

from .interaction import Canvas
from .view import NetView

__all__ = ["Canvas", "NetView"]
