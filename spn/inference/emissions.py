"""The distribution of a sensor's reading in each state, from its formula."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
from scipy import stats

from ..errors import InputError, Where
from ..expr.distributions import DISTRIBUTIONS, PROBABILITY_SLACK
from ..expr.evaluate import Values, evaluate, table_formula
from ..expr.tree import Draw, Node, Op
from ..results import Floats
from .hmm import HiddenChain

_TABLES = ("empirical", "categorical")
_MIRRORED = {"<": ">", "<=": ">=", ">": "<", ">=": "<="}
_CLOSE = 1e-9  # a reading this near to a listed value, relative to its size, is that value


class Sensor:
    """States that its formula cannot tell apart form a class."""

    def __init__(self, name: str, chain: HiddenChain) -> None:
        self.name, self.chain = name, chain
        self.node = _lifted(chain.scope.sensors[name])
        places = sorted(variable.position for variable in self.node.variables if variable.kind == "tokens")
        seen = np.column_stack([chain.tokens[:, places], chain.deadlock])
        seen[:, -1] *= any(variable.kind == "deadlock" for variable in self.node.variables)
        _, self.examples, self.classes = np.unique(seen, axis=0, return_index=True, return_inverse=True)
        self.roots = chain.scope.behind([self.node])
        self.timed = any(variable.kind == "t" for variable in self.node.variables)

    def log_likelihood(self, readings: Floats, parameters: list[Any], times: Any) -> Floats:
        """[reading, class]. Where some class gives a reading a probability, the densities of the others count as 0."""
        table = np.empty((2, len(readings), len(self.examples)))
        with np.errstate(all="ignore"):
            for i, values in enumerate(self._values(parameters, times)):
                table[0, :, i], table[1, :, i] = _law(self.node, readings, values, self._refusal)
        atoms = (table[0] > -np.inf).any(axis=1, keepdims=True)
        return np.where(np.isnan(table).any(axis=0), np.nan, np.where(atoms, table[0], table[1]))

    def slacks(self, parameters: list[Any], times: Any) -> list[Any]:
        """The probabilities in the formula, none of which may be negative."""
        return [slack for values in self._values(parameters, times) for slack in _slacks(self.node, values)]

    def draw(self, states: Any, parameters: list[Any], times: Floats, generator: np.random.Generator) -> Floats:
        """A reading in each of these states. The parameters are plain numbers."""
        readings = np.empty(len(states))
        for i, values in enumerate(self._values(parameters, 0.0)):
            chosen = self.classes[states] == i
            values.t, values.draw = times[chosen], sampler(generator, int(chosen.sum()))
            readings[chosen] = evaluate(self.node, values)
        return readings

    def quantiles(self, parameters: list[Any], time: float, ranks: Floats) -> Floats:
        """[class, rank]: readings that stand for equal shares of each class's distribution."""

        def draw(name: str, arguments: list[Any]) -> Any:
            return _quantile(name, arguments, generator.permutation(ranks))

        generator, table = np.random.default_rng(0), np.empty((len(self.examples), len(ranks)))
        for i, values in enumerate(self._values(parameters, time)):
            values.draw = draw
            table[i] = evaluate(self.node, values)
        return table

    def _values(self, parameters: list[Any], times: Any) -> Iterator[Values]:
        for state in self.examples:
            yield Values(parameters, self.chain.tokens[state], t=times, deadlock=self.chain.deadlock[state])

    def _refusal(self, operator: str) -> InputError:
        forms = "a value or one distribution, which may be shifted, scaled or chosen by conditions"
        reason = f"fitting cannot work out the distribution of '{operator}' on random values. Write {forms}"
        return InputError(f"Sensor '{self.name}': {reason}.", Where("sensor", self.name))


def sampler(generator: np.random.Generator, count: int) -> Callable[[str, list[Any]], Any]:
    """For `Values.draw`: this many draws from each distribution."""
    return lambda name, arguments: _quantile(name, arguments, generator.random(count))


def _quantile(name: str, arguments: list[Any], ranks: Floats) -> Floats:
    if name in _TABLES:
        values, shares = (np.array([np.broadcast_to(x, ranks.shape) for x in row]) for row in _table(arguments))
        edges = np.cumsum(shares, axis=0)
        drawn = np.take_along_axis(values, (edges[:-1] <= ranks * edges[-1]).sum(axis=0)[None], axis=0)[0]
        return np.where((shares >= -PROBABILITY_SLACK).all(axis=0), drawn, np.nan)
    drawn = DISTRIBUTIONS[name].frozen(*arguments).ppf(np.maximum(ranks, 1e-300))
    return np.where(arguments[1] == 0, arguments[0], drawn) if name == "normal" else drawn


def _lifted(node: Node) -> Node:
    """The formula with conditions that choose between lists moved outside their distribution."""
    if not isinstance(node, Op) or not node.random:
        return node
    if node.name in _TABLES:
        for i, arg in enumerate(node.args):
            if isinstance(arg, Op) and arg.name == "if":
                cases = (node.with_args(*node.args[:i], branch, *node.args[i + 1 :]) for branch in arg.args[1:])
                return Op("if", arg.args[0], *map(_lifted, cases))
    return node.with_args(*map(_lifted, node.args))


