"""Numbers and messages as the panels show them."""

import math
import re
from collections.abc import Iterable

METHOD_TITLES = {"simulate": "Simulate", "exact": "Exact", "enrich": "Enrichment", "rare": "Rare event"}

_FIELDS = {
    "method rare --target": "the method “Rare event” with the target",
    "steady": "“Steady state”",
    "decimal point": "“Decimal: Point”",
    "decimal comma": "“Decimal: Comma”",
    "design smolyak": "the design “Smolyak”",
    "design regression": "the design “Regression”",
} | {f"method {method}": f"the method “{title}”" for method, title in METHOD_TITLES.items()}
_FLAG = re.compile(r"(?<![^\s(])--(" + "|".join(_FIELDS) + r"|[a-z]{3,}(?:-[a-z]+)*)\b")
_CARET = re.compile(r"\n +(.*)\n +\^ column (\d+)")  # it lines up only in a terminal
_SET = re.compile(r",? (for example )?(with|or use|using) --set( '[^']*'| \S+=\S*[^\s.])?")


def for_editor(message: str) -> str:
    """A message of the library, with the fields of the editor in place of the flags of the commands."""
    message = _CARET.sub(r" At column \2 of: \1", message)
    return _FLAG.sub(lambda flag: _field(flag[1]), _SET.sub("", message))


def _field(flag: str) -> str:
    return _FIELDS.get(flag, f"“{flag.capitalize().replace('-', ' ')}”")


def worth_showing(notes: Iterable[str]) -> list[str]:
    """Without the notes on defaults and on stopping, which the toolbar and the status line show anyway."""
    return [for_editor(note) for note in notes if not note.startswith(("The net gives no ", "Stopped early"))]


def number(value: float, digits: int = 5) -> str:
    if math.isnan(value):
        return "–"
    if math.isinf(value):
        return "∞" if value > 0 else "−∞"
    text = f"{value:.{digits - 1}e}" if 0 < abs(value) < 1e-3 else f"{value + 0.0:.{digits}g}"
    return re.sub(r"e\+?(-?)0*(\d)", r"e\1\2", re.sub(r"(\.\d*?)0+e", r"\1e", text).replace(".e", "e"))


def measured(value: float, low: float, high: float) -> str:
    """A value with a few digits, no more than its interval warrants, and such that 0.9999993 does not read as 1."""
    half = max(high - value, value - low)
    most = 6 if abs(value) >= 1e-3 else 5
    if 0.99 < value < 1:
        most = min(10, 3 - math.floor(math.log10(1 - value)))
    if not (0 < half < math.inf and 0 < abs(value) < math.inf):
        return number(value, most)
    return number(value, min(most, max(3, math.floor(math.log10(abs(value))) - math.floor(math.log10(half)) + 2)))


def margin(value: float, low: float, high: float) -> str:
    """The wider side of an interval."""
    half = max(high - value, value - low)
    return "± " + number(half, 2) if half > 0 else ""


def percent(share: float) -> str:
    return "–" if math.isnan(share) else number(100 * share, 3) + "%"


def time_title(unit: str) -> str:
    return f"Time ({unit})" if unit else "Time"


def time_text(time: float, unit: str) -> str:
    return "Long run" if math.isinf(time) else f"t = {number(time, 6)} {unit}".rstrip()
