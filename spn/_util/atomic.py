"""Writing a file so that a crash or a full disk leaves the old one whole."""

import os
import stat
from contextlib import suppress
from pathlib import Path

from ..errors import InputError


def write_atomically(path: str | Path, data: bytes | str) -> None:
    """Replace the file's content, all or nothing. Text is written as UTF-8. Links and permissions are kept."""
    content = data.encode() if isinstance(data, str) else data
    try:
        if os.path.exists(path) and not os.path.isfile(path):  # a pipe or a device cannot be replaced
            Path(path).write_bytes(content)
        else:
            _replace(Path(os.path.realpath(path)), content)
    except FileNotFoundError:
        raise InputError(f"Cannot write '{path}': there is no folder '{Path(path).parent}'. Create it first.") from None
    except (OSError, ValueError) as error:
        raise InputError(f"Cannot write '{path}': {getattr(error, 'strerror', error)}. Choose another place.") from None


def _replace(target: Path, content: bytes) -> None:
    if target.exists() and not os.access(target, os.W_OK):
        raise PermissionError(0, "it is read-only")
    draft = target.with_name(f".spn-{os.urandom(8).hex()}.tmp")
    try:
        with open(draft, "xb") as file:
            with suppress(OSError):  # there is no old file, or the file system has no permissions
                os.chmod(draft, stat.S_IMODE(target.stat().st_mode))
            file.write(content)
            file.flush()
            os.fsync(file.fileno())
        os.replace(draft, target)
    finally:
        with suppress(OSError):
            draft.unlink()
