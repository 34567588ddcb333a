import re

import numpy as np
import pytest
from numpy import clip, exp, log, maximum, minimum, pi, sqrt
from scipy.integrate import quad
from scipy.special import erf

import spn
from spn.model.binding import bind
from spn.simulation.compiler import hazard_plan
from spn.simulation.compiler.program import compile_model
from spn.simulation.runtime.loader import load_kernel

from .helpers import assert_mean, assert_probability, one_shot

TIMES = np.array([0.001, 0.1, 0.5, 1, 2, 3, 4.9, 5.1, 7, 10])


def duty(x):
    return np.floor(x) * 0.25 + minimum(x % 1, 0.25)


# rate in x: (its integral, whether the kernel inverts it in closed form)
CASES = {
    "0.5 * (x / 4)": (lambda x: x**2 / 16, True),
    "0.3 / 2 * (x / 2) ** (0.3 - 1)": (lambda x: (x / 2) ** 0.3, True),
    "3 / x * (x / 5) ** 3": (lambda x: (x / 5) ** 3, True),
    "1.5 / x * (x / 5) ** 1.5": (lambda x: (x / 5) ** 1.5, True),
    "0.1 + 0.05 * x": (lambda x: 0.1 * x + 0.025 * x**2, True),
    "0.3 - 0.03 * x": (lambda x: 0.3 * x - 0.015 * x**2, True),
    "0.01 * exp(0.5 * x)": (lambda x: 0.02 * (exp(0.5 * x) - 1), True),
    "0.1 * 2 ** (x / 3)": (lambda x: 0.3 / log(2) * (2 ** (x / 3) - 1), True),
    "exp(-x)": (lambda x: 1 - exp(-x), True),
    "1 / (1 + x) ** 2": (lambda x: x / (1 + x), True),
    "1 / x if x > 2 else 0": (lambda x: log(maximum(x, 2) / 2), True),
    "1 / ((1 + x) * (2 + x))": (lambda x: log(2 * (1 + x) / (2 + x)), True),
    "1 / (6 - x)": (lambda x: np.where(x < 6, -log(maximum(1 - x / 6, 1e-300)), np.inf), True),
    "((x - 0.3) / 3) ** 1.5 if x > 0.3 else 0": (lambda x: 1.2 * (maximum(x - 0.3, 0) / 3) ** 2.5, True),
    "1e6 if 5 < x < 5.000001 else 0": (lambda x: 1.0 * (x > 5.05), True),
    "1e6 * (abs(x - 5) < 1e-6)": (lambda x: 2.0 * (x > 5.05), True),
    "max(0, x - 4) / 9": (lambda x: maximum(x - 4, 0) ** 2 / 18, True),
    "min(x, 2) / 10": (lambda x: (minimum(x, 2) ** 2 / 2 + 2 * maximum(x - 2, 0)) / 10, True),
    "0.8 if x % 1 < 0.25 else 0": (lambda x: 0.8 * duty(x), True),
    "0.05 * floor(x)": (lambda x: 0.05 * np.floor(x) * (x - (np.floor(x) + 1) / 2), True),
    "0.05 * ceil(10 - x)": (lambda x: 0.05 * (10 * x - np.floor(x) * (x - (np.floor(x) + 1) / 2)), True),
    "0.05 * round(x)": (lambda x: 0.05 * np.floor(x + 0.5) * (x - np.floor(x + 0.5) / 2), True),
    "0.1 * (1 + sign(x - 2))": (lambda x: 0.2 * maximum(x - 2, 0), True),
    "step(x, [1, 5, 5.000001], [0.1, 1e6, 0])": (lambda x: 0.1 * minimum(x, 5) + (x > 5.05), True),
    "x * step(6 - x, [-9, 2, 4], [0, 0.1 * A, 0])": (lambda x: 0.05 * (clip(x, 2, 4) ** 2 - 4), True),
    "[0.8, 0, 0, 0][floor(4 * x) % 4]": (lambda x: 0.8 * duty(x), True),
    "step(x * x, [0, 25, 25.00001], [0, 1e6 * A, 0])": (lambda x: 1.0 * (x > 5.05), False),
    "0.02 * (x - 5) ** 2": (lambda x: 0.02 * ((x - 5) ** 3 + 125) / 3, True),
    "inf if x > 4 else 0.1 + 0.01 * sin(x)": (
        lambda x: np.where(x > 4, np.inf, 0.1 * x + 0.01 - 0.01 * np.cos(x)),
        False,
    ),
    "inf if x > 4 else 0.1": (lambda x: np.where(x > 4, np.inf, 0.1 * x), True),
    "0.2 * (1 + sin(3 * x))": (lambda x: 0.2 * (x + (1 - np.cos(3 * x)) / 3), False),
    "0.1 / sqrt(x) + 0.02 + 0.003 * x ** 2": (lambda x: 0.2 * sqrt(x) + 0.02 * x + 0.001 * x**3, False),
    "1e5 if (x - 5) ** 2 < 1e-10 else 0": (lambda x: 2.0 * (x > 5.05), False),
    "50 if sin(x) > 0.99995 else 0": (lambda x: 100 * np.arccos(0.99995) * (1.0 * (x > 1.6) + (x > 7.9)), False),
    "0.01 + 1e4 * exp(-((x - 5) / 1e-4) ** 2)": (lambda x: 0.01 * x + sqrt(pi) * (1 + erf((x - 5) / 1e-4)) / 2, False),
    "0.01 + 1e6 * exp(-x / 1e-6)": (lambda x: 0.01 * x + 1 - exp(-x / 1e-6), False),
    "interp(x, [1, 3], [0, 0.4])": (lambda x: 0.1 * (clip(x, 1, 3) - 1) ** 2 + 0.4 * maximum(x - 3, 0), True),
    "interp(x, [5, 5.001, 5.002], [0, 1000 * A, 0])": (lambda x: 1.0 * (x > 5.05), False),
    "0.2 if x * x - x * x >= 0 else 1": (lambda x: 0.2 * x, False),
    "1e7 * (1 - exp(-1e-9 * x))": (lambda x: 0.005 * x**2, False),
    "0.3 / sqrt(abs(x - 2.5)) + 0 * sin(x)": (
        lambda x: 0.6 * (sqrt(2.5) + np.sign(x - 2.5) * sqrt(abs(x - 2.5))),
        False,
    ),
}


