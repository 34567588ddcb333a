"""Random formulas as weighted lists of numbers: every value of a discrete draw, Gauss nodes for a continuous one."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import numpy as np

from ..errors import RunError, Unsolvable, Where
from ..expr.distributions import DISTRIBUTIONS
from ..expr.evaluate import Values, draw_error, draws, evaluate
from ..expr.random_variable import degenerate_value
from ..expr.tree import Draw, Node, Num, Op
from ..model import Model
from ..results import Floats

MAX_OUTCOMES = 20_000
_TAIL = 1e-15  # of a discrete distribution, left out at each end

Outcomes = list[tuple[Node, float]]  # constant formulas, with their probabilities


def is_continuous(node: Node) -> bool:
    return any(not DISTRIBUTIONS[draw.name].discrete for draw in draws(node))


def outcomes(node: Node, values: Values, where: Where, order: int = 1) -> tuple[Floats, Floats]:
    """Return a formula's distinct values at one point, and their weights, with `order` nodes per continuous draw."""
    found = _outcomes(node, values, where, order)
    numbers, index = np.unique([evaluate(constant, values) for constant, _ in found], return_inverse=True)
    return numbers, np.bincount(index, [weight for _, weight in found]).astype(float)


def joint(model: Model, positions: Sequence[int], order: int) -> tuple[Floats, Floats]:
    """Return [point, parameter] values and their weights. Each of these parameters is drawn given the earlier ones."""
    points = [(model.values, 1.0)]
    for position in positions:
        parameter, grown = model.parameters[position], []
        where = parameter.where()
        for values, weight in points:
            for number, share in zip(*outcomes(parameter.value, Values(values), where, order), strict=True):
                if math.isnan(number):
                    raise RunError(f"Parameter '{parameter.name}' is not a number for some draws.", where)
                grown.append((np.where(np.arange(len(values)) == position, number, values), weight * share))
            _check_count(len(grown), where)
        points = grown
    return np.array([values for values, _ in points]), np.array([weight for _, weight in points])


def _check_count(count: float, where: Where) -> None:
    if count > MAX_OUTCOMES:
        raise Unsolvable(f"with {where.kind} '{where.key}', the draws have over {MAX_OUTCOMES:,} outcomes.", where)


def _outcomes(node: Node, values: Values, where: Where, order: int) -> Outcomes:
    if not (isinstance(node, Op) and node.random):
        value = evaluate(node, values)
        return [(Op("list", *map(Num, value)) if isinstance(value, list) else Num(float(value)), 1.0)]
    found: Outcomes = []
    if node.name == "if":
        for condition, weight in zip(*outcomes(node.args[0], values, where, order), strict=True):
            branch = Num(math.nan) if math.isnan(condition) else node.args[1 if condition else 2]
            found += [(value, weight * share) for value, share in _outcomes(branch, values, where, order)]
        return found
    choices = [_outcomes(arg, values, where, order) for arg in node.args]
    _check_count(math.prod(map(len, choices)), where)
    for picked in itertools.product(*choices):
        call, weight = node.with_args(*(arg for arg, _ in picked)), math.prod(share for _, share in picked)
        nodes = _nodes(call, where, order) if isinstance(call, Draw) else [(call, 1.0)]
        found += [(value, weight * share) for value, share in nodes]
        _check_count(len(found), where)
    return found


@lru_cache(maxsize=1024)
def _nodes(draw: Draw, where: Where, order: int) -> Outcomes:
    from scipy.special import ndtr, roots_hermitenorm, roots_legendre

    if error := draw_error(draw, Values()):
        raise RunError(f"{where.kind.capitalize()} '{where.key}': {error}.", where)
    arguments: list[Any] = [evaluate(arg, Values()) for arg in draw.args]
    if not math.isnan(only := degenerate_value(draw.name, arguments)):
        return [(Num(float(only)), 1.0)]
    entry = DISTRIBUTIONS[draw.name]
    law = entry.frozen(*arguments)
    if entry.over_lists:
        numbers, weights = law.xk, law.pk
    elif entry.discrete:
        low, high = max(law.ppf(_TAIL), 0), law.isf(_TAIL)
        _check_count(high - low if high >= low else math.inf, where)
        numbers = np.arange(low, high + 1)
        weights = law.pmf(numbers)
    elif entry.polynomials == "Legendre":
        points, weights = roots_legendre(order)
        numbers = law.ppf((points + 1) / 2)
    else:  # Gauss-Hermite in the normal score, which needs no moments and so suits heavy tails too
        points, weights = roots_hermitenorm(order)
        points, weights = points[np.abs(points) < 8], weights[np.abs(points) < 8]
        numbers = np.where(points < 0, law.ppf(ndtr(points)), law.isf(ndtr(-points)))
    return [(Num(float(x)), float(w)) for x, w in zip(numbers, weights / weights.sum(), strict=True) if w > 0]
