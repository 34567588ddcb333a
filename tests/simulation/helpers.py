from pathlib import Path

import numpy as np

import spn

SIGMAS = 4.5  # a correct engine misses this once in 150,000 comparisons


def case(name):
    return spn.load(Path(__file__).with_name("cases") / f"{name}.pnml")


def covers(estimate, expected):
    return estimate.low[-1] <= expected <= estimate.high[-1]


def one_shot(parameters=(), tokens=1, **timing):
    """A token that moves once, from A to B."""
    net = spn.Net()
    net.add_place("A", tokens)
    net.add_place("B")
    for name, value in dict(parameters).items():
        net.add_parameter(name, value)
    net.add_transition("go", "A", "B", **timing)
    return net


def assert_probability(estimate, expected, runs):
    """Within SIGMAS of the binomial standard error that the expected value implies, plus one run for rounding."""
    expected = np.asarray(expected, dtype=float).clip(0, 1)
    slack = SIGMAS * np.sqrt(expected * (1 - expected) / runs) + (expected > 0) * (expected < 1) / runs
    assert (np.abs(estimate.value - expected) <= slack + 1e-12).all(), (estimate.value, expected)


def assert_mean(estimate, expected):
    assert (np.abs(estimate.value - expected) <= SIGMAS * estimate.stderr + 1e-9).all(), (estimate.value, expected)


def firings(net, horizon, seed=1):
    from spn.simulation.token_game import trace

    return [(round(firing.time, 9), firing.transition) for firing in trace(net, horizon, seed)]
