"""Small nets with closed forms."""

import numpy as np

import spn


def decay(rate="1", **parameters):
    """Up is marked at time t with probability exp(-k t)."""
    net = spn.Net(name="Decay")
    for name, value in (parameters | {"k": rate}).items():
        net.add_parameter(name, value)
    net.add_place("Up", 1)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", rate="k")
    return net


def arrivals(rate=2):
    """Count is Poisson with mean rate x t."""
    net = spn.Net(name="Arrivals")
    net.add_place("Count")
    net.add_transition("arrive", (), "Count", rate=rate)
    return net


def assert_identical(first, second):
    assert (first.runs, first.seed) == (second.runs, second.seed)
    for (series, _, one), (_, _, other) in zip(first.series(), second.series(), strict=True):
        for field in ("value", "stderr", "low", "high"):
            assert np.array_equal(getattr(one, field), getattr(other, field), equal_nan=True), (series, field)
