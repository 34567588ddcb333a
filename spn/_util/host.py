"""What this computer offers: its cores, and a folder for what can be made again."""

import os
from pathlib import Path


def core_count() -> int:
    """Return how many cores this process may use."""
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


def cache_folder() -> Path:
    from platformdirs import user_cache_path

    return Path(os.environ.get("SPN_CACHE") or user_cache_path("spn-studio", appauthor=False))
