"""Numbers and times as text, for the commands' tables, the editor's panels and the plots."""

import math


def number(value: float, digits: int = 5, *, keep_zeros: bool = False) -> str:
    """Round to significant digits. With `keep_zeros`, trailing zeros stay and whole numbers are written in full."""
    if math.isnan(value):
        return "-"
    if keep_zeros and abs(value) < 1e15 and value == int(value):
        return str(int(value))
    text = f"{value:.{digits - 1}e}" if 0 < abs(value) < 1e-3 else f"{value + 0.0:#.{digits}g}"
    mantissa, _, exponent = text.partition("e")
    mantissa = mantissa if keep_zeros or "." not in mantissa else mantissa.rstrip("0")
    return mantissa.removesuffix(".") + (f"e{int(exponent)}" if exponent else "")


def significant_digits(value: float, error: float, most: int = 10) -> int:
    """Count the digits that show two of the error. `most` gives way where 0.9999993 would read as 1."""
    nines = min(10, 3 - math.floor(math.log10(1 - value))) if 0.99 < value < 1 else 0
    if not (0 < error < math.inf and 0 < abs(value) < math.inf):
        return max(min(most, 6), nines)
    return min(max(most, nines), max(3, math.floor(math.log10(abs(value))) - math.floor(math.log10(error)) + 2))


def rounded(value: float, low: float, high: float) -> str:
    """Write an estimate briefly, with no more digits than its interval warrants."""
    return number(value, significant_digits(value, max(high - value, value - low), 6 if abs(value) >= 1e-3 else 5))


def margin(value: float, low: float, high: float) -> str:
    """Write the wider side of an interval, or nothing if it has no width."""
    half_width = max(high - value, value - low)
    return f"± {number(half_width, 2)}" if half_width > 0 else ""


def percent(share: float) -> str:
    return "-" if math.isnan(share) else number(100 * share, 3) + "%"


def parameter_text(value: float | str, digits: int = 6) -> str:
    return value if isinstance(value, str) else number(value, digits)


def time_title(unit: str) -> str:
    return f"Time ({unit})" if unit else "Time"


def time_text(time: float, unit: str) -> str:
    return "Steady state" if math.isinf(time) else f"t = {number(time, 6)} {unit}".rstrip()


def at_time(time: float, unit: str) -> str:
    return "in the steady state" if math.isinf(time) else f"at t = {time:.10g} {unit}".rstrip()
