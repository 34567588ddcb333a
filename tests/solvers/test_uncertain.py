"""Averages over uncertain parameters whose tails decide the result."""

import math
from itertools import pairwise

import numpy as np
import pytest
from scipy import integrate, special, stats
from scipy.special import ndtr

import spn
from spn.errors import Unsolvable

from .checks import CASES, assert_solved
from .nets import build

YEAR = 8760
NORMAL = "normal(0, 1)"


def unit(timing, parameters, redraw="", repair=None, **measures):
    moves = {"fail": ("Up", "Down", timing)} | ({"mend": ("Down", "Up", repair)} if repair else {})
    net = build({"Up": 1, "Down": 0}, moves, **measures)
    for name, value in parameters.items():
        net.add_parameter(name, value, redraw=redraw)
    return net


def assert_right(net, name, expected, **when):
    result = spn.solve(net, **(when or {"times": [YEAR]}))
    assert_solved(result[name], expected)
    assert not result.warnings


def quad(function, *edges):
    return sum(integrate.quad(function, *ends, epsabs=0, epsrel=1e-11)[0] for ends in pairwise(edges))


def test_wear_out_in_the_tail():
    expected = 1 - math.exp(-8.76e-6) * (1 - ndtr(math.log(0.0876) / math.sqrt(0.5)))
    assert_right(spn.load(CASES / "wearout_quadrature.pnml"), "Failed", expected)


def test_a_threshold_beside_a_smooth_parameter():
    def failed(z):
        return -stats.norm.pdf(z) * np.expm1(-YEAR * np.exp(0.3 * z) * np.array([1e-7, 1e-4])) @ ndtr([3, -3])

    assert_right(spn.load(CASES / "overheat_sobol.pnml"), "Failed", quad(failed, -10, 0, 10))


def test_two_modes_in_twelve_parameters():
    assert_right(spn.load(CASES / "two_modes.pnml"), "e", 2 * ndtr(-5) - ndtr(-5) ** 2, times=[2])


@pytest.mark.parametrize("redraw", ["", "firing"])
@pytest.mark.parametrize(
    ("condition", "parameters", "expected"),
    [
        ("x > 6", {"x": NORMAL}, ndtr(-6)),
        ("5 < x < 5.001", {"x": NORMAL}, ndtr(-5) - ndtr(-5.001)),
        ("floor(x) == 25", {"x": "exponential(rate=1)"}, math.exp(-25) - math.exp(-26)),
        ("x > 1e5", {"x": "pareto(2, 1)"}, 1e-10),
        ("x * y**2 > 1e4", {"x": "lognormal(0, 1)", "y": "lognormal(1, 0.5)"}, ndtr((2 - math.log(1e4)) / 2**0.5)),
        ("x > y", {"x": "exponential(rate=1)", "y": "gamma(30, 1)"}, 2.0**-30),
        ("y > 7", {"x": NORMAL, "y": "normal(x, 1)"}, ndtr(-7 / 2**0.5)),
        ("x > k", {"x": NORMAL, "k": "empirical([5, 6])"}, (ndtr(-5) + ndtr(-6)) / 2),
        ("min(x, y) > 3", {"x": NORMAL, "y": NORMAL}, ndtr(-3) ** 2),
        ("k >= 18", {"k": "poisson(1)"}, stats.poisson(1).sf(17)),
    ],
)
def test_thresholds_far_out(condition, parameters, expected, redraw):
    assert_right(unit(f"1 if {condition} else 0", parameters, redraw), "Down", expected)


def test_a_threshold_that_moves_with_the_marking():
    net = build({"Up": 2}, {"fail": ("Up", (), {"rate": 1, "guard": "x > 7 - Up"})}, {"x": NORMAL}, lost="2 - Up")
    assert_right(net, "lost", ndtr(-5) + ndtr(-6))


def test_a_narrow_peak_in_a_parameter():
    def failed(z):
        return -stats.norm.pdf(z) * math.expm1(-YEAR * (1e-12 + 1e-3 * math.exp(-(((z - 4.3) / 1e-3) ** 2))))

    net = unit("1e-12 + 1e-3 * exp(-((x - 4.3) / 1e-3)**2)", {"x": NORMAL})
    assert_right(net, "Down", quad(failed, -10, 4.29, 4.3, 4.31, 10))


