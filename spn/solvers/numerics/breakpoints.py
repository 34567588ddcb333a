"""Finds where a formula of one clock jumps, bends or peaks, so that no narrow window is stepped over."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from ...errors import Unsolvable
from ...expr.evaluate import Values, evaluate
from ...expr.tree import COMPARISONS, Node, Num, Op, Var, walk
from ...results import Floats
from .chebyshev import MAX_PANELS

_SAMPLES = np.unique(np.r_[np.linspace(0, 1, 513), 2.0 ** -np.arange(9, 60, 0.5)])
_PARTS = np.linspace(0, 1, 17)


def break_points(node: Node, clock: Var, values: Values, horizon: float) -> Floats:
    """Find them for all cases in `values` together. Its arrays end in an axis of length 1, which the clock takes."""
    found = np.empty(0)
    for inner in dict.fromkeys(reversed(list(walk(node)))):  # arguments before their operators
        if not isinstance(inner, Op) or clock not in inner.variables:
            continue
        for level, whole in _levels(inner):
            if clock in level.variables:
                found = np.union1d(found, _crossings(level, whole, clock, values, horizon, found))
                _check_count(len(found))
    return found


def _check_count(count: int) -> None:
    if count > MAX_PANELS // 2:
        raise Unsolvable(f"a formula of time jumps more than {MAX_PANELS // 2:,} times before the horizon.")


def _levels(node: Op) -> list[tuple[Node, bool]]:
    """Return formulas whose sign, or else whose whole part, tells which smooth piece an operator is on."""
    args = node.args
    if node.name in (*COMPARISONS, "min", "max"):
        return [(Op("-", *args), False)]
    if node.name in ("floor", "ceil"):
        return [(args[0], True)]
    if node.name == "round":
        return [(Op("+", args[0], Num(0.5)), True)]
    if node.name == "tan":
        return [(Op("cos", args[0]), False)]
    if node.name in ("%", "//"):
        return [(Op("/", *args), True)]
    if node.name in ("interp", "step") and isinstance(args[1], Op):
        return [(Op("-", args[0], knot), False) for knot in args[1].args]
    if node.name in ("abs", "sign", "**") or (node.name == "*" and args[0] == args[1]):
        return [(args[0], False)]
    return []


def _is_linear(node: Node, clock: Var) -> bool:
    if not isinstance(node, Op) or clock not in node.variables:
        return True
    timed = [clock in arg.variables for arg in node.args]
    allowed = node.name in ("+", "-", "neg") or (node.name == "*" and not all(timed))
    return (allowed or (node.name == "/" and not timed[1])) and all(_is_linear(arg, clock) for arg in node.args)


def _crossings(level: Node, whole: bool, clock: Var, values: Values, horizon: float, known: Floats) -> Floats:
    def read(points: Floats) -> Floats:
        changed: dict[str, Any] = {clock.kind: points}
        return np.reshape(evaluate(level, replace(values, **changed)), (-1, len(points)))

    if _is_linear(level, clock) and not whole:
        start, end = read(np.array([0.0, 2.0**100])).T  # a far end keeps the slope's digits
        with np.errstate(all="ignore"):
            roots = start / (start - end) * 2.0**100
        return roots[(roots > 0) & (roots < horizon)]
    sides = np.outer(known, [1 - 1e-13, 1 + 1e-13]).ravel()
    points = np.union1d(_SAMPLES * horizon, sides)
    roots = _bisect(lambda at: np.nan_to_num((np.floor if whole else np.sign)(read(at)), nan=0.5), points, known)
    return roots[(roots > 0) & (roots < horizon)]


def _bisect(piece: Callable[[Floats], Floats], points: Floats, known: Floats) -> Floats:
    """Return every point at which `piece` changes in some case, between samples at which it differs."""
    changes = (np.diff(piece(points), axis=1) != 0).any(axis=0) & (points[:-1] > 0)
    low, high = points[:-1][changes], points[1:][changes]
    fresh = (high - low > 3e-13 * high) | (known.searchsorted(low) == known.searchsorted(high))
    low, high = low[fresh], high[fresh]
    while (high - low > 2.0**-51 * high).any():
        _check_count(len(low))
        grid = low[:, None] + (high - low)[:, None] * _PARTS
        grid[:, -1] = high
        changes = (np.diff(piece(grid.ravel()).reshape(-1, *grid.shape), axis=2) != 0).any(axis=0)
        low, high = grid[:, :-1][changes], grid[:, 1:][changes]
    return high
