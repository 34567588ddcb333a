"""The numbers behind the preview of a rate or a distribution."""

import math
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from spn.errors import InputError, Where
from spn.expr.distributions import DISTRIBUTIONS
from spn.expr.evaluate import Values, draw_error, evaluate, frozen_distribution
from spn.expr.tree import AGE, CLOCKS, TIME, Draw, Node
from spn.model import Model
from spn.model.binding import bind
from spn.net import Net, Place, Transition
from spn.net.names import parameters_used
from spn.run_settings import DEFAULT_HORIZON

_POINTS = 400
_SAMPLES = 20_000
_MOST_BARS = 60
_NEARLY_ALL = 0.9  # of the integral of a rate that dies away: its long tail is left out
_SURELY_FIRED = 7.0  # the integral of a rate by which 99.9% of clocks have run out


@dataclass(frozen=True)
class PreviewCurve:
    xs: Any
    ys: Any
    bars: bool = False


@dataclass(frozen=True)
class PreviewData:
    summary: str
    curves: dict[str, PreviewCurve] = field(default_factory=dict)  # by title
    axis: str = ""


def preview_data(net: Net, where: Where, text: str) -> PreviewData | None:
    """Return what a transition's rate or delay, a parameter or a sensor would look like with this formula."""
    is_timing = where.kind == "transition"
    role = (net.transitions[where.key].timing or "rate") if is_timing else "value"
    try:
        model, node = _bound(net, role, text)
        values = _typical_values(model, _inputs(net, where.key) if is_timing else set())
        if draw_error(node, values):
            return None
        with np.errstate(all="ignore"):
            drawn = _rate(node, values, net) if role == "rate" else _value(node, values, role == "delay")
    except (InputError, ArithmeticError, ValueError):  # what is wrong is said under the field
        return None
    unit = f" ({net.run.unit})" if net.run.unit and is_timing and drawn.axis else ""
    return PreviewData(drawn.summary + _assumptions(model, node), drawn.curves, drawn.axis + unit)


def _bound(net: Net, role: str, text: str) -> tuple[Model, Node]:
    """Bind the formula in a net of its own, so that errors elsewhere do not matter."""
    probe = Net()
    for id, place in net.places.items():
        probe.places[id] = Place(id, place.name, place.tokens)
    probe.transitions = {id: Transition(id, each.name, "immediate") for id, each in net.transitions.items()}
    probe.subnets, probe.instances = net.subnets, net.instances
    formulas = [text, *(place.tokens for place in net.places.values() if not place.tokens.isdecimal())]
    probe.parameters = {name: net.parameters[name] for name in parameters_used(net, formulas)}
    probe.parameters |= net.parameters if net.instances else {}
    if role == "value":
        probe.sensors["probe"] = text
    else:
        id = probe.free_id("probe")
        probe.transitions[id] = Transition(id, id, role, text)
    model = bind(probe)
    return model, model.sensors["probe"] if role == "value" else model.transitions[len(probe.transitions) - 1].formula


def _inputs(net: Net, transition: str) -> set[str]:
    return {arc.source for arc in net.arcs.values() if arc.target == transition and arc.kind in ("normal", "read")}


def _typical_values(model: Model, marked: set[str]) -> Values:
    """Take random parameters at their medians, and the initial marking with a token in each `marked` place."""
    values = Values([], fired=np.zeros(len(model.transitions)))
    values.draw = lambda name, arguments: DISTRIBUTIONS[name].frozen(*arguments).median()
    for parameter in model.parameters:
        values.parameter.append(evaluate(parameter.value, values))
    values.tokens = [max(evaluate(place.tokens, values), float(place.id in marked)) for place in model.places]
    return values


def _assumptions(model: Model, node: Node) -> str:
    kinds = {variable.kind for variable in node.variables}
    is_random = any(v.kind == "parameter" and math.isnan(model.values[v.position]) for v in node.variables)
    said = ["random parameters at their medians"] * is_random
    said += ["tokens as at the start, and 1 in an empty input place"] * ("tokens" in kinds)
    return f"\nWith {'; '.join(said)}" if said else ""


def _rate(node: Node, values: Values, net: Net) -> PreviewData:
    def curve(end: float) -> PreviewCurve:
        values.t = values.age = xs = np.linspace(0, end, _POINTS + 1)[1:]
        return PreviewCurve(xs, np.broadcast_to(evaluate(node, values), xs.shape))

    if not node.variables & CLOCKS:
        rate = float(evaluate(node, values))
        return PreviewData(
            f"Constant rate {rate:.4g}: " + (f"a mean wait of {1 / rate:.4g}" if rate > 0 else "never fires")
        )
    horizon = net.run.horizon or DEFAULT_HORIZON
    hazard = curve(horizon)
    cumulative = np.cumsum(np.nan_to_num(hazard.ys)) * horizon / _POINTS
    if TIME not in node.variables and cumulative[-1] > _SURELY_FIRED:
        hazard = curve(hazard.xs[np.argmax(cumulative > _SURELY_FIRED)])
    elif TIME not in node.variables and cumulative[_POINTS // 4] > _NEARLY_ALL * cumulative[-1] > 0:
        hazard = curve(hazard.xs[max(np.argmax(cumulative > _NEARLY_ALL * cumulative[-1]), _POINTS // 50)])
    axis = "t" if AGE not in node.variables else "age = t" if TIME in node.variables else "age"
    return PreviewData("", {"Hazard": hazard}, axis)


def _value(node: Node, values: Values, is_delay: bool) -> PreviewData:
    if not node.random:
        number = float(evaluate(node, values))
        if is_delay and TIME in node.variables:
            return PreviewData(f"If enabled at t = 0, it fires at t = {number:.6g}")
        return PreviewData(f"A fixed wait of {number:.6g}" if is_delay else f"= {number:.6g}")
    axis = "delay" if is_delay else ""
    is_continuous = isinstance(node, Draw) and not DISTRIBUTIONS[node.name].discrete
    if not (is_continuous and (distribution := frozen_distribution(node, values))):
        return _sampled(node, values, axis)
    low, high = distribution.ppf([0.001, 0.995])
    margin = 0.08 * (high - low)
    xs = np.linspace(0 if is_delay else low - margin, high + margin, _POINTS + 1)[1:]
    curves = {"Density": PreviewCurve(xs, distribution.pdf(xs))}
    if is_delay:
        early = xs[xs <= high]
        curves["Hazard"] = PreviewCurve(early, distribution.pdf(early) / distribution.sf(early))
    return PreviewData(f"Mean {distribution.mean():.4g}, sd {distribution.std():.4g}", curves, axis)


def _sampled(node: Node, values: Values, axis: str) -> PreviewData:
    random = np.random.default_rng(0)
    values.draw = lambda name, arguments: DISTRIBUTIONS[name].frozen(*arguments).rvs(_SAMPLES, random_state=random)
    sample = np.asarray(evaluate(node, values), dtype=float).ravel()
    summary = f"Mean about {sample.mean():.3g}, sd about {sample.std():.3g}"
    distinct, counts = np.unique(sample, return_counts=True)
    if len(distinct) <= _MOST_BARS:
        return PreviewData(summary, {"Probability": PreviewCurve(distinct, counts / len(sample), bars=True)}, axis)
    counts, edges = np.histogram(sample, _MOST_BARS, tuple(np.quantile(sample, [0.001, 0.995])))
    density = counts / len(sample) / np.diff(edges)
    return PreviewData(summary, {"Density": PreviewCurve((edges[1:] + edges[:-1]) / 2, density)}, axis)
