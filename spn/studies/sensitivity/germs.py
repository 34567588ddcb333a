"""The independent random variables, or germs, behind a study's inputs, and the values that the inputs then take.

Each distribution written in an input's formula is one source. Where its arguments are themselves uncertain, the germ
is the draw's rank within its conditional distribution (Rosenblatt's transform), which is independent of the rest.
"""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import InputError, Where
from ...expr.distributions import DISTRIBUTIONS
from ...expr.evaluate import Values, evaluate
from ...expr.tree import Draw, Node, Op, Var
from ...model import Model, unknown_draw
from ...results import Floats
from . import polynomials
from .polynomials import Family

_TABLES = ("empirical", "categorical")
_NEAR_NORMAL = ("normal", "truncnormal", "lognormal", "weibull", "pareto", "gamma", "erlang", "exponential")


@dataclass(frozen=True, eq=False)
class _Source:
    family: Family
    value: Callable[[Floats, list[Any]], Floats]  # (germs, the distribution's arguments) -> draws


class Sources:
    """`formulas` gives each input's value as a tree, by its position among the model's factors."""

    def __init__(self, model: Model, formulas: dict[int, Node]) -> None:
        self.model, self.formulas = model, formulas
        self.families: list[Family] = []
        self.groups: dict[str, list[int]] = {}  # the germs of each input
        self.dependent: list[str] = []  # inputs whose distribution rests on other inputs
        self._steps: list[tuple[int, Node, _Source | None, int]] = []  # (slot to fill, formula, source, germ)
        self._slots = len(model.parameters)
        self._known = list(model.values)  # not-a-number where an input has a part in it
        for position, parameter in enumerate(model.parameters):
            if position in formulas:
                self.groups[parameter.name] = []
                node = self._without_draws(formulas[position], parameter.name)
                if any(np.isnan(self._known[variable.position]) for variable in formulas[position].variables):
                    self.dependent.append(parameter.name)
                self._steps.append((position, node, None, -1))
                self._known[position] = np.nan
            elif not parameter.value.random:
                self._steps.append((position, parameter.value, None, -1))
                self._known[position] = float(evaluate(parameter.value, Values(self._known)))

    def _without_draws(self, node: Node, owner: str) -> Node:
        """The formula with each draw, innermost first, replaced by a slot that `values` fills."""
        if not isinstance(node, Op) or not node.random:
            return node
        node = node.with_args(*[self._without_draws(arg, owner) for arg in node.args])
        if not isinstance(node, Draw):
            return node
        arguments = [evaluate(arg, Values(self._known, draw=unknown_draw)) for arg in node.args]
        varies = any(np.isnan(argument).any() for argument in arguments)
        source = _by_rank(node.name) if varies else _source(node.name, arguments)
        self._steps.append((self._slots, node, source, len(self.families)))
        self.groups[owner].append(len(self.families))
        self.families.append(source.family)
        self._known.append(np.nan)
        self._slots += 1
        return Var("parameter", self._slots - 1)

    def values(self, germs: Floats) -> dict[str, Floats]:
        """Each input at germs[point, germ]."""
        slots: list[Any] = [np.nan] * self._slots
        for slot, node, source, germ in self._steps:
            if source is None or not isinstance(node, Draw):
                slots[slot] = evaluate(node, Values(slots))
                continue
            with np.errstate(all="ignore"):
                slots[slot] = source.value(germs[:, germ], [evaluate(arg, Values(slots)) for arg in node.args])
        values = {self.model.parameters[i].name: np.broadcast_to(slots[i], len(germs)) for i in self.formulas}
        for name, column in values.items():
            if np.isnan(column).any():
                reason = "for some values of the parameters that it names, its distribution has impossible arguments"
                raise InputError(
                    f"Parameter '{name}': {reason}. Narrow their ranges.", Where("parameter", name, "value")
                )
        return values


def _source(name: str, arguments: list[Any]) -> _Source:
    """In the family of polynomials that suits this distribution."""
    if name in _TABLES:
        return _table_source(*arguments)
    if is_certain(name, arguments):
        return _by_rank(name)
    if name == "uniform":
        return _Source(polynomials.legendre(), lambda x, _: arguments[0] + (arguments[1] - arguments[0]) * x)
    if name in ("exponential", "gamma", "erlang"):
        shape = 1.0 if name == "exponential" else arguments[0]
        scale = arguments[1] if name == "gamma" else 1 / arguments[-1]
        return _Source(polynomials.laguerre(shape), lambda x, _: scale * x)
    if name == "beta":
        return _Source(polynomials.jacobi(*arguments), lambda x, _: x)
    if name in ("poisson", "binomial"):
        family = polynomials.charlier(*arguments) if name == "poisson" else polynomials.krawtchouk(*arguments)
        return _Source(family, lambda x, _: x)
    if name in ("triangular", "truncnormal"):
        return _Source(polynomials.numerical(DISTRIBUTIONS[name].frozen(*arguments)), lambda x, _: x)
    return _by_rank(name)


def is_certain(name: str, arguments: list[Any]) -> bool:
    """Whether a distribution with these arguments has no spread."""
    if name in _TABLES:
        return _table_source(*arguments).family.support == 1
    if name in ("uniform", "triangular"):
        return bool(arguments[0] == arguments[-1])
    if name == "binomial":
        return bool(arguments[0] == 0 or arguments[1] in (0, 1))
    return bool(
        name in ("normal", "truncnormal", "lognormal", "poisson") and arguments[min(1, len(arguments) - 1)] == 0
    )


def _table_source(values: list[Any], weights: list[Any] | None = None) -> _Source:
    """The germ is the value's rank, which is evenly spaced however the values lie."""
    support, index = np.unique(np.array(values), return_inverse=True)
    mass = np.bincount(index, weights).astype(float)
    support, mass = support[mass > 0], mass[mass > 0]
    family = polynomials.discrete(np.arange(len(support), dtype=float), mass)
    return _Source(family, lambda x, _: support[np.rint(x).astype(int)])


def _by_rank(name: str) -> _Source:
    """The draw is the quantile at the germ's rank. A distribution with a long tail takes a normal germ."""
    from scipy.special import ndtr

    normal = name in _NEAR_NORMAL

    def value(x: Floats, arguments: list[Any]) -> Floats:
        if name in ("normal", "lognormal"):
            score = np.where(arguments[1] >= 0, arguments[0] + arguments[1] * x, np.nan)
            return score if name == "normal" else np.exp(score)
        rank = np.clip(ndtr(x), 1e-16, 1 - 1e-16) if normal else x
        if name in _TABLES:
            return _table_quantile(rank, *arguments)
        if name == "uniform":
            return np.where(arguments[1] >= arguments[0], arguments[0] + (arguments[1] - arguments[0]) * rank, np.nan)
        return DISTRIBUTIONS[name].frozen(*arguments).ppf(rank)

    return _Source(polynomials.hermite() if normal else polynomials.legendre(), value)


def _table_quantile(rank: Floats, values: Any, weights: Any = None) -> Floats:
    table = np.array([np.broadcast_to(value, rank.shape) for value in values])
    mass = np.ones_like(table) if weights is None else np.array([np.broadcast_to(w, rank.shape) for w in weights])
    edges = np.cumsum(mass, axis=0)
    drawn = np.take_along_axis(table, (edges[:-1] < rank * edges[-1]).sum(axis=0)[None], axis=0)[0]
    return np.where((mass >= 0).all(axis=0), drawn, np.nan)
