"""Evaluates trees with numpy, on numbers or on whole arrays of them.

Arithmetic follows IEEE 754 and never raises: 1/0 is infinite and log(-1) is not a number. A comparison, logical
operator or condition that meets not-a-number passes it on, so that an error cannot hide as "false".
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, reduce
from importlib import import_module
from operator import attrgetter
from typing import Any

import numpy as np

from .calls import index_error
from .distributions import DISTRIBUTIONS, PROBABILITY_SLACK
from .parser import parse
from .tree import INDEX_SLACK, SAME_INSTANT, Draw, Node, Num, Op, Var, walk

PRIMITIVE_DRAWS = {
    "_uniform": (),
    "_exponential": (),
    "_normal": (),
    "_gamma": ("shape",),
    "_beta": ("a", "b"),
    "_poisson": ("mean",),
    "_binomial": ("n", "p"),
    "_truncnormal": ("low", "high"),
}


@dataclass
class Values:
    """What the variables stand for. The first three are indexed by position; all entries broadcast together."""

    parameter: Any = ()
    tokens: Any = ()
    fired: Any = ()
    t: Any = 0.0
    age: Any = 0.0
    deadlock: Any = 0.0
    draw: Callable[[str, list[Any]], Any] | None = None  # (distribution, arguments) -> the value to use for it

    def of(self, variable: Var) -> Any:
        value = getattr(self, variable.kind)
        return value[variable.position] if variable.kind in _INDEXED else value


def evaluate(node: Node, values: Values) -> Any:
    """Return a float, or an array of floats."""
    with np.errstate(all="ignore"):
        return _evaluate(node, values)


def frozen_distribution(node: Node, values: Values) -> Any:
    """Return the scipy distribution of a bare draw, or of a conditional that picks one; otherwise None."""
    while isinstance(node, Op) and node.name == "if" and not node.args[0].random:
        node = node.args[1] if evaluate(node.args[0], values) else node.args[2]
    if not isinstance(node, Draw) or any(arg.random for arg in node.args):
        return None
    with np.errstate(all="ignore"):
        return DISTRIBUTIONS[node.name].frozen(*(_evaluate(arg, values) for arg in node.args))


def draw_error(node: Node, values: Values) -> str:
    """Say why a distribution, calendar or table on the branches taken has impossible arguments, or return ""."""
    if not isinstance(node, Op):
        return ""
    args = node.args
    if node.name == "if" and not args[0].random:
        args = (args[0], args[1] if evaluate(args[0], values) else args[2])
    if node.name == "entry" and isinstance(args[0], Op) and not args[1].random:
        if not np.isnan(index := evaluate(args[1], values)) and (error := index_error(index, len(args[0].args))):
            return error
        args = (args[1], *(() if np.isnan(index) else (args[0].args[round(index)],)))
    if node.name in ("interp", "step") and not args[1].random and (np.diff(evaluate(args[1], values)) < 0).any():
        return f"the xs of {node.name}() must be in increasing order"
    if (isinstance(node, Draw) or node.name == "every") and not any(arg.random for arg in args):
        numbers = [evaluate(arg, values) for arg in args]
        if not _valid(node.name, numbers):
            shown = ", ".join(str([float(x) for x in n]) if isinstance(n, list) else f"{n:g}" for n in numbers)
            need = "the period must be positive" if node.name == "every" else DISTRIBUTIONS[node.name].requirement
            return f"in {node.name}({shown[:200]}), {need}"
    return next(filter(None, (draw_error(arg, values) for arg in args)), "")


def draws(node: Node) -> list[Draw]:
    return [inner for inner in walk(node) if isinstance(inner, Draw)]


@cache
def table_formula(name: str, column: str) -> Node:
    """Parse a formula from the table of distributions. Its parameter i is the distribution's argument i."""
    entry = DISTRIBUTIONS[name]
    words: dict[str, Node] = {word: Var("parameter", i) for i, word in enumerate(entry.arguments)}
    words["nan"] = Num(np.nan)
    return parse(attrgetter(column)(entry), lambda word, _: words[word], PRIMITIVE_DRAWS)


def _valid(name: str, numbers: list[Any]) -> bool:
    if name == "every":
        return bool(not np.isnan(_every(0.0, *numbers)))
    if DISTRIBUTIONS[name].over_lists:
        proper = all(min(given) >= 0 and abs(sum(given) - 1) <= PROBABILITY_SLACK for given in numbers[1:])
        return proper and not np.isnan(numbers[0]).any()
    return bool(evaluate(table_formula(name, "valid"), Values(numbers)) == 1) and not np.isnan(numbers).any()


