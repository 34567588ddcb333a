"""One entry in the table of distributions is all that a new one takes: here the log-logistic, in every method.

Its distribution function is F(x) = 1 / (1 + (x / scale) ** -shape), and its k-th moment is scale ** k * u / sin(u),
with u = k * pi / shape.
"""

import math

import numpy as np
import pytest

import spn
from spn.errors import Where
from spn.expr.distributions import DISTRIBUTIONS, CumulativeHazard, Distribution, StandardForm
from spn.expr.vocabulary import SIGNATURES
from tests.simulation.helpers import SIGMAS, assert_probability, one_shot

LOGLOGISTIC = Distribution(
    "loglogistic", ("shape", "scale"), "Its logarithm is logistic; the scale is its median", ("4", "1"),
    "shape and scale must be positive", "shape > 0 and scale > 0",
    "scale * (exp(_exponential()) - 1) ** (1 / shape)",
    lambda stats, shape, scale: stats.fisk(shape, scale=scale),
    StandardForm(
        CumulativeHazard(lambda z, a, b: math.log1p(max(z, 0.0) ** a), lambda h, a, b: math.expm1(h) ** (1 / a)),
        scale="scale", a="shape",
    ),
)  # fmt: skip
DELAY, TIMES = "1 + 2 * loglogistic(4, 1.5)", np.array([2, 4, 9])


@pytest.fixture(autouse=True)
def registered(monkeypatch):
    monkeypatch.setitem(DISTRIBUTIONS, LOGLOGISTIC.name, LOGLOGISTIC)
    monkeypatch.setitem(SIGNATURES, LOGLOGISTIC.name, LOGLOGISTIC.arguments)  # It is filled from the table on import.


def cdf(x, shape, scale):
    return 1 / (1 + (x / scale) ** -shape)


def moment(k, shape, scale):
    return scale**k * (k * math.pi / shape) / math.sin(k * math.pi / shape)


def test_simulation():
    result = spn.simulate(one_shot(delay=DELAY), times=TIMES, runs=50_000, seed=1)
    assert_probability(result["B"], cdf(TIMES - 1, 4, 3), 50_000)


def test_impossible_arguments_are_refused():
    with pytest.raises(spn.InputError, match="shape and scale must be positive"):
        spn.simulate(one_shot({"x": "loglogistic(-1, 1)"}, rate="x"))


@pytest.mark.parametrize(
    ("delay", "condition", "time", "truth"),
    [(DELAY, "ever(B)", 1.01, cdf(0.01, 4, 3)), (DELAY, "A", 400, 1 - cdf(399, 4, 3))],
    ids=["early", "late"],
)
def test_rare_events_steer_it_as_a_delay(delay, condition, time, truth):
    net = one_shot(delay=delay)
    net.add_measure("event", condition)
    result = spn.simulate_rare(net, "event", times=[time], precision={"event": 0.1}, seed=1)
    estimate = result["event"]
    assert truth < 1e-8 and not result.warnings
    assert abs(estimate.value[0] - truth) <= SIGMAS * estimate.stderr[0] + 1e-6 * truth < 0.3 * truth


def test_rare_events_steer_it_as_a_parameter_with_a_random_argument():
    """Given u, x exceeds 300 with probability 1 / (1 + (300 / u) ** 4), which is (u / 300) ** 4 to nine digits."""
    net = one_shot({"u": "uniform(1, 2)", "x": "loglogistic(4, u)"}, immediate=True, guard="x > 300")
    net.add_measure("event", "ever(B)")
    estimate = spn.simulate_rare(net, "event", times=[1], precision={"event": 0.1}, seed=1)["event"]
    truth = (2**5 - 1) / 5 / 300**4
    assert abs(estimate.value[0] - truth) <= SIGMAS * estimate.stderr[0] < 0.3 * truth


def test_exact_solution_and_enrichment():
    net, truth = one_shot(delay=DELAY), cdf(TIMES - 1, 4, 3)
    assert spn.solve(net, times=TIMES)["B"].value == pytest.approx(truth, rel=1e-6)
    assert spn.enrich(net, step=0.002, times=TIMES)["B"].value == pytest.approx(truth, rel=0.01)
    net.add_measure("life", "time_to(B)")
    assert spn.solve(net, steady=True)["life"].value == pytest.approx(1 + moment(1, 4, 3), rel=1e-6)


def test_exact_solution_over_an_uncertain_parameter():
    net = one_shot({"life": "loglogistic(8, 3)"}, rate="1 / life")
    net.add_measure("mttf", "time_to(B)")
    assert spn.solve(net, steady=True)["mttf"].value == pytest.approx(moment(1, 8, 3), rel=1e-5)


def test_samples_of_an_uncertain_parameter():
    drawn = np.sort(spn.sample_factors(one_shot({"x": "loglogistic(4, 3)"}, rate="x"), samples=1024)["x"])
    assert cdf(drawn, 4, 3) == pytest.approx((np.arange(1024) + 0.5) / 1024, abs=0.5 / 1024)  # one in each stratum


def test_sensitivity():
    net = one_shot({"x": "loglogistic(10, 2)", "y": "uniform(0, 1)"}, rate=1)
    net.add_measure("sum", "x + y")
    variance = moment(2, 10, 2) - moment(1, 10, 2) ** 2
    study = spn.sensitivity(net, times=[1], design="smolyak", degree=6, jobs=1)
    assert study["sum"].first["x"] == pytest.approx(variance / (variance + 1 / 12), abs=1e-3)


def test_fitting_a_sensor():
    net = one_shot({"shape": 4, "scale": 3}, rate=1)
    net.add_sensor("size", "loglogistic(shape, scale)")
    data = spn.synthetic_readings(net, times=[1], units=500, seed=1)
    fit = spn.fit(net.with_values({"shape": 1, "scale": 1}), data, ["shape", "scale"])
    shape, scale = fit.parameters.values()
    assert abs(shape.value - 4) < SIGMAS * shape.stderr and abs(scale.value - 3) < SIGMAS * scale.stderr
    below = cdf(data["size"], shape.value, scale.value)
    assert fit.log_likelihood == pytest.approx(np.log(shape.value / data["size"] * below * (1 - below)).sum())
    assert below.mean() == pytest.approx(0.5, abs=1e-4)  # the likelihood equation of the scale


def test_the_editors_preview():
    from spn_editor.inspector.curves import preview_data

    hazard = preview_data(one_shot(delay=1), Where("transition", "go", "formula"), "loglogistic(4, 3)").curves["Hazard"]
    assert hazard.ys == pytest.approx(4 / hazard.xs * cdf(hazard.xs, 4, 3))
