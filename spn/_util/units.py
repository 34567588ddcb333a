"""Units of time as people write them. A year is 365.25 days, and a month a twelfth of that."""

_SECONDS = {
    "ms millisecond": 1e-3,
    "s sec second": 1.0,
    "min minute": 60.0,
    "h hr hour": 3600.0,
    "d day": 86400.0,
    "w wk week": 7 * 86400.0,
    "mo month": 365.25 * 7200,
    "a y yr year annum": 365.25 * 86400,
}
_BY_WORD = {word: length for words, length in _SECONDS.items() for word in words.split()}


def seconds_in(unit: str) -> float | None:
    """Return the length of a unit of time, or None for a word that is not one."""
    word = unit.strip().lower()
    return _BY_WORD.get(word) or (_BY_WORD.get(word.removesuffix("s")) if len(word) > 2 else None)
