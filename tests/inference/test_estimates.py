"""Estimates and intervals, against published values, closed forms and hmmlearn."""

import math
import threading
from dataclasses import replace

import numpy as np
import pytest
from scipy import optimize, stats

import spn
from tests.simulation.helpers import one_shot

from .models import COUPLED, VIBRATION, bearing, coupled_histories, inspections, pump_valve, repairable, stages, values

RATES = ["r1", "r2", "r3", "r4"]
PACKING = stages([0.5] * 4, "binomial(1, 0.2) if S3 else S4")
LEAKS = {"time": range(30), "y": [int(time >= 25) for time in range(30)]}


def inspected_once(failed, count, time=2.0):
    return {"unit": range(count), "time": [time] * count, "y": [1] * failed + [0] * (count - failed)}


def test_the_packing_after_ten_iterations():
    fit = spn.fit(PACKING, LEAKS, RATES, step=1, iterations=10)
    assert values(fit) == pytest.approx([0.125, 0.125, 0.125, 0.8282], abs=5e-5)
    assert (fit.method, fit.iterations, fit.converged) == ("baum-welch", 10, False)
    assert math.isnan(fit.parameters["r1"].low)


@pytest.mark.parametrize("method", ["quasi-newton", "baum-welch"])
def test_the_packing_at_its_maximum(method):
    fit = spn.fit(PACKING, LEAKS, RATES, step=1, method=method)
    assert values(fit) == pytest.approx([0.124004, 0.124004, 0.124004, 1], abs=1e-6)
    assert fit.converged and fit.log_likelihood == pytest.approx(-3.518117, abs=1e-6)
    last = fit.parameters["r4"]
    assert last.on_bound and 0 < last.low < last.value == last.high == 1
    assert any("r4 = 1 lies on a bound" in text for text in fit.warnings)
    assert any("which of r1, r2, r3 is which" in text for text in fit.warnings)


def test_the_bearing_agrees_with_hmmlearn():
    hmm = pytest.importorskip("hmmlearn.hmm")
    data = coupled_histories(30, 30, seed=1)
    data["y"] = data.pop("vibration")
    symbols, lengths = (data["y"] / 10 - 1).astype(int)[:, None], [30] * 30
    for iterations, ours in ((3, {"iterations": 3}), (1000, {})):
        peer = hmm.CategoricalHMM(5, n_iter=iterations, tol=0, params="t", init_params="", implementation="scaling")
        peer.startprob_, peer.emissionprob_ = np.eye(5)[0], VIBRATION
        peer.transmat_ = np.diag([0.5] * 4 + [1]) + np.diag([0.5] * 4, 1)
        peer.fit(symbols, lengths)
        fit = spn.fit(bearing([0.5] * 4), data, RATES, step=1, **ours)
        assert values(fit) == pytest.approx(np.diag(peer.transmat_, 1), abs=1e-5)
        assert fit.log_likelihood == pytest.approx(peer.score(symbols, lengths), abs=1e-6)
    history = fit.units["7"]
    assert history.states == pytest.approx(peer.predict_proba(symbols[210:240]), abs=1e-4)
    assert history.path.tolist() == peer.predict(symbols[210:240]).tolist()


def test_base_probabilities_and_multipliers_are_recovered_together():
    net = pump_valve().with_values({name: 1 if name[0] == "c" else 0.3 for name in COUPLED})
    data = coupled_histories(1250, 40, seed=0)
    fit = spn.fit(net, data, list(COUPLED), step=1)
    assert fit.converged and fit.readings == 100_000
    found = [(fit.parameters[name], truth) for name, truth in COUPLED.items()]
    assert sum(not estimate.low < truth < estimate.high for estimate, truth in found) <= 2  # 0.55 are expected
    loose = {name for name, estimate in fit.parameters.items() if estimate.high > 1.5 * estimate.low}
    assert loose <= {"p1", "p2", "p3"}  # stages that look alike to both sensors
    assert 0 < 2 * (fit.log_likelihood - spn.fit(pump_valve(), data, step=1).log_likelihood) < stats.chi2(11).ppf(0.999)


