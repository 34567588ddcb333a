"""The incidence matrix: what each firing does to the marking."""

from collections import Counter, defaultdict
from dataclasses import dataclass

from ..expr.tree import Node, Num, Op, Var, is_op, linear
from ..model import WHOLE_SLACK, BoundTransition, Model

Vector = dict[int, int]  # sparse


@dataclass(frozen=True)
class Effect:
    """A firing adds `constant`, and each vector in `varying` times the value that its formula has just then."""

    constant: Vector
    varying: dict[Node, Vector]


def effects(model: Model) -> list[Effect]:
    return [_effect(model, transition) for transition in model.transitions]


def _effect(model: Model, transition: BoundTransition) -> Effect:
    parts: dict[Node | None, Vector] = defaultdict(lambda: defaultdict(int))
    for arc in transition.arcs:
        taken = Var("tokens", arc.place) if arc.reset else arc.consume
        for weight, sign in ((taken, -1), (arc.produce, 1)):
            if weight is not None:
                for formula, factor in _terms(model, weight, sign).items():
                    parts[formula][arc.place] += factor
    vectors = {formula: {place: n for place, n in vector.items() if n} for formula, vector in parts.items()}
    varying = {formula: vector for formula, vector in vectors.items() if formula is not None and vector}
    return Effect(vectors.get(None, {}), varying)


@linear
def _terms(model: Model, node: Node, factor: int) -> dict[Node | None, int]:
    """Write `factor * node` as a sum of whole multiples of formulas; None stands for the formula 1."""
    if (number := _whole(model, node)) is not None:
        return {None: factor * number}
    if isinstance(node, Op) and is_op(node, "+", "-"):
        sign = 1 if node.name == "+" else -1
        total = Counter(_terms(model, node.args[0], factor))
        total.update(_terms(model, node.args[1], factor * sign))
        return total
    if isinstance(node, Op) and node.name == "*":
        for one, other in (node.args, node.args[::-1]):
            if (number := _whole(model, one)) is not None:
                return _terms(model, other, factor * number)
    return {node: factor}


def _whole(model: Model, node: Node) -> int | None:
    if not model.is_fixed(node):
        return None
    value = node.value if isinstance(node, Num) else model.number(node)
    return round(value) if abs(value) < 2**53 and abs(value - round(value)) <= WHOLE_SLACK else None
