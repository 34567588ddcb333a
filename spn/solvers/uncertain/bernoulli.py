"""`uniform(0, 1) < p` tosses a coin. Written as one, it is summed over exactly and needs no quadrature."""

from dataclasses import replace

from ...expr.tree import ONE, ZERO, Draw, Node, Num, Op, is_op, rewrite
from ...model import Model


def with_coins(model: Model) -> Model:
    """The same model, with each comparison of a uniform draw and a threshold as a binomial draw."""
    factors = tuple(replace(factor, value=_tossed(factor.value)) for factor in model.factors)
    rules = tuple(
        replace(rule, formula=_tossed(rule.formula), assign=tuple((k, _tossed(value)) for k, value in rule.assign))
        if rule.formula.random or rule.assign
        else rule
        for rule in model.transitions
    )
    return replace(model, factors=factors, transitions=rules)


def _tossed(node: Node) -> Node:
    return rewrite(node, lambda part: _coin(part) if part.random else part)


def _coin(node: Node) -> Node | None:
    if not (isinstance(node, Op) and is_op(node, "<", "<=", ">", ">=")):
        return None
    first = node.args[0].random
    draw, threshold = node.args if first else node.args[::-1]
    if threshold.random or not (isinstance(draw, Draw) and draw.name == "uniform"):
        return None
    low, high = draw.args
    if not (isinstance(low, Num) and isinstance(high, Num) and 0 < high.value - low.value < float("inf")):
        return None
    width = Op("-", threshold, low) if first == node.name.startswith("<") else Op("-", high, threshold)
    return Draw("binomial", ONE, Op("min", ONE, Op("max", ZERO, Op("/", width, Num(high.value - low.value)))))
