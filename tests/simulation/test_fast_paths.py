"""The SIMD and interleaved engines must take the very paths that the general engine takes run by run."""

import random

import numpy as np
import pytest

import spn
from spn.model.binding import bind
from spn.parallel.executor import StopEvent
from spn.simulation.runtime.abi import INTERLEAVED_RUNS, SIMD_WIDTH
from spn.simulation.transient import TransientSimulator

from .helpers import assert_probability, one_shot


def markov_net(seed, size, formulas):
    pick = random.Random(seed)
    net, places = spn.Net(), [f"P{i}" for i in range(max(2, size // 2))]
    for place in places:
        net.add_place(place, pick.choice([0, 1, 5]), capacity=pick.choice([7, 9]))
    for i in range(size):
        source, other = pick.choice(places), pick.choice(places)
        extras = {"rate": pick.choice(["0.7", f"0.3 * {source}", f"{source} * {other} / 9", "0"])}
        if formulas:
            extras = pick.choice([{"rate": f"k + sqrt({other})", "guard": f"{other} != 2"}, {"rate": 1, "servers": 3}])
        inputs = pick.choice([{}, {source: 1}, {source: 2, other: 1}])
        net.add_transition(f"T{i}", inputs, pick.choice([{}, {pick.choice(places): 1}]), **extras)
        if kind := pick.choice([None, "read", "inhibitor", "reset" if formulas else None]):
            net.add_arc(other, f"T{i}", 4 if kind == "inhibitor" else 1, kind=kind)
    net.add_measure("whole", "P0 - 2 * P1")
    net.add_measure("halves", "P0 / 2")
    if formulas:
        net.add_parameter("k", "uniform(0, 1)", redraw=pick.choice(["", "firing"]))
        net.add_measure("reached", "ever(P0 > 5 or deadlock)")
    return net


@pytest.mark.parametrize("seed", range(6))
@pytest.mark.parametrize(
    ("size", "formulas", "width"),
    [(1, False, SIMD_WIDTH), (5, False, SIMD_WIDTH), *((size, size == 7, INTERLEAVED_RUNS) for size in (40, 600, 7))],
)
def test_same_numbers_as_run_by_run(seed, size, formulas, width):
    model, stop = bind(markov_net(seed, size, formulas)), StopEvent()
    simulator = TransientSimulator(model, np.array([0, 0.01, 1, 1.5, 8]), seed, 10**8)
    assert simulator.width == width
    assert simulator.fast_path(simulator.new_context(stop).start_batch(range(3, 3 + width)))
    [(together, _)] = simulator([range(3, 504)], stop)
    simulator.reconfigure(fast_path=None)
    [(alone, _)] = simulator([range(3, 504)], stop)
    assert together.steps == alone.steps
    assert np.array_equal(together.changes, alone.changes)
    assert together.sums == pytest.approx(alone.sums, rel=1e-13)  # times of hits are added in another order


@pytest.mark.parametrize(
    ("rate", "words"), [("1", "`max_firings`"), ("sqrt(X + 1)", "`max_firings`"), ("2.5 - X", "negative")]
)
def test_an_error_in_a_late_run_is_reported(rate, words):
    net = spn.Net()
    net.add_place("Start", 1)
    net.add_place("Going")
    net.add_place("X")
    net.add_transition("stop", "Start", rate=1000)
    net.add_transition("go", "Start", "Going", rate=1)
    net.add_transition("grow", "Going", ["Going", "X"], rate=rate)
    with pytest.raises(spn.RunError, match=words):
        spn.simulate(net, times=[2000], runs=20_000, seed=1, max_firings=1000)


def test_interleaved_runs_see_a_deadlock():
    net = one_shot(rate="A")
    net.add_transition("on", "B", rate=1)
    net.add_measure("dead", "deadlock")
    assert_probability(spn.simulate(net, times=[2], runs=10_000, seed=1)["dead"], 1 - 3 * np.exp(-2), 10_000)
