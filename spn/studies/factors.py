"""The uncertain factors of a net: how they depend on each other, what they drive, and samples of them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..api.public import public
from ..errors import InputError
from ..expr.distributions import DISTRIBUTIONS
from ..expr.evaluate import Values, draw_error, draws, evaluate
from ..expr.random_variable import quantile, sample
from ..expr.tree import Draw, Node, Op, Var, positions, rewrite
from ..model import Model
from ..model.binding import bind
from ..net import Net
from ..results import Floats
from ..run_settings import whole_number

MAX_SAMPLES = 10**6
_SOBOL_COLUMNS = 64  # further draws get plain random numbers


@dataclass(frozen=True)
class FactorGraph:
    """A Bayesian network: the random parameters and the formulas that follow them, parents first."""

    factors: list[str]
    edges: list[tuple[str, str]]  # (parent, child)
    drives: dict[str, list[str]]  # the ids of the transitions whose formulas name each factor


def factor_graph(net: Net) -> FactorGraph:
    model = bind(net)
    names = _uncertain(model)
    parents = {name: sorted(positions("parameter", model.parameters[i].value)) for i, name in names.items()}
    edges = [(names[parent], name) for name in parents for parent in parents[name] if parent in names]
    drives: dict[str, list[str]] = {name: [] for name in names.values()}
    for transition in model.transitions:
        for position in positions("parameter", *(node for _, node in transition.formulas)) & names.keys():
            drives[names[position]].append(transition.id)
    return FactorGraph(list(names.values()), edges, drives)


@public
def sample_factors(net: Net, *, samples: int = 4096, seed: int = 0) -> dict[str, Floats]:
    """Return joint samples of the factors at time 0. They come from a scrambled Sobol sequence, so they lie evenly.

    Returns
    -------
    dict
        An array of samples for each random parameter.

    Examples
    --------
    >>> net = spn.load("queue", values={"arrival_rate": "uniform(1, 2)"})
    >>> float(spn.sample_factors(net)["arrival_rate"].mean().round(2))
    1.5
    """
    model = bind(net)
    names = _uncertain(model)
    sampler = _Sampler(model, whole_number(samples, "The number of samples", 1, MAX_SAMPLES), seed)
    return {name: sampler.add(position) for position, name in names.items()}


def sobol_points(dimensions: int, count: int, seed: Any) -> Floats:
    """Return the first points of a scrambled Sobol (1967) sequence, so that a larger sample extends a smaller one."""
    from scipy.stats import qmc

    points: Floats = qmc.Sobol(dimensions, seed=seed).random_base2((count - 1).bit_length())[:count]
    return points


def _uncertain(model: Model) -> dict[int, str]:
    names: dict[int, str] = {}
    for i, parameter in enumerate(model.parameters):
        if parameter.value.random or positions("parameter", parameter.value) & names.keys():
            names[i] = parameter.name
    return names


def _uniform_columns(count: int, seed: int, wanted: int) -> Iterator[Floats]:
    generator = np.random.default_rng(seed)
    even = sobol_points(min(max(wanted, 1), _SOBOL_COLUMNS), count, generator)
    for column in itertools.chain(even.T, (generator.random(count) for _ in itertools.count())):
        yield np.clip(column, 2.0**-40, 1 - 2.0**-40)


class _Sampler:
    """It evaluates formulas on whole arrays. Both branches of a conditional are drawn; an impossible draw is NaN."""

    def __init__(self, model: Model, count: int, seed: int) -> None:
        self.model, self.count = model, count
        self.values: list[Any] = list(model.values)
        wanted = 3 * sum(len(draws(parameter.value)) for parameter in model.parameters)
        self.columns = _uniform_columns(count, seed, wanted)

    def add(self, position: int) -> Floats:
        parameter = self.model.parameters[position]
        drawn: Floats = self.evaluate(parameter.value)
        self.values[position] = drawn
        if np.isnan(drawn).any():
            first = int(np.isnan(drawn).argmax())
            parents = Values([value[first] if np.ndim(value) else value for value in self.values])
            why = draw_error(parameter.value, parents) or "it is not a number"
            raise InputError(f"Parameter '{parameter.name}', for some values of its parents: {why}.", parameter.where())
        return drawn

    def evaluate(self, node: Node) -> Any:
        if isinstance(node, Op) and node.name == "list":
            return list(map(self.evaluate, node.args))
        return np.broadcast_to(evaluate(rewrite(node, self.drawn), Values(self.values)), self.count).copy()

    def drawn(self, node: Node) -> Node | None:
        """Replace a draw by a new parameter that holds its samples."""
        if not isinstance(node, Draw):
            return None
        arguments = list(map(self.evaluate, node.args))
        if DISTRIBUTIONS[node.name].over_lists:
            self.values.append(quantile(node.name, arguments, next(self.columns)))
        else:
            self.values.append(sample(node.name, arguments, self.primitive))
        return Var("parameter", len(self.values) - 1)

    def primitive(self, name: str, arguments: list[Any]) -> Any:
        from scipy import stats

        families = {"_exponential": "expon", "_normal": "norm", "_truncnormal": "truncnorm", "_binomial": "binom"}
        return getattr(stats, families.get(name, name[1:])).ppf(next(self.columns), *arguments)