def test_without_a_fixed_multiplier_the_scale_is_undetermined():
    names = ["b1", "p1", "p2", "p3", "p4", "c10", "c20", "c30", "c40"]
    fit = spn.fit(pump_valve(), coupled_histories(100, 30, seed=2), names, step=1)
    assert [estimate.identified for estimate in fit.parameters.values()] == [True] + [False] * 8
    assert any("cannot tell p1, p2, p3, p4, c10, c20, c30, c40 apart" in text for text in fit.warnings)


@pytest.mark.parametrize("start", [1e-7, 1, 100])
def test_one_rate_has_its_closed_form_from_any_start(start):
    fit = spn.fit(stages([start], "S1"), inspected_once(300, 1000), "r1")
    rate, error = -math.log(0.7) / 2, math.sqrt(0.3 / 0.7 / 1000) / 2
    estimate = fit.parameters["r1"]
    assert (estimate.value, estimate.stderr) == pytest.approx((rate, error), rel=1e-4)
    assert estimate.high == pytest.approx(rate * math.exp(1.96 * error / rate), rel=1e-4)
    assert float(fit.net.parameters["r1"].value) == estimate.value


def test_no_failures_give_zero_and_the_profile_limit():
    estimate = spn.fit(stages([0.1], "S1"), inspected_once(0, 50), "r1").parameters["r1"]
    assert estimate.on_bound and estimate.value == estimate.low == 0
    assert estimate.high == pytest.approx(stats.chi2(1).ppf(0.95) / 2 / 100, rel=0.02)


def test_only_failures_leave_the_rate_open_above():
    fit = spn.fit(stages([0.1], "S1"), inspected_once(50, 50), "r1")
    estimate = fit.parameters["r1"]
    assert estimate.high == math.inf and "no upper limit" in fit.warnings[0]
    assert estimate.low == pytest.approx(-math.log(1 - math.exp(-1.92073 / 50)) / 2, rel=0.02)


def test_an_imprecise_estimate_gets_the_profile_interval():
    estimate = spn.fit(stages([0.1], "S1"), inspected_once(2, 10, time=1), "r1").parameters["r1"]

    def fall(rate):
        return stats.binom.logpmf(2, 10, 0.2) - stats.binom.logpmf(2, 10, -math.expm1(-rate)) - 1.92073

    ends = optimize.brentq(fall, 1e-4, 0.22), optimize.brentq(fall, 0.22, 5)
    assert (estimate.low, estimate.high) == pytest.approx(ends, rel=0.01)


@pytest.mark.parametrize("rate", ["a * b", "a + b"])
def test_parameters_that_act_only_together_are_reported(rate):
    net = repairable(rate, 0, a=0.1, b=0.3, unused=2)
    fit = spn.fit(net, inspected_once(300, 1000), ["a", "b", "unused"])
    assert not any(estimate.identified for estimate in fit.parameters.values())
    assert "say nothing about unused" in fit.warnings[0] and "cannot tell a, b apart" in fit.warnings[1]
    assert fit.log_likelihood == pytest.approx(300 * math.log(0.3) + 700 * math.log(0.7))


def test_equal_starting_values_do_not_end_on_a_saddle():
    data = inspections([2, 0.2], 400, 8, seed=3, sd=0)
    data["y"] = data["y"] == 2
    fit = spn.fit(stages([0.5, 0.5], "S2"), data, ["r1", "r2"])
    assert fit.log_likelihood >= spn.fit(stages([2, 0.2], "S2"), data).log_likelihood
    assert max(values(fit)) > 4 * min(values(fit))


def test_intervals_cover_the_truth_at_irregular_times():
    truth = {"r1": 0.3, "r2": 0.5, "gain": 1.0, "sd": 0.4}
    net = stages([1, 1], "gain * (S1 + 2 * S2) + normal(0, sd)", gain=0.7, sd=1)
    fits = [spn.fit(net, inspections([0.3, 0.5], 60, 8, seed), list(truth)) for seed in range(15)]
    hits = [
        fit.parameters[name].low < value < fit.parameters[name].high for fit in fits for name, value in truth.items()
    ]
    assert np.mean(hits) > 0.95 - 3 * math.sqrt(0.95 * 0.05 / len(hits))
    scores = [
        (fit.parameters[n].value - value) / fit.parameters[n].stderr for fit in fits for n, value in truth.items()
    ]
    assert np.std(scores) == pytest.approx(1, abs=3 / math.sqrt(2 * len(scores)))


