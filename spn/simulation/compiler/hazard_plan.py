"""Prepares the formulas of `t` and `age` that the kernel integrates, and picks the quickest exact way for each."""

import math
from collections import Counter
from functools import lru_cache
from typing import Any

from ...expr.tree import (
    AGE,
    CLOCKS,
    ONE,
    TIME,
    ZERO,
    Node,
    Num,
    Op,
    Var,
    balanced,
    bottom_up,
    is_op,
    is_timed,
    linear,
    rewrite,
)
from ..runtime.abi import INTERVAL_OPERATIONS, MAX_KEYS, Formula
from .formulas import NAN, Formulas
from .hazard_forms import X, closed_pieces

_OPCODES = {name: i for i, name in enumerate(INTERVAL_OPERATIONS)}
_STAIRS = ("%", "//", "floor", "ceil", "round", "step")


class HazardPlan:
    def __init__(self, formulas: Formulas) -> None:
        self.formulas = formulas
        self.rows: list[dict[str, Any]] = []
        self.longest_program = 0
        self._hazards: dict[tuple[Node, Node | None], int] = {}
        self._trees: dict[Node, int] = {}

    def add_hazard(self, rate: Node) -> tuple[Formula, int]:
        """Return the formula of the rate's scale (or 0) and the curve of its shape. The whole rate follows that."""
        scale, shape = self._factor(rate)
        if scale == ONE or (self.formulas.inputs(shape) and not self._keys(shape)):
            scale, shape = ONE, rate
        key = shape, None if scale == ONE else rate
        if key not in self._hazards:
            self._hazards[key] = self._add(shape, **self._method(shape))
            if scale != ONE:
                self._add(rate)
        return (0 if scale == ONE else self.formulas.add(scale)), self._hazards[key]

    def add_measure(self, formula: Node) -> int:
        return self._add(formula, signed=1)

    def _add(self, node: Node, **fields: int) -> int:
        program = self._interval_program(self._plain(node))
        self.longest_program = max(self.longest_program, len(program))
        formula = self.formulas.add(of_x(node))
        row = {"formula": formula, "bounds": len(self.formulas.code), "max_integral": math.inf}
        self.formulas.code += [*program, _OPCODES["end"]]
        self.rows.append(row | {"by_age": AGE in node.variables, "uses_time": TIME in node.variables} | fields)
        return len(self.rows) - 1

    def _keys(self, shape: Node) -> list[int]:
        """Return the places whose tokens pick a table of this shape; none if tables would not pay."""
        inputs = sorted(self.formulas.inputs(shape))
        counts_only = all(slot < self.formulas.counted for slot in inputs)
        return inputs if counts_only and len(inputs) <= MAX_KEYS and TIME not in shape.variables else []

    def _method(self, shape: Node) -> dict[str, int]:
        fixed = not self.formulas.inputs(shape) and not shape.variables >= CLOCKS
        many_pieces = any(is_op(node, *_STAIRS) and is_timed(node) for node in bottom_up(shape, is_timed))
        pieces = None if fixed and many_pieces else closed_pieces(of_x(shape))
        if pieces is not None:
            return {"pieces": self.formulas.add(pieces), "fixed": fixed}
        keys, code = self._keys(shape), self.formulas.code
        code += keys
        return {"tabulated": fixed or bool(keys), "first_key": len(code) - len(keys), "last_key": len(code)}

    @linear
    def _factor(self, node: Node) -> tuple[Node, Node]:
        """Split a rate into a scale that holds no clock, and a shape with as few other variables as possible."""
        if not is_timed(node):
            return (ONE, node) if self.formulas.model.is_fixed(node) else (node, ONE)
        if isinstance(node, Op) and node.name in ("*", "/"):
            (a, left), (b, right) = self._factor(node.args[0]), self._factor(node.args[1])
            return (a if b == ONE else Op(node.name, a, b)), (left if right == ONE else Op(node.name, left, right))
        if isinstance(node, Op) and node.name == "if" and ZERO in node.args[1:]:
            scale, shape = self._factor(node.args[1] if node.args[2] == ZERO else node.args[2])
            return scale, Op("if", node.args[0], *((shape, ZERO) if node.args[2] == ZERO else (ZERO, shape)))
        return ONE, node

    def _is_table(self, node: Op) -> bool:
        return node.name in ("interp", "step") and all(map(self.formulas.model.is_fixed, node.args[1:]))

    @linear
    def _plain(self, node: Node) -> Node:
        """Rewrite whatever depends on a clock in the operations that interval programs have."""
        if not (isinstance(node, Op) and is_timed(node)):
            return node
        plainer = None if self._is_table(node) else _plainer(node)
        return node.with_args(*map(self._plain, node.args)) if plainer is None else self._plain(plainer)

    def _interval_program(self, root: Node) -> list[int]:
        """Write a formula in postfix order. A part that is used again is kept, and then recalled."""
        timed = [node for node in bottom_up(root, is_timed) if isinstance(node, Op) and is_timed(node)]
        uses = Counter[Node](arg for node in timed for arg in node.args if isinstance(arg, Op))
        kept: dict[Node, int] = {}
        program, pending = [], [(root, False)]
        while pending:
            node, is_ready = pending.pop()
            if node in kept:
                program += [_OPCODES["recall"], kept[node]]
            elif isinstance(node, Op) and is_timed(node) and not is_ready:
                operands = node.args[:1] if self._is_table(node) else node.args
                pending += [(node, True), *((arg, False) for arg in reversed(operands))]
            else:
                program += self._instruction(node)
                program += [_OPCODES["keep"], kept.setdefault(node, len(kept))] if uses[node] > 1 else []
        return program

    def _instruction(self, node: Node) -> list[int]:
        if not is_timed(node):
            return [_OPCODES["formula"], self.formulas.add(node)]
        if not isinstance(node, Op):
            return [_OPCODES["x" if node == AGE else "t"]]
        if not self._is_table(node):
            return [_OPCODES[node.name]]
        _, xs, ys = node.args
        assert isinstance(xs, Op) and isinstance(ys, Op)
        heights = self.formulas.store(ys) if node.name == "interp" else self._segment_tree(ys)
        return [_OPCODES[node.name], self.formulas.store(xs), heights, len(xs.args)]

    def _segment_tree(self, ys: Op) -> int:
        """Store the least and the greatest of each node's ys side by side, and return the slot of node 0."""
        if ys not in self._trees:
            leaves = [(-math.inf, math.inf) if math.isnan(y) else (y, y) for y in map(self.formulas.number, ys.args)]
            nodes = leaves * 2
            for i in range(len(leaves) - 1, 0, -1):
                nodes[i] = min(nodes[2 * i][0], nodes[2 * i + 1][0]), max(nodes[2 * i][1], nodes[2 * i + 1][1])
            self._trees[ys] = len(self.formulas.values)
            self.formulas.values += [extreme for node in nodes for extreme in node]
        return self._trees[ys]


