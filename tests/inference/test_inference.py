"""Likelihoods, states and forecasts, against sums over every path and closed forms."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import linalg, stats

import spn

from .models import BEARING, COUPLING, PACKING, VIBRATION, pump_valve, repairable, stages, values

NEW = {"time": [0], "y": [0]}


def test_states_and_path_match_a_sum_over_every_path():
    net = stages([0.4, 0.9], "normal(S1 + 2 * S2, 0.8)", load=1)
    net.add_transition("mend", "S2", "S0", rate="3 * load")
    times, readings = [0.5, 0.7, 2.9, 40, 40.3, 41], [0.1, 1.2, None, 1.9, 0.2, 0.9]
    fit = spn.fit(net, {"time": times, "y": readings, "load": [None, 2, None, 0.1, None, 7]})
    moves = [
        linalg.expm(gap * np.array([[-0.4, 0.4, 0], [0, -0.9, 0.9], [3 * load, 0, -3 * load]]))
        for gap, load in zip(np.diff(times, prepend=0), [2, 2, 2, 2, 0.1, 0.1], strict=True)
    ]
    seen = [np.ones(3) if y is None else stats.norm.pdf(y, [0, 1, 2], 0.8) for y in readings]
    paths = np.array(list(itertools.product(range(3), repeat=6)))
    weights = np.prod(
        [moves[k][paths[:, k - 1] * (k > 0), paths[:, k]] * seen[k][paths[:, k]] for k in range(6)], axis=0
    )
    history = fit.units["1"]
    assert fit.log_likelihood == pytest.approx(math.log(weights.sum()), abs=1e-10)
    assert history.path.tolist() == paths[weights.argmax()].tolist()
    assert history.states == pytest.approx(np.array([np.bincount(at, weights) for at in paths.T]) / weights.sum())
    assert history.filtered[0] == pytest.approx(moves[0][0] * seen[0] / (moves[0][0] @ seen[0]))


def test_a_long_gap_in_steps():
    fit = spn.fit(stages([0.5], "S1"), {"unit": range(10), "time": [500] * 10, "y": [1] * 4 + [0] * 6}, "r1", step=0.5)
    assert values(fit) == pytest.approx([2 * (1 - 0.6**0.001)], rel=1e-4)


def test_components_move_side_by_side_even_into_one_counter():
    net = spn.Net()
    for place, tokens in (("A", 1), ("B", 1), ("Failures", 0)):
        net.add_place(place, tokens)
    net.add_transition("a", "A", "Failures", rate=0.7)
    net.add_transition("b", "B", "Failures", rate="0.8 if A else 0.1")
    net.add_sensor("y", "Failures")
    assert spn.fit(net, {"time": [1], "y": [2]}, step=1).log_likelihood == pytest.approx(math.log(0.7 * 0.8))


def test_servers_multiply_the_rate():
    net = spn.Net()
    net.add_place("Up", 5)
    net.add_transition("fail", "Up", delay="exponential(mean=4)", servers="inf")
    net.add_sensor("y", "Up")
    expected = stats.binom.logpmf(2, 5, math.exp(-3 / 4))
    assert spn.fit(net, {"time": [3], "y": [2]}).log_likelihood == pytest.approx(expected)


@pytest.mark.parametrize(
    ("sensor", "reading", "expected"),
    [
        ("3 - 2 * gamma(2, 1.5)", -1, stats.gamma(2, scale=1.5).pdf(2) / 2),
        ("exp(normal(1, 0.5)) / 4", 0.6, stats.lognorm(0.5, scale=math.e / 4).pdf(0.6)),
        ("poisson(2 + t)", 3, stats.poisson(3).pmf(3)),
        ("uniform(0, 1) < 0.3", 1, 0.3),
        ("2 <= poisson(1)", 0, 2 / math.e),
        (
            "normal(0, 1) if binomial(1, 0.9) else normal(0, 5)",
            2,
            0.9 * stats.norm.pdf(2) + 0.1 * stats.norm.pdf(2, 0, 5),
        ),
        ("0.1 * empirical([1, 3, 3])", 0.3, 2 / 3),
        ("0 if Up else normal(0, 0.01)", 0, math.exp(-1)),
        ("deadlock", 1, 1 - math.exp(-1)),
    ],
)
def test_forms_of_a_sensor(sensor, reading, expected):
    net = repairable(1, 0, sensor)
    del net.transitions["mend"]
    net.arcs = {id: arc for id, arc in net.arcs.items() if "mend" not in (arc.source, arc.target)}
    assert spn.fit(net, {"time": [1], "y": [reading]}).log_likelihood == pytest.approx(math.log(expected))


def test_a_far_outlier_is_unlikely_but_not_impossible():
    fit = spn.fit(stages([1], "normal(100 * S1, 0.1)"), {"time": [0], "y": [100]})
    assert fit.log_likelihood == pytest.approx(stats.norm.logpdf(100, 0, 0.1))


def test_remaining_life_is_erlang_in_continuous_time():
    forecast = spn.fit(stages([0.5] * 3, "1 - S0"), {"time": [7], "y": [0]}, horizon=12).units["1"].forecast
    life, law = forecast.life, stats.gamma(3, scale=2)
    assert (life.mean, life.median, life.low, life.high) == pytest.approx((6, *law.ppf([0.5, 0.05, 0.95])), rel=1e-4)
    assert forecast.times[[0, -1]].tolist() == [7, 19]
    assert forecast.failure == pytest.approx(law.cdf(forecast.times - 7))


def test_remaining_life_is_negative_binomial_in_steps():
    forecast = spn.fit(stages([0.02] * 3, "1 - S0"), NEW, step=0.5).units["1"].forecast
    life, law = forecast.life, stats.nbinom(3, 0.01, loc=3)
    assert (life.mean, life.median, life.low, life.high) == pytest.approx((150, *law.ppf([0.5, 0.05, 0.95]) / 2))
    assert forecast.failure == pytest.approx(law.cdf(2 * forecast.times))


def test_life_ends_at_the_first_failure_though_repairs_go_on():
    net = repairable(0.1, 2)
    assert spn.fit(net, NEW).units["1"].forecast.life is None
    forecast = spn.fit(net, NEW, failure="Down").units["1"].forecast
    assert forecast.life.mean == pytest.approx(10)
    assert (forecast.failure[-1], forecast.places["Down"][-1]) == pytest.approx((0.95, 0.1 / 2.1), abs=1e-4)


def test_a_unit_that_may_never_fail():
    net = stages([3], "S1")
    net.add_place("Retired")
    net.add_transition("retire", "S0", "Retired", rate=1)
    life = spn.fit(net, NEW, failure="S1").units.status("1").life
    assert life.mean == life.high == math.inf and life.median == pytest.approx(math.log(3) / 4, rel=1e-4)


def test_a_coupled_forecast_averages_over_the_readings_to_come():
    fit = spn.fit(pump_valve(), {"time": [0], "vibration": [30], "leak": [0]}, step=1, failure="Packing_failed")
    random, count = np.random.default_rng(0), 40_000
    pump, valve, lives = np.zeros((3, count), dtype=int)
    level = np.full(count, 2)
    while (valve < 4).any():
        lives += valve < 4
        pump += random.random(count) < np.append(BEARING, 0)[pump]
        valve += random.random(count) < np.append(PACKING, 0)[valve] * np.array(COUPLING)[level]
        level = (random.random(count)[:, None] > VIBRATION.cumsum(axis=1)[pump, :-1]).sum(axis=1)
    assert fit.units["1"].forecast.life.mean == pytest.approx(lives.mean(), abs=4 * stats.sem(lives))


@pytest.mark.parametrize("step", [None, 1])
def test_synthetic_readings_follow_the_net(step):
    net, names = pump_valve(), ["b1", "b3", "p4", "c40"]
    fit = spn.fit(net, spn.synthetic_readings(net, times=range(30), units=130, seed=4, step=step), names, step=step)
    for estimate in fit.parameters.values():
        assert abs(estimate.value - estimate.start) < 4 * estimate.stderr < estimate.start


def test_a_net_that_cannot_be_fitted_is_simulated_for_its_readings():
    worn = stages([1], "S1 + normal(0, 0.3)")
    worn.transitions["T1"] = replace(worn.transitions["T1"], timing="delay", formula="erlang(2, 0.5)")
    data = spn.synthetic_readings(worn, times=[1, 2, 4, 8], units=100, seed=1)
    net = stages([1, "r1"], "S2 + normal(0, 0.3)")
    estimate = spn.fit(net, data, "r1").parameters["r1"]
    assert abs(estimate.value - 0.5) < 4 * estimate.stderr < 0.25


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"timing": "delay", "formula": "exponential(rate=S0)"}, {}, "Write it as a rate"),
        ({"formula": "u"}, {}, "'u', which is random"),
        ({}, {"failure": "fired(T1)"}, "firing counts"),
        ({"assign": (("r1", "2"),)}, {}, "assigned by a transition"),
        ({"guard": "r1 > 0.5"}, {"parameters": "r1"}, "guard of 'T1' depends on 'r1', which is fitted"),
        ({"formula": "-1"}, {}, "is -1 in the marking S0"),
        ({}, {"step": 2}, "Rate times step is 2 for 'T1'"),
        ({}, {"step": 0.3}, "row 1: time 2 is no multiple of the step"),
        ({}, {"parameters": "far"}, "Start it with with_values"),
        ({}, {"parameters": "r11"}, "Did you mean 'r1'"),
        ({}, {"method": "baum-welch"}, "Add `step`"),
        ({}, {"failure": "S1 > 5"}, "holds in no marking"),
    ],
)
def test_refusals(change, options, message):
    net = stages([1], "S1", u="uniform(0, 1)", far="inf")
    net.transitions["T1"] = replace(net.transitions["T1"], **change)
    with pytest.raises(spn.InputError, match=message):
        spn.fit(net, {"time": [2], "y": [0]}, **options)


@pytest.mark.parametrize(
    ("sensor", "message"),
    [("normal(0, 1) + normal(0, 1)", "cannot work out"), ("normal(0, S1 - 1)", "in the marking S0")],
)
def test_a_sensor_without_a_usable_distribution_is_refused(sensor, message):
    with pytest.raises(spn.InputError, match=message):
        spn.fit(stages([1], sensor), NEW)


def test_an_unbounded_net_is_refused():
    net = stages([1], "normal(S1, 1)")
    net.add_transition("arrive", (), "S1", rate=1)
    with pytest.raises(spn.InputError, match="more than 1,000 markings"):
        spn.fit(net, NEW)
