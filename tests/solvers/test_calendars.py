"""Calendars with a Markov net between their dates."""

import numpy as np
import pytest
from scipy import integrate

import spn
from spn.errors import Unsolvable

from .checks import assert_solved
from .nets import build, delay, hipps, proof_tested

pytestmark = pytest.mark.usefixtures("as_one_part")


def test_hipps():
    result = spn.solve(hipps(), times=[8760])
    assert "calendar" in result.details["solver"]
    assert result["lost"].value == pytest.approx(0.00162090603, abs=1e-11)
    assert result["pfd"].value == pytest.approx(0.012366032, abs=1e-9)
    assert spn.solve(hipps(), steady=True)["pfd"].value == pytest.approx(0.012526466, abs=1e-9)


@pytest.mark.parametrize("rate", [1e-3, 1e-12])
def test_staggered_tests(rate):
    net = proof_tested({"A": (rate, "every(1000)"), "B": (rate, "every(1000, 500)")}, pfd="average(A and B)")
    mean = integrate.quad(lambda t: np.expm1(-rate * t) * np.expm1(-rate * (t + 500)), 0, 500, epsabs=0)[0] / 500
    assert_solved(spn.solve(net, steady=True)["pfd"], mean, 1e-9)


def test_a_million_periods_and_a_test_at_an_output_time():
    net = proof_tested({"A": (0.01, "every(0.1)")}, failures="occurrences(A)")
    result = spn.solve(net, times=[0.3, 0.35, 1e5, 1e5 + 0.07])
    assert result["A"].value == pytest.approx(-np.expm1(-0.01 * np.array([0, 0.05, 0, 0.07])), rel=1e-8, abs=0)
    assert result["A_test"].value[2] == pytest.approx(-1e6 * np.expm1(-0.001), rel=1e-9)
    assert result["failures"].value == pytest.approx(result["A_fails"].value)


def test_imperfect_tests_and_a_late_first_date():
    moves = {"fail": ("Up", "Down", 0.02), "test": ("Down", "Tested", delay("every(10, 35)"))}
    moves |= {"found": ("Tested", "Up", {"immediate": True, "weight": 0.7})}
    moves |= {"missed": ("Tested", "Down", {"immediate": True, "weight": 0.3})}
    net = build({"Up": 1, "Down": 0, "Tested": 0}, moves, first="time_to(Tested)")
    lasts = np.exp(-0.2)
    up = 0.7 / (1 - 0.3 * lasts)  # just after a test
    result = spn.solve(net, steady=True)
    assert_solved(result["Up"], up * (1 - lasts) / 0.2)
    assert_solved(result["found"], 0.7 * (1 - up * lasts) / 10)
    assert_solved(result["first"], 35 + 10 * np.exp(-0.7) / (1 - lasts))
    assert_solved(spn.solve(net, times=[34, 35])["Down"], [-np.expm1(-0.68), -0.3 * np.expm1(-0.7)])


@pytest.mark.parametrize(("settings", "won"), [({"weight": 3}, 0.75), ({"priority": 2}, 1), ({"priority": 0}, 0)])
def test_ties(settings, won):
    moves = {"one": ("A", "B", delay("every(0.1, 0.3)", **settings)), "other": ("A", (), delay("every(0.3)"))}
    assert_solved(spn.solve(build({"A": 1, "B": 0}, moves), times=[0.29, 0.3])["B"], [0, won])


@pytest.mark.parametrize(
    ("settings", "left"), [({}, 4), ({"servers": "inf"}, 0), ({"servers": 3, "memory": "resample"}, 4)]
)
def test_a_clock_that_starts_at_a_date_waits_for_the_next(settings, left):
    net = build({"A": 5, "B": 0}, {"go": ("A", "B", delay("every(1)", **settings))}, left="A")
    assert_solved(spn.solve(net, times=[1])["left"], left)


def test_a_count_of_firings_through_a_marking_that_lasts_no_time():
    moves = {"first": ("A", "B", delay("every(1)", priority=2)), "second": ("C", (), delay("every(1)"))}
    count = spn.solve(build({"A": 1, "B": 0, "C": 1}, moves, count="fired(second)"), steady=True)["count"]
    assert (count.value, count.stderr) == pytest.approx((1, 0), abs=1e-9)


def test_an_uncertain_rate():
    net = proof_tested({"A": ("rate", "every(10)")}, {"rate": "gamma(2, 0.01)"})
    assert spn.solve(net, times=[97])["A"].value == pytest.approx(1 - 1.07**-2, rel=1e-6)


def test_periods_that_never_repeat_together():
    net = proof_tested({"A": (0.1, "every(1)"), "B": (0.1, "every(pi)")})
    assert_solved(spn.solve(net, times=[100])["B"], -np.expm1(-0.1 * (100 % np.pi)))
    with pytest.raises(Unsolvable, match="do not repeat"):
        spn.solve(net, steady=True)
    with pytest.raises(Unsolvable, match="dates up to the horizon"):
        spn.solve(net, times=[1e9])


def test_occurrences_within_one_instant_are_refused():
    moves = {"on": ((), "A", delay("every(1)", priority=2)), "off": ("A", (), delay("every(2)"))}
    net = build({"A": 1}, moves | {"leak": ("A", (), "A")}, count="occurrences(A == 2)")
    with pytest.raises(Unsolvable, match="at one instant"):
        spn.solve(net, times=[5])
