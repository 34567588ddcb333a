"""`uniform(0, 1) < p` is a Bernoulli draw. Written as one, it is summed over exactly and needs no quadrature."""

from dataclasses import replace

from ...expr.tree import ONE, ZERO, Draw, Node, Num, Op, is_op, rewrite
from ...model import BoundTransition, Model


def rewrite_bernoulli(model: Model) -> Model:
    """Return the same model, with each comparison of a uniform draw and a threshold as a binomial draw."""
    parameters = tuple(replace(parameter, value=_rewritten(parameter.value)) for parameter in model.parameters)
    return replace(model, parameters=parameters, transitions=tuple(map(_transition, model.transitions)))


def _transition(transition: BoundTransition) -> BoundTransition:
    if not (transition.formula.random or transition.assign):
        return transition
    assign = tuple((position, _rewritten(value)) for position, value in transition.assign)
    return replace(transition, formula=_rewritten(transition.formula), assign=assign)


def _rewritten(node: Node) -> Node:
    return rewrite(node, lambda part: _as_bernoulli(part) if part.random else part)


def _as_bernoulli(node: Node) -> Node | None:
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
