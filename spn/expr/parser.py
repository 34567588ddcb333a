"""Parses a formula into a tree, by precedence climbing. Nothing is ever passed to `eval`."""

import math
from collections.abc import Callable, Mapping

from ..notes import excerpt
from . import calls, hints
from .calls import MAX_DEPTH, CallError, index_error, is_list
from .lexer import Token, tokenize
from .tree import AGE, COMPARISONS, DEADLOCK, INFINITY, ONE, TIME, ZERO, Node, Num, Op, balanced, linear
from .vocabulary import AGGREGATES, SIGNATURES

MAX_LENGTH = 1_000_000  # characters

# (word, role) -> node, or raises LookupError with a message. The role is "name", "tokens" or "fired".
Resolver = Callable[[str, str], Node]
# The caller has read these operands itself, such as paths: where each starts -> where it ends, and its node.
Holes = Mapping[int, tuple[int, Node]]

_BUILT_INS: dict[str, Node] = {"t": TIME, "age": AGE, "deadlock": DEADLOCK, "pi": Num(math.pi), "inf": INFINITY}
_CONDITIONAL, _OR, _AND, _NOT, _COMPARISON, _SUM, _PRODUCT, _SIGN = range(8)
_LEVELS = {"or": _OR, "and": _AND, **dict.fromkeys(COMPARISONS, _COMPARISON), "+": _SUM, "-": _SUM}
_LEVELS |= dict.fromkeys(("*", "/", "//", "%"), _PRODUCT)
_LONG_CHAIN = 16
# These words have a meaning only where the net has no such name.
_CONSTANTS = {"true": ONE, "false": ZERO, "pi": Num(math.pi), "π": Num(math.pi), "inf": INFINITY, "infinity": INFINITY}
_AS_FUNCTIONS = {"and": "all", "or": "any", "if": "if"}  # as spreadsheets have them
_IF = ("condition", "a", "b")


def function_called(word: str) -> str:
    """Return the usual spelling of a function's name, such as "all" for AND."""
    return _AS_FUNCTIONS.get(word.lower(), word.lower())


class FormulaError(ValueError):
    """An error at `column` (counted from 1) of the formula `text`."""

    def __init__(self, reason: str, text: str, column: int) -> None:
        super().__init__(reason + excerpt(text, column))
        self.reason = reason
        self.column = column


def parse(
    text: str,
    resolve: Resolver,
    extra_functions: Mapping[str, tuple[str, ...]] | None = None,
    *,
    time_unit: str = "",
    holes: Holes | None = None,
) -> Node:
    """Return a formula's tree, in the operations that `calls` leaves. The net's `time_unit` serves in messages."""
    if len(text) > MAX_LENGTH:
        raise FormulaError(f"the formula is longer than the limit of {MAX_LENGTH:,} characters.", text, 1)
    if ambiguity := hints.ambiguity(text):
        raise FormulaError(ambiguity[0], text, ambiguity[1] + 1)
    signatures = {**SIGNATURES, **extra_functions} if extra_functions else SIGNATURES
    return _Parser(text, resolve, signatures, time_unit, holes or {}).formula()


