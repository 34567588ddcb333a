"""The kernel's second part, compiled when it is first needed. Importing it registers its exports."""

from . import sequences, splitting, steady_state  # noqa: F401