def of_x(node: Node) -> Node:
    """Rewrite the formula as a function of x, which is the age if it names that, and else the time."""
    clocks: dict[Node, Node] = {AGE: X, TIME: Op("+", X, Var("origin")) if AGE in node.variables else X}
    return rewrite(node, lambda inner: clocks.get(inner) if is_timed(inner) else inner)


def _plainer(node: Op) -> Node | None:
    """Rewrite an operation in those that interval programs have."""
    name, args = node.name, node.args
    if name in (">", ">="):
        return Op(name.replace(">", "<"), args[1], args[0])
    if name == "!=":
        return Op("not", Op("==", *args))
    if name == "//":
        return Op("floor", Op("/", *args))
    if name in ("and", "or"):
        rest = Op("not", Op("not", args[1]))
        return Op("if", args[0], rest, ZERO) if name == "and" else Op("if", args[0], ONE, rest)
    if name == "interp":
        at, xs, ys = args
        assert isinstance(xs, Op) and isinstance(ys, Op)
        return balanced("+", [ys.args[0], *(_ramp(at, xs.args[i:], ys.args[i:]) for i in range(len(xs.args) - 1))])
    if name == "entry":
        return Op("step", args[1], *_as_steps(args[0]))
    if name == "step":
        at, xs, ys = args
        assert isinstance(xs, Op) and isinstance(ys, Op)
        return _search(at, xs.args, ys.args)
    return None


@lru_cache(maxsize=16)
def _as_steps(items: Op) -> tuple[Op, Op]:
    """Return the xs and ys of a step table over a list's index, which is not a number out of range."""
    edges = [Num(-math.inf), *(Num(i - 0.5) for i in range(len(items.args) + 1))]
    return Op("list", *edges), Op("list", NAN, *items.args, NAN)


def _search(at: Node, xs: tuple[Node, ...], ys: tuple[Node, ...]) -> Node:
    """Write a step table whose entries are not all fixed as a tree of choices."""
    if (half := len(xs) // 2) == 0:
        return ys[0]
    return Op("if", Op("<", at, xs[half]), _search(at, xs[:half], ys[:half]), _search(at, xs[half:], ys[half:]))


def _ramp(at: Node, xs: tuple[Node, ...], ys: tuple[Node, ...]) -> Node:
    share = Op("if", Op("<", at, xs[1]), Op("/", Op("-", at, xs[0]), Op("-", xs[1], xs[0])), ONE)
    return Op("if", Op("<", at, xs[0]), ZERO, Op("*", Op("-", ys[1], ys[0]), share))
