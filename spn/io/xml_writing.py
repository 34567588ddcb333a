"""Writing XML, and carrying in it what XML cannot hold.

A character that is not allowed where it stands is written `_xHHHH_`, as in SQL/XML and Office Open XML.
"""

import math
import re
from decimal import Decimal

DECLARATION = '<?xml version="1.0" encoding="UTF-8"?>'

_ILLEGAL = "\x00-\x08\x0b\x0c\x0e-\x1f\ud800-\udfff\ufffe\uffff"
# Letters that every edition of XML allows in a name.
_LETTERS = "A-Za-z_À-ÖØ-öø-ÿΑ-ΡΣ-ώА-я\u3041-\u3094\u30a1-\u30fa\u4e00-\u9fa5\uac00-\ud7a3"
_LOOKALIKE = "_(?=x[0-9A-F]{4})"
_IN_TEXT = re.compile(f"[{_ILLEGAL}]|{_LOOKALIKE}")
_IN_LABEL = re.compile(rf"[{_ILLEGAL}]|{_LOOKALIKE}|\A\s|\s\Z")
_IN_ID = re.compile(rf"\A[^{_LETTERS}]|[^{_LETTERS}0-9.-]|{_LOOKALIKE}")
_ESCAPED = re.compile("_x([0-9A-F]{4}|(?:00)?(?:0[0-9A-F]|10)[0-9A-F]{4})_")
_MARKUP = re.compile(f'[&<>"\t\n\r{_ILLEGAL}]')
_ENTITIES = {"&": "&amp;", "<": "&lt;", ">": "&gt;", '"': "&quot;", "\t": "&#9;", "\n": "&#10;", "\r": "&#13;"}


def escape_text(text: str) -> str:
    return _IN_TEXT.sub(_escape, text)


def escape_label(text: str) -> str:
    """Readers strip the white space around a label, so that is escaped too."""
    return _IN_LABEL.sub(_escape, text)


def escape_id(text: str) -> str:
    return _IN_ID.sub(_escape, text)


def other_spelling(id: str) -> str:
    """Return a spelling that differs from every result of `escape_id`, and is read as the same id."""
    return f"_x{ord(id[0]):06X}_{escape_id(id[1:])}"


def unescape(text: str) -> str:
    return _ESCAPED.sub(lambda match: chr(int(match.group(1), 16)), text) if "_x" in text else text


def legal(text: str) -> str:
    """Replace each character that XML forbids with U+FFFD."""
    return re.sub(f"[{_ILLEGAL}]", "\ufffd", text)


def markup(text: str) -> str:
    """Escape text for an element or an attribute. A character that XML forbids becomes U+FFFD."""
    return _MARKUP.sub(lambda match: _ENTITIES.get(match.group(), "\ufffd"), text)


def element(name: str, content: str = "", /, **attributes: str | None) -> str:
    """`content` is XML already. An attribute that is None is left out."""
    start = name + "".join(f' {key}="{markup(value)}"' for key, value in attributes.items() if value is not None)
    return f"<{start}>{content}</{name}>" if content else f"<{start}/>"


def lines(parts: list[str], depth: int) -> str:
    """Indent the content of an element at this depth, a part to a line."""
    indent = "\n" + "  " * depth
    return "".join(f"{indent}  {part}" for part in parts if part) + indent if any(parts) else ""


def decimal(number: float) -> str:
    """Write a number with every digit and no exponent."""
    if not math.isfinite(number):
        return "0"
    return str(int(number)) if number == int(number) else format(Decimal(repr(float(number))), "f")


def _escape(match: re.Match[str]) -> str:
    code = ord(match.group())
    return f"_x{code:04X}_" if code <= 0xFFFF else f"_x{code:08X}_"
