"""Every independently solved row of the three weld models, by simulation and by the exact solver."""

import numpy as np
import pytest

import spn

from .published import RELIABILITY, SHOCK_GRID, SHOCKS, UNCERTAIN, WELD, assert_probabilities, example, states

RUNS = 1_000_000


def test_plain_weld():
    net, solved = example("weld"), np.array(list(WELD.values())).T
    assert len(net.parameters) == 14
    assert_probabilities(states(spn.simulate(net, times=WELD, runs=RUNS, seed=1), slice(None)), solved, RUNS)
    assert np.array(states(spn.solve(net, times=WELD), slice(None))) == pytest.approx(solved, rel=1e-5)


@pytest.mark.parametrize(
    ("values", "case"),
    [
        ({"sigma": 460}, (0, 1, 80)),
        ({"T": 598.15}, (1, 0, 80)),
        ({"sigma": 460, "T": "truncnormal(598.15, 10, 573.15, 623.15)"}, (0, 10, 5)),
    ],
)
def test_uncertain_weld(values, case):
    net, time, (solved, rounding) = example("weld_uncertain", **values), case[-1], UNCERTAIN[case]
    assert_probabilities(states(spn.simulate(net, times=[time], runs=RUNS, seed=2)), solved, RUNS)
    assert states(spn.solve(net, times=[time])) == pytest.approx(solved, rel=rounding)


@pytest.mark.parametrize(("delta", "solved"), SHOCKS.items())
def test_shocks(delta, solved):
    net = example("weld_shocks", delta=delta)
    simulated, exact = spn.simulate(net, times=[80], runs=RUNS // 2, seed=3), spn.solve(net, times=[80], tolerance=1e-5)
    assert_probabilities([*states(simulated), simulated["extreme"].value[0]], solved, RUNS // 2)
    assert [*states(exact), exact["extreme"].value[0]] == pytest.approx(solved, rel=1e-4, abs=1e-12)


def test_reliability_grid():
    net = example("weld_shocks")
    simulated = spn.sweep(net, SHOCK_GRID, times=[80], runs=RUNS // 10, seed=4)
    exact = spn.sweep(net, SHOCK_GRID, times=[80], method="exact", tolerance=1e-4, jobs=1)
    assert_probabilities(simulated.values("reliability"), RELIABILITY, RUNS // 10)
    assert exact.values("reliability") == pytest.approx(np.array(RELIABILITY), abs=1e-6)