class _Parser:
    def __init__(
        self, text: str, resolve: Resolver, signatures: Mapping[str, tuple[str, ...]], time_unit: str, holes: Holes
    ) -> None:
        self.holes = holes
        self.text, self.resolve, self.signatures, self.time_unit = text, resolve, signatures, time_unit
        self.tokens = tokenize(text)
        self.token = next(self.tokens)
        self.following = next(self.tokens, self.token)
        self.nesting = 0
        self.named: set[Node] = set()

    def formula(self) -> Node:
        if self.token.kind == "end":
            raise self.error("the formula is empty. Type a number or an expression.")
        node = self.number(_CONDITIONAL)
        if self.token.kind != "end":
            raise self.unexpected("an operator")
        return node

    def error(self, reason: str, at: Token | None = None) -> FormulaError:
        return FormulaError(reason, self.text, (at or self.token).start + 1)

    def unexpected(self, wanted: str) -> FormulaError:
        if self.token.kind == "end":
            return self.error(f"the formula ends where {wanted} should follow.")
        hint = hints.for_token(self.text, self.token, self.time_unit)
        return self.error(f"expected {wanted}, but found {self.token.text[:30]!r}. {hint}".rstrip())

    def advance(self) -> Token:
        token, self.token = self.token, self.following
        self.following = next(self.tokens, self.token)
        return token

    def accept(self, *symbols: str) -> bool:
        found = self.token.symbol in symbols
        if found:
            self.advance()
        return found

    def expect(self, symbol: str) -> None:
        if not self.accept(symbol):
            raise self.unexpected(f"'{symbol}'")

    def bounded(self, node: Node) -> Node:
        if self.nesting > MAX_DEPTH or (node.depth > MAX_DEPTH and self.own_depth(node) > MAX_DEPTH):
            raise self.error(f"the formula nests deeper than the limit of {MAX_DEPTH}. Move parts into parameters.")
        return node

    @linear
    def own_depth(self, node: Node) -> int:
        """Return the depth of what the text itself holds, without that of the formulas that it names."""
        is_own = isinstance(node, Op) and node.size > 1 and node not in self.named
        return 1 + max(map(self.own_depth, node.args)) if isinstance(node, Op) and is_own else 1

    def built(self, at: Token, build: Callable[..., Node], *arguments: object) -> Node:
        """Run a function of `calls` on what was parsed from the token `at` on."""
        try:
            return build(*arguments)
        except CallError as error:
            raise self.error(str(error), at) from None

    def scalar(self, node: Node, at: Token) -> Node:
        return self.built(at, calls.scalar, node) if isinstance(node, Op) else node

    def number(self, level: int) -> Node:
        start = self.token
        return self.scalar(self.expression(level), start)

    def expression(self, level: int) -> Node:
        self.nesting += 1
        self.bounded(ONE)
        start = self.token
        node = self.operand()
        while _LEVELS.get(self.token.symbol, -1) >= level:
            node = self.chain(self.scalar(node, start), _LEVELS[self.token.symbol])
        if level == _CONDITIONAL and self.accept("if"):
            condition = self.number(_OR)
            self.expect("else")
            node = self.built(start, calls.choice, condition, node, self.expression(_CONDITIONAL))
        self.nesting -= 1
        return self.bounded(node)

    def chain(self, first: Node, level: int) -> Node:
        """Parse a run of operators of one level. A long run is balanced, so that a sum of many terms stays shallow."""
        names, terms = [], [first]
        while _LEVELS.get(self.token.symbol) == level:
            names.append(self.advance().symbol)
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
        if self.accept("!"):
            node: Node = Op("not", self.number(_SIGN))
            if self.token.symbol in COMPARISONS:
                raise self.error(f"say which is meant: not (a {self.token.symbol} b) or (not a) {self.token.symbol} b.")
            return node
        node = self.atom()
        if self.token.symbol == "[" and is_list(node):
            node = self.entry(node)
        if self.token.kind == "exponent":
            return Op("**", self.scalar(node, token), Num(self.advance().value))
        if self.accept("**", "^"):
            return Op("**", self.scalar(node, token), self.number(_SIGN))
        return node

    def atom(self) -> Node:
        token = self.token
        if token.start in self.holes:
            end, node = self.holes[token.start]
            while self.token.start < end:
                self.advance()
            return node
        if self.accept("("):
            node = self.expression(_CONDITIONAL)
            self.expect(")")
            return node
        if self.accept("["):
            return self.items()
        if token.kind == "number":
            return Num(self.advance().value)
        if token.kind == "name" or (token.text in _AS_FUNCTIONS and self.following.symbol == "("):
            self.advance()
            return self.call(token) if self.accept("(") else self.name(token, "name")
        if token.kind == "string":
            raise self.error(f"quotes belong inside tokens() or fired(). Write tokens({token.text[:40]}).")
        if token.text == "if":
            raise self.error("a choice starts with its first branch. Write 'a if condition else b'.")
        raise self.unexpected("a number or a name")

    def entry(self, items: Node) -> Node:
        self.expect("[")
        start, index = self.token, self.number(_CONDITIONAL)
        self.expect("]")
        count = len(items.args) if isinstance(items, Op) and items.name == "list" and start.kind != "name" else 0
        if count and isinstance(index, Num) and (error := index_error(index.value, count)):
            raise self.error(error + ".", start)
        return self.built(start, calls.apply, "entry", [items, index])

    def items(self) -> Node:
        items = [self.number(_CONDITIONAL)]
        while self.accept(",") and self.token.symbol != "]":
            items.append(self.number(_CONDITIONAL))
        self.expect("]")
        return Op("list", *items)

    def name(self, token: Token, role: str) -> Node:
        if role == "name" and token.text in _BUILT_INS:
            return _BUILT_INS[token.text]
        try:
            self.named.add(node := self.resolve(token.word, role))
            return node
        except LookupError as error:
            if role == "name" and token.text.lower() in _CONSTANTS:
                return _CONSTANTS[token.text.lower()]
            hint = hints.for_name(self.text, token, self.time_unit) if role == "name" else ""
            raise self.error(f"the name '{token.text}' is unknown. {hint}" if hint else error.args[0], token) from None

    def function_name(self, function: Token) -> str:
        """Return the function that a word calls. Case does not count, except that LOG has base 10 in spreadsheets."""
        name = function_called(function.text)
        exact_only = name in ("tokens", "fired") or function.text == "LOG"
        if name == "if" or (function.text if exact_only else name) in self.signatures:
            return name
        try:
            is_value = self.name(function, "name") is not None
        except FormulaError:
            is_value = False
        hint = hints.for_function(function.text, SIGNATURES, is_value)
        raise self.error(f"there is no function '{function.text}'. {hint}", function)

    def call(self, function: Token) -> Node:
        name = self.function_name(function)
        if name in ("tokens", "fired"):
            if self.token.kind not in ("name", "string"):
                raise self.unexpected("a name, in quotes if it is not a plain word,")
            node = self.name(self.advance(), name)
            self.expect(")")
            return node
        positional, keywords = self.arguments()
        wanted = _IF if name == "if" else self.signatures[name]
        try:
            return calls.call(name, wanted, positional, keywords)
        except CallError as error:
            surplus = len(positional) > len(wanted) and name not in AGGREGATES
            hint = hints.for_commas(self.text, function.start, self.token.start) if surplus else ""
            raise self.error(f"{error} {hint}".rstrip(), function) from None

    def arguments(self) -> tuple[list[Node], dict[str, Node]]:
        """Parse the arguments of a call, and its closing bracket."""
        positional: list[Node] = []
        keywords: dict[str, Node] = {}
        while not self.accept(")"):
            if self.token.kind == "name" and self.following.symbol == "=":
                keyword = self.advance()
                if keyword.text.lower() in keywords:
                    raise self.error(f"'{keyword.text}' is given twice.", keyword)
                self.advance()
                keywords[keyword.text.lower()] = self.expression(_CONDITIONAL)
            elif keywords:
                hint = hints.for_commas(self.text, self.token.start, self.token.end)
                raise self.error(f"an argument without a keyword cannot follow one with a keyword. {hint}".rstrip())
            else:
                positional.append(self.expression(_CONDITIONAL))
            if not self.accept(",") and self.token.symbol != ")":
                raise self.unexpected("',' or ')'")
        return positional, keywords
