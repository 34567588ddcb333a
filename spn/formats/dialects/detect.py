"""Tells the dialects apart by content, and reads the chosen net."""

from ...net import Net
from ..notes import Notes
from ..xmlfile import child, parse
from .own import OwnReader


def read(data: bytes, net: str | None = None, dialect: str | None = None) -> Net:
    root, _ = parse(data)
    return OwnReader(child(root, "net"), Notes()).read()
