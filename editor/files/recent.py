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
    set_folder(path.parent)


def set_folder(path: Path) -> None:
    settings().setValue("folder", str(path))


def folder() -> Path:
    """Return the folder that was used last, where a file dialog starts unless the net has a file."""
    last = Path(str(settings().value("folder", "")))
    return last.absolute() if last.is_dir() else Path.cwd()
