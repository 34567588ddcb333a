"""Lays out a model's formulas for the kernel: each becomes a template and the slots that it reads.

Whatever is the same in every run is worked out here, once, and stored as a constant among the slots.
"""

import math
from collections.abc import Hashable
from itertools import pairwise
from typing import NamedTuple

from ..._util.heartbeat import beat
from ...expr.distributions import DISTRIBUTIONS
from ...expr.evaluate import Values, evaluate, table_formula
from ...expr.tree import (
    ONE,
    SAME_INSTANT,
    SMALL,
    TIME,
    ZERO,
    Draw,
    Node,
    Num,
    Op,
    Var,
    balanced,
    is_op,
    linear,
    rewrite,
)
from ...model import Model
from ..runtime.abi import Formula, Term
from ..runtime.loader import Kernel
from .codegen import compile_templates

NAN = Num(math.nan)
_KERNEL_ONLY = ("whole", "nonnegative", "piece", "list")  # operators that `Model.number` does not evaluate


class _Layout(NamedTuple):
    """This is how one formula was laid out. Another of its shape has the same template if it makes the same choices."""

    template: Node
    operands: list[int]
    named: list[int]  # the positions of its parameters
    varying: dict[int, Node]  # the operands that rest on them
    choices: list[tuple[Node, str]]  # the conditions and exponents by which it was simplified


def _shape(node: Node, named: dict[int, int]) -> Hashable:
    """Describe a small formula but for which parameters it names. They are added to `named`."""
    if isinstance(node, Op):
        return node.name, *[_shape(arg, named) for arg in node.args]
    return named.setdefault(node.position, len(named)) if isinstance(node, Var) else node


def _choice(number: float) -> str:
    """Return all that `Formulas._simplified` asks of a number."""
    return str(float(number)) if number in (0, 0.5, 2) or math.isnan(number) else ""


class Formulas:
    def __init__(self, model: Model) -> None:
        self.model = model
        places, transitions = len(model.places), len(model.transitions)
        self._first_slot = {"tokens": 0, "fired": places, "parameter": places + transitions, "derived": 0}
        self.counted = places + transitions  # the slots with statistics
        self.values: list[float] = [0.0] * self.counted + list(model.values)
        self.code: list[int] = [0]
        self._constants: dict[str, int] = {}
        self._numbers: dict[Node, float] = {}
        self._stored: dict[Node, int] = {}
        self._added: dict[Node, Formula] = {}
        self._layouts: dict[Hashable, _Layout] = {}
        self._entries: dict[Node, list[Formula]] = {}

    def slot(self, variable: Var) -> int:
        return self._first_slot[variable.kind] + variable.position

    def inputs(self, node: Node | None) -> set[int]:
        """Return the slots that a formula reads and that are not the same throughout."""
        variables = () if node is None else node.variables
        return {self.slot(v) for v in variables if v.kind in self._first_slot and not self.model.is_fixed_variable(v)}

    def number(self, node: Node) -> float:
        if isinstance(node, Num):
            return node.value
        if node not in self._numbers:
            self._numbers[node] = self.model.number(node)
        return self._numbers[node]

    def constant(self, value: float) -> int:
        """Return the slot that holds a number."""
        key = float(value).hex()
        if key not in self._constants:
            self._constants[key] = len(self.values)
            self.values.append(value)
        return self._constants[key]

    def store(self, items: Op) -> int:
        """Return the first of the slots that hold a list of fixed numbers."""
        if items not in self._stored:
            self._stored[items] = len(self.values)
            self.values += map(self.number, items.args)
        return self._stored[items]

    def add(self, node: Node) -> Formula:
        if node not in self._added:
            beat()
            template, operands = self._laid_out(node)
            self._added[node] = len(self.code)
            self._entries.setdefault(template, []).append(len(self.code))
            self.code += [0, *operands]
        return self._added[node]

    def term(self, node: Node) -> Term:
        """Add a formula, unless it is a constant, which needs no call."""
        return ~self.constant(self.number(node)) if self.is_constant(node) else self.add(node)

    def link(self, kernel: Kernel) -> None:
        """Compile the templates, and write their addresses into `code`."""
        for template, address in compile_templates(self._entries, kernel).items():
            for entry in self._entries[template]:
                self.code[entry] = address

    def is_constant(self, node: Node) -> bool:
        if not isinstance(node, Op):
            return isinstance(node, Num) or self.model.is_fixed_variable(node)
        return self.model.is_fixed(node) and not _has_kernel_only(node)

    def _laid_out(self, node: Node) -> tuple[Node, list[int]]:
        """Return a template and its operands. The delays of copies, which differ only in numbers, share the work."""
        named: dict[int, int] = {}
        is_plain = node.size <= SMALL and node.kinds == {"draw", "parameter"}
        shape = _shape(node, named) if is_plain and all(map(self.model.is_fixed_variable, node.variables)) else None
        if known := self._layouts.get(shape):
            values = Values({own: self.model.values[other] for own, other in zip(known.named, named, strict=True)})
            if all(_choice(evaluate(part, values)) == choice for part, choice in known.choices):
                numbers = {i: self.constant(float(evaluate(part, values))) for i, part in known.varying.items()}
                return known.template, [numbers.get(i, operand) for i, operand in enumerate(known.operands)]
        operands, seen = list[int](), dict[Node, Node]()
        template = self._template(_expand(node), operands, seen)
        if shape and not any(is_op(part, "list") for part in seen):
            fixed = {part: to for part, to in seen.items() if self.is_constant(part)}
            varying = {to.position: part for part, to in fixed.items() if part.variables and isinstance(to, Var)}
            forks = (part for part in seen if isinstance(part, Op) and part.name in ("if", "**") and part not in fixed)
            deciding = (fork.args[fork.name == "**"] for fork in forks)
            choices = [
                (part, _choice(self.number(part))) for part in deciding if part.variables and self.is_constant(part)
            ]
            self._layouts[shape] = _Layout(template, operands, list(named), varying, choices)
        return template, operands

    @linear
    def _template(self, node: Node, operands: list[int], seen: dict[Node, Node]) -> Node:
        def operand(word: int) -> Var:
            operands.append(word)
            return Var("operand", len(operands) - 1)

        if node in seen:
            return seen[node]
        if self.is_constant(node):
            seen[node] = operand(self.constant(self.number(node)))
        elif not isinstance(node, Op):
            assert isinstance(node, Var)
            seen[node] = operand(self.slot(node)) if node.kind in self._first_slot else node
        elif node.name == "list" and self.model.is_fixed(node):
            seen[node] = Op("stored", operand(self.store(node)), operand(len(node.args)))
        elif (simpler := self._simplified(node)) is not None:
            seen[node] = self._template(simpler, operands, seen)
        else:
            seen[node] = node.with_args(*[self._template(arg, operands, seen) for arg in node.args])
        return seen[node]

    def _simplified(self, node: Op) -> Node | None:
        if node.name == "if" and self.is_constant(node.args[0]):
            condition = self.number(node.args[0])
            return NAN if math.isnan(condition) else node.args[1 if condition else 2]
        if node.name == "**" and self.is_constant(node.args[1]):
            name = {2.0: "square", 0.5: "sqrt"}.get(self.number(node.args[1]))
            return Op(name, node.args[0]) if name else None
        return None


