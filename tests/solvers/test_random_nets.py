from dataclasses import replace

import numpy as np
import pytest

import spn
from tests.simulation.helpers import SIGMAS

from .random_nets import TIMES, clocked_net, random_net, worst_miss


def simulated(net, seed):
    return spn.simulate(net, times=TIMES, runs=20_000, seed=seed, jobs=1)


@pytest.mark.parametrize("kind", ["constant", "timed", "general"])
@pytest.mark.parametrize("seed", range(6))
def test_solver_and_simulator_agree(kind, seed):
    net = random_net(kind, seed)
    assert worst_miss(spn.solve(net, times=TIMES, tolerance=1e-3), simulated(net, seed)) < SIGMAS


@pytest.mark.parametrize(
    ("kind", "solver", "seeds"),
    [
        ("regenerative", "Markov regenerative", (3, 6, 7, 8, 12)),
        ("calendars", "calendar dates", (3, 6, 7, 8, 13)),
        ("ages", "ages of clocks", (3, 6, 13)),
    ],
)
def test_clocks_that_run_on_follow_the_simulator(kind, solver, seeds, as_one_part):
    for seed in seeds:
        net = clocked_net(kind, seed)
        solved = spn.solve(net, times=TIMES, tolerance=1e-2)
        assert solver in solved.details["solver"]
        assert worst_miss(solved, simulated(net, seed)) < SIGMAS


def test_the_comparison_catches_a_wrong_solver():
    def spoiled(net):
        net.transitions = {id: replace(transition, servers="1") for id, transition in net.transitions.items()}
        return spn.solve(net, times=TIMES)

    misses = (worst_miss(spoiled(random_net("constant", k)), simulated(random_net("constant", k), k)) for k in range(6))
    assert any(miss > SIGMAS for miss in misses)


@pytest.mark.parametrize("seed", range(6))
def test_the_steady_state_is_the_limit_over_time(seed):
    net = random_net("constant", seed)
    net.transitions = {
        id: replace(t, formula=t.formula.replace("fired(T0)", "P0")) for id, t in net.transitions.items()
    }  # a count of firings has no limit
    net.measures = {name: net.measures[name] for name in ("mean", "ever")}
    late, limit = spn.solve(net, times=[1e7, 2e7]), spn.solve(net, steady=True)
    for series, _, estimate in limit.series():
        value = late[series].value
        expected = np.diff(value) / 1e7 if series.quantity == "firings" else value[1:]
        assert estimate.value == pytest.approx(expected, rel=1e-8, abs=1e-10)
