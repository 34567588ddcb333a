"""Bounds what one firing can do to a measure's formula, in any marking: also in those that no run came to."""

from collections.abc import Collection
from functools import cache, reduce
from typing import Any, NamedTuple

import numpy as np

from ...expr.evaluate import Values
from ...expr.interval import Bounds, Enclosure
from ...expr.tree import ZERO, Node, Num, Op, Var, bottom_up, is_condition, is_op, rewrite, walk
from ...expr.vocabulary import MEASURES
from ...model import Model
from ...results import Floats, Result, Series
from ..nominal import NominalValues

ACCUMULATING = ("total", "average")
_TABLES = ("entry", "step", "interp")
_GENTLE = ("+", "-", "neg", "abs", "min", "max", "floor", "ceil", "round", "list")
SIMILAR = 4.0  # Steps that differ by less than this factor are of one size.
_DEVIATIONS = 4.0


class StepSizes(NamedTuple):
    """Holds the largest and the smallest step that the terms of a formula take, and the formula's plausible range."""

    most: Any
    least: Any
    bounds: Bounds


class Steps:
    """Counts range as far as the `result` makes plausible, but any condition or table may go either way.

    `span` is the time over which each of the result's values was gathered.
    """

    def __init__(self, model: Model, result: Result, span: Floats) -> None:
        self.model, self.result, self.span, self.nominal = model, result, span, NominalValues(model)
        self.steady = bool(np.isinf(result.times[-1]))
        self.possible = Enclosure(self.nominal.box(float(span[-1])))
        ends = zip(self.nominal.parameters(-1.0), self.nominal.parameters(1.0), strict=True)
        self.parameters: list[Any] = [
            low if low == high else Bounds(min(low, high), max(low, high)) for low, high in ends
        ]
        self.plausible = Enclosure(Values(self.parameters, t=span))
        self.of_argument = cache(self.of)
        self.moves = np.ones(len(model.places))  # the most that one firing moves
        for arcs in (arcs for transition in model.transitions for arcs in transition.arcs):
            for weight in (each for each in (arcs.consume, arcs.produce) if each is not None):
                amount = weight.value if isinstance(weight, Num) else self.nominal.number(weight)
                self.moves[arcs.place] = max(self.moves[arcs.place], amount)

    def of(self, formula: Node, unseen: Collection[Node] = ()) -> StepSizes:
        """A total or an average takes a step only if it is among the `unseen` calls. That may then last for ever."""
        steps: dict[Node, tuple[Any, Any]] = {}

        def leaf(node: Node) -> Node | None:
            if (found := self._leaf(node, unseen)) is None:
                return None
            self.parameters.append(found.bounds)
            steps[variable := Var("parameter", len(self.parameters) - 1)] = found[:2]
            return variable

        outline = rewrite(formula, leaf)
        with np.errstate(all="ignore"):
            for node in bottom_up(outline):
                if node not in steps:
                    steps[node] = self._combined(node, steps) if isinstance(node, Op) else (0.0, np.inf)
        return StepSizes(*steps[outline], self.plausible(outline))

    def at_start(self, formula: Node) -> Node:
        """Return a formula as it would be if nothing ever fired."""

        def initial(node: Node) -> Node | None:
            if not isinstance(node, Var) or node.kind not in ("tokens", "fired", "deadlock"):
                return None
            tokens = self.model.places[node.position].tokens if node.kind == "tokens" else ZERO
            return Num(self.nominal.number(tokens)) if tokens.random else tokens

        return rewrite(formula, initial)

    def _leaf(self, node: Node, unseen: Collection[Node]) -> StepSizes | None:
        if isinstance(node, Var):
            return self._count(node) if node.kind in ("tokens", "fired", "deadlock") else None
        if not isinstance(node, Op):
            return None
        if node.name in MEASURES:
            return self._call(node, node in unseen)
        if node.name in ("min", "max") and "measure" not in node.kinds:
            return self._hinge(node)
        if not (is_condition(node) or node.name in _TABLES):
            return None
        if any(is_op(inner, *MEASURES) for inner in walk(node)):
            return _ranging(0.0, 1.0) if is_condition(node) else None
        return _ranging(*self.possible(node)[:2])

    def _hinge(self, node: Op) -> StepSizes | None:
        """A term such as max(0, Q - 20) hides a condition. Where it is flat in all plausible markings, it may step."""
        if any(is_op(arg, "list") for arg in node.args):
            return None
        mosts, leasts, bounds = zip(*map(self.of_argument, node.args), strict=True)
        pick, possible = np.maximum if node.name == "max" else np.minimum, self.possible(node)
        low, high = reduce(pick, (each.low for each in bounds)), reduce(pick, (each.high for each in bounds))
        if np.any(low != high):
            return None
        most, least = reduce(np.maximum, mosts), reduce(np.minimum, leasts)
        return StepSizes(most, least, Bounds(np.fmax(low - most, possible.low), np.fmin(high + most, possible.high)))

    def _count(self, variable: Var) -> StepSizes:
        if variable.kind == "deadlock":
            return _ranging(0.0, 1.0)
        is_place, model = variable.kind == "tokens", self.model
        id = (model.places if is_place else model.transitions)[variable.position].id
        estimate = self.result[Series("tokens" if is_place else "firings", id)]
        seen = np.nanmax(
            estimate.value + _DEVIATIONS * np.nan_to_num(estimate.stderr if estimate.sd is None else estimate.sd)
        )
        move = self.moves[variable.position] if is_place else 1.0
        most = max(seen * (self.span[-1] if self.steady and not is_place else 1), 2 * move)
        most = max(most, self.nominal.usual.tokens[variable.position]) if is_place else most
        return StepSizes(move, move, Bounds(0.0, min(most, self.possible(variable).high)))

    def _call(self, call: Op, is_unseen: bool) -> StepSizes:
        if call.name not in ACCUMULATING:
            unit = {"time_to": self.span, "occurrences": 1 / self.span if self.steady else 1.0}.get(call.name, 1.0)
            return _ranging(0.0, unit)
        inner, factor = self.of_argument(call.args[0]), self.span if call.name == "total" else 1.0
        most = np.max(inner.most) * factor * is_unseen
        bounds = Bounds(np.min(inner.bounds.low) * factor, np.max(inner.bounds.high) * factor)
        return StepSizes(most, np.inf, bounds)

    def _combined(self, node: Op, steps: dict[Node, tuple[Any, Any]]) -> tuple[Any, Any]:
        parts = [steps[arg] for arg in node.args]
        if not any(np.any(most) for most, _ in parts):
            return 0.0, np.inf
        if node.name in ("*", "/") and not (node.name == "/" and np.any(parts[1][0])):
            a, b = (np.maximum(-each.low, each.high) for each in map(self.plausible, node.args))
            factors = (b, a) if node.name == "*" else (1 / b, 0.0)
            parts = [(most * factor, least * factor) for (most, least), factor in zip(parts, factors, strict=True)]
        elif node.name not in _GENTLE:
            low, high, _ = self.plausible(node)
            parts = [(high - low, high - low), *(parts[1:] if node.name == "if" else [])]
        mosts = np.broadcast_arrays(*(np.nan_to_num(most, posinf=0.0) for most, _ in parts))
        leasts = np.broadcast_arrays(*(np.where(least > 0, least, np.inf) for _, least in parts))
        return np.max(mosts, axis=0), np.min(leasts, axis=0)


def _ranging(low: Any, high: Any) -> StepSizes:
    width = np.nan_to_num(high - low, posinf=0.0)
    return StepSizes(width, np.where(width > 0, width, np.inf), Bounds(low, high))
