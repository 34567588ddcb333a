"""Seeded random nets of each class that `spn.solve` takes, and how far it is from the simulator on them."""

import random
from dataclasses import replace

import numpy as np

import spn

TIMES = [0.0, 0.5, 1.3, 3.0]
PLACES = ["P0", "P1", "P2", "P3"]

_TIMINGS = {
    "constant": ["0.8", "0.3 + 0.4 * {p}", "0.5 * {p}", "k * (1 + x)", "2 if fired(T0) < 2 else 0.5"],
    "timed": ["0.8", "0.2 + 0.4 * t", "{p} * (1 + sin(3 * t))", "3 if t % 1 < 0.3 else 0", "0.4 / sqrt(t)", "k"],
    "general": ["0.8", "2 * age", "(1 + {p}) * age", "1 / age if age > 0.37 else 0", "0.4 / sqrt(age)", "k"],
}
_DELAYS = [
    "0.5",
    "1",
    "0.3 + 0.2 * {p}",
    "pi / 5",
    "uniform(0.2, 1.2)",
    "weibull(3, 1 + x)",
    "0.2 + gamma(0.7, 1)",
    "lognormal(-0.5, 0.5)",
    "triangular(0, 0.3, 1)",
    "empirical([0.5, 1, 1.25])",
    "normal(0.5, 0.5) if {p} else 0.5",
]


def random_net(kind, seed, memory="resample"):
    """Immediate transitions move tokens to later places, except one that may lose a tie, so loops end."""
    pick, net = random.Random(f"{kind} {seed}"), spn.Net()
    net.add_parameter("k", pick.choice([1.5, 1.5, "categorical([0.5, 3], [0.3, 0.7])"]))
    net.add_parameter("x", 0)
    for place in PLACES:
        net.add_place(place, pick.choice([0, 1, 1, 2]), capacity=pick.choice([2, 2, 3]))
    for i in range(5):
        other = pick.choice(PLACES)
        timing = {"rate": pick.choice(_TIMINGS[kind]).format(p=other)}
        if kind == "general":
            timing = pick.choice([timing, {"delay": pick.choice(_DELAYS).format(p=other)}]) | {"memory": memory}
        net.add_transition(
            f"T{i}",
            {PLACES[i % 4]: pick.choice([1, 1, 1, 2, f"1 + ({other} > 1)"])},
            {pick.choice(PLACES): pick.choice([1, 1, 1, 2, f"1 + {other} % 2"])},
            servers=pick.choice([1, 1, 2, "inf"]),
            priority=pick.choice([1, 1, 2]),
            weight=pick.choice([1, 3, f"1 + {other}"]),
            guard=pick.choice(["", "", "", f"{other} != 2"]),
            assign=pick.choice([{}, {}, {}, {"x": "1 - x"}, {"x": "binomial(1, 0.3)"}]),
            **timing,
        )
        if arc := pick.choice([None, None, None, "read", "inhibitor", "reset"]):
            net.add_arc(pick.choice(PLACES), f"T{i}", 2 if arc == "inhibitor" else 1, kind=arc)
    if seed % 2:
        net.add_place("V0")
        net.add_place("V1")
        net.add_arc("T1", "V0")
        net.add_transition("on", "V0", "V1", immediate=True)
        net.add_transition("again", "V1", "V0", immediate=True, weight=f"1 + {pick.choice(PLACES)}")
        net.add_transition("drop", "V1", immediate=True)
        net.add_transition("keep", "V1", pick.choice(PLACES), immediate=True, weight=2)
    a, b = pick.sample(PLACES, 2)
    net.measures |= {
        "mean": f"{a} * {b} - x",
        "ever": f"ever({a} > {b} + 1 or deadlock)",
        "time_to": f"time_to({'V1' if seed % 2 else 'fired(T2) > 1'})",
        "total": f"total({a} - 1)",
        "average": f"average({b} * exp(-t))",
        "cost": f"2 * fired(T3) - fired(T4) / 3 + {a}",
    }
    return net


_CALENDARS = ["every(0.5)", "every(1)", "every(1, 0.25)", "every(0.75, 1.5)", "every(0.5 + 0.5 * x)"]
_AGEING = ["2 * age", "0.4 / sqrt(age)", "1 / age if age > 0.25 else 0", "(1 + {p}) * age"]


def clocked_net(kind, seed):
    """A net of constant rates, of which one or a few become clocks that run on through the other firings."""
    net, pick = random_net("constant", seed), random.Random(f"{kind} {seed}")
    net.transitions = {
        id: replace(t, formula=t.formula.replace("fired(T0)", "P0")) for id, t in net.transitions.items()
    }
    count = {"regenerative": 1, "calendars": 3, "ages": pick.choice([2, 2, 3])}[kind]
    for n, id in enumerate(pick.sample(["T0", "T1", "T2", "T3", "T4"], count)):
        timing, formula = pick.choice([("delay", pick.choice(_DELAYS))] * 3 + [("rate", pick.choice(_AGEING))])
        memory, servers = pick.choice(["enabling", "enabling", "age", "resample"]), "2" if count + n == 2 else "1"
        if kind == "calendars" or (kind == "ages" and n == 1 and seed % 3 == 0):
            timing, formula, servers = "delay", pick.choice(_CALENDARS), net.transitions[id].servers
            memory = memory.replace("age", "enabling")
        formula, memory = formula.format(p=pick.choice(PLACES)), "enabling" if kind == "regenerative" else memory
        net.transitions[id] = replace(
            net.transitions[id], timing=timing, formula=formula, memory=memory, servers=servers
        )
    if kind == "regenerative":  # Among tied delays it may be refused.
        net.measures["rises"] = "occurrences(P0 > P1)"
    return net


def worst_miss(exact, simulated):
    """In standard errors, from the width of the simulator's interval."""
    worst = 0.0
    for series, _, estimate in exact.series():
        sampled = simulated[series]
        stderr = (sampled.high - sampled.low) / (2 * 1.96) + estimate.stderr + 1e-9
        worst = max(worst, np.max(np.abs(estimate.value - sampled.value) / stderr))
    return worst