@linear
def _has_kernel_only(node: Node) -> bool:
    if not isinstance(node, Op) or node.name in ("interp", "step", "entry"):
        return False
    return node.name in _KERNEL_ONLY or any(map(_has_kernel_only, node.args))


_PERIOD, _FIRST = Var("parameter", 0), Var("parameter", 1)
_PASSED = Op("floor", Op("/", Op("-", Op("*", TIME, Num(1 + SAME_INSTANT)), _FIRST), _PERIOD))
_NEXT = Op("+", _FIRST, Op("*", Op("max", ZERO, Op("+", _PASSED, ONE)), _PERIOD))
_EVERY = Op("if", Op(">", _PERIOD, ZERO), Op("-", _NEXT, TIME), NAN)


@linear
def _expand(node: Node) -> Node:
    """Write distributions and calendars in terms of primitive draws. Impossible arguments give not-a-number."""
    if not isinstance(node, Op) or node.size == 1:
        return node
    args = [_expand(arg) for arg in node.args]
    if node.name == "every":
        return _substitute(_EVERY, args)
    if isinstance(node, Draw) and DISTRIBUTIONS[node.name].sample:
        return _substitute(Op("if", table_formula(node.name, "valid"), table_formula(node.name, "sample"), NAN), args)
    if node.name in ("interp", "step") and isinstance(xs := args[1], Op) and xs.size > 1 and xs.kinds != {"draw"}:
        doubts: list[Node] = [Op("<=", a, b) for a, b in pairwise(xs.args) if not type(a) is type(b) is Num]
        return Op("if", balanced("and", doubts), node.with_args(*args), NAN) if doubts else node.with_args(*args)
    return node.with_args(*args)


def _substitute(body: Node, args: list[Node]) -> Node:
    once = any(arg.random or is_op(arg, "let") for arg in args)
    given: list[Node] = [Var("argument", i) for i in range(len(args))] if once else args
    filled = rewrite(body, lambda n: given[n.position] if isinstance(n, Var) and n.kind == "parameter" else None)
    return Op("let", filled, *args) if once else filled
