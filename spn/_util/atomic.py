"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
import stat
import sys
from collections.abc import Iterable, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from ..errors import InputError


class WriteError(InputError):
    """A file cannot be written."""


def write_atomically(path: str | Path, data: bytes | str | Iterable[bytes]) -> None:
    """Replace the file's content, all or nothing. Text is written as UTF-8. Links and permissions are kept."""
    chunks = [data.encode()] if isinstance(data, str) else [data] if isinstance(data, bytes) else data
    with _explained(path):
        if _is_stream(path):
            with open(path, "wb") as stream:
                stream.writelines(chunks)
            return
        target = Path(os.path.realpath(path))
        with _draft(target) as draft:
            with open(draft, "wb") as file:
                with suppress(OSError):  # there is no old file, or the file system has no permissions
                    os.chmod(draft, stat.S_IMODE(target.stat().st_mode))
                file.writelines(chunks)
                file.flush()
                os.fsync(file.fileno())
            os.replace(draft, target)


def check_writable(path: str | Path) -> None:
    """Raise now the error that writing this file would. Only trying tells, since Windows has access lists and locks."""
    with _explained(path):
        if os.path.isdir(path):
            raise WriteError(f"Cannot write '{path}': it is a folder. Name a file.")
        if not _is_stream(path):
            with _draft(Path(os.path.realpath(path))):
                pass
        elif not os.access(path, os.W_OK):
            raise WriteError(f"Cannot write '{path}': it is read-only. Choose another name.")


def _is_stream(path: str | Path) -> bool:
    """A pipe or a device cannot be replaced."""
    return os.path.exists(path) and not os.path.isfile(path)


@contextmanager
def _draft(target: Path) -> Iterator[Path]:
    """Yield an empty file beside the target. On Windows, `tempfile` would retry for ever in a forbidden folder."""
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(0, "it is read-only")
    if target.exists() and sys.platform == "win32":
        try:
            open(target, "r+b").close()
        except PermissionError:
            cause = "another program, such as Excel, holds it open, or you may not change it"
            raise WriteError(f"Cannot write '{target}': {cause}. Close it there, or choose another name.") from None
    draft = target.with_name(f".spn-{os.urandom(8).hex()}.tmp")
    draft.touch(exist_ok=False)
    try:
        yield draft
    finally:
        with suppress(OSError):
            draft.unlink()


@contextmanager
def _explained(path: str | Path) -> Iterator[None]:
    try:
        yield
    except (FileNotFoundError, NotADirectoryError):
        raise WriteError(f"Cannot write '{path}': there is no folder '{Path(path).parent}'. Create it first.") from None
    except (OSError, ValueError) as error:
        raise WriteError(f"Cannot write '{path}': {getattr(error, 'strerror', error)}. Choose another place.") from None