def _evaluate(node: Node, values: Values) -> Any:
    if isinstance(node, Num):
        return np.float64(node.value)
    if isinstance(node, Var):
        value = getattr(values, node.kind)
        return np.asarray(value[node.position] if node.kind in _INDEXED else value, dtype=float)[()]
    if node.name in ("if", "and", "or"):
        return _choose(node, values)
    args = [_evaluate(arg, values) for arg in node.args]
    if isinstance(node, Draw):
        if values.draw is None:
            raise ValueError(f"{node.name}() is random: Values.draw must say what to use for it")
        return values.draw(node.name, args)
    if node.name == "list":
        return args
    if node.name == "every":
        return _every(values.t, *args)
    return _FUNCTIONS[node.name](*args)


def _choose(node: Op, values: Values) -> Any:
    condition = _evaluate(node.args[0], values)

    def branch(taken: bool) -> Any:
        if node.name == "if":
            return _evaluate(node.args[1 if taken else 2], values)
        if taken == (node.name == "or"):
            return np.float64(taken)
        return np.abs(np.sign(_evaluate(node.args[1], values)))

    if np.ndim(condition) == 0:
        return condition if np.isnan(condition) else branch(bool(condition))
    return np.where(np.isnan(condition), np.nan, np.where(condition != 0, branch(True), branch(False)))


def _comparison(test: np.ufunc) -> Callable[[Any, Any], Any]:
    return lambda a, b: np.where(np.isnan(a) | np.isnan(b), np.nan, test(a, b))[()]


def _special(name: str) -> Callable[[Any], Any]:
    return lambda x: getattr(import_module("scipy.special"), name)(x)


def _round(x: Any) -> Any:
    """Round halves away from zero."""
    whole = np.trunc(x)
    return whole + np.sign(x) * (np.abs(x - whole) >= 0.5)


def _entry(items: list[Any], index: Any) -> Any:
    nearest = np.rint(index)
    valid = (np.abs(index - nearest) <= INDEX_SLACK) & (nearest >= 0) & (nearest < len(items))
    position = np.where(valid, nearest, 0).astype(np.intp)
    if isinstance(items, np.ndarray) or not any(map(np.ndim, items)):
        return np.where(valid, np.asarray(items)[position], np.nan)[()]
    picked: Any = np.nan
    for i in np.unique(position):
        picked = np.where(valid & (position == i), items[i], picked)
    return picked[()]


def _step(x: Any, xs: list[Any], ys: list[Any]) -> Any:
    if isinstance(xs, np.ndarray) or not any(map(np.ndim, xs)):
        reached, ordered = np.searchsorted(xs, x, side="right"), np.greater_equal(xs[1:], xs[:-1]).all()
    else:
        reached, ordered = sum(knot <= x for knot in xs), reduce(np.logical_and, map(np.less_equal, xs, xs[1:]), True)
    return _entry(ys, np.where(ordered & ~np.isnan(x), np.maximum(reached - 1, 0), np.nan))


def _interp(x: Any, xs: list[Any], ys: list[Any]) -> Any:
    if not any(np.ndim(item) for item in (*xs, *ys)):
        return np.interp(x, xs, ys) if (np.diff(xs) >= 0).all() else x * np.nan
    if not any(map(np.ndim, xs)) and all(np.isfinite(y).all() for y in ys):
        return sum(_interp(x, xs, list(share)) * y for share, y in zip(np.eye(len(ys)), ys, strict=True))
    return np.vectorize(lambda at, *table: _interp(at, list(table[: len(xs)]), list(table[len(xs) :])))(x, *xs, *ys)


def _every(now: Any, period: Any, first: Any) -> Any:
    with np.errstate(all="ignore"):
        passed = np.maximum(0, np.floor((now * (1 + SAME_INSTANT) - first) / period) + 1)
        return np.where(period > 0, first + passed * period - now, np.nan)[()]


_INDEXED = ("parameter", "tokens", "fired")
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "+": np.add,
    "-": np.subtract,
    "*": np.multiply,
    "/": np.divide,
    "//": np.floor_divide,
    "%": np.mod,
    "**": np.power,
    "neg": np.negative,
    "not": lambda x: 1 - np.abs(np.sign(x)),
    "<": _comparison(np.less),
    "<=": _comparison(np.less_equal),
    ">": _comparison(np.greater),
    ">=": _comparison(np.greater_equal),
    "==": _comparison(np.equal),
    "!=": _comparison(np.not_equal),
    "exp": np.exp,
    "log": np.log,
    "log10": np.log10,
    "sqrt": np.sqrt,
    "abs": np.abs,
    "floor": np.floor,
    "ceil": np.ceil,
    "sin": np.sin,
    "cos": np.cos,
    "tan": np.tan,
    "tanh": np.tanh,
    "log2": np.log2,
    "sign": np.sign,
    "round": _round,
    "erf": _special("erf"),
    "gammafn": _special("gamma"),
    "min": np.minimum,
    "max": np.maximum,
    "interp": _interp,
    "step": _step,
    "entry": _entry,
}
