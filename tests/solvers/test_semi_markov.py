"""General delays, rates in age and enrichment, against closed forms."""

import math

import numpy as np
import pytest
from pytest import approx
from scipy import integrate, stats

import spn

from .checks import assert_solved
from .nets import build

TIMES = np.array([0, 0.01, 0.7, 3, 10])


def cycle(up, down, parameters=(), **measures):
    transitions = {"fail": ("up", "down", {"delay": up}), "repair": ("down", "up", {"delay": down})}
    return build({"up": 1, "down": 0}, transitions, parameters, **measures)


@pytest.mark.parametrize("shapes", [(2, 3), (0.5, 0.7), (400, 100), (1, 0.1)])
def test_alternating_gamma_delays(shapes):
    """Sums of gamma delays of one scale are gamma, whether singular at 0 or nearly periodic."""
    (a, b), scale, n = shapes, 1 / sum(shapes), np.arange(200)[:, None]
    result = spn.solve(cycle(f"gamma({a}, {scale})", f"gamma({b}, {scale})"), times=TIMES, tolerance=1e-5)
    failures = stats.gamma.cdf(TIMES, n * (a + b) + a, scale=scale).sum(axis=0)
    repairs = stats.gamma.cdf(TIMES, (n + 1) * (a + b), scale=scale).sum(axis=0)
    assert_solved(result["fail"], failures, 1e-5)
    assert_solved(result["down"], failures - repairs, 1e-4)


def test_ringing_that_a_coarse_lattice_would_hide():
    result, n = spn.solve(cycle("normal(0.5, 0.01)", "normal(0.5, 0.01)"), times=[400.3]), np.arange(1, 500)
    failures = stats.norm.cdf(400.3, n - 0.5, 0.01 * np.sqrt(2 * n - 1)).sum()
    assert_solved(result["down"], failures - stats.norm.cdf(400.3, n, 0.01 * np.sqrt(2 * n)).sum(), 1e-4)


@pytest.mark.parametrize("repair", [0.5, math.pi / 7])
def test_a_fixed_repair_time(repair):
    result = spn.solve(cycle("exponential(rate=2)", repair, lost="total(down)"), times=TIMES)
    n = np.arange(40)[:, None]
    running = np.maximum(TIMES - n * repair, 0)
    assert_solved(result["up"], (stats.poisson.pmf(n, 2 * running) * (n * repair <= TIMES)).sum(axis=0), 1e-5)
    failures = stats.gamma.cdf(running, n + 1, scale=0.5).sum(axis=0)
    assert_solved(result["fail"], failures)
    assert_solved(result["lost"], TIMES - failures / 2)


def test_fixed_delays_that_add_up_to_an_output_time():
    result = spn.solve(cycle(0.1, 0.2, lost="total(down)"), times=[0.1, 0.3, 0.39, 299.99, 300])
    assert result["up"].value == approx([0, 1, 1, 0, 1], abs=1e-12)
    assert result["repair"].value == approx([0, 1, 1, 999, 1000])
    assert result["lost"].value[-1] == approx(200)


def test_ties_go_by_priority_and_then_by_weight():
    transitions = {
        "x": ("A", "X", {"delay": 1, "weight": 3}),
        "y": ("A", "Y", {"delay": "0.1 * 3 + 0.7"}),
        "low": ("A", "Z", {"delay": 1, "priority": 0}),
        "high": ("A", "W", {"delay": "empirical([1, 2])", "priority": 2}),
    }
    result = spn.solve(build({"A": 1, "X": 0, "Y": 0, "Z": 0, "W": 0}, transitions), times=[1])
    assert [result[name].value[0] for name in "XYZW"] == approx([0.375, 0.125, 0, 0.5])


def test_age_replacement_in_the_steady_state():
    net = build(
        {"up": 1, "down": 0},
        {
            "fail": ("up", "down", {"delay": "weibull(2.5, 1000)"}),
            "replace": ("up", "up", {"delay": 400}),
            "repair": ("down", "up", {"delay": "lognormal(2, 1.5)"}),
        },
        mttf="time_to(down)",
    )
    life = stats.weibull_min(2.5, scale=1000)
    up, fails = integrate.quad(life.sf, 0, 400, epsrel=1e-13)[0], life.cdf(400)
    period = up + fails * math.exp(2 + 1.5**2 / 2)
    result = spn.solve(net, steady=True)
    assert_solved(result["up"], up / period)
    assert_solved(result["replace"], (1 - fails) / period)
    assert_solved(result["mttf"], up / fails)


def test_heavy_tails_and_rates_that_may_never_fire():
    assert_solved(spn.solve(cycle("pareto(1.5, 1)", 1), steady=True)["up"], 0.75)
    result = spn.solve(build({"A": 1, "B": 0}, {"go": ("A", "B", "exp(-age)")}, wait="time_to(B)"), steady=True)
    assert_solved(result["A"], math.exp(-1))
    assert result["wait"].value[0] == np.inf


def test_a_short_repair_beside_a_long_horizon():
    result = spn.solve(cycle("weibull(2, 1000)", "uniform(0.01, 0.03)"), times=[50_000])
    assert result["down"].value[0] == approx(0.02 / (1000 * math.gamma(1.5) + 0.02), 1e-6)


def test_a_parameter_redrawn_at_each_firing_differs_from_one_drawn_once():
    for redraw, expected in (("firing", 1 / (1 + 0.5 * 1 + 0.5 / 4)), ("", 0.5 / 2 + 0.5 / 1.25)):
        net = cycle(1, "exponential(rate=mu)")
        net.add_parameter("mu", "empirical([1, 4])", redraw=redraw)
        assert_solved(spn.solve(net, steady=True)["up"], expected)


@pytest.mark.parametrize("clock", ["age", "t"])
def test_enrichment_is_the_chain_of_the_papers(clock):
    """Against its matrix over (place, steps spent there). The two rates pass 1 / step together."""
    step, count = 0.25, 24
    net = build(
        {"A": 1, "B": 0},
        {"go": ("A", "B", f"0.5 * age + 0.3 * {clock}"), "also": ("A", "B", 1), "back": ("B", "A", "1 / (1 + age)")},
        held="total(B)",
    )
    state, ages, history = np.eye(2 * count)[0], np.arange(count - 1), []
    for k in range(count):
        history.append(state[count:].sum())
        leave = np.minimum(step * (1 + 0.5 * ages * step + 0.3 * step * (k if clock == "t" else ages)), 1)
        matrix = np.zeros((2 * count, 2 * count))
        matrix[ages, count], matrix[ages, ages + 1] = leave, 1 - leave
        matrix[count + ages, 0] = step / (1 + ages * step)
        matrix[count + ages, count + ages + 1] = 1 - matrix[count + ages, 0]
        state = state @ matrix
    result = spn.enrich(net, step=step, times=np.arange(count) * step)
    assert result["B"].value == approx(history, abs=1e-10)
    assert result["held"].value[-1] == approx(step * sum(history[:-1]))
    assert result["go"].value + result["also"].value - result["back"].value == approx(history, abs=1e-10)


def test_enrichment_of_delays_nears_the_solution():
    net = cycle("weibull(2, 1)", 0.5)
    rough, exact = spn.enrich(net, step=0.001, times=[1, 3])["up"], spn.solve(net, times=[1, 3])["up"]
    assert (np.abs(rough.value - exact.value) < 2 * rough.stderr).all() and (rough.stderr < 2e-3).all()
