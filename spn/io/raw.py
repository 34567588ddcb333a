"""The first steps of every reader: a file's bytes, and the encoding that they mark."""

import codecs
from pathlib import Path

from ..errors import InputError, suggest

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8-sig"),
)


def read_bytes(path: str | Path, limit: int) -> bytes:
    """Read a file, but no more than one byte past the limit, which the caller enforces."""
    try:
        with open(path, "rb") as file:
            return file.read(limit + 1)
    except FileNotFoundError:
        raise InputError(f"There is no file '{path}'.{_neighbour(Path(path))}") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot read '{path}': {getattr(error, 'strerror', error)}.") from None


def marked_encoding(data: bytes) -> str:
    """Return the encoding that a byte-order mark names, or an empty string if there is none."""
    return next((name for mark, name in _MARKS if data.startswith(mark)), "")


def _neighbour(path: Path) -> str:
    try:
        return suggest(path.name, [entry.name for entry in path.parent.iterdir()][:2000])
    except OSError:
        return ""
