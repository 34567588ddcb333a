"""Translate PIPE's and GreatSPN's formulas into ours. Their syntax differs only in how places and calls are spelt."""

import re
from collections.abc import Callable, Iterable
from typing import NamedTuple

from ...expr.lexer import canonical
from ...expr.parser import MAX_LENGTH
from ...net.names import parameter_name_error
from ..file_notes import FileNotes

_MAX_NESTING = 100
_MOST_GROWTH = 50  # some functions repeat their arguments
_TOKEN = re.compile(
    r"""\s*(?: (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?)
             | \#\s*\((?P<place>[^()]{1,500})\) | \#\s*(?P<marking>\w+) | cap\s*\((?P<capacity>[^()]{1,500})\)
             | (?P<name>\w+) | (?P<symbol>&&|\|\||[<>=!]=|\S) )""",
    re.VERBOSE,
)
_CHOICE, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN, _ATOM = range(9)
_LEVELS = {"||": _OR, "&&": _AND, "+": _SUM, "-": _SUM, "*": _PRODUCT, "/": _PRODUCT}
_LEVELS |= dict.fromkeys(("<", "<=", ">", ">=", "==", "!="), _COMPARISON)
_WORDS = {"||": "or", "&&": "and"}
_CONSTANTS = {"true": "1", "false": "0"}


class Untranslatable(ValueError):
    """The message says what has no counterpart."""


class Term(NamedTuple):
    """A term is a formula of ours, with its type and precedence."""

    text: str
    whole: bool = False  # an integer by its type, not by its value
    level: int = _ATOM  # of its loosest operator

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"


class Function(NamedTuple):
    pattern: str  # {0} is an argument as it is, and {a}, {b} are the first two in brackets where needed
    arguments: int = 1
    result: str = "real"  # real, whole, or "like" its arguments
    level: int = _ATOM


FUNCTIONS = {
    **{name: Function(name + "({0})") for name in ("sin", "cos", "exp", "log", "sqrt")},
    "tan": Function("sin({0}) / cos({0})", level=_PRODUCT),
    "ceil": Function("ceil({0})", result="whole"),
    "floor": Function("floor({0})", result="whole"),
    "round": Function("floor({a} + 0.5)", result="whole"),
    "abs": Function("abs({0})", result="like"),
    "factorial": Function("floor(gammafn({a} + 1) + 0.5)", result="whole"),
    "binomial": Function("floor(gammafn({a} + 1) / gammafn({b} + 1) / gammafn({a} - {b} + 1) + 0.5)", 2, "whole"),
    "min": Function("min({0}, {1})", 2, "like"),
    "max": Function("max({0}, {1})", 2, "like"),
    "mod": Function("{a} % {b}", 2, "like", _PRODUCT),
    "pow": Function("{a} ** {b}", 2, "like", _SIGN),
    "fract": Function("{a} / {b}", 2, level=_PRODUCT),
    "if": Function("{b} if {a} else {2}", 3, "like", _CHOICE),
}

# (kind, word) -> the term. The kind is name, place (PIPE's), marking (GreatSPN's) or capacity.
Lookup = Callable[[str, str], Term]


def translate(text: str, lookup: Lookup, *, integers: bool = False) -> Term:
    """With `integers`, one integer divided by another is rounded down."""
    return _Translator(text, lookup, integers).formula()


def translate_call(text: str, lookup: Lookup) -> tuple[str, list[Term]]:
    """Return the name and the arguments of a formula that is one call."""
    translator = _Translator(text, lookup, False)
    name = translator.take()[1]
    arguments = translator.arguments()
    translator.expect("")
    return name, arguments


def untranslated(text: str, reason: object, subject: str, notes: FileNotes) -> str:
    """Return the text in braces. That is no formula, so the net opens but cannot run until it is rewritten."""
    notes.add(f"A formula with {reason} has no translation. It stands in braces until you rewrite it, in", subject)
    return f"{{{text.strip()}}}"


def parameter_names(words: Iterable[str], taken: Iterable[str], notes: FileNotes) -> dict[str, str]:
    """Choose, for each of a file's parameters, a name that our formulas can use."""
    words, used = list(words), set(map(canonical, taken))
    chosen = {}
    for word in words:
        if not parameter_name_error(word) and canonical(word) not in used:
            chosen[word] = word
            used.add(canonical(word))
    for word in words:
        if word not in chosen:
            stem = "".join(c if ("_" + c).isidentifier() else "_" for c in word)
            name = stem = stem if stem.isidentifier() else "p_" + stem
            while parameter_name_error(name) or canonical(name) in used:
                name = f"{stem}_" if name == stem else f"{name}{len(used)}"
            chosen[word] = name
            used.add(canonical(name))
            notes.add("These parameters were renamed, since formulas could not use their names", f"{word} to {name}")
    return chosen


