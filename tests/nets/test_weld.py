"""Every independently solved row of the three weld models, by simulation and by the exact solver."""

import numpy as np
import pytest

import spn

from .published import RELIABILITY, WELD, assert_probabilities, example, states

RUNS = 1_000_000
GRID = {"delta": [1e-4, 1.5e-4, 2e-4], "epsilon": [0.2, 0.3, 0.4]}


def test_plain_weld():
    net, solved = example("weld"), np.array(list(WELD.values())).T
    assert len(net.parameters) == 14
    assert_probabilities(states(spn.simulate(net, times=WELD, runs=RUNS, seed=1), slice(None)), solved, RUNS)
    assert np.array(states(spn.solve(net, times=WELD), slice(None))) == pytest.approx(solved, rel=1e-5)


@pytest.mark.parametrize(
    ("values", "time", "solved", "rounding"),
    [
        ({"sigma": 460}, 80, (3.49788e-3, 0.995927, 2.74305e-4, 7.84214e-5, 1.24291e-5, 2.10063e-4), 1e-5),
        ({"T": 598.15}, 80, (3.49480e-3, 0.995930, 2.74292e-4, 7.84172e-5, 1.24288e-5, 2.10065e-4), 1e-5),
        (
            {"sigma": 460, "T": "truncnormal(598.15, 10, 573.15, 623.15)"},
            5,
            (0.24829, 0.74855, 3.4448e-4, 2.3556e-3, 4.4780e-4, 7.719e-6),
            1e-4,
        ),
    ],
)
def test_uncertain_weld(values, time, solved, rounding):
    net = example("weld_uncertain", **values)
    assert_probabilities(states(spn.simulate(net, times=[time], runs=RUNS, seed=2)), solved, RUNS)
    assert states(spn.solve(net, times=[time])) == pytest.approx(solved, rel=rounding)


@pytest.mark.parametrize(
    ("delta", "solved"),
    [
        (1e-4, (1.123017e-2, 0.9661293, 6.385518e-3, 7.348890e-3, 2.301899e-3, 6.604265e-3, 4.501220e-3)),
        (0, (1.130294e-2, 0.9704280, 6.428848e-3, 7.408943e-3, 2.320446e-3, 2.110787e-3, 0)),
    ],
)
def test_shocks(delta, solved):
    net = example("weld_shocks", delta=delta)
    simulated, exact = spn.simulate(net, times=[80], runs=RUNS // 2, seed=3), spn.solve(net, times=[80], tolerance=1e-5)
    assert_probabilities([*states(simulated), simulated["extreme"].value[0]], solved, RUNS // 2)
    assert [*states(exact), exact["extreme"].value[0]] == pytest.approx(solved, rel=1e-4, abs=1e-12)


def test_reliability_grid():
    net = example("weld_shocks")
    simulated = spn.sweep(net, GRID, times=[80], runs=RUNS // 10, seed=4)
    exact = spn.sweep(net, GRID, times=[80], method="exact", tolerance=1e-4, jobs=1)
    assert_probabilities(simulated.values("reliability"), RELIABILITY, RUNS // 10)
    assert exact.values("reliability") == pytest.approx(np.array(RELIABILITY), abs=1e-6)