def test_an_uncertain_onset():
    def failed(onset):
        return -stats.norm(3e4, 4e3).pdf(onset) * math.expm1(-1e-4 * (YEAR - max(onset, 0)))

    assert_right(unit("1e-4 if t > x else 0", {"x": "normal(3e4, 4e3)"}), "Down", quad(failed, -2e4, 0, YEAR))


def test_two_parameters_shift_one_steep_edge():
    net = unit({"delay": "lognormal(a - b, 0.3)"}, {"a": "normal(log(1e5), 0.4)", "b": "uniform(0, 1)"})
    result = spn.solve(net, times=[YEAR], tolerance=1e-4)
    assert_solved(result["Down"], quad(lambda b: ndtr((math.log(0.0876) + b) / 0.5), 0, 1), 1e-4)


def test_skewed_parameters():
    assert_right(unit("x", {"x": "gamma(0.5, 1e-4)"}), "Down", 1 - 1.876**-0.5)
    assert_right(unit("x", {"x": "gamma(3, 1e-4)"}, life="time_to(Down)"), "life", 5000, steady=True)


def test_a_mean_that_the_tail_dominates():
    net = unit(1e-5, {"x": "lognormal(0, 5)"}, cost="x * Down")
    assert_right(net, "cost", math.exp(12.5) * -math.expm1(-0.0876))


def test_an_infinite_mean_has_a_warning():
    assert spn.solve(unit("x", {"x": "gamma(0.9, 1e-4)"}, life="time_to(Down)"), steady=True).warnings


def test_a_draw_among_a_delays_arguments():
    net = unit({"delay": "lognormal(normal(log(1e5), 0.5), 0.2)"}, {})
    assert_right(net, "Down", ndtr(math.log(0.0876) / math.sqrt(0.29)))


def test_a_redrawn_parameter_in_the_steady_state():
    net = unit({"delay": "exponential(mean=x)"}, {"x": "lognormal(log(1e5), 2)"}, "firing", repair=0.1)
    assert_right(net, "Down", 10 / (10 + 1e5 * math.exp(2)), steady=True)


@pytest.mark.parametrize("redraw", ["", "firing"])
def test_a_rate_that_is_negative_in_a_tail(redraw):
    def down(sd):
        return spn.solve(unit("x", {"x": f"normal(1e-5, {sd})"}, redraw), times=[YEAR])

    assert not down(1e-6).warnings
    assert down(2.5e-6).warnings
    with pytest.raises(spn.RunError, match="negative"):
        down(1e-5)


def test_what_the_budget_leaves_undone_is_stated(monkeypatch):
    monkeypatch.setattr("spn.solvers.uncertain.marginalize._MAX_SOLUTIONS", 150)
    result = spn.solve(unit("a + b + c", dict.fromkeys("abc", "gamma(0.5, 1e-4)")), times=[YEAR])
    assert result.warnings
    assert result["Down"].low[0] < 1 - 1.876**-1.5 < result["Down"].high[0]


def test_an_uncertain_fixed_delay_is_refused():
    with pytest.raises(Unsolvable, match="fixed delay"):
        spn.solve(unit({"delay": "x"}, {"x": "weibull(2, 1)"}), times=[1])


def test_a_parameter_that_the_highest_gauss_rule_cannot_follow():
    parameters = {"x": "lognormal(-9.3, 1.75)", "y": "lognormal(2.5, 2)"}
    net = build({"Up": 1, "Down": 0}, {"fail": ("Up", "Down", "x"), "repair": ("Down", "Up", "1 / y")}, parameters)
    expected = stats.norm(-6.8, np.hypot(1.75, 2)).expect(special.expit, lb=-40, ub=30, epsabs=0, epsrel=1e-11)
    assert_solved(spn.solve(net, steady=True, tolerance=1e-5)["Down"], expected, 1e-5)
