"""The kernel's second part, compiled when it is first needed. Importing it registers its exports."""

from . import splitting, steady, trails  # noqa: F401
