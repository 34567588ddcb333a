"""Everything in the editor that computes: runs and their plots, the token game, and the studies."""

from .control import Analysis

__all__ = ["Analysis"]
