"""Finds normal draws that matter only through one weighted sum, which is itself a single normal draw.

Sums of normal parameters, products of lognormal ones, and a load compared with a strength all lose dimensions so.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Iterable

from ...expr.tree import COMPARISONS, Node, Num, Op, Var
from ...model import Model

_LARGEST = 500  # nodes: a larger sum is not looked into as a whole

Terms = list[tuple[Node, float]]


def merged(model: Model, uses: Iterable[Node], normals: Collection[Var]) -> dict[Node, Node]:
    """Return a multiple of one standard normal draw for each of those that can be merged."""
    factors: dict[Var, dict[int, float]] = defaultdict(lambda: defaultdict(float))  # by the sums in which each stands
    pending, seen = list(uses), set()
    while pending:
        if (node := pending.pop()) in seen or node.variables.isdisjoint(normals):
            continue
        seen.add(node)
        terms = max(_readings(model, node), key=lambda terms: sum(term in normals for term, _ in terms))
        for term, factor in terms:
            if isinstance(term, Var) and term in normals:
                factors[term][len(seen)] += factor
            else:
                pending += term.args if isinstance(term, Op) and term == node else [term]
    groups = defaultdict(list)
    for variable, by_sum in sorted(factors.items()):
        if all(0 < abs(factor) < math.inf for factor in by_sum.values()):
            first = next(iter(by_sum.values()))
            groups[tuple((key, f"{factor / first:.13e}") for key, factor in by_sum.items())].append((variable, first))
    found: dict[Node, Node] = {}
    for group in (each for each in groups.values() if len(each) > 1):
        length = math.hypot(*(factor for _, factor in group))
        found |= {variable: Op("*", Num(factor / length), group[0][0]) for variable, factor in group}
    return found


def _readings(model: Model, node: Node) -> list[Terms]:
    """Write the formula as a function of a weighted sum of terms, in the ways that there are."""
    if not isinstance(node, Op) or node.size > _LARGEST:
        return [[(node, 1.0)]]
    sides = list(zip(node.args, (1.0, -1.0), strict=True)) if node.name in COMPARISONS else [(node, 1.0)]
    return [[term for side in sides for term in _terms(model, *side, logarithm)] for logarithm in (False, True)]


def _terms(model: Model, node: Node, factor: float, logarithm: bool) -> Terms:
    """Split a formula, or its logarithm, into terms. A draw whose logarithm is taken stands alone."""
    if not isinstance(node, Op):
        return [(Op("neg", node) if logarithm else node, factor)] if node.variables else []

    def number(part: Node) -> float | None:
        known = all(v.kind == "parameter" and v.position < len(model.parameters) for v in part.variables)
        return model.number(part) if known and model.is_fixed(part) else None

    def split(*factors: float, logarithm: bool = logarithm) -> Terms:
        pairs = zip(node.args, factors, strict=False)
        return [term for arg, own in pairs if own for term in _terms(model, arg, factor * own, logarithm)]

    name, last = node.name, number(node.args[-1]) if node.name in ("*", "/", "**") else None
    if name in (("*", "/") if logarithm else ("+", "-")):
        return split(1, 1 if name in ("*", "+") else -1)
    if name == ("exp" if logarithm else "log"):
        return split(1, logarithm=not logarithm)
    if logarithm and (name == "sqrt" or (name == "**" and last)):
        return split(last or 0.5)
    if not logarithm and (name == "neg" or (name in ("*", "/") and last)):
        return split(-1 if last is None else last if name == "*" else 1 / last)
    if not logarithm and name == "*" and (first := number(node.args[0])):
        return split(0, first)
    return [(node, factor)]
