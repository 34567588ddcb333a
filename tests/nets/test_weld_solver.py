"""The independent solver gives the reference values that the other tests use."""

import numpy as np
import pytest

from .published import RELIABILITY, SHOCK_GRID, SHOCKS, UNCERTAIN, WELD
from .weld_solver import EXTREME, R, initiation_times, solve


def test_plain_weld():
    assert solve(list(WELD), 0.005)[:, :EXTREME] == pytest.approx(np.array(list(WELD.values())), rel=5e-6)


@pytest.mark.parametrize("case", UNCERTAIN)
def test_uncertain_weld(case):
    (*sds, time), (solved, rounding) = case, UNCERTAIN[case]
    assert solve([time], time / 10_000, taus=initiation_times(*sds))[0, :EXTREME] == pytest.approx(solved, rel=rounding)


@pytest.mark.parametrize("delta", SHOCKS)
def test_shocks(delta):
    assert solve([80], 0.02, shocks=(delta, 0.3))[0] == pytest.approx(SHOCKS[delta], rel=2e-5, abs=1e-12)


def test_reliability_grid():
    deltas, epsilons = SHOCK_GRID.values()
    found = [[1 - solve([80], 0.08, shocks=(delta, epsilon))[0, R] for epsilon in epsilons] for delta in deltas]
    assert np.array(found) == pytest.approx(np.array(RELIABILITY), abs=1e-6)