def with_clock(rate, clock):
    return re.sub(r"\bx\b", clock, rate)


def check(net, integral, runs, times=TIMES):
    assert_probability(spn.simulate(net, times=times, runs=runs, seed=3)["B"], 1 - exp(-integral), runs)


@pytest.mark.parametrize("clock", ["t", "age"])
@pytest.mark.parametrize("rate", CASES)
def test_hazard_matches_its_integral(rate, clock):
    slow = "interp" in rate or "(x - 5) ** 2" in rate or "inf" in rate
    check(one_shot(rate=with_clock(rate, clock)), CASES[rate][0](TIMES), 3000 if slow else 50_000)


@pytest.mark.parametrize("rate", [rate for rate, (_, closed) in CASES.items() if not closed])
def test_integration_alone_matches_the_integral(rate, monkeypatch):
    """It takes over wherever thinning can prove nothing."""
    monkeypatch.setattr(hazard_plan.HazardPlan, "_thinning", lambda *_: {})
    check(one_shot(rate=with_clock(rate, "age")), CASES[rate][0](TIMES), 3000)


@pytest.mark.parametrize("rate", CASES)
def test_hazard_with_a_random_parameter_inside(rate):
    """No table can serve; where there is a closed form, it must be found."""
    integral, closed = CASES[rate]
    net = one_shot({"one": "empirical([1])"}, rate=with_clock(rate, "(age * one)"))
    assert bool(compile_model(bind(net), load_kernel()).tables["curves"]["pieces"][0]) == closed
    check(net, integral(TIMES), 400 if "1e-9" in rate or "x * x" in rate or not closed else 5000)


@pytest.mark.parametrize("rate", ["0.05 * t * age", "0.1 * (t + age)", "0.3 * (1 + cos(t))", "0.4 if t > 4 else age"])
def test_time_and_age_differ_for_a_late_start(rate):
    net = one_shot(tokens=0, rate=rate)
    net.add_place("Wait", 1)
    net.add_transition("start", "Wait", "A", delay=2)

    def hazard(t):
        return eval(rate, {"t": t, "age": t - 2, "cos": np.cos})

    check(net, np.array([quad(hazard, 2, max(t, 2), points=[4] if t > 4 else None)[0] for t in TIMES]), 20_000)


@pytest.mark.parametrize("rate", ["(1 + 4 * Load) * age / 20", "age ** (1 + Load) / 20 + 0.01", "(t + 9 * Load) / 30"])
def test_integral_and_age_survive_a_change_of_marking(rate):
    net = one_shot(rate=rate)
    net.add_place("Wait", 1)
    net.add_place("Load")
    net.add_transition("load", "Wait", "Load", delay=2)

    def hazard(t):
        return eval(rate, {"t": t, "age": t, "Load": t > 2})

    check(net, np.array([quad(hazard, 0, t, points=[2] if t > 2 else None)[0] for t in TIMES]), 50_000)


