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


def lives(start, survivors):
    """The fit of a mean life to 100 units, each inspected once."""
    net = spn.Net()
    net.add_parameter("life", start)
    net.add_place("Up", 1)
    net.add_transition("fail", "Up", delay="exponential(mean=life)")
    net.add_sensor("works", "Up")
    works = [int(unit < survivors) for unit in range(100)]
    return spn.fit(net, {"unit": list(map(str, range(100))), "time": [1e5] * 100, "works": works}, ["life"])


def test_a_mean_life_that_starts_far_too_short():
    assert lives(100, 80).parameters["life"].value == pytest.approx(-1e5 / math.log(0.8), rel=1e-3)


def test_units_that_have_all_failed_still_bound_their_life():
    fit = lives(100, 0)
    assert fit.parameters["life"].high == pytest.approx(-1e5 / math.log(1 - math.exp(-1.9207 / 100)), rel=0.02)
    assert fit.parameters["life"].low == 0 and fit.warnings and "say nothing" not in fit.warnings[0]


@pytest.mark.parametrize(("mean", "sd", "noise"), [(1e6, 0.01, 20), (5000, 1, 0.01), (4000, 1, 1e-4)])
def test_a_sensor_on_another_scale_than_its_start(mean, sd, noise):
    net = spn.Net()
    net.add_parameter("mean", mean)
    net.add_parameter("sd", sd)
    net.add_place("Up", 1)
    net.add_sensor("y", "normal(mean, sd)")
    fit = spn.fit(net, {"time": range(100), "y": [5000 - noise, 5000 + noise] * 50}, ["mean", "sd"])
    assert fit.converged and fit.parameters["mean"].value == pytest.approx(5000, abs=noise / 1000)
    assert fit.parameters["sd"].value == pytest.approx(noise, rel=1e-3)
    assert fit.parameters["mean"].stderr == pytest.approx(noise / 10, rel=5e-3)
