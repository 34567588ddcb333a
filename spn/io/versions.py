"""Chooses the oldest version of our format that holds a net, so that older releases open all that they can run."""

from collections.abc import Iterator

from ..expr.lexer import Token, tokenize
from ..expr.vocabulary import SIGNATURES
from ..net import Net
from ..net.names import Names, all_formulas

# These are the words of format 1, and never change.
_MEASURES = ("ever", "time_to", "total", "average")
_FUNCTIONS = frozenset(
    (
        *_MEASURES,
        *("exp", "log", "log10", "sqrt", "abs", "floor", "ceil", "sin", "cos", "gammafn", "min", "max", "interp"),
        *("every", "tokens", "fired", "exponential", "weibull", "lognormal", "normal", "truncnormal", "uniform"),
        *("triangular", "gamma", "erlang", "beta", "pareto", "poisson", "binomial", "empirical", "categorical"),
    )
)
_KEYWORDS = {"lognormal": ("mu", "sigma")}  # of the functions that have gained others
_NEW_CONSTANTS = ("π", "infinity", "pi", "inf")  # in any case, except for the last two in lower case


def version_for(net: Net) -> int:
    if net.subnets or net.instances or net.references or any("." in name for name in net.parameters):
        return 2
    if any(place.port or place.order != "random" for place in net.places.values()):
        return 2
    if any(each.low is not None or each.high is not None for each in net.parameters.values()):
        return 2
    texts = set(all_formulas(net))
    names = Names(net) if not all(text.isdecimal() for text in texts if text) else None
    if any(not text.replace(".", "", 1).isdecimal() and any(_novelties(text, names)) for text in texts):
        return 2
    return 2 if names and any(_combines_measures(text, names) for text in net.measures.values()) else 1


def _novelties(text: str, names: Names | None) -> Iterator[bool]:
    """Tell for each token whether format 1 lacks it. A mere mistake is nothing new."""
    tokens, calls = list(tokenize(text)), list[str]()
    yield not text.isascii() and any(not (each.isprintable() or each.isspace()) for each in text)  # invisible marks
    for before, token, after in zip([tokens[-1], *tokens], tokens, tokens[1:], strict=False):
        word = token.text.lower()
        if token.kind == "name" and after.symbol == "(":
            yield token.text not in _FUNCTIONS and word in (*SIGNATURES, "if", "and", "or")
        elif token.kind == "name" and after.symbol == "=" and calls:
            yield token.text != word or word not in _KEYWORDS.get(calls[-1], (word,))
        elif token.kind == "name":
            yield word in _NEW_CONSTANTS and token.text not in ("pi", "inf") and not (names and names.knows(token.text))
        elif token.kind == "symbol":
            yield token.symbol != token.text or token.symbol == "!" or _is_new_syntax(before, token, after)
        else:
            yield token.kind == "exponent" or (token.kind in ("number", "string") and not _is_plain(token))
        calls = [*calls, before.text] if token.symbol == "(" else calls[: len(calls) - (token.symbol == ")")]


def _is_plain(token: Token) -> bool:
    return (token.text if token.kind == "number" else token.text[0]).isascii()


def _is_new_syntax(before: Token, token: Token, after: Token) -> bool:
    """Look for a path, the entry of a list, min and max of a list, and the likes of if(c, a, b)."""
    if token.symbol == ".":
        return after.kind in ("name", "string")
    if token.symbol == "[":
        return before.symbol in ("]", ")")
    if token.symbol == "(":
        return before.text in ("min", "max") and after.symbol == "["
    follows_operand = before.kind != "end" and before.symbol in ("", ")", "]")
    return token.symbol in ("if", "and", "or") and not follows_operand


def _combines_measures(text: str, names: Names) -> bool:
    if names.measures_in(text):
        return True
    tokens = list(tokenize(text))
    for i, token in enumerate(tokens[:-1]):
        if token.text in _MEASURES and tokens[i + 1].symbol == "(":
            depth = 0
            for j, later in enumerate(tokens[i + 1 :], i + 1):
                if not (depth := depth + (later.symbol == "(") - (later.symbol == ")")):
                    return any(each.symbol not in ("(", ")") for each in (*tokens[:i], *tokens[j + 1 : -1]))
    return False
