"""A formula over several parts, as a graph of gates. Its leaves are the largest formulas that lie within one part."""

from collections import defaultdict
from collections.abc import Callable, Container, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...expr.evaluate import Values, evaluate
from ...expr.interval import Bounds, enclose
from ...expr.tree import COMPARISONS, Node, Op, Var, balanced, is_op
from ...results import Floats
from ..rewriting import ASSOCIATIVE, count_uses, joined_terms

RISES, FALLS = 1, 2  # A trend is the set of the ways in which a value may change, as bits.

Source = Callable[[Node], Hashable | None]  # the part in which a formula lies, if any; a constant has none


@dataclass(eq=False)
class Gate:
    """A leaf has a `source` and is its `formula`. Any other gate joins its arguments by an associative `operator`, or
    else by its `formula`, in which they are the parameters. A list stands for the joint values of its entries.
    """

    args: Sequence["Gate"] = ()
    operator: str = ""
    formula: Any = None
    source: Hashable | None = None
    kept: Node | None = None  # the formula that it stands for, if that was asked for

    @property
    def under(self) -> Sequence[Any]:
        return self.args or [self.source]

    def of(self, columns: Floats) -> Floats:
        """Apply the formula to [case, argument]. The result has one column, unless it is a list."""
        if is_op(self.formula, "list"):
            return columns
        return np.broadcast_to(evaluate(self.formula, Values(columns.T)), len(columns))[:, None] + 0.0


def gates_of(root: Node, source: Source, kept: Container[Node] = ()) -> list[Gate]:
    """Return the gates of a formula, each after its arguments. A formula within it that is `kept` has its own."""
    uses = count_uses([root], lambda node: source(node) is None)
    gates: dict[Node, Gate] = {}
    found: list[Gate] = []
    pending: list[tuple[Node, Any]] = [(root, None)]
    while pending:
        node, plan = pending.pop()
        if node in gates:
            continue
        if plan is not None:
            operator, args, formula = plan
            found.append(Gate([gates[arg] for arg in args], operator, formula, kept=node if node in kept else None))
        elif (own := source(node)) is not None:
            found.append(Gate(formula=node, source=own))
        else:
            assert isinstance(node, Op)
            plan = _plan(node, source, lambda inner: uses[inner] <= 1 and source(inner) is None and inner not in kept)
            pending += [(node, plan), *((arg, None) for arg in reversed(plan[1]))]
            continue
        gates[node] = found[-1]
    return found


def _plan(node: Op, source: Source, is_inner: Callable[[Node], bool]) -> tuple[str, list[Node], Node | None]:
    """Return the operator, the arguments and the formula of a gate. The terms of one part become one leaf."""
    name, terms = joined_terms(node, is_inner)
    if name in ASSOCIATIVE:
        constants, groups = list[Node](), defaultdict[Hashable, list[Node]](list)
        for i, term in enumerate(terms):
            (groups[(i,) if (own := source(term)) is None else own] if term.kinds else constants).append(term)
        terms = [balanced(name, group) for group in groups.values()]
        if not constants and len(terms) > 1:
            return name, terms, None
        inner = balanced(name, terms)
        return "", [inner], balanced(name, [Var("parameter", 0), *([balanced(name, constants)] if constants else [])])
    args: dict[Node, Node] = {}

    def slot(arg: Node) -> Node:
        if isinstance(arg, Op) and arg.name == "list" and arg.kinds:
            return Op("list", *map(slot, arg.args))
        return args.setdefault(arg, Var("parameter", len(args))) if arg.kinds else arg

    formula = node.with_args(*map(slot, terms))
    return "", list(args), formula


def leaves_by_source(gates: list[Gate]) -> dict[Any, list[Gate]]:
    found = defaultdict(list)
    for gate in gates:
        if not gate.args:
            found[gate.source].append(gate)
    return found


