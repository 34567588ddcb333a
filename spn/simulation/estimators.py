"""Turns sums over runs into estimates with 95% confidence intervals."""

import math
import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any, Self

import numpy as np

from ..expr.calls import truth
from ..expr.evaluate import Values, evaluate
from ..expr.tree import COMPARISONS, Node, Num, Op, is_condition, linear
from ..expr.vocabulary import MEASURES
from ..model import Measure, Model
from ..model.measures import formula_of, scaled, with_calls_as
from ..model.pooling import PooledMeasure, outline, tables
from ..results import Estimate, Floats, Result, Series

Z = 1.959963984540054  # the normal quantile of a 95% interval
_FALSE_ALARM = 0.002  # the chance that a mean of 0 is taken to differ from it
_STEPS_TRIED = 64
_BLOCK = 256  # places and transitions whose estimates are worked out together
_ROUNDING = 1e-13  # of a mean square; a variance below this is lost in it


class Sums:
    """The fields of a subclass are sums over runs, so `+=` merges two batches field by field."""

    def __iadd__(self, other: Self) -> Self:
        vars(self).update({name: operator.iadd(mine, getattr(other, name)) for name, mine in vars(self).items()})
        return self


@dataclass
class Moments:
    """Holds the count, mean and sum of squared deviations of several quantities over runs."""

    count: int
    mean: Floats
    scatter: Floats

    @classmethod
    def of(cls, samples: Floats) -> "Moments":
        centre = samples.mean(axis=0)
        return cls(len(samples), centre, ((samples - centre) ** 2).sum(axis=0))

    def __add__(self, other: "Moments") -> "Moments":
        """Merge two samples by the pairwise update of Chan, Golub and LeVeque (1979)."""
        count = self.count + other.count
        with np.errstate(all="ignore"):
            gap = other.mean - self.mean
            scatter = self.scatter + other.scatter + gap**2 * (self.count * other.count / count)
            return Moments(count, self.mean + gap * (other.count / count), scatter)

    @property
    def sd(self) -> Floats:
        return np.sqrt(self.scatter / max(self.count - 1, 1))

    def differs_from_zero(self, tests: int) -> Any:
        """Apply Student's t-test, with Bonferroni's correction for so many tests."""
        from scipy.special import stdtrit

        limit = -stdtrit(max(self.count - 1, 1), _FALSE_ALARM / (2 * tests))
        return np.abs(self.mean) > limit * self.sd / np.sqrt(self.count)


def relative_half_width(estimate: Estimate) -> float:
    """Return the longer side of the last confidence interval, as a share of the value."""
    value, low, high = (float(curve[-1]) for curve in (estimate.value, estimate.low, estimate.high))
    half = max(high - value, value - low)
    return half / abs(value) if value else math.inf if half else 0.0


def find_series(model: Model, name: str) -> Series:
    """Find a curve as `Result.find` does, before there is a result."""
    return outline(model).find(name)


def student(runs: Any) -> Any:
    """Return Student's quantile for a 95% interval, within 1% from four runs on (Abramowitz and Stegun, 26.7.5)."""
    v = np.maximum(np.asarray(runs, dtype=float) - 1, 1)
    return Z + 2.37227 / v + 2.82250 / v**2 + 2.55585 / v**3 + 1.58953 / v**4 + 1.4 / v**5


def proportion(hits: Any, runs: Any) -> Estimate:
    """Estimate a probability, with an interval that holds down to no hits at all.

    This is the score interval of Wilson (1927), Journal of the American Statistical Association 22, with a continuity
    correction.
    """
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
    """Widen Student's interval as Wilson's is, for the few runs, differing by `jump`, that a sample may miss.

    Where most runs lie near a limit, the others show how far a run may differ on the far side.
    """
    stderr = sd / np.sqrt(runs)

    def half(room: Any) -> Any:
        pad = Z * Z * np.fmax(jump, sd * sd / np.where(room > 0, room, np.inf)) / (2 * runs)
        return np.hypot(student(runs) * stderr, pad) + pad

    low, high = value - half(highest - value), value + half(value - lowest)
    return Estimate(value, stderr, np.maximum(low, lowest), np.minimum(high, highest), sd)


def summarise(
    model: Model,
    base: Floats,
    counts: Floats,
    sums: Floats,
    times: Floats,
    runs: Any,
    pooled: Sequence[PooledMeasure] = (),
) -> Result:
    """The counts are relative to `base`. `runs` is one number, or one for each time.

    The sums of the model's measures are followed by those of the `pooled` ones, and then by those of parts.
    """

    @cache
    @np.errstate(all="ignore")
    def block(number: int) -> tuple[Estimate, Estimate]:
        """Estimate the probabilities and the means of some slots. Counts at the last time alone leave the rest open."""
        rows = slice(number * _BLOCK, (number + 1) * _BLOCK)
        start, known = base[rows, None], np.full((3, len(base[rows]), len(times)), np.nan)
        known[..., len(times) - counts.shape[-1] :] = counts[:, rows]
        hits, total, squares = known
        capacities = [place.capacity for place in model.places[rows]]
        highest = np.array(capacities + [np.inf] * (len(start) - len(capacities)))[:, None]
        amounts = mean((start * runs + total) / runs, deviation(total, squares, runs), runs, 1.0, 0.0, highest)
        return proportion(hits + (start > 0) * runs, runs), amounts

    @np.errstate(all="ignore")
    def curve(quantity: str, i: int) -> Estimate:
        if quantity == "measure":
            return _measure(model, model.measures[i], sums[i], times, runs)
        number, row = divmod(i + len(model.places) * (quantity == "firings"), _BLOCK)
        return _row(block(number)[quantity != "probability"], row)

    with np.errstate(all="ignore"):
        totals = zip(pooled, sums[len(model.measures) :], strict=False)
        means = {of: _pooled(model, each, of, own, times, runs) for each, own in totals for of in each.series}
    return Result("simulate", times, **tables(model, curve, means), name=model.net.name, unit=model.net.run.unit)


