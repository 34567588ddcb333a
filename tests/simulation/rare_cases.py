"""Nets with a rare event whose probability is published or follows from a formula."""

import math
from collections.abc import Callable
from functools import reduce
from itertools import product
from pathlib import Path
from typing import NamedTuple

import numpy as np
from scipy import integrate, linalg, stats

import spn

NETS = Path(__file__).parents[2] / "nets"


class Case(NamedTuple):
    net: spn.Net
    target: str
    truth: float
    horizon: float | None = None  # None: the steady state
    doubt: float = 0.0  # the standard error of `truth`

    def run(self, **settings):
        span = {"steady": True} if self.horizon is None else {"times": [self.horizon]}
        return spn.simulate_rare(self.net, self.target, **span, **settings)


def tandem(capacity, truth, steady=False, stops=True):
    """Unless it `stops`, the net goes on after queue 2 has emptied, and a place remembers that."""
    net = spn.Net()
    net.add_place("Q1", capacity=capacity)
    net.add_place("Q2", 1)
    guard = "Q2 > 0" if stops and not steady else ""
    net.add_transition("arrive", (), "Q1", rate=3, guard=guard)
    net.add_transition("move", "Q1", {"Q2": f"Q2 < {capacity}"}, rate=2, guard=guard)
    net.add_transition("leave", "Q2", (), rate=6)
    if not stops:
        net.add_place("Emptied")
        net.add_transition("note", (), "Emptied", immediate=True, guard="Q2 == 0 and Emptied == 0")
    full = f"Q2 >= {capacity}" + ("" if stops else " and Emptied == 0")
    net.add_measure("full", full if steady else f"ever({full})")
    return Case(net, "full", truth, None if steady else 200)


def tandem_chance(capacity):
    """That queue 2 fills before it empties, from the chain's equations."""
    states = {(a, b): i for i, (a, b) in enumerate(product(range(capacity + 1), range(1, capacity)))}
    matrix, filling = np.zeros((len(states), len(states))), np.zeros(len(states))
    for (a, b), i in states.items():
        for rate, after in ((3 * (a < capacity), (a + 1, b)), (2 * (a > 0), (a - 1, b + 1)), (6, (a, b - 1))):
            matrix[i, i] += rate
            filling[i] += rate * (after[1] == capacity)
            if after in states:
                matrix[i, states[after]] -= rate
    return np.linalg.solve(matrix, filling)[states[0, 1]]


def pipeline(pumps=20, neighbours=3, truth=2.02e-5, doubt=0.04e-5):
    net = spn.Net()
    net.add_place("Idle", 1)
    for i in range(pumps):
        for name, tokens in (("Up", 1), ("Failed", 0), ("Mending", 0)):
            net.add_place(f"{name}{i}", tokens)
        net.add_transition(f"fail{i}", f"Up{i}", f"Failed{i}", delay="weibull(2, 729*sqrt(2))")
        net.add_transition(f"start{i}", [f"Failed{i}", "Idle"], f"Mending{i}", immediate=True, priority=pumps - i)
        net.add_transition(f"mend{i}", f"Mending{i}", [f"Up{i}", "Idle"], delay="lognormal(1.21, 0.8)")
    rows = [" and ".join(f"Up{i + k} == 0" for k in range(neighbours)) for i in range(pumps - neighbours + 1)]
    net.add_measure("down", " or ".join(f"({row})" for row in rows))
    return Case(net, "down", truth, doubt=doubt)


def weld_rupture():
    net = spn.load(NETS / "weld.pnml").with_values({"P_D": 9e-6, "P_C": 1e-6, "phi5": 2e-4, "phi6": 1e-7})
    net.add_measure("ruptured", "ever(R > 0)")
    return Case(net, "ruptured", 2.13385e-9, 80)


def weld_leak():
    return Case(spn.load(NETS / "weld.pnml"), "L", 1.243621e-5, 80)


def components(lives, repairs=None, field="delay"):
    net = spn.Net()
    for i, life in enumerate(lives):
        net.add_place(f"Up{i}", 1)
        net.add_place(f"Down{i}")
        net.add_transition(f"fail{i}", f"Up{i}", f"Down{i}", **{field: life})
        if repairs:
            net.add_transition(f"mend{i}", f"Down{i}", f"Up{i}", delay=repairs[i])
    return net, " + ".join(f"Down{i}" for i in range(len(lives)))


def at_least(k, chances):
    return reduce(np.convolve, ([1 - p, p] for p in chances))[k:].sum()


