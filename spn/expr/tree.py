"""Expression trees, with names already bound. Trees are immutable and hashable."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import NamedTuple, TypeAlias

# Instants closer than this, relative to their size, differ only by rounding and count as one.
SAME_INSTANT = 2.0**-46
INDEX_SLACK = 1e-9  # An index this near to a whole number is that number.

COMPARISONS = ("<", "<=", ">", ">=", "==", "!=")


@dataclass(frozen=True)
class Num:
    value: float

    depth = 1
    size = 1
    random = False

    @property
    def variables(self) -> frozenset["Var"]:
        return frozenset()


class Var(NamedTuple):
    """`kind` is tokens, fired or parameter (with a position in the model's list), or t, age or deadlock."""

    kind: str
    position: int = 0

    @property
    def depth(self) -> int:
        return 1

    @property
    def size(self) -> int:
        return 1

    @property
    def random(self) -> bool:
        return False

    @property
    def variables(self) -> frozenset["Var"]:
        return frozenset([self])


class Op:
    """An operator, function or distribution, with its arguments in the order of its signature.

    Operators: + - * / // % ** neg, the comparisons, and, or, not, if (condition, then, else), list, and
    entry (list, index).
    """

    __slots__ = ("_hash", "args", "depth", "name", "random", "size", "variables")

    def __init__(self, name: str, *args: "Node") -> None:
        self.name = name
        self.args = args
        self.depth: int = 1 + max((arg.depth for arg in args), default=0)
        self.size: int = 1 + sum(arg.size for arg in args)
        self.random: bool = isinstance(self, Draw) or any(arg.random for arg in args)
        self.variables: frozenset[Var] = frozenset().union(*(arg.variables for arg in args))
        if name == "every":
            self.variables |= {TIME}
        self._hash = hash((name, args))

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Op) and self.name == other.name and self.args == other.args

    def __reduce__(self) -> tuple[type, tuple[object, ...]]:
        return type(self), (self.name, *self.args)

    def __repr__(self) -> str:
        return f"{self.name}({', '.join(map(repr, self.args))})"

    def with_args(self, *args: "Node") -> "Op":
        return type(self)(self.name, *args)


class Draw(Op):
    """A random draw from the distribution `name`."""

    __slots__ = ()


Node: TypeAlias = Num | Var | Op

ZERO, ONE, INFINITY = Num(0.0), Num(1.0), Num(float("inf"))
TIME, AGE, DEADLOCK = Var("t"), Var("age"), Var("deadlock")
CLOCKS = frozenset([TIME, AGE])


def is_op(node: Node, *names: str) -> bool:
    return isinstance(node, Op) and node.name in names


def is_condition(node: Node) -> bool:
    """Tell whether a formula's operator gives only 1 and 0."""
    return is_op(node, *COMPARISONS, "and", "or", "not")


def positions(kind: str, *nodes: Node) -> set[int]:
    """Return the positions of the parameters, places ("tokens") or transitions ("fired") that these formulas name."""
    return {variable.position for node in nodes for variable in node.variables if variable.kind == kind}


def walk(node: Node) -> Iterator[Node]:
    """Yield the node and everything under it."""
    stack = [node]
    while stack:
        yield (top := stack.pop())
        if isinstance(top, Op):
            stack.extend(reversed(top.args))


def rewrite(node: Node, change: Callable[[Node], Node | None]) -> Node:
    """Replace, from the top down, each subtree for which `change` gives a node."""
    if (changed := change(node)) is not None:
        return changed
    if isinstance(node, Op):
        return node.with_args(*[rewrite(arg, change) for arg in node.args])
    return node


def balanced(name: str, terms: list[Node]) -> Node:
    """Join the terms by an associative operator, in a tree of logarithmic depth."""
    if len(terms) == 1:
        return terms[0]
    half = (len(terms) + 1) // 2
    return Op(name, balanced(name, terms[:half]), balanced(name, terms[half:]))