def test_a_covariate_with_a_slope_of_either_sign():
    cool, hot = inspected_once(400, 1000), inspected_once(100, 1000)
    data = {"unit": range(2000), "time": cool["time"] * 2, "y": cool["y"] + hot["y"], "T": [500] * 1000 + [600] * 1000}
    fit = spn.fit(repairable("a * exp(slope * T)", 0, a=0.1, slope=0, T=""), data, ["a", "slope"])
    slope = math.log(math.log(0.9) / math.log(0.6)) / 100
    assert values(fit) == pytest.approx([-math.log(0.6) / 2 / math.exp(500 * slope), slope], rel=1e-4)
    assert not fit.warnings


@pytest.mark.parametrize("options", [{}, {"step": 1, "method": "baum-welch"}])
def test_probabilities_of_a_sensor_keep_to_their_simplex(options):
    net = repairable(0, 0, "categorical([1, 2, 3], [p, q, 1 - p - q])", p=0.1, q=0.1)
    inside = spn.fit(net, {"time": range(100), "y": [1] * 50 + [2] * 30 + [3] * 20}, ["p", "q"], **options)
    assert values(inside) == pytest.approx([0.5, 0.3], abs=1e-5)
    assert inside.parameters["p"].stderr == pytest.approx(0.05, rel=1e-3)
    edge = spn.fit(net, {"time": range(100), "y": [1] * 70 + [2] * 30}, ["p", "q"], **options)
    assert values(edge) == pytest.approx([0.7, 0.3], abs=1e-5) and edge.parameters["p"].on_bound


def test_the_weight_of_an_immediate_choice():
    net = stages([50], "Caught", coverage=0.5)
    for place, weight in (("Caught", "coverage"), ("Missed", "1 - coverage")):
        net.add_place(place)
        net.add_transition(f"to{place}", "S1", place, immediate=True, weight=weight)
    fit = spn.fit(net, inspected_once(90, 100), "coverage")
    assert values(fit) == pytest.approx([0.9], abs=1e-5) and fit.states == ("S0", "Caught", "Missed")


def test_a_stiff_chain_with_long_gaps():
    data = {"time": 1000.0 * np.arange(1, 1001), "y": [1] * 20 + [0] * 980}
    estimate = spn.fit(repairable("a", 1e4, a=1), data, "a").parameters["a"]
    assert estimate.value == pytest.approx(1e4 * 0.02 / 0.98, rel=1e-4)
    assert estimate.stderr == pytest.approx(1e4 * math.sqrt(0.02 * 0.98 / 1000) / 0.98**2, rel=1e-2)


def test_a_stopped_fit_returns_its_best_values():
    cancel = threading.Event()

    def progress(report):
        if report.message.startswith("Iteration 2"):
            cancel.set()

    fit = spn.fit(PACKING, LEAKS, RATES, step=1, progress=progress, cancel=cancel)
    assert not fit.complete and not fit.converged
    assert spn.fit(PACKING, LEAKS, step=1).log_likelihood < fit.log_likelihood < -3.518


@pytest.mark.parametrize("reading", ["lognormal(0, 0) * B", "uniform(B, B)", "triangular(B, B, B)", "normal(B, 0)"])
def test_a_sensor_without_spread_is_exact(reading):
    """One unit in four has failed by t = 2."""
    net = one_shot({"r": 1}, rate="r")
    net.add_sensor("s", reading)
    fit = spn.fit(net, {"unit": list("abcd"), "time": [2] * 4, "s": [0, 0, 0, 1]}, "r")
    assert fit.parameters["r"].value == pytest.approx(-np.log(0.75) / 2, rel=1e-4)


def test_a_column_in_another_unit_gives_a_warning():
    net = one_shot(rate=1)
    net.add_sensor("s", "B")
    net.run = replace(net.run, unit="year")
    assert not spn.fit(net, {"time (year)": [1], "s": [0]}).warnings
    assert len(spn.fit(net, {"time (h)": [1], "s": [0]}).warnings) == 1
