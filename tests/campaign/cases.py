"""What a family of models returns, and the draws and pieces of net that the families share. Time is in hours."""

import math
import random
from typing import NamedTuple

from scipy import stats

import spn

YEAR = 8760


class Case(NamedTuple):
    """A net, and the right values of some of its measures at the `times`, which are None for the steady state."""

    net: spn.Net
    times: list | None
    answers: dict
    target: str = ""  # Rare-event simulation can aim at this measure.
    indices: dict | None = None  # These are the first and total Sobol indices of the first measure, by parameter.
    tolerance: float | None = None  # of the exact solver, where the manual advises another than its default


class Law(NamedTuple):
    formula: str
    law: object  # SciPy's distribution, if there is one
    mean: float


class Draw(random.Random):
    """Draws numbers of three digits, as data books give them."""

    def between(self, low, high):
        return float(f"{self.uniform(low, high):.3g}")

    def decades(self, low, high):
        return float(f"{math.exp(self.uniform(math.log(low), math.log(high))):.3g}")

    def chance(self, probability):
        return self.random() < probability

    def failure_rate(self):
        return self.decades(1e-9, 1e-3)

    def repair_rate(self):
        return self.decades(5e-3, 1)

    def cost(self):
        return self.decades(1, 1e9)

    def times(self):
        horizon = self.choice([720, YEAR, YEAR, 2e4, 5 * YEAR, 1e5, 20 * YEAR])
        return [round(horizon * self.uniform(0.05, 0.8)), horizon]

    def life(self, scale):
        """Return a time to failure of about this size."""
        return self.law(self.choice(["weibull", "weibull", "lognormal", "gamma"]), scale)

    def repair(self, heavy=False):
        """Return a time to repair."""
        kinds = ["fixed", "fixed", "lognormal", "uniform", "gamma", "triangular"]
        return self.law(self.choice(["heavy", "pareto", "mixed"] if heavy else kinds), self.decades(1, 200))

    def law(self, kind, size):
        if kind == "fixed":
            return Law(f"{size}", None, size)
        if kind == "mixed":  # Now and then there is no spare part.
            chance, large = self.decades(1e-7, 1e-2), self.decades(30 * size, 3e4 * size)
            return Law(f"{large} if uniform(0, 1) < {chance} else {size}", None, size + chance * (large - size))
        shape, sigma, tail = self.between(0.6, 4), self.between(0.3, 1.2), self.between(1.5, 3)
        formula, family, arguments = {
            "weibull": (f"weibull({shape}, {size})", stats.weibull_min, (shape, 0, size)),
            "gamma": (f"gamma({shape}, {size})", stats.gamma, (shape, 0, size)),
            "lognormal": (f"lognormal(log({size}), {sigma})", stats.lognorm, (sigma, 0, size)),
            "heavy": (f"lognormal(log({size}), {tail})", stats.lognorm, (tail, 0, size)),
            "pareto": (f"pareto({tail}, {size})", stats.pareto, (tail, 0, size)),
            "uniform": (f"uniform({size} / 2, 2 * {size})", stats.uniform, (size / 2, 1.5 * size)),
            "triangular": (f"triangular({size} / 2, {size}, 3 * {size})", stats.triang, (0.2, size / 2, 2.5 * size)),
        }[kind]
        law = family(*arguments)
        return Law(formula, law, float(law.mean()))


def unit(fail, repair=None, *, count=1, **parameters):
    """Return a net of units that are Up or Down. `fail` and `repair` are the keywords of its transitions."""
    net = spn.Net(name="Unit")
    for name, value in parameters.items():
        net.add_parameter(name, value)
    net.add_place("Up", count)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", **fail)
    if repair:
        net.add_transition("repair", "Down", "Up", **repair)
    return net


def ask(net, times, target="", **questions):
    """Return a case. Each question is the formula of a measure and its right values."""
    for name, (formula, _) in questions.items():
        net.add_measure(name, formula)
    return Case(net, times, {name: answer for name, (_, answer) in questions.items()}, target)