def _pooled(model: Model, pooled: PooledMeasure, series: Series, sums: Floats, times: Floats, runs: Any) -> Estimate:
    """Estimate the mean over the copies, from the sums over runs of their total."""
    hits, total, squares = sums / np.array([1.0, pooled.copies, pooled.copies**2.0])[:, None]
    if series.quantity == "measure":
        return _measure(model, pooled.measure, np.array([hits, total, squares]), times, runs)
    if series.quantity == "probability" and pooled.copies == 1:
        return proportion(hits, runs)
    sd, highest = deviation(total, squares, runs), 1.0 if series.quantity == "probability" else np.inf
    # Runs that all agree cannot show how many copies would change together.
    jump = np.where(sd > 0, np.maximum(sd * np.sqrt(runs / np.maximum(hits, 1)), 1 / pooled.copies), 1.0)
    return mean(total / runs, sd, runs, jump, 0.0, highest)


def _row(table: Estimate, i: int) -> Estimate:
    assert table.sd is not None
    return Estimate(table.value[i], table.stderr[i], table.low[i], table.high[i], table.sd[i])


def _measure(model: Model, measure: Measure, sums: Floats, times: Floats, runs: Any) -> Estimate:
    """The sums of a measure that is `scaled` are those of its part."""
    if (scale := scaled(model, measure)).part != measure:
        return scale.applied(_measure(model, scale.part, sums, times, runs))
    hits, total, squares = sums
    certain = all(variable.kind == "t" or model.is_fixed_variable(variable) for variable in measure.formula.variables)
    step = 1.0 if hits[times > 0].all() else _step(model, measure, times[-1])
    is_plain = measure.kind in ("mean", "combined")
    indicator = is_plain and step == 1 and np.array_equal(hits, total) and np.array_equal(hits, squares)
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
    unit: Any = {"time_to": times, "total": step * times, "occurrences": 1.0}.get(measure.kind, step)
    jump = np.where(sd > 0, sd * np.sqrt(runs / np.maximum(hits, 1)), np.where(value != 0, np.abs(value), unit))
    if is_nonnegative(measure):
        lowest = 0.0
    if measure.kind == "average" and is_condition(measure.formula):
        highest = np.ones_like(times)
    return mean(np.minimum(value, highest), sd, runs, 0.0 if certain else jump, lowest, highest)


def _step(model: Model, measure: Measure, horizon: float) -> float:
    """Return the most that one more token or firing changes a formula at the start, or 1 if that tells nothing."""
    counts = sorted(v for v in measure.formula.variables if v.kind in ("tokens", "fired"))
    start = {v: model.number(model.places[v.position].tokens) if v.kind == "tokens" else 0.0 for v in counts}
    trials = {v: np.full(min(len(counts), _STEPS_TRIED) + 1, start[v]) for v in counts}
    for i, variable in enumerate(counts[:_STEPS_TRIED], 1):
        trials[variable][i] += 1
    tokens, fired = ({v.position: trials[v] for v in counts if v.kind == kind} for kind in ("tokens", "fired"))
    node = with_calls_as(measure.formula, partial(_if_held, horizon=Num(horizon)))
    values = np.atleast_1d(evaluate(node, Values(model.values, tokens, fired)))
    step = np.abs(values - values[0]).max()
    return float(step) if 0 < step < np.inf else 1.0


def _if_held(call: Node, horizon: Node) -> Node:
    """Return a call's value if its argument kept one value up to the horizon. An occurrence counts as one."""
    assert isinstance(call, Op)
    (x,) = call.args
    by_name = {"average": x, "total": Op("*", x, horizon), "time_to": Op("*", Op("not", x), horizon)}
    return by_name.get(call.name, truth(x))


def is_nonnegative(measure: Measure) -> bool:
    @linear
    def nonnegative(node: Any) -> bool:
        if isinstance(node, Op):
            if node.name in ("+", "*", "/", "min", "max", "if", "total", "average"):
                return all(map(nonnegative, node.args[node.name == "if" :]))
            return node.name in (*COMPARISONS, "and", "or", "not", "abs", "exp", "sqrt", *MEASURES)
        return node.value >= 0 if isinstance(node, Num) else node.kind != "parameter"

    return nonnegative(formula_of(measure))
