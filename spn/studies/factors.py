"""The uncertain factors of a net: how they depend on each other, what they drive, and samples of them."""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import InputError, Where
from ..expr.distributions import DISTRIBUTIONS, PROBABILITY_SLACK
from ..expr.evaluate import Values, draw_error, draws, evaluate, table_formula
from ..expr.tree import Draw, Node, Op, Var, rewrite
from ..model import BoundTransition, Model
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
    edges = [(names[p], name) for i, name in names.items() for p in _named(model.parameters[i].value) if p in names]
    drives: dict[str, list[str]] = {name: [] for name in names.values()}
    for transition in model.transitions:
        for position in sorted({p for node in _formulas(transition) for p in _named(node)} & names.keys()):
            drives[names[position]].append(transition.id)
    return FactorGraph(list(names.values()), edges, drives)


def sample_factors(net: Net, *, samples: int = 4096, seed: int = 0) -> dict[str, Floats]:
    """Joint samples of the factors at time 0. They come from a scrambled Sobol sequence, so they lie evenly."""
    model = bind(net)
    names = _uncertain(model)
    sampler = _Sampler(model, whole_number(samples, "The number of samples", 1, MAX_SAMPLES), seed)
    return {name: sampler.add(position) for position, name in names.items()}


def _named(node: Node) -> list[int]:
    return sorted(variable.position for variable in node.variables if variable.kind == "parameter")


def _uncertain(model: Model) -> dict[int, str]:
    names: dict[int, str] = {}
    for i, parameter in enumerate(model.parameters):
        if parameter.value.random or any(parent in names for parent in _named(parameter.value)):
            names[i] = parameter.name
    return names


def _formulas(transition: BoundTransition) -> list[Node]:
    guards = [] if transition.guard is None else [transition.guard]
    weights = [weight for link in transition.arcs for weight in link.weights]
    return [transition.formula, transition.weight, *guards, *weights, *(value for _, value in transition.assign)]


def _uniform_columns(count: int, seed: int, wanted: int) -> Iterator[Floats]:
    from scipy.stats import qmc

    generator = np.random.default_rng(seed)
    even = qmc.Sobol(min(max(wanted, 1), _SOBOL_COLUMNS), seed=generator).random_base2((count - 1).bit_length())
    for column in itertools.chain(even[:count].T, (generator.random(count) for _ in itertools.count())):
        yield np.clip(column, 2.0**-40, 1 - 2.0**-40)


class _Sampler:
    """Evaluates formulas on whole arrays. Both branches of a conditional are drawn; an impossible draw is NaN."""

    def __init__(self, model: Model, count: int, seed: int) -> None:
        self.model, self.count = model, count
        self.values: list[Any] = list(model.values)
        self.columns = _uniform_columns(
            count, seed, 3 * sum(len(draws(parameter.value)) for parameter in model.parameters)
        )

    def add(self, position: int) -> Floats:
        parameter = self.model.parameters[position]
        self.values[position] = sample = self.sample(parameter.value)
        if np.isnan(sample).any():
            first = int(np.isnan(sample).argmax())
            parents = Values([value[first] if np.ndim(value) else value for value in self.values])
            reason = draw_error(parameter.value, parents) or "it is not a number"
            where = Where("parameter", parameter.name, "value")
            raise InputError(f"Parameter '{parameter.name}', for some values of its parents: {reason}.", where)
        return sample

    def sample(self, node: Node) -> Floats:
        def drawn(inner: Node) -> Node | None:
            if not isinstance(inner, Draw):
                return None
            self.values.append(self.draw(inner) if DISTRIBUTIONS[inner.name].sample else self.pick(inner))
            return Var("parameter", len(self.values) - 1)

        return np.broadcast_to(evaluate(rewrite(node, drawn), Values(self.values)), self.count).copy()

    def draw(self, node: Draw) -> Floats:
        arguments = Values([self.sample(argument) for argument in node.args], draw=self.primitive)
        valid = evaluate(table_formula(node.name, "valid"), arguments) == 1
        return np.where(valid, evaluate(table_formula(node.name, "sample"), arguments), np.nan)

    def primitive(self, name: str, arguments: list[Any]) -> Any:
        from scipy import stats

        families = {"_exponential": "expon", "_normal": "norm", "_truncnormal": "truncnorm", "_binomial": "binom"}
        return getattr(stats, families.get(name, name[1:])).ppf(next(self.columns), *arguments)

    def pick(self, node: Draw) -> Floats:
        values, weights = self.table(node.args[0])
        valid = True
        if node.name == "categorical":
            weights = self.table(node.args[1])[0]
            valid = (weights >= 0).all(axis=0) & (np.abs(weights.sum(axis=0) - 1) <= PROBABILITY_SLACK)
        reach = np.cumsum(weights, axis=0)
        chosen = (reach < next(self.columns) * reach[-1]).sum(axis=0).clip(max=len(values) - 1)
        return np.where(valid, values[chosen, np.arange(self.count)], np.nan)

    def table(self, node: Node) -> tuple[Floats, Floats]:
        """A list, or a conditional between lists, as [item, sample], padded with zeros; and 1 where it has an item."""
        assert isinstance(node, Op)
        if node.name == "list":
            return np.array([self.sample(item) for item in node.args]), np.ones((len(node.args), self.count))
        taken, branches = self.sample(node.args[0]) != 0, [np.array(self.table(arg)) for arg in node.args[1:]]
        longest = max(branch.shape[1] for branch in branches)
        yes, no = (np.pad(branch, ((0, 0), (0, longest - branch.shape[1]), (0, 0))) for branch in branches)
        values, present = np.where(taken, yes, no)
        return values, present
