"""Families of redundant systems: with and without a shared crew, flat and from subnets."""

import math
from functools import partial

import numpy as np

import spn

from .cases import YEAR, ask, unit
from .reference import Chain, at_least, at_scores, integral, nodes, scores


def _ask_chain(draw, net, chain, condition, holds):
    """Ask for the risk and the cost over time, for the same in the steady state, or for the mean time to failure."""
    price, question = draw.cost(), draw.random()
    if question < 0.15:
        return ask(net, None, MTTF=(f"time_to({condition})", chain.time_to(holds)))
    if question < 0.5:
        share = chain.steady(holds)
        return ask(net, None, "U", U=(f"average({condition})", share), cost=(f"{price} * ({condition})", price * share))
    times = draw.times()
    cost = f"{price} * total({condition})", price * chain.total(holds, times)
    return ask(net, times, "F", F=(f"ever({condition})", chain.ever(holds, times)), cost=cost)


def _crewed(fail, repair):
    part = spn.Net(name="Pump")
    part.add_port("Crew")
    for place in ("Up", "Waiting", "Repair"):
        part.add_place(place, int(place == "Up"))
    part.add_transition("fail", "Up", "Waiting", **fail)
    part.add_transition("start", ["Waiting", "Crew"], "Repair", immediate=True)
    part.add_transition("done", "Repair", ["Up", "Crew"], **repair)
    return part


def _plant(part, count, crews, order="random"):
    net = spn.Net()
    net.add_place("Crew", crews, order=order)
    net.add_instance("pump", part, count)
    return net


def _repairmen(count, crews, rate, repair, common=0.0):
    """Return the chain of the number of units that are down."""
    return Chain(
        0, lambda n: [(n + 1, (count - n) * rate), (n - 1, min(n, crews) * repair), (count, common * (n < count))]
    )


def k_out_of_n(draw):
    """The units are tokens of one place, with some crews and perhaps a common cause."""
    count, rate, repair = draw.randint(2, 5), draw.failure_rate(), draw.repair_rate()
    k, crews, common = draw.randint(2, count), draw.choice([1, 2, count]), draw.choice([0, rate / 50])
    net = unit({"rate": rate, "servers": "inf"}, {"rate": repair, "servers": crews}, count=count)
    if common:
        net.add_transition("common", {"Up": "Up"}, {"Down": "Up"}, rate=common, guard="Up > 0")
    return _ask_chain(draw, net, _repairmen(count, crews, rate, repair, common), f"Down >= {k}", lambda n: n >= k)


def identical_copies(draw):
    """Copies of a subnet share their crews."""
    count, crews, rate, repair = (
        draw.choice([2, 3, 4, 8, 20]),
        draw.randint(1, 2),
        draw.failure_rate(),
        draw.repair_rate(),
    )
    k = draw.randint(2, min(count, 4))
    net = _plant(_crewed({"rate": rate}, {"rate": repair}), count, crews, draw.choice(["random", "fifo"]))
    chain = _repairmen(count, crews, rate, repair)
    return _ask_chain(draw, net, chain, f"sum(pump.Up) <= {count - k}", lambda n: n >= k)


def unlike_units(draw):
    """Two or three different units queue for one crew."""
    count, size = draw.randint(2, 3), draw.decades(1e-8, 1e-3)
    rates, repairs = [draw.decades(size / 10, size) for _ in range(count)], [draw.repair_rate() for _ in range(count)]
    net = spn.Net()
    net.add_place("Crew", 1, order="fifo")
    part = _crewed({"rate": "lam"}, {"rate": "mu"})
    part.add_parameter("lam", 1)
    part.add_parameter("mu", 1)
    net.add_instance("pump", part, count, values={"lam": rates, "mu": repairs})

    def moves(queue):
        yield from (((*queue, i), rates[i]) for i in range(count) if i not in queue)
        yield from ((queue[1:], repairs[i]) for i in queue[:1])

    return _ask_chain(draw, net, Chain((), moves), f"sum(pump.Up) <= {count - 2}", lambda queue: len(queue) >= 2)


def _unavailability(rate, repair, x):
    return rate / (rate + repair) * -np.expm1(-(rate + repair) * x)


def independent_parts(draw):
    """Up to six voting groups are in series. Their units wear out, or fail at random and are repaired."""
    net, groups, conditions, repaired = spn.Net(), [], [], draw.chance(0.5)
    for group in range(draw.randint(1, 6)):
        count = draw.randint(1, 4)
        if repaired:
            rate, repair = draw.failure_rate(), draw.repair_rate()
            part, down = unit({"rate": rate}, {"rate": repair}), partial(_unavailability, rate, repair)
        else:
            life = draw.life(draw.decades(3e4, 1e7))
            part, down = unit({"delay": life.formula}), life.law.cdf
        part.name = f"Unit {group}"
        net.add_instance(f"g{group}", part, count)
        groups.append((draw.randint(min(2, count), count), count, down))
        conditions.append(f"sum(g{group}.Down) >= {groups[-1][0]}")
    failed = " or ".join(conditions)

    def lost(x):
        return at_least(1, [at_least(k, [down(x)] * count) for k, count, down in groups])

    if repaired and draw.chance(0.4):
        return ask(net, None, "U", U=(failed, lost(np.inf)))
    times = draw.times()
    mean = f"average({failed})", [integral(lost, time) / time for time in times]
    return ask(net, times, "F", F=(failed if repaired else f"ever({failed})", lost(np.array(times))), mean=mean)


