"""The distribution of a delay formula: fixed instants, and shifted or scaled continuous distributions."""

from dataclasses import dataclass
from functools import lru_cache
from typing import Any, NamedTuple

import numpy as np

from ...errors import RunError, Unsolvable
from ...expr.distributions import DISTRIBUTIONS
from ...expr.evaluate import Values, draw_error, evaluate
from ...expr.tree import SAME_INSTANT, Draw, Node, Op
from ...model import BoundTransition
from ...results import Floats
from ...statespace.quadrature import certain_value, is_continuous, outcomes


class _Part(NamedTuple):
    weight: float
    shift: float
    scale: float = 0.0
    law: Any = None  # a frozen scipy distribution; None for a fixed delay

    def survival(self, ages: Floats) -> Floats:
        tail: Floats = (self.law.sf if self.scale > 0 else self.law.cdf)((ages - self.shift) / self.scale)
        return self.weight * tail


@dataclass(frozen=True, eq=False)
class Delay:
    instants: Floats
    masses: Floats
    spread: list[_Part]

    def survival(self, ages: Floats) -> Floats:
        """The probability of lasting longer than each age."""
        later = np.r_[self.masses[::-1].cumsum()[::-1], 0.0][self.instants.searchsorted(ages, "right")]
        with np.errstate(all="ignore"):
            return np.minimum(sum((part.survival(ages) for part in self.spread), later), 1.0)

    def density(self, ages: Floats) -> Floats:
        with np.errstate(all="ignore"):
            each = (weight * law.pdf((ages - shift) / scale) / abs(scale) for weight, shift, scale, law in self.spread)
            return np.nan_to_num(sum(each, np.zeros(ages.shape)), posinf=1e250)

    def mass_at(self, instant: float) -> float:
        return float(self.masses[np.abs(self.instants - instant) <= SAME_INSTANT * instant].sum())

    def breaks(self) -> Floats:
        ends = [shift + scale * _corners(law) for _, shift, scale, law in self.spread]
        return np.concatenate([self.instants, *ends])


def delay_of(transition: BoundTransition, values: Values) -> Delay:
    """At one state, and one value of each factor."""
    parts = [part for part in _parts(transition.formula, transition, values) if part.weight > 0]
    fixed, spread = [p for p in parts if p.law is None], [p for p in parts if p.law is not None]
    negative = sum(part.weight - float(part.survival(np.zeros(1))[0]) for part in spread)
    if not (negative <= 1e-12 and all(part.shift >= 0 for part in fixed)):
        reason = "its delay can be negative or not a number. Keep it at 0 or above, for example with truncnormal."
        raise RunError(f"Transition '{transition.name}': {reason}", transition.where())
    instants, index = np.unique([part.shift for part in fixed], return_inverse=True)
    return Delay(instants, np.bincount(index, [part.weight for part in fixed]).astype(float), spread)


@lru_cache(maxsize=4096)
def _frozen(name: str, *arguments: float) -> Any:
    return DISTRIBUTIONS[name].frozen(*arguments)


@lru_cache(maxsize=4096)
def _corners(law: Any) -> Floats:
    return np.array([*law.support(), *([law.ppf(law.args[0])] if law.dist.name == "triang" else [])], dtype=float)


def _parts(node: Node, transition: BoundTransition, values: Values) -> list[_Part]:
    if not (isinstance(node, Op) and is_continuous(node)):
        return [
            _Part(weight, number) for number, weight in zip(*outcomes(node, values, transition.where()), strict=True)
        ]
    args, spread = node.args, [is_continuous(arg) for arg in node.args]
    if isinstance(node, Draw) and not any(arg.random for arg in args):
        if error := draw_error(node, values):
            raise RunError(f"Transition '{transition.name}': {error}.", transition.where())
        numbers = [float(evaluate(arg, values)) for arg in args]
        only = certain_value(node.name, numbers)
        return [_Part(1.0, 0.0, 1.0, _frozen(node.name, *numbers)) if only is None else _Part(1.0, only)]
    if node.name == "if" and not spread[0]:
        return [
            part._replace(weight=part.weight * choice.weight)
            for choice in _parts(args[0], transition, values)
            for part in _parts(args[1 if choice.shift else 2], transition, values)
        ]
    if node.name in ("+", "-", "*", "/") and not all(spread) and not (node.name == "/" and spread[1]):
        return [
            _combine(node.name, a, b)
            for a in _parts(args[0], transition, values)
            for b in _parts(args[1], transition, values)
        ]
    raise Unsolvable(
        f"the delay of '{transition.name}' is more than one distribution, shifted and scaled.", transition.where()
    )


def _combine(operator: str, a: _Part, b: _Part) -> _Part:
    """At most one of the two is spread out."""
    if operator in "+-":
        sign = 1 if operator == "+" else -1
        shift, scale = a.shift + sign * b.shift, a.scale + sign * b.scale
    elif operator == "*":
        shift, scale = a.shift * b.shift, a.scale * b.shift + a.shift * b.scale
    else:
        with np.errstate(all="ignore"):
            shift, scale = np.divide([a.shift, a.scale], b.shift)
    return _Part(a.weight * b.weight, shift, scale, (a.law or b.law) if scale and np.isfinite(shift) else None)
