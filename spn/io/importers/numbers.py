"""Numbers as files spell them."""

import math
import re
from decimal import Decimal

from ...net import Point
from ..xml_reading import Element, error_at, shown

MAX_COORDINATE = 1e12

_NUMBER = re.compile(r"[+-]?(?:[0-9]{1,400}(?:[.,][0-9]{0,400})?|[.,][0-9]{1,400})(?:[eE][+-]?[0-9]{1,3})?")
_THOUSANDS = re.compile(r"[+-]?[1-9][0-9]{0,2},[0-9]{3}")
_GROUPED_COUNT = re.compile(r"[1-9][0-9]{0,2}\.000")


def is_number(text: str) -> bool:
    return bool(_NUMBER.fullmatch(text.strip()))


def number_text(element: Element, text: str, what: str) -> str:
    """Return the number with a decimal point."""
    text = text.strip()
    if not is_number(text):
        raise error_at(element, f"{what} must be a number, not {shown(text)}.")
    if _THOUSANDS.fullmatch(text):
        raise _ambiguity(element, text, what)
    return text.replace(",", ".")


def number(element: Element, text: str, what: str) -> float:
    if not math.isfinite(value := float(number_text(element, text, what))):
        raise error_at(element, f"{what} is too large: {shown(text)}. Fix it.")
    return value


def whole(element: Element, text: str, what: str) -> int:
    """Read a whole number that is not negative. 2.0 and 1e3 are fine."""
    if len(text) < 19 and text.isascii() and text.isdigit():
        return int(text)
    if _GROUPED_COUNT.fullmatch(text.strip()):
        raise _ambiguity(element, text.strip(), what)
    value = Decimal(number_text(element, text, what))
    if value < 0 or value != int(value):
        raise error_at(element, f"{what} must be a whole number and not negative, but is {shown(text)}.")
    number(element, text, what)  # refuses one that is too large
    return int(value)


def point(element: Element | None, x: str = "x", y: str = "y") -> Point | None:
    """Read a point, or return None where there are no usable coordinates."""
    if element is None:
        return None
    try:
        found = float(element.get(x, "").replace(",", ".")), float(element.get(y, "").replace(",", "."))
    except ValueError:
        return None
    return found if math.hypot(*found) <= MAX_COORDINATE else None


def _ambiguity(element: Element, text: str, what: str) -> Exception:
    small, large = float(text.replace(",", ".")), re.sub("[.,]", "", text)
    return error_at(element, f"{what} is '{text}', which may mean {small:g} or {large}. Write one of those.")
