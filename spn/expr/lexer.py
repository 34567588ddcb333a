"""Splits a formula into tokens. It never fails, so that broken formulas can be renamed and highlighted."""

import re
import unicodedata
from collections.abc import Iterator
from typing import NamedTuple

from .vocabulary import KEYWORDS

_PATTERN = re.compile(
    r"""(?P<space>\s+)
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
      | (?P<string>"(?:[^"\\]|\\.)*"|'(?:[^'\\]|\\.)*')
      | (?P<symbol>\*\*|//|[<>=!]=|[-+*/%^<>=(),\[\]])""",
    re.VERBOSE | re.DOTALL,
)


class Token(NamedTuple):
    kind: str  # number, string, name, symbol (keywords too), bad or end
    text: str
    start: int

    @property
    def word(self) -> str:
        """What a name or a quoted string spells."""
        return re.sub(r"\\(.)", r"\1", self.text[1:-1], flags=re.DOTALL) if self.kind == "string" else self.text


def tokenize(text: str) -> Iterator[Token]:
    start = 0
    while start < len(text):
        if match := _PATTERN.match(text, start):
            kind, end = str(match.lastgroup), match.end()
        elif text[start].isidentifier():
            end = start + 1
            while end < len(text) and ("_" + text[end]).isidentifier():
                end += 1
            kind = "symbol" if text[start:end] in KEYWORDS else "name"
        else:
            kind, end = "bad", start + 1
        if kind != "space":
            yield Token(kind, text[start:end], start)
        start = end
    yield Token("end", "", len(text))


def is_name(word: str) -> bool:
    """Tell whether a formula can hold this word without quotes."""
    return word.isidentifier() and word not in KEYWORDS


def canonical(word: str) -> str:
    """Return one spelling for letters that look the same, such as the micro sign and the Greek mu."""
    return word if word.isascii() else unicodedata.normalize("NFKC", word)


def quote(word: str) -> str:
    return '"' + word.replace("\\", "\\\\").replace('"', '\\"') + '"'
