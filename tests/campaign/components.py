"""Families of single components: hazards, cycles, renewal and costs."""

import math

import numpy as np

import spn

from .cases import YEAR, ask, unit
from .reference import integral, nodes


def _bathtub(draw, clock):
    """Return a hazard with early failures and wear-out, its integral, its break points, and the longest life."""
    base, life, shape = draw.decades(1e-9, 1e-5), draw.decades(2e4, 1e6), draw.between(2, 6)
    if draw.chance(0.5):
        early, scale = draw.between(0.3, 0.8), draw.decades(1e6, 1e10)
        terms = (f"{b} / {a} * ({clock} / {a})**({b} - 1)" for a, b in ((scale, early), (life, shape)))
        formula = f"{base} + {' + '.join(terms)}"
        return formula, lambda x: base * x + (x / scale) ** early + (x / life) ** shape, [], 8 * life
    burn_in, factor, onset = draw.choice([48, 168, 1000]), draw.decades(3, 300), draw.decades(5e3, 1e5)
    formula = f"{factor} * {base} if {clock} < {burn_in} else {base} + 2 * max(0, {clock} - {onset}) / {life}**2"

    def cumulative(x):
        return base * (x + (factor - 1) * np.minimum(x, burn_in)) + (np.maximum(x - onset, 0) / life) ** 2

    return formula, cumulative, [burn_in, onset], onset + 8 * life


def bathtub(draw):
    formula, cumulative, breaks, _ = _bathtub(draw, draw.choice(["t", "age"]))
    times = draw.times()
    lived = [integral(lambda x: np.exp(-cumulative(x)), time, breaks) for time in times]
    failed = -np.expm1(-cumulative(np.array(times)))
    return ask(unit({"rate": formula}), times, "F", F=("ever(Down)", failed), life=("time_to(Down)", lived))


def arrhenius(draw):
    """The temperature follows the day, the year or both."""
    rate, energy, mean = draw.decades(1e-9, 1e-5), draw.between(0.3, 1.1), draw.between(290, 350)
    daily, yearly = draw.choice([(1, 0), (0, 1), (1, 1)]) * np.array([draw.between(3, 25), draw.between(3, 20)])
    clock, times = draw.choice(["t", "t", "age"]), draw.times()
    waves = [f" + {size} * sin(2*pi*{clock}/{period})" for size, period in ((daily, 24), (yearly, YEAR)) if size]
    net = unit({"rate": f"{rate} * exp({energy} / 8.617e-5 * (1/298 - 1/T))"}, T=f"{mean}{''.join(waves)}")

    def cumulative(time):
        x, weights = nodes([*np.arange(0, time, 8 if daily else 200), time])
        kelvin = mean + daily * np.sin(2 * np.pi * x / 24) + yearly * np.sin(2 * np.pi * x / YEAR)
        return rate * np.exp(energy / 8.617e-5 * (1 / 298 - 1 / kelvin)) @ weights

    return ask(net, times, "F", F=("ever(Down)", [-math.expm1(-cumulative(time)) for time in times]))


def _duty_cycle(draw):
    """Return a rate that is high in one stretch of each period, the period, and its (start, end, rate) stretches."""
    low, period = draw.decades(1e-9, 1e-4), draw.choice([24, 168, YEAR])
    high, form = float(f"{low * draw.decades(3, 1000):.3g}"), draw.randrange(3)
    start = draw.between(0.05 * period, 0.6 * period)
    end = start + draw.decades(0.002 * period, 0.35 * period)
    if form == 0:
        level = draw.choice([0.5, 0.8, 0.9, 0.99, 0.999])
        start = period * math.asin(level) / (2 * math.pi)
        formula, end = f"{high} if sin(2*pi*t/{period}) > {level} else {low}", period / 2 - start
    elif form == 1:
        formula = f"{high} if {start} <= t % {period} < {end} else {low}"
    else:
        formula = f"step(t % {period}, [0, {start}, {end}], [{low}, {high}, {low}])"
    return formula, period, [(0, start, low), (start, end, high), (end, period, low)]


def _follow(down, stretches, repair):
    """Return a unit's unavailability after some (length, failure rate) stretches, and its down time in them."""
    total = 0.0
    for length, rate in stretches:
        x = (rate + repair) * length
        gone = -math.expm1(-x)
        rest = x - gone if x > 0.01 else sum((-x) ** n / math.factorial(n) for n in range(2, 9))
        total += (down * gone + rate / (rate + repair) * rest) / (rate + repair)
        down = down * math.exp(-x) + rate / (rate + repair) * gone
    return down, total


