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


def seasonal_component():
    """The net of baselines/seasonal.c."""
    net = spn.Net()
    net.add_place("Up", 1)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", rate="0.02 * age * (1 + 0.5 * sin(2 * pi * t))")
    net.add_transition("repair", "Down", "Up", delay="lognormal(-1, 0.5)")
    net.add_measure("availability", "average(Up)")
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