def modules(gates: list[Gate]) -> set[Gate]:
    """Return the gates that share nothing under them with the rest of the formula.

    This takes linear time (Dutuit and Rauzy 1996, IEEE Transactions on Reliability 45).
    """
    first: dict[Any, int] = {}
    last: dict[Any, int] = {}
    left: dict[Any, int] = {}
    for date, (item, is_leaving) in enumerate(_tour(gates[-1])):
        first.setdefault(item, date)
        last[item] = date
        if is_leaving:
            left[item] = date
    earliest, latest = dict(first), dict(last)  # of the visits to each item, and to all under it
    found = set()
    for gate in gates:
        under = gate.under
        low, high = min(earliest[each] for each in under), max(latest[each] for each in under)
        if first[gate] < low and high < left[gate]:
            found.add(gate)
        earliest[gate], latest[gate] = min(low, first[gate]), max(high, last[gate])
    return found


def _tour(root: Gate) -> Iterator[tuple[Any, bool]]:
    """Yield each visit of a depth-first search, and whether it is the one that leaves a gate."""
    pending: list[tuple[Any, bool]] = [(root, False)]
    seen = set()
    while pending:
        yield (visit := pending.pop())
        if isinstance(gate := visit[0], Gate) and gate not in seen:
            seen.add(gate)
            pending += [(gate, True), *((each, False) for each in reversed(gate.under))]


def ranges(gates: list[Gate], leaves: Mapping[Gate, Floats]) -> dict[Gate, Bounds]:
    """Enclose the values of each gate, given those of the leaves."""
    found: dict[Gate, Bounds] = {}
    for gate in gates:
        if not gate.args:
            found[gate] = Bounds(leaves[gate].min(), leaves[gate].max())
        elif gate.operator in ("and", "or"):
            found[gate] = Bounds(0.0, 1.0)
        elif is_op(gate.formula, "list"):
            found[gate] = Bounds(-np.inf, np.inf)
        else:
            formula = gate.formula or balanced(gate.operator, [Var("parameter", i) for i in range(len(gate.args))])
            found[gate] = enclose(formula, Values([found[arg] for arg in gate.args]))
    return found


def directions(gates: list[Gate], leaves: Mapping[Gate, Floats]) -> dict[Gate, int]:
    """Return the ways in which a formula may change when each of its gates rises, given the values of the leaves."""
    bounds, found = ranges(gates, leaves), defaultdict(int, {gates[-1]: RISES})
    for gate in (each for each in reversed(gates) if each.args):
        for arg, sign in _signs(gate, bounds):
            found[arg] |= found[gate] if sign > 0 else opposite(found[gate]) if sign < 0 else RISES | FALLS
    return found


def opposite(trend: int) -> int:
    return (0, FALLS, RISES, RISES | FALLS)[trend]


def _signs(gate: Gate, bounds: Mapping[Gate, Bounds]) -> list[tuple[Gate, float]]:
    """Tell for each argument whether the gate grows with it (1), falls with it (-1), or may do either (0)."""
    if gate.operator:
        is_plain = gate.operator in ("+", "min", "max") or all(bounds[arg].low >= 0 for arg in gate.args)
        return [(arg, is_plain) for arg in gate.args]
    formula, values = gate.formula, Values([bounds[arg] for arg in gate.args])
    if not isinstance(formula, Op):
        return [(gate.args[0], 1)]
    if any(isinstance(arg, Op) and arg.kinds for arg in formula.args):
        return [(arg, 0) for arg in gate.args]
    name, ends = formula.name, [enclose(arg, values) for arg in formula.args if not is_op(arg, "list")]
    signs = {"+": (1, 1), "min": (1, 1), "max": (1, 1), "neg": (-1,), "floor": (1,), "ceil": (1,)}.get(name, (0,) * 3)
    if name in COMPARISONS:
        a, b = ends
        side = 1 if a.low >= b.high else -1 if a.high <= b.low else 0  # of an equality that holds only at an end
        sign = {"<": -1, ">": 1, "=": -side, "!": side}[name[0]]
        signs = sign, -sign
    elif name in ("not", "and", "or") and all(end.low >= 0 for end in ends):
        signs = (-1,) if name == "not" else (1, 1)
    elif name in ("*", "/") and ends[1].low == ends[1].high:
        signs = int(np.sign(ends[1].low)), 0
    elif name == "if" and ends[0].low >= 0:
        signs = (1 if ends[1].low >= ends[2].high else -1 if ends[1].high <= ends[2].low else 0), 1, 1
    return [(gate.args[arg.position], s) for arg, s in zip(formula.args, signs, strict=False) if isinstance(arg, Var)]
