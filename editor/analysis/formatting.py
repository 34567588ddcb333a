"""Numbers and messages as the panels show them."""

import math
import re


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
