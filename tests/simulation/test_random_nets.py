import random
from dataclasses import replace

import numpy as np
import pytest

import spn

from .helpers import SIGMAS
from .slow_engine import SlowRun

TIMES = [1.0, 3.0]
SLOW_RUNS = 150


def random_net(seed):
    """Immediate transitions only move tokens to later places, so they cannot loop."""
    pick = random.Random(seed)
    net, places = spn.Net(), ["P0", "P1", "P2", "P3"]
    for place in places:
        net.add_place(place, pick.choice([0, 1, 2, 3]), capacity=pick.choice([None, 3, 4]))
    for i in range(5):
        other = pick.choice(places)
        timing = pick.choice(
            [
                {"rate": pick.choice(["0.8", f"0.3 + 0.4 * {other}", f"0.5 * {other}"])},
                {"rate": pick.choice(["2 * age", "0.2 + 0.4 * t", f"(1 + {other}) * age", f"0.3 * t + {other} * age"])},
                {"delay": pick.choice(["0.5", "1", "0.7", f"0.5 + 0.25 * {other}"])},
                {"delay": pick.choice(["uniform(0.2, 1.2)", "weibull(3, 1)"])},
            ]
        )
        source, target = pick.choice(places), pick.choice(places)
        if seed % 5 == 0 and i < 3:  # rivals that are due at one instant
            timing, source = {"delay": "0.5"}, "P0"
        if i == 4 and seed % 2:
            timing, (source, target) = {"immediate": True}, sorted(pick.sample(places, 2))
        net.add_transition(
            f"T{i}",
            {source: 1 if "immediate" in timing else pick.choice([1, 1, 1, 2, f"1 + ({other} > 1)"])},
            {target: pick.choice([1, 1, 2, f"1 + {other} % 2"])},
            memory=pick.choice(["enabling", "enabling", "age", "resample"]),
            servers=pick.choice([1, 1, 2, "inf"]),
            priority=pick.choice([1, 1, 2]),
            weight=pick.choice([1, 3, f"1 + {other}"]),
            guard=pick.choice(["", "", "", f"{other} != 2"]),
            **timing,
        )
        if kind := pick.choice([None, None, "read", "inhibitor", "reset"]):
            net.add_arc(pick.choice(places), f"T{i}", 3 if kind == "inhibitor" else 1, kind=kind)
    return net


def worst_miss(net, slow_net, seed):
    """In standard errors, over the mean tokens and firings."""
    fast = spn.simulate(net, times=TIMES, runs=20_000, seed=seed)
    estimates = [place.tokens for place in fast.places.values()] + [t.firings for t in fast.transitions.values()]
    generator, totals = random.Random(seed), np.zeros((len(estimates), len(TIMES)))
    for _ in range(SLOW_RUNS):
        run = SlowRun(slow_net, generator)
        for k, time in enumerate(TIMES):
            run.advance(time)
            totals[:, k] += [*run.marking.values(), *run.fired.values()]
    means, sds = np.array([e.value for e in estimates]), np.array([e.sd for e in estimates])
    return np.max(np.abs(totals / SLOW_RUNS - means) / (sds / np.sqrt(SLOW_RUNS) + 0.5 / SLOW_RUNS))


@pytest.mark.parametrize("seed", range(30))
def test_kernel_agrees_with_the_slow_engine(seed):
    assert worst_miss(random_net(seed), random_net(seed), seed) < SIGMAS


@pytest.mark.parametrize("wrong", [{"memory": "enabling"}, {"servers": "1"}, {"priority": "1", "weight": "1"}])
def test_the_comparison_catches_a_wrong_engine(wrong):
    def spoiled(seed):
        net = random_net(seed)
        net.transitions = {id: replace(transition, **wrong) for id, transition in net.transitions.items()}
        return net

    assert any(worst_miss(spoiled(seed), random_net(seed), seed) > SIGMAS for seed in range(30))
