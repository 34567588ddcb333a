"""95% intervals at a maximum of the likelihood, and warnings where the data do not settle a parameter.

An interval comes from the curvature of the log-likelihood where that describes it well. For an estimate on a bound, or
a loose one, it comes from the profile likelihood (Venzon and Moolgavkar 1988), with the other parameters refitted.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import networkx as nx
import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from ..results import Floats
from .optimize import Objective, OptimizerState, maximize
from .results import Fitted

_Z = 1.959963984540054
_LOOSE = 0.5  # a standard error of the logarithm, above which the curvature is a poor guide
_FLAT = 2e-5  # an eigenvalue of the scaled curvature, below which a direction counts as flat
_NO_LOSS = 1e-4  # of log-likelihood
_NEAR = 0.01  # of a standard error: close enough to the end of an interval
_FAR = 14.0  # from the estimate, in coordinates: an end not found by then is open
_SCAN = range(-18, 19, 2)  # shifts of a logarithm
_ZERO = 60.0  # a fall of a logarithm that stands for reaching 0


def estimates(
    surface: Objective,
    climb: OptimizerState,
    curvature: Floats,
    start: Floats,
    thorough: bool,
    tell: Callable[[str], None],
) -> tuple[dict[str, Fitted], list[str]]:
    """The estimates by name, and warnings. Without `thorough`, only those on a bound or very loose are profiled."""
    coordinates, point = surface.coordinates, climb.point
    names, axes = coordinates.likelihood.chain.scope.fitted, np.eye(len(point))
    slight = coordinates.positive & (np.abs(np.diag(curvature)) < 1)
    zero, endless = (
        np.array([slight[i] and _no_worse(surface, climb, shift * axes[i]) for i in range(len(point))])
        for shift in (-_ZERO, _FAR / 2)
    )
    idle = (zero & endless) | (~curvature.any(axis=0) & ~zero & ~endless)
    zero, endless = zero & ~idle, endless & ~idle
    ledge = np.array(
        [idle[i] and coordinates.positive[i] and _falls(surface, climb, axis) for i, axis in enumerate(axes)]
    )
    for i in np.flatnonzero(idle).tolist():  # wherever the search has left it, its starting value is the better guess
        if _no_worse(surface, climb, back := axes[i] * (coordinates.point(start) - point)):
            climb.point = point = point + back
    normals = _active_normals(surface, point)
    bound = zero | ((np.abs(normals) > 1e-3).any(axis=0) & ~idle)
    variance, ridges = _variances(curvature, np.vstack([normals, axes[zero | endless | idle]]))
    unbounded = _variances(curvature, axes[zero | endless | idle])[0]
    tangled = np.abs(ridges).max(axis=0, initial=0) > 0.02
    values, fitted = np.where(zero, 0.0, coordinates.values(point)), {}
    for i, name in enumerate(names):
        error, unsettled = math.sqrt(variance[i]), bool(idle[i] or tangled[i] or endless[i])
        ends = [point[i] - _Z * error, point[i] + _Z * error]
        loose = coordinates.positive[i] and error > _LOOSE * (1 if thorough else 3)
        crosses = not all(coordinates.feasible(point + axes[i] * (end - point[i])) for end in ends)
        if (idle[i] and not ledge[i]) or tangled[i]:
            ends = [-math.inf, math.inf]
        elif bound[i] or endless[i] or ledge[i] or loose or crosses:
            tell(f"The interval of {name}")
            stride = 1.0 if zero[i] or endless[i] or ledge[i] else min(_Z * math.sqrt(unbounded[i] or 1.0), 2.0)
            ends = [_profile_end(surface, climb, curvature, i, sign * stride) for sign in (-1, 1)]
        low, high = (_value(surface, i, end) for end in ends)
        error *= values[i] if coordinates.positive[i] else coordinates.scale[i]
        value = _tidy(values[i]) if bound[i] else float(values[i])
        low, high = (value if bound[i] and abs(end - value) < 1e-5 * abs(value) else end for end in (low, high))
        stderr = math.nan if bound[i] or unsettled else float(error)
        fitted[name] = Fitted(value, low, high, stderr, float(start[i]), bool(bound[i]), not unsettled)
    return fitted, _warnings(fitted, idle & ~ledge, endless, ledge, ridges)


def _tidy(value: float) -> float:
    """The round number, such as 1, that a value on a bound falls a hair short of."""
    short = float(f"{value:.4g}")
    return short if abs(short - value) < 1e-7 * abs(value) else float(value)


def _value(surface: Objective, i: int, coordinate: float) -> float:
    if surface.coordinates.positive[i]:
        return math.exp(coordinate) if coordinate < 700 else math.inf
    return float(coordinate * surface.coordinates.scale[i])


def _no_worse(surface: Objective, climb: OptimizerState, shift: Floats) -> bool:
    return surface.attempt(climb.point + shift) > climb.value - _NO_LOSS


def _falls(surface: Objective, climb: OptimizerState, axis: Floats) -> bool:
    """Whether a likelihood that is flat here is clearly lower somewhere along the axis."""
    return any(-math.inf < surface.attempt(climb.point + shift * axis) < climb.value - _Z**2 / 2 for shift in _SCAN)


def _active_normals(surface: Objective, point: Floats) -> Floats:
    coordinates = surface.coordinates
    chosen, steepness = coordinates.constraints(point)
    active = coordinates.slacks(point)[chosen] < 1e-6 * steepness
    return coordinates.normals(point)[chosen[active]] / steepness[active, None]


def _variances(curvature: Floats, fixed: Floats) -> tuple[Floats, Floats]:
    """Of each coordinate, when moving along `fixed` is ruled out; and the directions that are flat, as rows."""
    scale = 1 / np.sqrt(np.maximum(np.abs(np.diag(curvature)), 1e-12))
    normals = fixed * scale / np.linalg.norm(fixed * scale, axis=1, keepdims=True)
    free = null_space(normals, 1e-6) if len(fixed) else np.eye(len(scale))
    bends, axes = np.linalg.eigh(free.T @ (curvature * scale * scale[:, None]) @ free)
    directions, flat = (free @ axes).T, bends < _FLAT
    return (directions[~flat] ** 2 / bends[~flat, None]).sum(axis=0) * scale**2, directions[flat]


def _profile_end(surface: Objective, top: OptimizerState, curvature: Floats, i: int, stride: float) -> float:
    """Where, in the direction of `stride`, the best log-likelihood has fallen by 1.92; or the limit before that."""
    held = np.arange(len(top.point)) == i
    known = [top.point]

    def valid_point(distance: float) -> Floats | None:
        place = top.point[i] + distance * stride
        nearest = min(known, key=lambda point: abs(point[i] - place))
        return surface.coordinates.projected(np.where(held, place, nearest), np.eye(len(held))[:, ~held])

    @cache
    def excess(distance: float) -> float:
        point = valid_point(distance)
        if point is None or (value := surface.value(point)) == -math.inf:
            return math.inf
        climb = OptimizerState(point, value)
        maximize(surface, climb, curvature, held, accuracy=3e-3 / max(1.0, abs(value)))
        known.append(climb.point)
        over = math.sqrt(2 * max(top.value - climb.value, 0)) - _Z
        return over if abs(over) > _NEAR else 0.0

    inside, outside = 0.0, 1.0
    far = _FAR + surface.coordinates.positive[i] * max(0, -math.copysign(1, stride) * top.point[i])
    while excess(outside) < 0:
        if outside * abs(stride) > far:
            return math.copysign(math.inf, stride)
        inside, outside = outside, outside + min(outside, 4 / abs(stride))
    if excess(outside) == math.inf:
        outside = _limit(lambda distance: valid_point(distance) is not None, inside, outside)
    if outside == inside or excess(outside) <= 0:
        return float(top.point[i] + outside * stride)
    root = brentq(lambda d: min(excess(d), 10.0) if d else -_Z, inside, outside, xtol=1e-4, rtol=2e-3)
    return float(top.point[i] + root * stride)


def _limit(allowed: Callable[[float], bool], inside: float, outside: float) -> float:
    if not allowed(inside + 1e-6):
        return inside
    for _ in range(22):
        middle = (inside + outside) / 2
        inside, outside = (middle, outside) if allowed(middle) else (inside, middle)
    return inside


def swaps(surface: Objective, point: Floats, curvature: Floats, settled: list[bool]) -> list[str]:
    """Warnings of parameters that can change places, such as the rates of stages that look alike."""
    coordinates, graph = surface.coordinates, nx.Graph()
    sizes = np.sqrt(np.abs(np.diag(curvature)))
    linked = (curvature > 0.2 * np.outer(sizes, sizes)) & np.outer(settled, settled)
    for pair in np.argwhere(np.triu(linked, 1)).tolist():
        values = coordinates.values(point)
        values[pair] = values[pair].min() * np.array([0.9, 0.6])
        one = surface.attempt(coordinates.point(values))
        values[pair] = values[pair[::-1]]
        if math.isfinite(one) and abs(surface.attempt(coordinates.point(values)) - one) < 1e-10 * max(1, abs(one)):
            graph.add_edge(*pair)
    names = np.array(coordinates.likelihood.chain.scope.fitted)
    return [
        f"The data cannot tell which of {', '.join(names[sorted(group)])} is which: swapping them fits as well."
        for group in nx.connected_components(graph)
    ]


def _warnings(fitted: dict[str, Fitted], idle: Any, endless: Any, ledge: Any, ridges: Floats) -> list[str]:
    names, texts = np.array(list(fitted)), []
    if idle.any():
        texts.append(f"The readings say nothing about {', '.join(names[idle])}: the likelihood does not change.")
    for group in nx.connected_components(nx.from_numpy_array(np.abs(ridges.T @ ridges) > 4e-4)):
        if (np.abs(ridges[:, list(group)]) > 0.02).any():
            listed = ", ".join(names[sorted(group)])
            texts.append(f"The data cannot tell {listed} apart: other combinations fit as well. Fit one fewer.")
    for name, estimate in fitted.items():
        if estimate.on_bound:
            texts.append(f"{name} = {estimate.value:.6g} lies on a bound of what the net allows.")
        elif name in names[endless]:
            texts.append(f"The data put no upper limit on {name}: any larger value fits as well.")
        elif name in names[ledge]:
            texts.append(f"The data only bound {name}: a wide range of values fits as well. Read its interval.")
        elif estimate.identified and math.inf in (estimate.high, -estimate.low):
            texts.append(f"The data leave one end of the interval of {name} open.")
    return texts