def weibull_vote(k, scales, shape=2.5, as_rate=False):
    """At least k of the components have failed by time 1."""
    life = f"{shape}/{{0}} * (age/{{0}})**({shape} - 1)" if as_rate else f"weibull({shape}, {{0}})"
    net, down = components([life.format(scale) for scale in scales], field="rate" if as_rate else "delay")
    net.add_measure("lost", f"ever({down} >= {k})")
    return Case(net, "lost", at_least(k, stats.weibull_min.cdf(1, shape, scale=np.array(scales))), 1)


def repairable_vote(k, count, life, mean_life, repair, mean_repair):
    """Each has its own repairer, so in the steady state they are independent and only the means matter."""
    net, down = components([life] * count, [repair] * count)
    net.add_measure("down", f"{down} >= {k}")
    return Case(net, "down", stats.binom.sf(k - 1, count, mean_repair / (mean_life + mean_repair)))


def birth_death(births, deaths, horizon):
    """The chance of passing the last state by the horizon."""
    size = len(births) + 1
    rates = np.diag(births, 1) + np.diag([*deaths[1:], 0.0], -1)
    return linalg.expm((rates - np.diag(rates.sum(axis=1))) * horizon)[0, size - 1]


def overflow(size, load, horizon):
    net = spn.Net()
    net.add_place("Q")
    net.add_transition("arrive", (), "Q", rate=load)
    net.add_transition("serve", "Q", (), rate=1)
    net.add_measure("overflow", f"ever(Q >= {size})")
    return Case(net, "overflow", birth_death([load] * size, [1.0] * size, horizon), horizon)


def long_queue(size, load):
    net = overflow(size, load, 1).net
    net.add_measure("long", f"Q >= {size}")
    return Case(net, "long", load**size)


def mission(count, rate, horizon):
    """All of several repairable units are down at once, within a long mission."""
    net = spn.Net()
    net.add_place("Up", count)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", rate=rate, servers="inf")
    net.add_transition("mend", "Down", "Up", rate=1)
    net.add_measure("lost", "ever(Up == 0)")
    return Case(net, "lost", birth_death([rate * (count - i) for i in range(count)], [1.0] * count, horizon), horizon)


def race(repair, deadline, truth):
    """The repair has to end before the battery does."""
    net = spn.Net()
    net.add_place("Out", 1)
    net.add_place("Dark")
    net.add_transition("restore", "Out", (), delay=repair)
    net.add_transition("drain", "Out", "Dark", delay=deadline)
    net.add_measure("dark", "ever(Dark)")
    return Case(net, "dark", truth, 100)


def arrivals(count, rate, integral):
    net = spn.Net()
    net.add_place("N")
    net.add_transition("shock", (), "N", rate=rate)
    net.add_measure("many", f"ever(N >= {count})")
    return Case(net, "many", stats.poisson.sf(count - 1, integral), 1)


def on_demand(chances, rate=0.1, horizon=10):
    """Each demand meets barriers that fail with these chances."""
    net = spn.Net()
    for i in range(len(chances) + 1):
        net.add_place(f"Past{i}")
    net.add_transition("demand", (), "Past0", rate=rate)
    for i, chance in enumerate(chances):
        net.add_transition(f"holds{i}", f"Past{i}", (), immediate=True, weight=1 - chance)
        net.add_transition(f"gives{i}", f"Past{i}", f"Past{i + 1}", immediate=True, weight=chance)
    net.add_measure("accident", f"ever(Past{len(chances)})")
    return Case(net, "accident", -math.expm1(-rate * horizon * math.prod(chances)), horizon)


def two_ways(single, stages):
    """One unlikely step, or many likelier ones."""
    net = arrivals(stages, 5, 5).net
    net.add_place("Struck")
    net.add_transition("strike", (), "Struck", rate=single)
    net.add_measure("lost", f"ever(N >= {stages} or Struck)")
    return Case(net, "lost", stats.poisson.sf(stages - 1, 5) + single, 1)


def uncertain_rate(count, median, sigma):
    """All fail by time 1, at one uncertain rate."""
    net, down = components(["rate"] * count, field="rate")
    net.add_parameter("rate", f"lognormal(log({median}), {sigma})")
    net.add_measure("lost", f"ever({down} == {count})")
    z = np.linspace(-12, 12, 4001)
    chance = (-np.expm1(-median * np.exp(sigma * z))) ** count
    return Case(net, "lost", integrate.trapezoid(chance * stats.norm.pdf(z), z), 1)


def overload():
    net = spn.Net()
    net.add_parameter("load", "normal(100, 8)")
    net.add_parameter("strength", "normal(160, 6)")
    net.add_place("Whole", 1)
    net.add_place("Broken")
    net.add_transition("snap", "Whole", "Broken", rate=1, guard="load > strength")
    return Case(net, "Broken", stats.norm.sf(6) * -math.expm1(-1), 1)