def _table(arguments: list[Any]) -> tuple[list[Any], list[Any]]:
    """The values and their probabilities, which are not numbers unless they add up to 1."""
    values = arguments[0]
    shares = arguments[1] if len(arguments) > 1 else [1 / len(values)] * len(values)
    if len(shares) != len(values):
        return values, [np.nan] * len(values)
    total = np.where(np.abs(sum(shares) - 1) <= PROBABILITY_SLACK, sum(shares), np.nan)
    return values, [share / total for share in shares]


def _same(x: Any, value: Any) -> Any:
    return np.where(np.isnan(value), np.nan, np.abs(x - value) <= _CLOSE * np.abs(value) + 1e-15)


def _law(node: Node, x: Any, values: Values, refusal: Callable[[str], InputError]) -> tuple[Any, Any]:
    """The logarithms of the probability of exactly x, and of the density at x."""
    if not isinstance(node, Op) or not node.random:
        return np.log(_same(x, evaluate(node, values))), -np.inf
    random = [arg.random for arg in node.args]
    if isinstance(node, Draw) and not any(random):
        return _draw_law(node.name, [evaluate(arg, values) for arg in node.args], x)
    if node.name == "if":
        chance = _chance(node.args[0], values, refusal)
        mass: Any = -np.inf
        density = mass
        for branch, share in zip(node.args[1:], (chance, 1 - chance), strict=True):
            if np.any(share != 0):
                own = [np.where(share == 0, -np.inf, np.log(share) + y) for y in _law(branch, x, values, refusal)]
                mass, density = np.logaddexp(mass, own[0]), np.logaddexp(density, own[1])
        return mass, density
    if node.name in _MIRRORED:
        chance = _chance(node, values, refusal)
        return np.log(chance * (x == 1) + (1 - chance) * (x == 0)), -np.inf
    if node.name == "neg":
        return _law(node.args[0], -x, values, refusal)
    if node.name == "exp":
        mass, density = _law(node.args[0], np.log(x), values, refusal)
        return np.where(x > 0, mass, -np.inf), np.where(x > 0, density - np.log(x), -np.inf)
    if node.name not in ("+", "-", "*", "/") or all(random) or (node.name == "/" and random[1]):
        raise refusal(node.name)
    inner, other = node.args[random[1]], evaluate(node.args[random[0]], values)
    if node.name in "+-":
        shifted = x - other if node.name == "+" else x + other if random[0] else other - x
        return _law(inner, shifted, values, refusal)
    scale = other if node.name == "*" else 1 / other
    mass, density = _law(inner, x / scale, values, refusal)
    return np.where(scale == 0, np.log(x == 0), mass), np.where(scale == 0, -np.inf, density - np.log(np.abs(scale)))


def _draw_law(name: str, arguments: list[Any], x: Any) -> tuple[Any, Any]:
    if name in _TABLES:
        mass = sum(_same(x, value) * np.maximum(share, 0) for value, share in zip(*_table(arguments), strict=True))
        return np.log(mass), -np.inf
    if name == "normal":  # the commonest, and scipy's is many times slower
        mean, sd = arguments
        density = -0.5 * ((x - mean) / sd) ** 2 - np.log(sd * np.sqrt(2 * np.pi))
        return np.where(sd == 0, np.log(_same(x, mean)), -np.inf), np.where(sd == 0, -np.inf, density)
    if name == "binomial":
        arguments = [arguments[0], np.clip(arguments[1], 0, 1)]
    law = DISTRIBUTIONS[name].freeze(stats, *arguments)
    invalid = np.where(evaluate(table_formula(name, "valid"), Values(arguments)) == 1, 0.0, np.nan)
    if DISTRIBUTIONS[name].discrete:
        return law.logpmf(np.where(_same(x, np.rint(x)) == 1, np.rint(x), x)) + invalid, -np.inf
    return -np.inf, law.logpdf(x) + invalid


def _chance(node: Node, values: Values, refusal: Callable[[str], InputError]) -> Any:
    """The probability that a condition holds."""
    if not isinstance(node, Op) or not node.random:
        return np.abs(np.sign(evaluate(node, values)))
    if node.name not in _MIRRORED:
        return -np.expm1(_law(node, 0.0, values, refusal)[0])
    operator, (draw, limit) = node.name, node.args
    if limit.random:
        operator, draw, limit = _MIRRORED[operator], limit, draw
    if limit.random or not isinstance(draw, Draw) or any(arg.random for arg in draw.args) or draw.name in _TABLES:
        raise refusal(node.name)
    law, edge = DISTRIBUTIONS[draw.name].frozen(*(evaluate(arg, values) for arg in draw.args)), evaluate(limit, values)
    if DISTRIBUTIONS[draw.name].discrete and operator in ("<", ">="):
        edge = np.ceil(edge) - 1
    return law.cdf(edge) if operator[0] == "<" else law.sf(edge)


def _slacks(node: Node, values: Values) -> Iterator[Any]:
    if not isinstance(node, Op) or not node.random:
        return
    if node.name == "if" and not node.args[0].random:
        condition = evaluate(node.args[0], values)
        for branch, taken in zip(node.args[1:], (condition != 0, condition == 0), strict=True):
            if not all(variable.kind in ("tokens", "deadlock") for variable in node.args[0].variables) or taken:
                yield from (np.where(taken, slack, 1.0) for slack in _slacks(branch, values))
    elif node.name == "categorical" and not node.args[1].random:
        yield from evaluate(node.args[1], values)
    elif node.name == "binomial" and not node.args[1].random:
        yield from (evaluate(node.args[1], values), 1 - evaluate(node.args[1], values))
    else:
        for arg in node.args:
            yield from _slacks(arg, values)
