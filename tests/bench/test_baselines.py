"""Each C baseline computes the same thing as the net that it is timed against."""

import math
import shutil

import pytest

import spn
from tests.nets.published import WELD, assert_probabilities

from . import baselines, models

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")


def assert_availability(found, net, horizon, runs):
    """Both sides make as many runs, and agree within 4 standard errors of their difference."""
    ours = spn.simulate(net, times=[horizon], runs=runs, seed=1)["availability"]
    assert found == pytest.approx(ours.value[0], abs=4 * math.sqrt(2) * ours.stderr[0])


def test_weld(tmp_path):
    assert_probabilities(baselines.build("weld", tmp_path)(10**6), WELD[80], 10**6)


def test_seasonal_hazard(tmp_path):
    assert_availability(baselines.build("seasonal", tmp_path)(2000)[0], models.seasonal_component(), 40, 2000)


def test_plant(tmp_path):
    assert_availability(baselines.build("plant", tmp_path)(30, 500)[1], models.plant(30), 10_000, 500)
