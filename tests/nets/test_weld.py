import pytest

import spn

from .published import RELIABILITY, WELD, assert_probabilities, example, states

RUNS = 1_000_000


def test_plain_weld():
    net = example("weld")
    result = spn.simulate(net, times=list(WELD), runs=RUNS, seed=1)
    assert len(net.parameters) == 14
    for i, solved in enumerate(WELD.values()):
        assert_probabilities(states(result, i), solved, RUNS)


@pytest.mark.parametrize(
    ("values", "time", "solved"),
    [
        ({"sigma": 460}, 80, (3.49788e-3, 0.995927, 2.74305e-4, 7.84214e-5, 1.24291e-5, 2.10063e-4)),
        ({"T": 598.15}, 80, (3.49480e-3, 0.995930, 2.74292e-4, 7.84172e-5, 1.24288e-5, 2.10065e-4)),
        (
            {"sigma": 460, "T": "truncnormal(598.15, 10, 573.15, 623.15)"},
            5,
            (0.24829, 0.74855, 3.4448e-4, 2.3556e-3, 4.4780e-4, 7.719e-6),
        ),
    ],
)
def test_uncertain_weld(values, time, solved):
    result = spn.simulate(example("weld_uncertain", **values), times=[time], runs=RUNS, seed=2)
    assert_probabilities(states(result), solved, RUNS)


@pytest.mark.parametrize(
    ("delta", "solved"),
    [
        (1e-4, (1.123017e-2, 0.9661293, 6.385518e-3, 7.348890e-3, 2.301899e-3, 6.604265e-3, 4.501220e-3)),
        (0, (1.130294e-2, 0.9704280, 6.428848e-3, 7.408943e-3, 2.320446e-3, 2.110787e-3, 0)),
    ],
)
def test_shocks(delta, solved):
    result = spn.simulate(example("weld_shocks", delta=delta), times=[80], runs=RUNS // 2, seed=3)
    assert_probabilities([*states(result), result["extreme"].value[0]], solved, RUNS // 2)


def test_reliability_grid():
    grid = {"delta": [1e-4, 1.5e-4, 2e-4], "epsilon": [0.2, 0.3, 0.4]}
    found = spn.sweep(example("weld_shocks"), grid, times=[80], runs=RUNS // 5, seed=4)
    assert_probabilities(found.values("reliability"), RELIABILITY, RUNS // 5)
