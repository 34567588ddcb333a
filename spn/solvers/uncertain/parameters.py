"""Random parameters: which of them can be integrated out, and at which values to solve the net for that."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial

import numpy as np

from ...errors import Unsolvable
from ...expr.distributions import DISTRIBUTIONS
from ...expr.evaluate import draws
from ...expr.tree import COMPARISONS, Draw, Node, Op, is_timed, positions, walk
from ...model import Model
from ...results import Floats
from ...statespace.quadrature import is_continuous, joint
from ..solution import PASSAGES

_STEPS = (*COMPARISONS, "floor", "ceil", "round", "sign", "//", "%", "step", "entry")
_KINKS = ("min", "max", "abs", "interp")
_named = partial(positions, "parameter")


def _uses(model: Model) -> Iterator[tuple[Node, bool]]:
    """Yield each formula of the net, and whether it must be a whole number or a truth value."""
    yield from ((place.tokens, True) for place in model.places)
    yield from ((measure.formula, measure.kind in PASSAGES) for measure in model.measures)
    for transition in model.transitions:
        yield from ((node, field in ("guard", "arc")) for field, node in transition.formulas)


class RandomParameters:
    """The random parameters that the net uses, and the formulas that follow them, by position."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.once: list[int] = []
        self.redrawn: list[int] = []
        self.dimensions = 0  # continuous draws
        if not np.isnan(model.values).any():
            return
        used = _named(*(node for node, _ in _uses(model)))
        for position in reversed(range(len(model.parameters))):
            if position in used or model.parameters[position].assigned:
                used |= {position} | _named(model.parameters[position].value)
        for position in sorted(used):
            parameter = model.parameters[position]
            parents, where = _named(parameter.value), parameter.where()
            anew = parameter.redraw or not parents.isdisjoint(self.redrawn)
            kept = parameter.assigned or not parameter.changing
            if anew and (kept or (parameter.redraw and self._rests_on_variable(parents))):
                raise Unsolvable(f"'{parameter.name}' mixes a redrawn value with one that is kept.", where)
            if anew or np.isnan(model.values[position]):
                (self.redrawn if anew else self.once).append(position)
                self.dimensions += sum(map(is_continuous, draws(parameter.value)))

    def _rests_on_variable(self, parents: set[int]) -> bool:
        parameters = [self.model.parameters[position] for position in parents]
        return any(f.assigned or (f.changing and self._rests_on_variable(_named(f.value))) for f in parameters)

    def names(self) -> list[str]:
        parameters = [self.model.parameters[position] for position in sorted(self.once + self.redrawn)]
        return [parameter.name for parameter in parameters if parameter.value.random]

    def _continuous(self) -> set[int]:
        """Return the parameters that take a continuum of values."""
        model = self.model
        smooth: set[int] = set()
        for position in sorted(self.once + self.redrawn):
            value = model.parameters[position].value
            if is_continuous(value) or not (isinstance(value, Draw) or smooth.isdisjoint(_named(value))):
                smooth.add(position)
        assignments = [assignment for transition in model.transitions for assignment in transition.assign]
        for _ in assignments:
            smooth |= {position for position, value in assignments if not smooth.isdisjoint(_named(value))}
        return smooth

    def _operators(self, names: tuple[str, ...]) -> list[Op]:
        nodes = [node for node, _ in _uses(self.model)]
        nodes += [self.model.parameters[position].value for position in self.once + self.redrawn]
        return [inner for node in nodes for inner in walk(node) if isinstance(inner, Op) and inner.name in names]

    def has_kinks(self) -> bool:
        """Tell whether the results may have a kink in a continuous parameter, which a few nodes could all miss."""
        smooth = self._continuous()
        delays = [transition.formula for transition in self.model.transitions if transition.timing == "delay"]
        kinked = [name for name, entry in DISTRIBUTIONS.items() if entry.kinks]
        parts = [arg for node in self._operators((*_STEPS, *_KINKS, *kinked)) for arg in node.args]
        parts += [node for node in delays if not isinstance(node, Draw)]
        return bool(smooth & _named(*parts)) or any(map(is_continuous, self._operators(_KINKS)))

    def check_smooth(self) -> None:
        """Gauss nodes can miss a threshold altogether, so the results must not jump with a continuous parameter."""
        model, smooth = self.model, self._continuous()
        sharp = [node for node, whole in _uses(model) if whole]
        sharp += [each.formula for each in model.transitions if each.timing == "delay" and not each.formula.random]
        sharp += [step for step in self._operators(_STEPS) if not is_timed(step)]
        for node in sharp:
            if culprits := sorted(smooth & _named(node)) or is_continuous(node):
                subject = "a draw" if culprits is True else f"'{model.parameters[culprits[0]].name}'"
                raise Unsolvable(
                    f"{subject} is random and continuous, and decides a condition, a count or a fixed delay. "
                    "Quadrature needs results that vary smoothly with it."
                )

    def models(self, order: int) -> list[tuple[Model, float]]:
        """Return the model at each node of the parameters that are drawn once, with its weight."""
        points, weights = joint(self.model, self.once, order)
        return [(replace(self.model, values=values), weight) for values, weight in zip(points, weights, strict=True)]


def redrawn_nodes(model: Model, order: int) -> tuple[Floats, Floats]:
    """Return [node, parameter] values and their weights, for the parameters that are drawn anew at each firing."""
    return joint(model, RandomParameters(model).redrawn, order)