def duty_cycle(draw):
    """A rate jumps at a threshold of a daily, weekly or yearly cycle, with or without repair."""
    formula, period, stretches = _duty_cycle(draw)
    repair, times = draw.choice([0, draw.repair_rate()]), draw.times()
    net = unit({"rate": formula}, repair and {"rate": repair})
    if repair and draw.chance(0.4):
        cycle = [(end - start, rate) for start, end, rate in stretches]
        first = _follow(0, cycle, repair)[0] / -math.expm1(-sum((rate + repair) * length for length, rate in cycle))
        return ask(net, None, "U", U=("average(Down)", _follow(first, cycle, repair)[1] / period))

    def until(time):
        for begin in range(0, int(time), period):
            yield from ((min(b, time - begin) - a, rate) for a, b, rate in stretches if a < time - begin)

    down, total = np.transpose([_follow(0, until(time), repair) for time in times])
    return ask(net, times, "U", U=("Down", down), downtime=("total(Down)", total))


def renewal(draw, heavy=False):
    """A unit wears out and is repaired, for ever."""
    repair, hourly, each = draw.repair(heavy), draw.cost(), draw.cost()
    if draw.chance(0.4):
        formula, cumulative, breaks, end = _bathtub(draw, "age")
        fail, life = {"rate": formula}, integral(lambda x: np.exp(-cumulative(x)), end, breaks)
    else:
        formula, _, life = draw.life(draw.decades(1e2, 1e8))
        fail = {"delay": formula}
    cycle = life + repair.mean
    cost = f"{hourly} * average(Down) + {each} * occurrences(Down)", (hourly * repair.mean + each) / cycle
    return ask(unit(fail, {"delay": repair.formula}), None, "U", U=("average(Down)", repair.mean / cycle), cost=cost)


def heavy_repair(draw):
    return renewal(draw, heavy=True)


def age_replacement(draw):
    """A planned replacement is cheap, and a failure before it is dear."""
    scale = draw.decades(1e3, 1e6)
    life, repair, interval = draw.life(scale), draw.repair(), draw.decades(scale / 30, scale)
    planned, unplanned = sorted([draw.cost(), draw.cost()])
    net = unit({"delay": life.formula}, {"delay": repair.formula})
    net.add_transition("replace", "Up", "Up", delay=interval)
    fails = life.law.cdf(interval)
    cycle = integral(life.law.sf, interval) + fails * repair.mean
    spent = (planned * (1 - fails) + unplanned * fails) / cycle
    cost = f"({planned} * fired(replace) + {unplanned} * fired(fail)) / t", spent
    return ask(net, None, "U", U=("average(Down)", fails * repair.mean / cycle), cost=cost)


def delay_time(draw):
    """A defect arises, and grows into a failure that has a price."""
    onset, growth, times = draw.life(draw.decades(1e4, 1e7)), draw.life(draw.decades(1e2, 1e5)), draw.times()
    net = unit({"delay": onset.formula})
    net.add_place("Failed")
    net.add_transition("grow", "Down", "Failed", delay=growth.formula)
    small, large = sorted([draw.cost(), draw.cost()])

    def convolution(time):
        early = integral(lambda x: onset.law.pdf(x) * growth.law.cdf(time - x), time / 2)
        return early + integral(lambda x: onset.law.pdf(time - x) * growth.law.cdf(x), time / 2)

    failed = np.array([convolution(time) for time in times])
    cost = f"{small} * (Up == 0) + {large} * Failed", small * onset.law.cdf(times) + large * failed
    return ask(net, times, "F", F=("ever(Failed)", failed), cost=cost)


def losses(draw):
    """Each accident of a Poisson process adds a loss with a heavy tail."""
    rate, times = draw.decades(1e-8, 1e-3), draw.times()
    size = draw.law(draw.choice(["lognormal", "heavy", "pareto", "mixed"]), draw.decades(1, 1e7))
    net = spn.Net()
    net.add_parameter("paid", 0)
    net.add_place("Plant", 1)
    net.add_transition("accident", "Plant", "Plant", rate=rate, assign={"paid": f"paid + ({size.formula})"})
    return ask(net, times, loss=("paid", rate * np.array(times) * size.mean))
