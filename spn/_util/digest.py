"""A fingerprint of this installation's code, since two checkouts can differ under one version number."""

import hashlib
from functools import cache
from pathlib import Path

from ..version import VERSION


@cache
def code_digest() -> str:
    digest = hashlib.sha256()
    for source in sorted(Path(__file__).parents[1].rglob("*.py"), key=Path.as_posix):
        digest.update(source.read_bytes().replace(b"\r\n", b"\n"))
    return f"{VERSION}+{digest.hexdigest()[:10]}"
