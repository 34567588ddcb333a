"""The files that were opened or saved lately."""

import json
from pathlib import Path

from ..settings import settings

_MOST = 12


def files() -> list[Path]:
    try:
        return [Path(text) for text in json.loads(str(settings().value("recent", "[]")))]
    except (ValueError, TypeError):
        return []


def set_files(paths: list[Path]) -> None:
    settings().setValue("recent", json.dumps([str(path) for path in paths[:_MOST]]))


def add(path: Path) -> None:
    set_files([path, *(other for other in files() if other != path)])


def folder() -> Path:
    """Where a file dialog starts."""
    return next((path.parent for path in files() if path.parent.is_dir()), Path.cwd())
