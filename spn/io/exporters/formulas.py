"""Write expression trees as PIPE's or GreatSPN's formulas."""

import math
from collections.abc import Mapping, Sequence
from typing import NamedTuple

from ...expr.parser import MAX_DEPTH, MAX_LENGTH
from ...expr.tree import COMPARISONS, ZERO, Node, Num, Op, Var, is_op
from ..xml_writing import decimal

_LEVELS = {"+": 1, "-": 1, "*": 2, "/": 2}
_BRACKETED = 3
_KEEP_WHOLE = ("+", "-", "*", "neg", "min", "max", "abs")
_LARGEST_INTEGER = 2**31 - 1
_LOGIC = (*COMPARISONS, "and", "or", "not")


class Inexpressible(ValueError):
    """The message says what the target's formulas lack."""


class Syntax(NamedTuple):
    marking: str  # a place's tokens
    functions: Mapping[str, str]  # our name -> the pattern of a call
    typed: bool  # integers and reals are different types, and there are conditions


class FormulaWriter:
    def __init__(self, syntax: Syntax, places: Sequence[str], constants: Mapping[int, tuple[str, bool]]) -> None:
        """`constants` has, by position, the name of each parameter and whether it is an integer."""
        self.syntax, self.places, self.constants = syntax, places, constants

    def real(self, node: Node) -> str:
        _check_size(node)
        if isinstance(node, Num):
            if not math.isfinite(node.value):
                raise Inexpressible("infinity")
            too_large = self.syntax.typed and node.value.is_integer() and not self._is_whole(node)
            digits = decimal(abs(node.value)) + ".0" * too_large
            return digits if node.value >= 0 else f"(0 - {digits})"
        if isinstance(node, Var):
            if node.kind not in ("tokens", "parameter"):
                raise Inexpressible("counts of firings" if node.kind == "fired" else f"'{node.kind}'")
            if node.kind == "parameter":
                return self.constants[node.position][0]
            return self.syntax.marking.format(self.places[node.position])
        return self._operation(node)

    def integer(self, node: Node) -> str:
        """Write a formula whose value is whole."""
        text = self.real(node)
        return f"Round[{text}]" if self.syntax.typed and not self._is_whole(node) else text

    def condition(self, node: Node) -> str:
        if not self.syntax.typed:
            raise Inexpressible("conditions")
        _check_size(node)
        if not (isinstance(node, Op) and node.name in _LOGIC):
            return f"{self.real(node)} != 0"
        if node.name in COMPARISONS:
            return f" {node.name} ".join(map(self.real, node.args))
        parts = [f"({self.condition(arg)})" for arg in node.args]
        return f"!{parts[0]}" if node.name == "not" else {"and": " && ", "or": " || "}[node.name].join(parts)

    def _operation(self, node: Op) -> str:
        name, args = node.name, node.args
        if (plainer := _plainer(node)) is not None:
            return self.real(plainer)
        if name in _LOGIC:
            return f"If[{self.condition(node)}, 1, 0]"
        if name == "if":
            return f"If[{self.condition(args[0])}, {self.real(args[1])}, {self.real(args[2])}]"
        if name in _LEVELS:
            levels = _LEVELS[name], _LEVELS[name] + 1
            if self.syntax.typed and (isinstance(args[1], Op) or self._is_whole(args[1])):
                # GreatSPN's editor joins neighbouring integers first: it reads 2 * #A + 1 as 2 * (#A + 1).
                associates = name in "+*" and is_op(args[0], name)
                levels = levels[0] if associates else _BRACKETED, _BRACKETED
            left, right = map(self._operand, args, levels)
            return f"{left} {name} {self._as_real(args[1], right) if name == '/' else right}"
        if name not in self.syntax.functions:
            raise Inexpressible({"**": "powers", "entry": "lists"}.get(name, f"{name}()"))
        if name == "**":
            base = self._as_real(args[0], self._operand(args[0], _BRACKETED))
            return self.syntax.functions[name].format(base, self.real(args[1]))
        return self.syntax.functions[name].format(*map(self.real, args))

    def _as_real(self, node: Node, operand: str) -> str:
        """Keep a quotient or a power from being rounded."""
        if not self.syntax.typed or not self._is_whole(node):
            return operand
        return f"{operand}.0" if operand.isdigit() else f"(1.0 * {operand})"

    def _operand(self, node: Node, level: int) -> str:
        while isinstance(node, Op) and (plainer := _plainer(node)) is not None:
            node = plainer
        text = self.real(node)
        return f"({text})" if isinstance(node, Op) and _LEVELS.get(node.name, level) < level else text

    def _is_whole(self, node: Node) -> bool:
        if isinstance(node, Num):
            return node.value.is_integer() and abs(node.value) <= _LARGEST_INTEGER
        if isinstance(node, Var):
            return node.kind != "parameter" or self.constants[node.position][1]
        if (plainer := _plainer(node)) is not None:
            return self._is_whole(plainer)
        if node.name in ("if", *_KEEP_WHOLE):
            return all(map(self._is_whole, node.args[node.name == "if" :]))
        return is_op(node, "floor", "ceil", *_LOGIC)


def _check_size(node: Node) -> None:
    """Named conditions are written out at each use, since the targets have none."""
    if node.size > MAX_LENGTH // 100 or node.depth > MAX_DEPTH:
        raise Inexpressible("so many terms")


def _plainer(node: Op) -> Node | None:
    """Return the same value in operators that the targets have, or None if they have this one."""
    if node.name == "neg":
        return Op("-", ZERO, node.args[0])
    if node.name == "//":
        return Op("floor", Op("/", *node.args))
    if node.name == "%":
        if node.size > 200:  # its operands are written twice
            raise Inexpressible("so long a remainder")
        return Op("-", node.args[0], Op("*", node.args[1], Op("//", *node.args)))
    return None