class _Translator:
    """It parses by precedence climbing (Clarke 1986, "The top-down parsing of expressions")."""

    def __init__(self, text: str, lookup: Lookup, integers: bool) -> None:
        if len(text) > MAX_LENGTH:
            raise Untranslatable(f"more than {MAX_LENGTH:,} characters")
        found = [(str(m.lastgroup), m.group(str(m.lastgroup))) for m in _TOKEN.finditer(text.strip())]
        self.tokens = [("symbol", ""), *reversed(found)]
        self.lookup, self.integers, self.nesting = lookup, integers, 0
        self.longest = min(MAX_LENGTH, _MOST_GROWTH * len(text) + 1000)

    def formula(self) -> Term:
        term = self.expression(_OR)
        self.expect("")
        return term

    def peek(self) -> str:
        return self.tokens[-1][1]

    def take(self) -> tuple[str, str]:
        return self.tokens.pop() if len(self.tokens) > 1 else self.tokens[0]

    def expect(self, word: str) -> None:
        if (found := self.take()[1]) != word:
            raise _unexpected(found)

    def expression(self, level: int) -> Term:
        self.nesting += 1
        if self.nesting > _MAX_NESTING:
            raise Untranslatable(f"more than {_MAX_NESTING} levels of nesting")
        term = self.operand()
        while (own := _LEVELS.get(self.peek(), -1)) >= level:
            parts, whole = [term.within(own + (own == _COMPARISON))], term.whole
            while _LEVELS.get(self.peek()) == own:
                symbol, right = self.take()[1], self.expression(own + 1)
                whole = whole and right.whole and (symbol != "/" or self.integers)
                parts += ["//" if symbol == "/" and whole else _WORDS.get(symbol, symbol), right.within(own + 1)]
            term = Term(" ".join(parts), whole or own <= _COMPARISON, own)
        self.nesting -= 1
        if len(term.text) > self.longest:
            raise Untranslatable("too long a translation")
        return term

    def operand(self) -> Term:
        kind, word = self.take()
        if kind == "number":
            return Term(word, word.isdigit())
        if kind == "symbol":
            return self.prefixed(word)
        if kind == "name" and word == "when":
            return self.cases()
        if kind == "name" and self.peek() in ("(", "["):
            return self.call(word)
        if kind == "name" and word.lower() in _CONSTANTS:
            return Term(_CONSTANTS[word.lower()], True)
        return self.lookup(kind, word)

    def prefixed(self, symbol: str) -> Term:
        if symbol == "(":
            inner = self.expression(_OR)
            self.expect(")")
            return inner
        if symbol == "!":
            return Term(f"not {self.expression(_NOT).within(_NOT)}", True, _NOT)
        if symbol not in ("+", "-"):
            raise _unexpected(symbol)
        inner = self.expression(_SIGN)
        return Term(symbol + inner.within(_ATOM), inner.whole, _SIGN)

    def cases(self) -> Term:
        """Translate `when c : a; when d : b; ever e;`, after its first word."""
        parts, values, word = [], [], "when"
        while word == "when":
            condition = self.expression(_OR)
            self.expect(":")
            values.append(self.expression(_OR))
            parts.append(f"{values[-1].within(_OR)} if {condition.within(_OR)} else ")
            self.expect(";")
            word = self.take()[1]
        if word != "ever":
            raise _unexpected(word)
        values.append(self.expression(_OR))
        if self.peek() == ";":
            self.take()
        return Term("".join(parts) + values[-1].text, all(value.whole for value in values), _CHOICE)

    def arguments(self) -> list[Term]:
        if (opening := self.take()[1]) not in ("(", "["):
            raise _unexpected(opening)
        terms = [self.expression(_OR)]
        while self.peek() == ",":
            self.take()
            terms.append(self.expression(_OR))
        self.expect(")" if opening == "(" else "]")
        return terms

    def call(self, name: str) -> Term:
        if (function := FUNCTIONS.get(name.lower())) is None:
            raise Untranslatable(f"the function '{name[:40]}'")
        outer, self.integers = self.integers, self.integers and function.result == "like"
        terms = self.arguments()
        self.integers = outer
        if len(terms) != function.arguments:
            raise Untranslatable(f"{len(terms)} arguments to '{name}'")
        level = _OR if function.level == _CHOICE else _ATOM
        bracketed = {key: term.within(level) for key, term in zip("ab", terms, strict=False)}
        whole = function.result == "whole" or (function.result == "like" and all(term.whole for term in terms))
        return Term(function.pattern.format(*(term.text for term in terms), **bracketed), whole, function.level)


def _unexpected(word: str) -> Untranslatable:
    return Untranslatable(f"an unexpected '{word[:40]}'" if word else "a missing end")
