"""The nets of the speed benchmark, each with its twin for a peer."""

import random
from collections import Counter

import spn

POINTS = 11


def reaction_net(tokens, reactions):
    """`reactions` are (rate constant, inputs, outputs), by the law of mass action."""
    net = spn.Net()
    for place, count in tokens.items():
        net.add_place(place, count)
    for i, (constant, inputs, outputs) in enumerate(reactions):
        net.add_transition(f"T{i}", Counter(inputs), Counter(outputs), rate="*".join([repr(constant), *inputs]))
    return net


def ring(size):
    return {f"P{i}": 10 for i in range(size)}, [(1.0, [f"P{i}"], [f"P{(i + 1) % size}"]) for i in range(size)]


BIRTH_DEATH = {"X": 100}, [(0.1, ["X"], ["X", "X"]), (0.11, ["X"], [])]
SIR = {"S": 9999, "I": 10, "R": 0}, [(1e-5, ["S", "I"], ["I", "I"]), (0.01, ["I"], ["R"])]
REPAIRABLE = {"Up": 1, "Down": 0}, [(0.1, ["Up"], ["Down"]), (1.0, ["Down"], ["Up"])]


def rebop_player(tokens, reactions, horizon, sparse):
    """Plays runs on rebop's compiled core, without its Python wrapper."""
    import rebop

    system = rebop.Gillespie()
    for constant, inputs, outputs in reactions:
        system.add_reaction(constant, inputs, outputs)
    system.gillespie.set_init(tokens)

    def play(runs):
        for seed in range(runs):
            system.gillespie.run(horizon, POINTS - 1, {}, seed=seed, sparse=sparse)

    return play


def ageing_component():
    net = spn.Net()
    net.add_place("Up", 1)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", delay="weibull(2, 4)")
    net.add_transition("repair", "Down", "Up", delay="lognormal(-1, 0.5)")
    return net


# A failure rate with no closed inverse, and its parameters. Lives last about ten years.
ARRHENIUS = "exp(0.7 / 8.617e-5 * (1 / 300 - 1 / (300 + 20 * sin(2 * pi * t))))"
HAZARDS = {
    "Arrhenius": (f"2.5 / 12 * (age / 12) ** 1.5 * {ARRHENIUS}", {}),
    "Arrhenius, random and infinite at 0": (
        f"k / scale * (age / scale) ** (k - 1) * {ARRHENIUS}",
        {"k": "uniform(0.6, 0.9)", "scale": "lognormal(2.5, 0.3)"},
    ),
    "hump, random scale": ("3 / a * (age / a) ** 2 / (1 + (age / a) ** 3)", {"a": "lognormal(2, 0.4)"}),
    "lognormal, random median": (
        "exp(-(log(age) - mu) ** 2 / 0.5) / (age * sqrt(pi / 8) * (1 - erf((log(age) - mu) / sqrt(0.5))))",
        {"mu": "normal(2, 0.3)"},
    ),
    "bathtub with a trend": ("(0.02 / sqrt(age) + 0.01 + 0.002 * age ** 2) * (1 + t / 50)", {}),
}


def component(rate, parameters=()):
    net = spn.Net()
    for name, value in dict(parameters).items():
        net.add_parameter(name, value)
    net.add_place("Up", 1)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", rate=rate)
    net.add_transition("repair", "Down", "Up", delay="lognormal(-1, 0.5)")
    net.add_measure("availability", "average(Up)")
    return net


def seasonal_component():
    """The net of baselines/seasonal.c."""
    return component("0.02 * age * (1 + 0.5 * sin(2 * pi * t))")


def with_smooth_load(net):
    """Give RTS-79 a load of a yearly and a daily wave, which it fails to meet about as often."""
    load = "1750 + 300 * cos(2 * pi * t / 8736) - 450 * cos(2 * pi * t / 24)"
    net.measures = {name: formula.replace("load", f"({load})") for name, formula in net.measures.items()}
    return net


def load_sharing(count):
    """Each rate names the sum over all units, through a parameter."""
    net = spn.Net()
    net.add_parameter("working", " + ".join(net.add_place(f"Up{i}", 1).id for i in range(count)))
    for i in range(count):
        net.add_transition(f"fail{i}", f"Up{i}", rate=f"{1 + i / count} * ({count} / working) ** 2")
    return net


def plant_of_subnets(pumps, order="fifo"):
    pump, net = spn.Net(name="Pump"), spn.Net()
    pump.add_port("Crews")
    for id in ("Up", "Waiting", "Repair"):
        pump.add_place(id, int(id == "Up"))
    pump.add_transition("fail", "Up", "Waiting", delay="weibull(2, 1000)")
    pump.add_transition("start", ["Waiting", "Crews"], "Repair", immediate=True)
    pump.add_transition("done", "Repair", ["Up", "Crews"], delay="lognormal(3, 0.5)")
    net.add_place("Crews", max(1, pumps // 20), order=order)
    net.add_instance("pump", pump, pumps)
    net.add_measure("availability", "average(mean(pump.Up))")
    return net


def plant(pumps, order="fifo"):
    """The net of baselines/plant.c. Crews that pick at random give identical pumps the same availability."""
    net = spn.Net()
    net.add_place("Crews", max(1, pumps // 20), order=order)
    for i in range(pumps):
        up, waiting, repair = (net.add_place(f"{id}{i}", id == "Up").id for id in ("Up", "Waiting", "Repair"))
        net.add_transition(f"fail{i}", up, waiting, delay="weibull(2, 1000)")
        net.add_transition(f"start{i}", [waiting, "Crews"], repair, immediate=True)
        net.add_transition(f"done{i}", repair, [up, "Crews"], delay="lognormal(3, 0.5)")
    net.add_measure("availability", f"average(({' + '.join(f'Up{i}' for i in range(pumps))}) / {pumps})")
    return net


def play_simpy_component(runs, horizon=80):
    import simpy

    generator, up_counts = random.Random(1), [0] * POINTS

    def component(environment, state):
        while True:
            yield environment.timeout(generator.weibullvariate(4, 2))
            state["up"] = 0
            yield environment.timeout(generator.lognormvariate(-1, 0.5))
            state["up"] = 1

    def observer(environment, state):
        for point in range(POINTS):
            up_counts[point] += state["up"]
            yield environment.timeout(horizon / (POINTS - 1))

    for _ in range(runs):
        environment, state = simpy.Environment(), {"up": 1}
        environment.process(component(environment, state))
        environment.process(observer(environment, state))
        environment.run(horizon * (1 + 1e-9))