def proof_tests(draw):
    """The channels of a safety function have hidden failures, which tests find: together or staggered."""
    count, rate, period = draw.randint(1, 3), draw.decades(1e-9, 2e-5), draw.choice([720, 2190, 4380, YEAR])
    k, staggered, steady = draw.randint(min(2, count), count), draw.chance(0.5), draw.chance(0.4)
    missed = 0 if steady else draw.choice([0, 0.1, 0.01])
    firsts = [period * (i + 1) / count if staggered else period for i in range(count)]
    part = unit({"rate": f"{1 - missed} * {rate}"}, first=period)
    part.add_place("Unseen")
    part.add_place("Sound", 1)
    part.add_transition("hide", "Sound", "Unseen", rate=missed * rate)
    if draw.chance(0.5):
        part.add_transition("test", "Down", "Up", delay=f"every({period}, first)")
    else:
        part.add_transition("test", [], "Up", delay=f"every({period}, first)")
        for place in ("Up", "Down"):
            part.add_arc(place, "test", kind="reset")
    net = spn.Net()
    net.add_instance("channel", part, count, values={"first": firsts})
    failed = f"sum(channel.Down + channel.Unseen > 0) >= {k}"

    def lost(x):
        ages = [np.where(x < first, x, (x - first) % period) for first in firsts]
        return at_least(k, [-np.expm1(-rate * ((1 - missed) * age + missed * x)) for age in ages])

    def mean(start, end):
        x, weights = nodes([start, end, *(x for first in firsts for x in np.arange(first, end, period) if x > start)])
        return lost(x) @ weights / (end - start)

    if steady:
        return ask(net, None, "PFD", PFD=(f"average({failed})", mean(period, 2 * period)))
    times = draw.times()
    return ask(net, times, "PFD", PFD=(f"average({failed})", [mean(0, time) for time in times]))


def general_repair(draw):
    """A pair in hot or cold standby has one crew, whose repair time runs on when the second unit fails."""
    rate, repair, hot = draw.failure_rate(), draw.repair(), draw.chance(0.5)
    net = unit({"rate": rate, "servers": "inf" if hot else 1}, {"delay": repair.formula}, count=2)
    z, weights = scores([-0.8416212335729143])  # the mode of the triangular law
    x = rate * (np.full(len(z), repair.mean) if repair.law is None else at_scores(repair.law, z))
    second, first = -np.expm1(-x) @ weights, rate * (1 + hot)
    if draw.chance(0.3):
        return ask(net, None, MTTF=("time_to(Up == 0)", 1 / (first * second) + 1 / rate))
    series = sum((-x) ** n / math.factorial(n) for n in range(2, 9))
    down = np.where(x < 0.01, series, x + np.expm1(-x)) @ weights / rate
    return ask(net, None, "U", U=("average(Up == 0)", down / (repair.mean + (1 - second) / first)))


def staged_clocks(draw):
    """The lives or repairs of a pair with one crew have gamma laws, whose stages make a Markov chain for the answer."""
    wear, work = draw.choice([(1, 2), (1, 3), (2, 1), (2, 2), (3, 2)])
    scale, hours = draw.decades(1e3, 1e5), draw.decades(4, 500)
    fail = {"delay": f"gamma({wear}, {scale})"} if wear > 1 else {"rate": f"1 / {scale}"}
    repair = {"delay": f"gamma({work}, {hours})"} if work > 1 else {"rate": f"1 / {hours}"}

    def moves(state):
        ages, done = state
        for i, age in enumerate(ages):
            yield (tuple(sorted([*ages[:i], *ages[i + 1 :], *[age + 1] * (age + 1 < wear)])), done), 1 / scale
        if len(ages) < 2:
            yield ((ages, done + 1) if done + 1 < work else ((0, *ages), 0)), 1 / hours

    net, chain = _plant(_crewed(fail, repair), 2, 1), Chain(((0, 0), 0), moves)
    return _ask_chain(draw, net, chain, "sum(pump.Up) == 0", lambda state: not state[0])._replace(
        tolerance=1e-3 if wear > 1 else None
    )


def ageing_with_crew(draw):
    """Two or three units wear out and share a crew. With exponential repairs, only their mean life matters."""
    count, life, repair = draw.randint(2, 3), draw.life(draw.decades(3e2, 1e5)), draw.decades(2e-3, 0.2)
    net = _plant(_crewed({"delay": life.formula}, {"rate": repair}), count, 1)
    share = _repairmen(count, 1, 1 / life.mean, repair).steady(lambda n: n >= 2)
    return ask(net, None, "U", U=(f"average(sum(pump.Up) <= {count - 2})", share))._replace(tolerance=1e-3)


def workshop(draw):
    """Jobs queue without a limit for one fitter. The mean backlog is Pollaczek and Khinchine's."""
    repair, load = draw.repair(), draw.decades(0.02, 0.85)
    if draw.chance(0.3):  # With exponential repairs the backlog is geometric, and running out of spares has a price.
        net, spares, price = spn.Net(), draw.randint(2, 20), draw.cost()
        net.add_place("Jobs")
        net.add_transition("arrive", [], "Jobs", rate=load / repair.mean)
        net.add_transition("mend", "Jobs", [], rate=1 / repair.mean)
        short = f"{price} * max(0, Jobs - {spares})", price * load ** (spares + 1) / (1 - load)
        return ask(net, None, "U", U=(f"Jobs > {spares}", load ** (spares + 1)), cost=short)
    rate = float(f"{load / repair.mean:.3g}")
    load, square = rate * repair.mean, repair.mean**2 + (repair.law.var() if repair.law else 0)
    net = spn.Net()
    net.add_place("Jobs")
    net.add_transition("arrive", [], "Jobs", rate=rate)
    net.add_transition("mend", "Jobs", [], delay=repair.formula)
    return ask(net, None, backlog=("Jobs", load + rate**2 * square / (2 * (1 - load))), busy=("Jobs > 0", load))