def bad_batch():
    """Nearly all the risk comes from a value of the rate that is itself rare."""
    net = uncertain_rate(3, 1e-4, 1).net.with_values({"rate": "0.1 * categorical([1e-3, 1], [1 - 1e-6, 1e-6])"})
    return Case(net, "lost", 1e-12 + 1e-6 * (-math.expm1(-0.1)) ** 3, 1)


def late_onset():
    """The likelier way needs a wait that nothing in the marking shows."""
    net = spn.Net()
    net.add_place("Out", 1)
    net.add_place("Dark")
    net.add_transition("restore", "Out", (), rate=2.5)
    net.add_transition("drain", "Out", "Dark", rate="2.5 if age > 8 else 0")
    net.add_transition("short", "Out", "Dark", rate=2.5e-10)
    return Case(net, "Dark", math.exp(-20) / 2 + 1e-10, 1000)


def fault_tree(sizes=(3, 3, 4, 4, 5, 2, 2, 1, 3, 3, 4, 6)):
    """Cut sets of these sizes and of like probability, with no two components alike."""
    random, chances, cuts, total = np.random.default_rng(3), [], [], 0.0
    for size in sizes:
        spread, chance = np.exp(random.normal(size=size)), 10 ** random.uniform(-10.5, -9)
        cuts.append(" and ".join(f"Down{len(chances) + i}" for i in range(size)))
        chances, total = [*chances, *(spread * (chance / spread.prod()) ** (1 / size))], total + chance
    net, _ = components([f"weibull(1.7, {(-math.log1p(-p)) ** (-1 / 1.7)})" for p in chances])
    net.add_measure("top", f"ever({' or '.join(cuts)})")
    return Case(net, "top", total, 1)


def inspected(count, rate, period):
    """Failures stay hidden until all units are renewed at each inspection."""
    net = spn.Net()
    net.add_place("Down")
    net.add_transition("fail", (), "Down", rate=f"{rate} * ({count} - Down)")
    net.add_transition("inspect", delay=f"every({period})")
    net.add_arc("Down", "inspect", kind="reset")
    net.add_measure("unavailable", f"Down == {count}")
    area = integrate.quad(lambda t: (-math.expm1(-rate * t)) ** count, 0, period, epsabs=0)[0]
    return Case(net, "unavailable", area / period)


PUBLISHED: dict[str, Callable[[], Case]] = {
    "tandem queue, 8": lambda: tandem(8, 5.60236e-6),
    "tandem queue, 12": lambda: tandem(12, 1.86015e-8),
    "tandem queue, 14": lambda: tandem(14, 1.13893e-9),
    "tandem queue, long run": lambda: tandem(10, 7.25114e-6, steady=True),
    "pipeline of 20 pumps": pipeline,
    "weld's rupture": weld_rupture,
    "3 of 3 Weibull": lambda: weibull_vote(3, [15, 16, 17]),
}
OTHERS: dict[str, Callable[[], Case]] = {
    "tandem queue that goes on": lambda: tandem(14, 1.13893e-9, stops=False),
    "weld's leak": weld_leak,
    "3 of 4 Weibull rates": lambda: weibull_vote(3, [15, 20, 25, 30], as_rate=True),
    "6 of 30 Weibull": lambda: weibull_vote(6, list(np.linspace(8, 16, 30))),
    "3 of 4, lognormal repair": lambda: repairable_vote(
        3, 4, "weibull(2, 5000)", 5000 * math.gamma(1.5), "lognormal(0, 1.5)", math.exp(1.125)
    ),
    "5 of 25, fixed repair": lambda: repairable_vote(5, 25, "exponential(mean=2000)", 2000, "4", 4),
    "long mission": lambda: mission(5, 1e-3, 1e5),
    "overflow": lambda: overflow(40, 0.5, 1000),
    "long queue": lambda: long_queue(100, 0.8),
    "fixed deadline": lambda: race("exponential(rate=2.5)", "8", math.exp(-20)),
    "uncertain deadline": lambda: race(
        "gamma(2, 0.3)", "uniform(7, 9)", integrate.quad(stats.gamma(2, scale=0.3).sf, 7, 9, epsabs=0)[0] / 2
    ),
    "many shocks": lambda: arrivals(25, "10*t", 5),
    "barriers on demand": lambda: on_demand([1e-3, 1e-4, 1e-2]),
    "two ways": lambda: two_ways(1e-10, 24),
    "uncertain rate": lambda: uncertain_rate(3, 1e-4, 1.4),
    "load and strength": overload,
    "bad batch": bad_batch,
    "late onset": late_onset,
    "fault tree of 40": fault_tree,
    "periodic inspection": lambda: inspected(3, 1e-6, 1000),
}
