"""A difference that is 0 but for rounding counts as 0, so that `0.3*A - 0.1*A*A` is no negative rate at A = 3.

Binding writes that rule into the formulas, as a condition that every method can evaluate. A sum that changes between
firings keeps its form, since closed forms and bounds rest on it; the methods that integrate it allow for its residue.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any

import numpy as np

from ..expr.evaluate import Values, evaluate
from ..expr.tree import CLOCKS, ONE, ZERO, Draw, Node, Num, Op, Var, balanced, is_op

_RESIDUE = 2.0**-49  # of the sum of the terms' sizes: eight roundings
_LARGEST = 2000  # nodes: a larger formula is left as it is
_SIGNS = {"+": (1, 1), "-": (1, -1), "neg": (-1,)}
_PASSING = ("*", "/", "**", "sqrt", "min", "max", "abs", "list")  # A residue in an argument shows in the result.
_CROSSING = ("sin", "cos", "tan", "log", "log10", "log2")  # These are 0 at an argument that is not.

Definition = Callable[[Var], Node | None]  # the formula that a parameter always equals, if there is one


def settled(node: Node, definition: Definition, is_instant: bool = True) -> Node:
    """Return the formula with each residue as 0. It is an instant's if `t` and `age` stand still while it counts."""
    if node.size > _LARGEST or node.depth > 100 or not isinstance(node, Op):
        return node
    if node.name == "if":
        return node.with_args(node.args[0], *(settled(arg, definition, is_instant) for arg in node.args[1:]))
    if node.name in _SIGNS and not is_instant and node.variables & CLOCKS and (merged := _collected(node)):
        return settled(merged, definition, is_instant)
    if node.name not in (*_SIGNS, *_CROSSING) or node.random or (node.variables & CLOCKS and not is_instant):
        if isinstance(node, Draw) or node.name in (*_PASSING, *_SIGNS):
            return node.with_args(*(settled(arg, definition, is_instant) for arg in node.args))
        return node
    if _is_exact(node, definition):
        return node
    size = _size(node, definition)
    return Op("if", Op("<", Op("abs", node), Op("*", Num(_RESIDUE), size)), ZERO, node)


def without_residue(numbers: Any, node: Node, values: Values) -> Any:
    """Given the values of a rate in `t` or `age`, let those that are negative only by rounding be 0."""
    if node.size > _LARGEST or node.depth > 100 or not np.any(numbers < 0):
        return numbers
    return np.where(
        (numbers < 0) & (numbers > -8 * _RESIDUE * evaluate(_size(node, lambda _: None), values)), 0.0, numbers
    )


def _terms(node: Node, sign: int = 1) -> list[tuple[int, Node]]:
    if not (isinstance(node, Op) and node.name in _SIGNS):
        return [(sign, node)]
    return [term for own, arg in zip(_SIGNS[node.name], node.args, strict=True) for term in _terms(arg, sign * own)]


def _is_exact(node: Op, definition: Definition) -> bool:
    """Tell whether a formula can be near 0 only if it truly is."""

    def given(part: Node) -> Node:
        return (isinstance(part, Var) and definition(part)) or part

    def is_whole(part: Node) -> bool:
        if isinstance(part := given(part), Op):
            return part.name in (*_SIGNS, "*", "min", "max") and all(map(is_whole, part.args))
        return float(part.value).is_integer() if isinstance(part, Num) else part.kind in ("tokens", "fired")

    def may_be_negative(part: Node) -> bool:
        if isinstance(part := given(part), Op):
            return part.name in ("-", "neg", *_CROSSING) or any(map(may_be_negative, part.args))
        return isinstance(part, Num) and part.value < 0

    def is_plain(part: Node) -> bool:
        return is_whole(part) or isinstance(given(part), Num)

    if node.name in _CROSSING:
        return is_plain(node.args[0])
    terms = [term for _, term in _terms(node)]
    return (
        len(terms) == 1
        or not may_be_negative(node)
        or is_whole(node)
        or (len(terms) == 2 and all(map(is_plain, terms)))
    )


def _size(node: Node, definition: Definition) -> Node:
    """Return a formula for the size of the terms behind a value, to which its rounding error is proportional."""
    if isinstance(node, Num):
        return Num(abs(node.value))
    if isinstance(node, Var):
        formula = definition(node)
        return _size(formula, definition) if isinstance(formula, Op) and formula.size < 50 else Op("abs", node)
    if node.name == "if":
        return Op("if", node.args[0], *(_size(arg, definition) for arg in node.args[1:]))
    if node.name in _SIGNS:
        return balanced("+", [_size(term, definition) for _, term in _terms(node)])
    if node.name == "*":
        return Op("*", *(_size(arg, definition) for arg in node.args))
    if node.name == "/":
        return Op("/", _size(node.args[0], definition), Op("abs", node.args[1]))
    if is_op(node, "sin", "cos", "tan", "%"):
        return Op("+", Op("abs", node), _size(node.args[0], definition))
    return Op("+", Op("abs", node), ONE) if node.name in _CROSSING else Op("abs", node)


def _collected(node: Op) -> Node | None:
    """Join the terms of a sum that differ only in factors without a clock, if some of those may cancel."""
    groups: dict[Node, list[tuple[int, Node]]] = defaultdict(list)
    for sign, term in _terms(node):
        factor, shape = factored(term)
        groups[shape].append((sign, factor))
    if not any(len({sign for sign, _ in group}) > 1 and shape != ONE for shape, group in groups.items()):
        return None
    sums = {
        shape: balanced("+", [f if sign > 0 else Op("neg", f) for sign, f in group]) for shape, group in groups.items()
    }
    return balanced("+", [factor if shape == ONE else Op("*", factor, shape) for shape, factor in sums.items()])


def factored(node: Node) -> tuple[Node, Node]:
    """Split a product into the factors without `t` or `age`, and the others."""
    if not node.variables & CLOCKS:
        return node, ONE
    if isinstance(node, Op) and node.name == "if" and node.args[2] == ZERO and node.args[0].variables & CLOCKS:
        factor, shape = factored(node.args[1]) if node.depth < 100 else (ONE, node.args[1])
        return factor, Op("if", node.args[0], shape, ZERO)
    if not (isinstance(node, Op) and node.name in ("*", "/") and node.depth < 100):
        return ONE, node
    parts = zip(*map(factored, node.args), strict=True)
    factor, shape = (a if b == ONE else b if a == ONE and node.name == "*" else Op(node.name, a, b) for a, b in parts)
    return factor, shape
