"""From sums over runs to estimates with 95% intervals."""

from typing import Any

import numpy as np

from ..expr.evaluate import Values, evaluate
from ..expr.tree import COMPARISONS, Num, Op
from ..model import Measure, Model
from ..results import Estimate, Floats, PlaceResult, Result, TransitionResult
from .batches import Tally

Z = 1.959963984540054  # the normal quantile of a 95% interval
_STEPS_TRIED = 64
_ROUNDING = 1e-13  # of a mean square; a variance below this is lost in it


def student(runs: Any) -> Any:
    """Student's quantile for a 95% interval, by its series in 1 / (runs - 1). Within 1% from four runs on."""
    v = np.maximum(np.asarray(runs, dtype=float) - 1, 1)
    return Z + 2.37227 / v + 2.82250 / v**2 + 2.55585 / v**3 + 1.58953 / v**4 + 1.4 / v**5


def proportion(hits: Any, runs: Any) -> Estimate:
    """Wilson's interval with a continuity correction, which stays honest down to no hits at all."""
    p = hits / runs

    def bound(sign: int) -> Any:
        shifted = np.clip(hits + sign / 2, 0, runs)
        root = np.sqrt(shifted * (1 - shifted / runs) + Z * Z / 4)
        return (shifted + Z * Z / 2 + sign * Z * root) / (runs + Z * Z)

    low, high = np.where(hits > 0, bound(-1), 0.0), np.where(hits < runs, bound(1), 1.0)
    sd = np.sqrt(p * (1 - p) * runs / np.maximum(runs - 1, 1))
    return Estimate(p, sd / np.sqrt(runs), low, high, sd)


def deviation(total: Any, squares: Any, runs: Any) -> Any:
    excess = squares - total * total / runs
    return np.sqrt(np.where(excess <= _ROUNDING * squares, 0.0, excess) / np.maximum(runs - 1, 1))


def mean(value: Any, sd: Any, runs: Any, jump: Any, lowest: Any = -np.inf, highest: Any = np.inf) -> Estimate:
    """Student's interval, widened as Wilson's is: for the few runs, differing by `jump`, that a sample may miss."""
    stderr, pad = sd / np.sqrt(runs), Z * Z * jump / (2 * runs)
    half = np.hypot(student(runs) * stderr, pad) + pad
    return Estimate(value, stderr, np.maximum(value - half, lowest), np.minimum(value + half, highest), sd)


def accumulate(model: Model, tally: Tally) -> tuple[Floats, Floats]:
    """The sums at each time: [3, slot, time] for places and transitions, and [measure, 3, time]."""
    sums = tally.sums.copy()
    for i, measure in enumerate(model.measures):
        if measure.kind in ("ever", "time_to"):
            np.cumsum(sums[i], axis=1, out=sums[i])
    return np.cumsum(tally.changes, axis=0).T, sums


def summarise(model: Model, base: Floats, counts: Floats, sums: Floats, times: Floats, runs: Any) -> Result:
    """`base` is what the counts are relative to. `runs` is one number, or one for each time."""
    hits, total, squares = np.ascontiguousarray(counts)
    base = base[:, None]
    with np.errstate(all="ignore"):
        marked = proportion(hits + (base > 0) * runs, runs)
        value = (base * runs + total) / runs
        highest = np.array([place.capacity for place in model.places] + [np.inf] * len(model.transitions))
        amounts = mean(value, deviation(total, squares, runs), runs, 1.0, 0.0, highest[:, None])
        measures = {m.name: _measure(model, m, sums[i], times, runs) for i, m in enumerate(model.measures)}
    places = {p.id: PlaceResult(p.name, _row(marked, i), _row(amounts, i)) for i, p in enumerate(model.places)}
    transitions = {
        transition.id: TransitionResult(transition.name, _row(amounts, i))
        for i, transition in enumerate(model.transitions, len(places))
    }
    return Result("simulate", times, places, transitions, measures, name=model.net.name, unit=model.net.run.unit)


def _row(table: Estimate, i: int) -> Estimate:
    assert table.sd is not None
    return Estimate(table.value[i], table.stderr[i], table.low[i], table.high[i], table.sd[i])


def _measure(model: Model, measure: Measure, sums: Floats, times: Floats, runs: Any) -> Estimate:
    hits, total, squares = sums
    certain = all(variable.kind == "t" or model.is_fixed_variable(variable) for variable in measure.formula.variables)
    step = 1.0 if hits[times > 0].all() else _step(model, measure)
    indicator = measure.kind == "mean" and step == 1 and np.array_equal(hits, total) and np.array_equal(hits, squares)
    if (measure.kind == "ever" or indicator) and not certain:
        return proportion(hits, runs)
    lowest, highest = -np.inf, np.full_like(times, np.inf)
    if measure.kind == "ever":
        total = squares = hits
    elif measure.kind == "time_to":
        total, squares = total + (runs - hits) * times, squares + (runs - hits) * times**2
        lowest, highest = 0.0, times
    value, sd = total / runs, deviation(total, squares, runs)
    # A typical departure: from the runs that show one, else the value itself, else one step.
    unit = {"time_to": times, "total": step * times}.get(measure.kind, step)
    jump = np.where(sd > 0, sd * np.sqrt(runs / np.maximum(hits, 1)), np.where(value != 0, np.abs(value), unit))
    if is_nonnegative(measure):
        lowest = 0.0
    return mean(np.minimum(value, highest), sd, runs, 0.0 if certain else jump, lowest, highest)


def _step(model: Model, measure: Measure) -> float:
    """The most that one more token or firing changes a formula at the start; 1 if that tells nothing."""
    counts = sorted(v for v in measure.formula.variables if v.kind in ("tokens", "fired"))
    start = {v: model.number(model.places[v.position].tokens) if v.kind == "tokens" else 0.0 for v in counts}
    trials = {v: np.full(min(len(counts), _STEPS_TRIED) + 1, start[v]) for v in counts}
    for i, variable in enumerate(counts[:_STEPS_TRIED], 1):
        trials[variable][i] += 1
    tokens, fired = ({v.position: trials[v] for v in counts if v.kind == kind} for kind in ("tokens", "fired"))
    values = np.atleast_1d(evaluate(measure.formula, Values(model.values, tokens, fired)))
    step = np.abs(values - values[0]).max()
    return float(step) if 0 < step < np.inf else 1.0


def is_nonnegative(measure: Measure) -> bool:
    def nonnegative(node: Any) -> bool:
        if isinstance(node, Op):
            if node.name in ("+", "*", "/", "min", "max", "if"):
                return all(map(nonnegative, node.args[node.name == "if" :]))
            return node.name in (*COMPARISONS, "and", "or", "not", "abs", "exp", "sqrt")
        return node.value >= 0 if isinstance(node, Num) else node.kind != "parameter"

    return nonnegative(measure.formula)
