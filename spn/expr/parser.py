"""Parses a formula into a tree, by precedence climbing. Nothing is ever passed to `eval`."""

import math
from collections.abc import Callable, Mapping
from difflib import get_close_matches

from ..notes import excerpt
from .distributions import DISTRIBUTIONS
from .lexer import Token, tokenize
from .tree import AGE, COMPARISONS, DEADLOCK, INFINITY, ONE, TIME, Draw, Node, Num, Op, balanced, is_op, walk
from .vocabulary import LIST_ARGUMENTS, MEASURES, SIGNATURES

MAX_LENGTH = 1_000_000  # characters
MAX_DEPTH = 128
MAX_SIZE = 200_000  # nodes, once parameters that follow the marking or the time are written out

# (word, role) -> node, or raises LookupError with a message. The role is "name", "tokens" or "fired".
Resolver = Callable[[str, str], Node]

_BUILT_INS: dict[str, Node] = {"t": TIME, "age": AGE, "deadlock": DEADLOCK, "pi": Num(math.pi), "inf": INFINITY}
_CONDITIONAL, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN = range(8)
_LEVELS = {"or": _OR, "and": _AND, **dict.fromkeys(COMPARISONS, _COMPARISON), "+": _SUM, "-": _SUM}
_LEVELS |= dict.fromkeys(("*", "/", "//", "%"), _PRODUCT)
_LONG_CHAIN = 16
_HINTS = {
    "=": "To compare, write ==.",
    ",": "Write decimals with a point, as in 0.5.",
    "&": "Write 'and'.",
    "|": "Write 'or'.",
    "!": "Write 'not'.",
    "#": "A place's name alone stands for its tokens.",
    "{": "Braces mark an imported formula that has no translation: rewrite it.",
    "?": "Write 'a if condition else b'.",
    '"': "Close the quotes.",
    "'": "Close the quotes.",
    "−": "Write a plain hyphen for minus.",
    "×": "Write * to multiply.",
}


class FormulaError(ValueError):
    """An error at `column` (counted from 1) of the formula `text`."""

    def __init__(self, reason: str, text: str, column: int) -> None:
        super().__init__(reason + excerpt(text, column))
        self.reason = reason
        self.column = column


