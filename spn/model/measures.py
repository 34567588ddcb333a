"""Takes apart the measures that combine calls, such as `total(x) / total(y)`.

Such a measure has the kind "combined", and keeps the calls in its formula. Each distinct call is a *part*: a measure of
its own, which a method follows like any other. The formula is worked out from the parts in each run.
"""

import math
from collections.abc import Callable, Iterable
from graphlib import CycleError, TopologicalSorter
from typing import NamedTuple, TypeVar
from weakref import WeakKeyDictionary

from ..expr.tree import ONE, TIME, ZERO, Node, Op, bottom_up, is_constant, is_op, linear, rewrite
from ..expr.vocabulary import MEASURES
from ..results import Estimate
from .model import Measure, Model

Key = TypeVar("Key")
LinearForm = dict[Node | None, Node]  # the coefficient of each unknown, and under None the rest

EARLY = 1e-150  # A ratio that is 0/0 at time 0 is its limit, for which this time stands.
LATE = 1e100  # a time by which only the leading term of a formula counts


class Scaled(NamedTuple):
    """A measure as offset + factor * part. A method estimates the part, and so keeps the interval that suits it."""

    part: Measure
    offset: float = 0.0
    factor: float = 1.0

    def applied(self, estimate: Estimate) -> Estimate:
        if (self.offset, self.factor) == (0, 1):
            return estimate
        value, *ends = (self.offset + self.factor * each for each in (estimate.value, estimate.low, estimate.high))
        low, high = ends if self.factor > 0 else ends[::-1]
        sd = None if estimate.sd is None else abs(self.factor) * estimate.sd
        return Estimate(value, abs(self.factor) * estimate.stderr, low, high, sd)


_SCALED: WeakKeyDictionary[Model, dict[Measure, Scaled]] = WeakKeyDictionary()  # Each copy is asked about many times.


def scaled(model: Model, measure: Measure) -> Scaled:
    """Recognise one call that fixed numbers scale and shift, such as `1 - ever(c)`. Any other is its own part."""
    if measure.kind != "combined":
        return Scaled(measure)
    known = _SCALED.setdefault(model, {})
    if measure not in known:
        known[measure] = _scaled(model, measure)
    return known[measure]


def _scaled(model: Model, measure: Measure) -> Scaled:
    if len(calls := calls_in(measure.formula)) > 1:
        return Scaled(measure)
    form = linear_form(measure.formula, "measure", is_constant)
    if form is None or not all(map(model.is_fixed, form.values())):
        return Scaled(measure)
    offset, factor = model.number(form.get(None, ZERO)), model.number(form[calls[0]])
    is_plain = factor and math.isfinite(offset + factor)
    return Scaled(measure_of(measure.name, calls[0]), offset, factor) if is_plain else Scaled(measure)


def measure_of(name: str, node: Node) -> Measure:
    if isinstance(node, Op) and is_call(node):
        return Measure(name, node.name, node.args[0])
    return Measure(name, "combined" if "measure" in node.kinds else "mean", node)


def formula_of(measure: Measure) -> Node:
    """Return the tree that `measure_of` turns into this measure."""
    return Op(measure.kind, measure.formula) if measure.kind in MEASURES else measure.formula


def is_call(node: Node) -> bool:
    return is_op(node, *MEASURES)


def calls_in(node: Node) -> list[Node]:
    """List the distinct outermost calls of measures."""
    return [inner for inner in bottom_up(node, lambda op: "measure" in op.kinds and not is_call(op)) if is_call(inner)]


def nests_calls(node: Node) -> bool:
    return any(isinstance(call, Op) and "measure" in call.args[0].kinds for call in calls_in(node))


def in_order(needs: dict[Key, list[Key]]) -> tuple[list[Key], list[list[Key]]]:
    """Sort measures so that each follows those that it names. Those on a cycle are left out, and listed apart."""
    cycles: list[list[Key]] = []
    while True:
        try:
            return [key for key in TopologicalSorter(needs).static_order() if key in needs], cycles
        except CycleError as error:
            cycles.append(error.args[1][:0:-1])
            needs = {key: named for key, named in needs.items() if key not in cycles[-1]}


def with_parts(measures: Iterable[Measure]) -> tuple[Measure, ...]:
    """Append the parts that are not among the measures yet. Each has the name of the first measure that needs it."""
    given = tuple(measures)
    combined = [measure for measure in given if measure.kind == "combined"]
    known, parts = set(map(formula_of, given if combined else ())), dict[Node, Measure]()
    for measure in combined:
        for call in calls_in(measure.formula):
            if call not in known and call not in parts:
                parts[call] = measure_of(measure.name, call)
    return (*given, *parts.values())


def with_calls_as(node: Node, stand_in: Callable[[Node], Node]) -> Node:
    """Replace each call of a measure."""
    calls = {call: stand_in(call) for call in calls_in(node)}
    return rewrite(node, lambda inner: calls.get(inner) if "measure" in inner.kinds else inner)


@linear
def linear_form(node: Node, kind: str, is_factor: Callable[[Node], bool]) -> LinearForm | None:
    """Write a formula as a sum over its calls (for the kind "measure") or its variables of a kind, if it is one.

    A coefficient, or a condition that chooses between sums, must pass `is_factor`.
    """
    if kind not in node.kinds:
        return {None: node}
    if not isinstance(node, Op) or is_call(node):
        return {node: ONE}
    name, args = node.name, node.args
    factors = [i for i, arg in enumerate(args) if kind not in arg.kinds and is_factor(arg)]
    if name == "if" and 0 in factors:
        ahead, terms, behind = args[:1], args[1:], args[:0]
    elif (name == "*" and factors) or (name == "/" and factors == [1]):
        ahead, terms, behind = args[:0], (args[1 - factors[0]],), (args[factors[0]],)
    elif name in ("+", "-", "neg"):
        ahead, terms, behind = args[:0], args, args[:0]
    else:
        return None
    forms = [form for term in terms if (form := linear_form(term, kind, is_factor)) is not None]
    if len(forms) < len(terms):
        return None
    if name == "+":
        left, right = forms
        return left | right | {key: Op(name, left[key], right[key]) for key in right if key in left}
    keys = dict.fromkeys(key for form in forms for key in form)
    return {key: Op(name, *ahead, *(form.get(key, ZERO) for form in forms), *behind) for key in keys}


def counts_occurrences(node: Node) -> bool:
    """Tell whether `occurrences` stays a count in the steady state, since the formula holds other things that grow."""
    return _grows(_with_totals_as_time(node))


def cycles_for_ever(node: Node) -> bool:
    """Tell whether a formula reads a periodic function of something that grows, and so has no limit."""
    parts = bottom_up(_with_totals_as_time(node))
    return any(is_op(part, "%", "sin", "cos", "tan") and _grows(part) for part in parts)


def _with_totals_as_time(node: Node) -> Node:
    return with_calls_as(node, lambda call: TIME if is_op(call, "total") else ZERO)


def _grows(node: Node) -> bool:
    return not node.kinds.isdisjoint(("t", "fired"))
