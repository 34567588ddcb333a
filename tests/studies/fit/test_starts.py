"""A start that is far off is no reason to call the readings impossible."""

import math

import pytest

import spn


@pytest.mark.parametrize("start", [0, 1])
def test_a_start_at_which_the_likelihood_vanishes(start):
    net = spn.Net()
    net.add_parameter("wear", start)
    net.add_place("Up", 1)
    net.add_transition("fail", "Up", rate="wear")
    net.add_sensor("works", "Up")
    fit = spn.fit(net, {"unit": list("abcd"), "time": [8760] * 4, "works": [1, 1, 1, 0]}, ["wear"])
    assert fit.parameters["wear"].value == pytest.approx(-math.log(3 / 4) / 8760, rel=1e-3)
    assert "the search began at wear" in " ".join(fit.notes)