def test_poisson_process_with_a_seasonal_rate():
    net = spn.Net()
    net.add_place("N")
    net.add_transition("arrive", (), "N", rate="5 * (1 + sin(t))")
    result = spn.simulate(net, times=TIMES, runs=20_000, seed=4)
    expected = 5 * (TIMES + 1 - np.cos(TIMES))
    assert_mean(result.places["N"].tokens, expected)
    assert result.places["N"].tokens.sd[-1] == pytest.approx(sqrt(expected[-1]), rel=0.025)  # 5 standard errors


def test_tables_for_more_markings_than_the_cache_holds_do_not_depend_on_threads():
    net = one_shot({"k": "floor(uniform(0, 5000))"}, rate="0.1 + age ** 2 * K / 1e4")
    net.add_place("K", "k")
    one, two = (spn.simulate(net, times=[2], runs=20_000, seed=1, jobs=jobs)["B"] for jobs in (1, 2))
    assert one.value == two.value
    assert_probability(one, 1 - exp(-0.2 - 8 / 3 * np.arange(5000) / 1e4).mean(), 20_000)


def test_random_scale_mixes_the_laws():
    net = one_shot({"scale": "uniform(3, 5)"}, rate="2 / scale * (age / scale)")
    survival = [quad(lambda s, t=t: exp(-((t / s) ** 2)) / 2, 3, 5)[0] for t in TIMES]
    check(net, -log(survival), 100_000)


def test_two_negative_factors_make_a_good_rate():
    check(one_shot(rate="(A - 2) * (t - 10) / 50"), (10 * TIMES - TIMES**2 / 2) / 50, 5000)


def test_rate_that_would_turn_negative_after_it_is_disabled():
    net = one_shot(rate="0.1 * (3 - t)")
    net.add_transition("leave", "A", delay=3)
    check(net, 0.3 * minimum(TIMES, 3) - 0.05 * minimum(TIMES, 3) ** 2, 5000)


def test_rate_that_is_undefined_before_it_is_enabled():
    net = one_shot(tokens=0, rate="0.1 * sqrt(t * t - 4)")
    net.add_place("Wait", 1)
    net.add_transition("start", "Wait", "A", delay=2)
    check(net, np.array([quad(lambda t: 0.1 * sqrt(t * t - 4), 2, max(t, 2))[0] for t in TIMES]), 2000)


@pytest.mark.parametrize("closed", ["0.3 * age ** 1.7", "0.2 * age ** -0.6", "0.4 * exp(-age / 9)", "2 / (1 + age)"])
def test_integration_gives_the_closed_form_times(closed, monkeypatch):
    """With one seed both ways invert the same draws, so this sees errors far below sampling noise."""
    monkeypatch.setattr(hazard_plan.HazardPlan, "_thinning", lambda *_: {})
    means = []
    for rate in (closed, f"{closed} + 0 * sin(age)", f"{closed} + 0 * sin(age + t)"):
        net = one_shot(rate=rate)
        net.add_measure("life", "time_to(B)")
        means.append(spn.simulate(net, times=[1e-6 if "-0.6" in rate else 3], runs=300, seed=5)["life"].value[0])
    assert means[1] == pytest.approx(means[0], rel=1e-8)
    assert means[2] == pytest.approx(means[0], rel=1e-8)


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("1e-7 * (1 + sin(2 * pi * t))", lambda t: 1e-7 * t),
        ("A * 2e-7 * (1 + cos(t)) * age / 1e7", lambda t: 1e-14 * t**2),
        ("3e-7 * A if t % 24 < 8 else 0", lambda t: 1e-7 * t),
        ("2e-7 if sin(t + 0 * age) > 0 else 0", lambda t: 1e-7 * t),
    ],
)
def test_small_rate_over_millions_of_cycles(rate, integral):
    times = np.array([1e5, 3e6, 1e7, 2e7])
    check(one_shot(rate=rate), integral(times), 4000, times)


def test_leaps_do_not_depend_on_the_horizon():
    net = one_shot(rate="1e-3 * (1 + sin(t + age))")
    net.add_transition("tick", rate=0.1)
    short, long = (spn.simulate(net, times=times, runs=300, seed=1) for times in ([10], [10, 5000]))
    assert short["tick"].value[0] == long["tick"].value[0]