def parse(text: str, resolve: Resolver, extra_functions: Mapping[str, tuple[str, ...]] | None = None) -> Node:
    """Return a formula's tree, in which `exponential` has a rate, min and max two arguments, and lists are literal."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula is longer than the limit of {MAX_LENGTH:,} characters.", text, 1)
    return _Parser(text, resolve, {**SIGNATURES, **extra_functions} if extra_functions else SIGNATURES).formula()


class _Parser:
    def __init__(self, text: str, resolve: Resolver, signatures: Mapping[str, tuple[str, ...]]) -> None:
        self.text, self.resolve, self.signatures = text, resolve, signatures
        self.tokens = tokenize(text)
        self.token = next(self.tokens)
        self.following = next(self.tokens, self.token)
        self.nesting = 0

    def formula(self) -> Node:
        if self.token.kind == "end":
            raise self.error("the formula is empty. Type a number or an expression.")
        node = self.number(_CONDITIONAL)
        if self.token.kind != "end":
            raise self.unexpected("an operator")
        for inner in walk(node):
            if isinstance(inner, Op) and inner.name in MEASURES and inner is not node:
                reason = f"{inner.name}() must be the outermost call of a measure. Move the rest inside it."
                raise FormulaError(reason, self.text, self.text.rfind(inner.name) + 1)
        return node

    def error(self, reason: str, at: Token | None = None) -> FormulaError:
        return FormulaError(reason, self.text, (at or self.token).start + 1)

    def unexpected(self, wanted: str) -> FormulaError:
        if self.token.kind == "end":
            return self.error(f"the formula ends where {wanted} should follow.")
        hint = _HINTS.get(self.token.text, "")
        if self.token.kind in ("name", "number") or self.token.text == "(":
            hint = 'Write * to multiply, and tokens("a name") for a name with spaces.'
        return self.error(f"expected {wanted}, but found {self.token.text[:30]!r}. {hint}".rstrip())

    def advance(self) -> Token:
        token, self.token = self.token, self.following
        self.following = next(self.tokens, self.token)
        return token

    def accept(self, *symbols: str) -> bool:
        found = self.token.kind == "symbol" and self.token.text in symbols
        if found:
            self.advance()
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(f"'{symbol}'")

    def bounded(self, node: Node) -> Node:
        if node.depth > MAX_DEPTH or self.nesting > MAX_DEPTH:
            raise self.error(f"the formula nests deeper than the limit of {MAX_DEPTH}. Move parts into parameters.")
        if node.size > MAX_SIZE:
            raise self.error(f"the formula has more than the limit of {MAX_SIZE:,} terms. Simplify it.")
        return node

    def scalar(self, node: Node, at: Token) -> Node:
        if _is_list(node):
            raise self.error("a list may stand only in interp, empirical and categorical.", at)
        return node

    def number(self, level: int) -> Node:
        start = self.token
        return self.scalar(self.expression(level), start)

    def expression(self, level: int) -> Node:
        self.nesting += 1
        self.bounded(ONE)
        start = self.token
        node = self.operand()
        while self.token.kind == "symbol" and _LEVELS.get(self.token.text, -1) >= level:
            node = self.chain(self.scalar(node, start), _LEVELS[self.token.text])
        if level == _CONDITIONAL and self.accept("if"):
            condition = self.number(_OR)
            self.expect("else")
            other = self.expression(_CONDITIONAL)
            if _is_list(node) != _is_list(other):
                raise self.error("both branches must be lists, or neither.", start)
            node = Op("if", condition, node, other)
        self.nesting -= 1
        return self.bounded(node)

    def chain(self, first: Node, level: int) -> Node:
        """Parse a run of operators of one level. A long run is balanced, so that a sum of many terms stays shallow."""
        names, terms = [], [first]
        while self.token.kind == "symbol" and _LEVELS.get(self.token.text) == level:
            names.append(self.advance().text)
            terms.append(self.number(level + 1))
        if level == _COMPARISON:
            if any(term.random for term in terms[1:-1]):
                raise self.error("a draw cannot stand between two comparisons. Make it a parameter.")
            return balanced("and", [Op(name, a, b) for name, a, b in zip(names, terms, terms[1:], strict=False)])
        if len(names) > _LONG_CHAIN and level == _SUM:
            signed = [term if name == "+" else Op("neg", term) for name, term in zip(names, terms[1:], strict=True)]
            return balanced("+", [first, *signed])
        if len(names) > _LONG_CHAIN and set(names) in ({"*"}, {"and"}, {"or"}):
            return balanced(names[0], terms)
        for name, term in zip(names, terms[1:], strict=True):
            first = self.bounded(Op(name, first, term))
        return first

    def operand(self) -> Node:
        if self.accept("not"):
            return Op("not", self.number(_NOT))
        if self.accept("+"):
            return self.number(_SIGN)
        if self.accept("-"):
            inner = self.number(_SIGN)
            return Num(-inner.value + 0.0) if isinstance(inner, Num) else Op("neg", inner)
        token = self.token
        if self.accept("("):
            node = self.expression(_CONDITIONAL)
            self.expect(")")
        elif self.accept("["):
            node = self.items()
        elif token.kind == "number":
            node = Num(float(self.advance().text))
        elif token.kind == "name":
            self.advance()
            node = self.call(token) if self.accept("(") else self.name(token, "name")
        elif token.kind == "string":
            raise self.error(f"quotes belong inside tokens() or fired(). Write tokens({token.text[:40]}).")
        else:
            raise self.unexpected("a number or a name")
        if self.accept("**", "^"):
            return Op("**", self.scalar(node, token), self.number(_SIGN))
        return node

    def items(self) -> Node:
        items = [self.number(_CONDITIONAL)]
        while self.accept(",") and self.token.text != "]":
            items.append(self.number(_CONDITIONAL))
        self.expect("]")
        return Op("list", *items)

    def name(self, token: Token, role: str) -> Node:
        if role == "name" and token.text in _BUILT_INS:
            return _BUILT_INS[token.text]
        try:
            return self.resolve(token.word, role)
        except LookupError as error:
            if role == "name" and token.text.lower() in ("true", "false"):
                return Num(float(token.text.lower() == "true"))
            raise self.error(error.args[0], token) from None

    def call(self, function: Token) -> Node:
        name = function.text
        if name not in self.signatures:
            near = ["log"] if name == "ln" else get_close_matches(name.lower()[:100], self.signatures, n=1)
            hint = f"Did you mean '{near[0]}'?" if near else "To multiply, write * before the bracket."
            raise self.error(f"there is no function '{name}'. {hint}", function)
        if name in ("tokens", "fired"):
            if self.token.kind not in ("name", "string"):
                raise self.unexpected("a name, in quotes if it is not a plain word,")
            node = self.name(self.advance(), name)
            self.expect(")")
            return node
        positional: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self.accept(")"):
            if self.token.kind == "name" and self.following.text == "=":
                keyword = self.advance()
                if keyword.text in keywords:
                    raise self.error(f"'{keyword.text}' is given twice.", keyword)
                self.advance()
                keywords[keyword.text] = self.expression(_CONDITIONAL)
            elif keywords:
                raise self.error("an argument without a keyword cannot follow one with a keyword.")
            else:
                positional.append(self.expression(_CONDITIONAL))
            if not self.accept(",") and self.token.text != ")":
                raise self.unexpected("',' or ')'")
        if name in ("min", "max") and len(positional) >= 2 and not keywords:
            return balanced(name, [self.scalar(arg, function) for arg in positional])
        return self.apply(function, self.arguments(function, positional, keywords))

    def arguments(self, function: Token, positional: list[Node], keywords: dict[str, Node]) -> list[Node]:
        name, wanted = function.text, self.signatures[function.text]
        if name == "exponential":
            if positional or set(keywords) not in ({"rate"}, {"mean"}):
                raise self.error("say which is meant: exponential(rate=...) or exponential(mean=...).", function)
            if "mean" in keywords:
                keywords = {"rate": Op("/", ONE, self.scalar(keywords["mean"], function))}
        given = dict(zip(wanted, positional, strict=False))
        usage = f"Write {name}({', '.join(wanted)})."
        if len(positional) > len(wanted):
            raise self.error(f"{name}() has too many arguments. {usage}", function)
        for keyword, node in keywords.items():
            if keyword not in wanted or keyword in given:
                error = f"is given '{keyword}' twice" if keyword in given else f"has no argument '{keyword}'"
                raise self.error(f"{name}() {error}. {usage}", function)
            given[keyword] = node
        if name == "every" and "period" in given:
            given.setdefault("first", given["period"])
        for keyword in wanted:
            if keyword not in given:
                raise self.error(f"{name}() lacks '{keyword}'. {usage}", function)
            if keyword not in LIST_ARGUMENTS:
                self.scalar(given[keyword], function)
            elif not _is_list(given[keyword]):
                raise self.error(f"'{keyword}' of {name}() must be a list, such as [1, 2, 3].", function)
        return [given[keyword] for keyword in wanted]

    def apply(self, function: Token, args: list[Node]) -> Node:
        """Return the call, with every choice between lists lifted out of it."""
        for i, arg in enumerate(args):
            if isinstance(arg, Op) and arg.name == "if" and _is_list(arg):
                branches = [self.apply(function, [*args[:i], branch, *args[i + 1 :]]) for branch in arg.args[1:]]
                return self.bounded(Op("if", arg.args[0], *branches))
        lists = [arg.args for arg in args if isinstance(arg, Op) and arg.name == "list"]
        if len({len(items) for items in lists}) > 1:
            lengths = " and ".join(str(len(items)) for items in lists)
            raise self.error(f"the lists of {function.text}() must be equally long, not {lengths}.", function)
        if function.text == "interp":
            xs = [x.value for x in lists[0] if isinstance(x, Num)]
            if xs != sorted(xs):
                raise self.error("the xs of interp() must be in increasing order.", function)
        is_draw = function.text in DISTRIBUTIONS or function.text not in SIGNATURES
        return (Draw if is_draw else Op)(function.text, *args)


def _is_list(node: Node) -> bool:
    while isinstance(node, Op) and node.name == "if":
        node = node.args[1]
    return is_op(node, "list")
