"""Results that others published: the SBML stochastic test suite, Kanban, and ORIS's uniform cycles."""

import numpy as np
import pytest

import spn
from tests.nets.published import example

from .helpers import SIGMAS, assert_mean, assert_probability

GROWTH = [({"X": 1}, {"X": 2}, "0.1*X"), ({"X": 1}, {}, "0.11*X")]
IMMIGRATION = [({}, {"X": 1}, "1"), ({"X": 1}, {}, "0.1*X")]
KANBAN = [
    (1, 10, (0.89866357, 0.58431880, 0.23662334)),
    (1, 50, (0.90740834, 0.67123744, 0.35511960)),
    (2, 10, (1.77320901, 1.08719786, 0.40423446)),
    (2, 50, (1.80999610, 1.32707742, 0.76112085)),
]  # cards, time, mean parts in cells 1, 2 and 4
DSMTS = {
    "001-01": ({"X": 100}, GROWTH),
    "001-04": ({"X": 10}, GROWTH),
    "001-07": ({"X": 100, "Sink": 0}, [GROWTH[0], ({"X": 1}, {"Sink": 1}, "0.11*X")]),
    "002-01": ({"X": 0}, IMMIGRATION),
    "002-04": ({"X": 0}, [({}, {"X": 1}, "1000"), IMMIGRATION[1]]),
    "002-09": ({"X": 0}, IMMIGRATION),
    "003-01": ({"P": 100, "P2": 0}, [({"P": 2}, {"P2": 1}, "0.001*P*(P-1)/2"), ({"P2": 1}, {"P": 2}, "0.01*P2")]),
    "004-01": ({"X": 0}, [({}, {"X": 5}, "1"), ({"X": 1}, {}, "0.2*X")]),
}


@pytest.mark.parametrize("case", DSMTS)
def test_dsmts(shared, case):
    (tokens, reactions), net = DSMTS[case], spn.Net()
    for place, count in tokens.items():
        net.add_place(place, count)
    for i, (inputs, outputs, rate) in enumerate(reactions):
        net.add_transition(f"T{i}", inputs, outputs, rate=rate)
    if case == "002-09":
        net.add_place("Once", 1)
        net.add_transition("event", "Once", {"X": 50}, delay=25)
        net.add_arc("X", "event", kind="reset")
    runs = 1000 if case == "002-04" else 20_000
    result = spn.simulate(net, horizon=50, points=51, runs=runs, seed=1)
    means, sds = (
        np.loadtxt(shared / f"reference/dsmts/dsmts-{case}-{kind}.csv", delimiter=",", skiprows=1).T[1:]
        for kind in ("mean", "sd")
    )
    for place, mean, sd in zip(tokens, means, sds, strict=True):
        ours, varies = result.places[place].tokens, sd > 0
        assert np.array_equal(ours.value[~varies], mean[~varies]) and not ours.sd[~varies].any()
        assert np.abs(np.sqrt(runs) * (ours.value - mean)[varies] / sd[varies]).max() < SIGMAS
        assert np.abs(np.sqrt(runs / 2) * ((ours.sd[varies] / sd[varies]) ** 2 - 1)).max() < 5


def test_uniform_cycles_with_pre_emption():
    net = spn.Net()
    for i in range(1, 5):
        net.add_place(f"p{i}", i % 2)
    for i, target in enumerate([2, 1, 4, 3], 1):
        net.add_transition(f"t{i}", f"p{i}", f"p{target}", delay="uniform(1, 2)")
    net.add_arc("p4", "t2", kind="inhibitor")
    published = {
        "p1 and p3": [0, 0.0875, 0.08080],
        "p1 and p4": [0, 0.3375, 0.26780],
        "p2 and p4": [0.5, 0.45417, 0.42684],
        "p2 and p3": [0.5, 0.12083, 0.22456],
    }
    net.measures = {condition: condition for condition in published}
    result = spn.simulate(net, times=[3, 5, 8], runs=200_000, seed=1)
    for condition, values in published.items():
        assert_probability(result[condition], values, 200_000)


@pytest.mark.parametrize(("cards", "time", "cells"), KANBAN)
def test_kanban_means(cards, time, cells):
    net = example("kanban", N=cards)
    net.measures = {f"cell{i}": f"m_{i} + back_{i} + out_{i}" for i in range(1, 5)}
    result = spn.simulate(net, times=[time], runs=50_000, seed=1)
    for name, mean in zip(net.measures, [cells[0], cells[1], cells[1], cells[2]], strict=True):
        assert_mean(result[name], mean)
