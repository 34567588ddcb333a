"""Delays and hazards at the edges of what the numerical solvers look at."""

import math

import pytest
from scipy import stats

import spn


def one_step(**timing):
    net = spn.Net()
    net.add_place("Up", 1)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", **timing)
    return net


@pytest.mark.parametrize("delay", [1, 3, 64])
def test_a_fixed_delay_may_equal_an_inner_horizon(delay):
    net = one_step(delay=delay)
    net.add_transition("restart", "Up", "Up", rate=1 / delay)
    net.add_measure("life", "time_to(Down)")
    assert spn.solve(net, steady=True)["life"].value[0] == pytest.approx(delay * (math.e - 1), rel=1e-8)
    restarts = spn.solve(net, times=[delay / 1.5]).transitions["restart"].firings
    assert restarts.value[0] == pytest.approx(1 / 1.5, rel=1e-6)


def test_a_rate_need_be_valid_only_up_to_the_horizon():
    net = one_step(rate="1 - age")
    assert spn.solve(net, times=[1])["Up"].value[0] == pytest.approx(math.exp(-0.5), rel=1e-6)
    with pytest.raises(spn.RunError, match="negative"):
        spn.solve(net, times=[1.01])


@pytest.mark.parametrize("when", [{"steady": True}, {"times": [1]}])
@pytest.mark.parametrize("timing", [{"delay": 0}, {"immediate": True}])
def test_a_zero_time_loop_is_named(when, timing):
    net = one_step(delay=0)
    net.add_transition("mend", "Down", "Up", **timing)
    with pytest.raises(spn.RunError, match="zero-time loop: 'fail'" + (", 'mend'" if "delay" in timing else "")):
        spn.solve(net, **when)


def test_delays_that_are_only_sometimes_0_make_no_trap():
    net = one_step(delay=0)
    net.add_transition("mend", "Down", "Up", delay="empirical([0, 2])")
    assert spn.solve(net, steady=True).transitions["fail"].firings.value[0] == pytest.approx(1)


@pytest.mark.parametrize(
    ("timing", "expected"),
    [
        ({"delay": "weibull(0.5, 2)"}, stats.weibull_min(0.5, 0, 2).sf(1)),
        ({"delay": "gamma(0.3, 2)"}, stats.gamma(0.3, 0, 2).sf(1)),
        ({"rate": "0.1 * age ** -0.9"}, math.exp(-1)),
        ({"rate": "0.5 / sqrt(t)"}, math.exp(-1)),
    ],
)
def test_enrichment_of_a_hazard_that_is_infinite_at_first(timing, expected):
    up = spn.enrich(one_step(**timing), step=0.005, times=[1])["Up"]
    assert up.low[0] <= expected <= up.high[0]
    assert up.stderr[0] < 0.1 * expected


def test_enrichment_says_when_a_fixed_delay_falls_between_steps():
    assert "no multiple of the step" in spn.enrich(one_step(delay=1), step=0.3, times=[3]).notes[0]
    assert not spn.enrich(one_step(delay=0.9), step=0.3, times=[3]).notes


def test_an_infinite_measure_has_a_note():
    net = one_step(rate=1)
    net.add_measure("inverse", "1 / Down")
    assert "'inverse' is infinite or undefined" in spn.solve(net, times=[1]).notes[0]


@pytest.mark.parametrize(
    "coin", ["uniform(0, 1) < p", "p >= uniform(0, 1)", "uniform(1, 11) > 8", "8 < uniform(1, 11)"]
)
def test_a_uniform_draw_beside_a_threshold_is_a_bernoulli_draw(coin):
    net = one_step(delay=f"0.5 if {coin} else exponential(rate=speed)", assign={"seen": coin})
    for name, value in {"p": 0.3, "speed": f"1 if {coin} else 2", "seen": 0}.items():
        net.add_parameter(name, value)
    net.add_measure("detected", "seen")
    up, result = 0.7 * (0.3 * math.exp(-1) + 0.7 * math.exp(-2)), spn.solve(net, times=[1])
    assert result["Up"].value[0] == pytest.approx(up, rel=1e-6)
    assert result["detected"].value[0] == pytest.approx(0.3 * (1 - up), rel=1e-6)
