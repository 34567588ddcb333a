"""Our formulas for other tools' arithmetic and functions, with no more brackets than they need."""

from collections.abc import Callable
from typing import NamedTuple

CHOICE, OR, AND, NOT, COMPARISON, SUM, PRODUCT, SIGN, ATOM = range(9)


class Term(NamedTuple):
    """A term is a formula of ours, with its type and precedence."""

    text: str
    whole: bool = False  # an integer by its type, not by its value
    level: int = ATOM  # of its loosest operator
    natural: bool = False  # known not to be negative

    def within(self, level: int) -> str:
        return self.text if self.level >= level else f"({self.text})"


class Function(NamedTuple):
    pattern: str  # {0} is an argument as it is, and {a}, {b} are the first two in brackets where needed
    arguments: int = 1
    result: str = "real"  # real, whole, or "like" its arguments
    level: int = ATOM


_FACTORIAL = "floor(gammafn(max({0}, 1) + 1) + 0.5)"
_BINOMIAL = "floor(gammafn({a} + 1) / gammafn({b} + 1) / gammafn({a} - {b} + 1) + 0.5)"
FUNCTIONS = {
    **{name: Function(name + "({0})") for name in ("sin", "cos", "tan", "exp", "log", "sqrt")},
    "inv": Function("1 / {a}", level=PRODUCT),
    "ceil": Function("ceil({0})", result="whole"),
    "floor": Function("floor({0})", result="whole"),
    "round": Function("floor({a} + 0.5)", result="whole"),
    "abs": Function("abs({0})", result="like"),
    **dict.fromkeys(("factorial", "fact"), Function(_FACTORIAL, result="like")),
    **dict.fromkeys(
        ("binomial", "binom", "comb"), Function(_BINOMIAL + " if 0 <= {b} <= {a} else 0", 2, "like", CHOICE)
    ),
    "min": Function("min({0}, {1})", 2, "like"),
    "max": Function("max({0}, {1})", 2, "like"),
    "mod": Function("{a} % {b}", 2, "like", PRODUCT),
    "pow": Function("{a} ** {b}", 2, "like", SIGN),
    "fract": Function("{a} / {b}", 2, "like", PRODUCT),
    "if": Function("{b} if {a} else {2}", 3, "like", CHOICE),
}
_SIGNED_REMAINDER = Function("sign({0}) * (abs({0}) % abs({1}))", 2, "like", PRODUCT)
_INTEGER_BINOMIAL = Function(_BINOMIAL + " if 0 < {b} < {a} else 0", 2, "like", CHOICE)


def applied(name: str, terms: list[Term], integer: bool) -> Term:
    """Return a call. As in Java and C, a remainder has the sign of the dividend."""
    function, natural = FUNCTIONS[name], all(term.natural for term in terms)
    if name == "mod" and not natural:
        function = _SIGNED_REMAINDER
    elif name == "binomial" and integer:
        function = _INTEGER_BINOMIAL
    bracketed = {key: term.within(OR if name == "if" else ATOM) for key, term in zip("ab", terms, strict=False)}
    whole = function.result == "whole" or (function.result == "like" and all(term.whole for term in terms))
    text = function.pattern.format(*(term.text for term in terms), **bracketed)
    if name == "pow" and integer and not terms[1].natural:
        return _truncated(text)
    return Term(text, whole, function.level, name == "abs" or (natural and function.result != "real"))


def combined(parts: list[tuple[str, Term]], integer: bool, bounded: Callable[[Term], Term]) -> Term:
    """Join terms, each with the operator before it, by the usual precedence. `bounded` refuses too long a term."""
    sums: list[tuple[str, Term]] = []
    for start, (sign, _) in enumerate(parts):
        if sign not in ("*", "/"):
            factors, end = [parts[start]], start + 1
            natural = factors[0][1].natural
            while end < len(parts) and parts[end][0] in ("*", "/"):
                symbol, factor = parts[end]
                natural, end = natural and factor.natural, end + 1
                factors.append(("//" if symbol == "/" and integer and natural else symbol, factor))
                if factors[-1][0] == "/" and integer:
                    factors = [("", bounded(_truncated(_joined(factors, PRODUCT).text)))]
            sums.append((sign, _joined(factors, PRODUCT)))
    return bounded(_joined(sums, SUM))


def _joined(parts: list[tuple[str, Term]], level: int) -> Term:
    (_, first), *rest = parts
    if not rest:
        return first
    text = " ".join([first.within(level), *(f"{symbol} {term.within(level + 1)}" for symbol, term in rest)])
    whole = first.whole and all(term.whole and symbol != "/" for symbol, term in rest)
    return Term(text, whole, level, first.natural and all(term.natural and symbol != "-" for symbol, term in rest))


def _truncated(text: str) -> Term:
    """Round toward zero."""
    return Term(f"sign({text}) * floor(abs({text}))", True, PRODUCT)
