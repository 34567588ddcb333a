"""Constant rates and rates in t, against closed forms."""

import re

import numpy as np
import pytest
from pytest import approx
from scipy import stats

import spn
from spn.results import Series

from .checks import assert_solved
from .nets import build, components, queue

TIMES = np.array([0, 0.01, 0.7, 3, 40])
NOW = {"immediate": True}


def repairable(fail, repair, **measures):
    return build({"up": 1, "down": 0}, {"fail": ("up", "down", fail), "repair": ("down", "up", repair)}, **measures)


@pytest.mark.parametrize(("fail", "repair", "scale"), [(0.5, 2, 1), (1e-9, 1e3, 1), (1e-9, 1e3, 1e9), (1e6, 1e7, 1e3)])
def test_every_kind_of_measure(fail, repair, scale):
    measures = {"total": "total(down)", "average": "average(down)", "ever": "ever(down)", "time_to": "time_to(down)"}
    t, pace = TIMES * scale, fail + repair
    result = spn.solve(repairable(fail, repair, **measures, cost="3 * fired(repair) - 2 * down"), times=t)
    down = -fail / pace * np.expm1(-pace * t)
    total = fail / pace * t - down / pace
    assert_solved(result["down"], down, 1e-12)
    assert_solved(result["total"], total, 1e-12)
    assert_solved(result["average"], total / np.maximum(t, 1e-300), 1e-12)
    assert_solved(result["ever"], -np.expm1(-fail * t), 1e-12)
    assert_solved(result["time_to"], -np.expm1(-fail * t) / fail, 1e-12)
    assert_solved(result["cost"], 3 * repair * total - 2 * down, 1e-12)
    assert result.places["down"].tokens.sd == approx(np.sqrt(down * (1 - down)))


def test_an_unbounded_count_is_truncated_and_the_loss_reported():
    net = build({"N": 0}, {"tick": ((), "N", "3 + 0 * N")}, square="fired(tick)**2", rare="ever(N >= 200)")
    result = spn.solve(net, times=TIMES)
    assert_solved(result[Series("tokens", "N")], 3 * TIMES)
    assert_solved(result["square"], 3 * TIMES + 9 * TIMES**2)
    assert result["rare"].value[-1] == approx(stats.poisson.sf(199, 120), rel=1e-9, abs=0)
    assert result.places["N"].tokens.sd == approx(np.sqrt(3 * TIMES))
    assert 0 < result.details["lost_probability"] < 1e-8 and "was truncated at" in result.notes[0]


@pytest.mark.parametrize("leak", [0.25, 1e-14])
def test_cycles_of_vanishing_markings(leak):
    net = build(
        {"A": 1, "B": 0, "C": 0, "X": 0, "Y": 0},
        {
            "ab": ("A", "B", NOW),
            "bc": ("B", "C", NOW),
            "ca": ("C", "A", NOW),
            "x": ("C", "X", NOW | {"weight": leak}),
            "y": ("C", "Y", NOW | {"weight": 3 * leak}),
            "outranked": ("C", "X", NOW | {"priority": 0}),
            "again": ("X", "A", 2),
        },
        seen="ever(B)",
    )
    result = spn.solve(net, times=TIMES)
    assert_solved(result["X"], np.exp(-1.5 * TIMES) / 4, 1e-12)
    assert result["ca"].value[0] == approx(1 / (4 * leak), 1e-12)
    assert not result["B"].value.any() and result["seen"].value == approx(1)


def test_variables_and_random_assignments():
    assign = {"level": "categorical([1, 4], [0.75, 0.25])"}
    net = build(
        {"A": 1, "B": 0, "C": 0},
        {"pick": ("A", "B", NOW | {"assign": assign}), "go": ("B", "C", "speed")},
        {"level": 0, "speed": "2 * level"},
    )
    assert_solved(spn.solve(net, times=TIMES)["B"], 0.75 * np.exp(-2 * TIMES) + 0.25 * np.exp(-8 * TIMES))


def test_a_long_thin_chain():
    load, room = 0.99999, 100_000
    result = spn.solve(queue(load, 1, room), steady=True)
    weights = load ** np.arange(room + 1)
    assert result.details["markings"] == room + 1
    assert result.places["Q"].tokens.value[0] == approx(weights @ np.arange(room + 1) / weights.sum(), 1e-9)


@pytest.mark.parametrize("load", [0.01, 100])
def test_probabilities_beyond_the_range_of_a_float(load):
    mean = spn.solve(queue(load, 1, 3000), steady=True).places["Q"].tokens.value[0]
    assert mean == approx(1 / 99 if load < 1 else 3000 - 1 / 99, 1e-12)


def test_an_unbounded_queue_in_the_steady_state():
    result = spn.solve(queue(0.9, 1, full="time_to(Q >= 300)", busy="average(Q > 0)"), steady=True)
    assert_solved(result[Series("tokens", "Q")], 9)
    assert_solved(result["serve"], 0.9)
    assert_solved(result["busy"], 0.9)
    assert result.places["Q"].tokens.sd[0] == approx(90**0.5)
    assert result["full"].value[0] == approx(sum((0.9 ** -(k + 1) - 1) / 0.1 for k in range(300)), 1e-10)


def test_a_reducible_chain():
    net = build(
        {"start": 1, "up": 0, "down": 0, "dead": 0},
        {
            "live": ("start", "up", 3),
            "die": ("start", "dead", 1),
            "fail": ("up", "down", 1),
            "repair": ("down", "up", 4),
        },
        dies="ever(dead)",
        life="time_to(dead)",
        wait="total(start)",
        lost="total(down)",
        lives="fired(live)",
        failures="fired(fail)",
        frequency="fired(fail) / t",
        odd="fired(fail)**2",
    )
    result = spn.solve(net, steady=True)
    expected = {"down": 0.15, "dead": 0.25, "fail": 0.6, "die": 0, "dies": 0.25, "life": np.inf, "wait": 0.25}
    expected |= {"lost": np.inf, "lives": 0.75, "failures": np.inf, "frequency": 0.6}
    assert {name: result[name].value[0] for name in expected} == approx(expected, 1e-12)
    assert np.isnan(result["odd"].value[0]) and "'odd'" in result.notes[0]


def test_mean_time_to_failure_of_a_stiff_pair():
    fail, repair = 1e-9, 1e3
    net = build(
        {"up": 2, "down": 0},
        {"fail": ("up", "down", {"rate": fail, "servers": "inf"}), "repair": ("down", "up", repair)},
        mttf="time_to(up == 0)",
    )
    assert_solved(spn.solve(net, steady=True)["mttf"], (3 * fail + repair) / (2 * fail**2), 1e-12)


@pytest.mark.parametrize("slow", [1, 1e-9])
def test_a_large_nearly_decomposable_chain(slow):
    """Two of thirteen independent components live on a time scale of their own."""
    rates = [(slow, 3 * slow), (2 * slow, slow)] + [(0.01 * k, 1) for k in range(1, 12)]
    result = spn.solve(components(rates, none=" + ".join(f"up{k}" for k in range(13)) + " == 0"), steady=True)
    shares = [fail / (fail + repair) for fail, repair in rates]
    for k, share in enumerate(shares):
        assert_solved(result[f"down{k}"], share)
    assert result["none"].value[0] == approx(np.prod(shares), rel=1e-5, abs=0)


def test_a_large_stiff_chain_that_settles():
    count, fail, times = 12, 1e-5, np.array([0, 1, 1e3, 1e6, 1e9])
    downs = " + ".join(f"down{k}" for k in range(count))
    measures = {"ever": "ever({} >= 3)", "time_to": "time_to({} >= 3)", "total": "total({})", "all": "ever({} >= 12)"}
    large = spn.solve(components([(fail, 1)] * count, **{k: m.format(downs) for k, m in measures.items()}), times=times)
    lumped = build(
        {"up": count, "down": 0},
        {"fail": ("up", "down", f"{fail} * up"), "repair": ("down", "up", "down")},
        **{name: text.format("down") for name, text in measures.items()},
    )
    small = spn.solve(lumped, times=times)
    assert (large.details["solver"], small.details["solver"]) == ("uniformisation, until settled", "repeated squaring")
    for name in measures:
        assert large[name].value[2:] == approx(small[name].value[2:], rel=1e-7, abs=0)


def test_a_large_stiff_chain_that_does_not_settle():
    net = build(
        {"up": 1, "down": 0, "left": 2500},
        {"fail": ("up", "down", 1e5), "repair": ("down", "up", 1e5), "decay": ("left", (), "1e-5 * left")},
    )
    result = spn.solve(net, times=[1, 1000], tolerance=1e-4)
    assert result.details["solver"] == "forward equations"
    assert_solved(result["decay"], -2500 * np.expm1(-1e-5 * result.times))


@pytest.mark.parametrize(
    ("rate", "integral"),
    [
        ("0.1 * t", lambda t: 0.05 * t**2),
        ("0.2 * t**-0.8", lambda t: t**0.2),
        ("1000 if 1.2345 < t < 1.2355 else 0", lambda t: 1.0 * (t > 2)),
        ("100 if t % 5 > 4.999 else 0", lambda t: 0.1 * (t // 5)),
        ("100 * exp(-((t - 17.3) / 0.003)**2)", lambda t: 0.3 * np.pi**0.5 * (t > 20)),
        ("interp(t, [10, 10.01, 10.02], [0, 50, 0])", lambda t: 0.5 * (t > 20)),
    ],
)
@pytest.mark.parametrize("clock", ["t", "age"])
def test_a_rate_of_one_clock(rate, integral, clock):
    net = build({"A": 1, "B": 0}, {"go": ("A", "B", re.sub(r"\bt\b", clock, rate))})
    assert_solved(spn.solve(net, times=TIMES)["A"], np.exp(-integral(TIMES)))


def test_a_queue_with_seasonal_arrivals():
    net = build({"Q": 0}, {"arrive": ((), "Q", "4 + 3 * sin(t)"), "serve": ("Q", (), {"rate": 1, "servers": "inf"})})
    t = TIMES[:4]
    mean = 4 - 2.5 * np.exp(-t) + 1.5 * (np.sin(t) - np.cos(t))
    result = spn.solve(net, times=t)
    assert_solved(result[Series("tokens", "Q")], mean)
    assert_solved(result["Q"], -np.expm1(-mean))
    assert_solved(result["arrive"], 4 * t + 3 - 3 * np.cos(t))


def test_measures_of_t():
    net = repairable(1, 0, discounted="total(up * exp(-t))", late="average(up if t > 1 else 0)", now="t * up")
    result = spn.solve(net, times=TIMES)
    assert_solved(result["discounted"], -np.expm1(-2 * TIMES) / 2)
    assert_solved(result["late"], np.maximum(np.exp(-1) - np.exp(-TIMES), 0) / np.maximum(TIMES, 1))
    assert_solved(result["now"], TIMES * np.exp(-TIMES))


def test_parameters_drawn_once_as_a_bayesian_network():
    parameters = {
        "bad": "binomial(1, 0.2)",
        "rate": "gamma(3, 0.5) if bad else uniform(0.1, 0.3)",
        "idle": "beta(2, 2)",
    }
    t = TIMES[1:4]
    result = spn.solve(build({"A": 1, "B": 0}, {"go": ("A", "B", "rate")}, parameters), times=t)
    expected = 0.2 * (1 + 0.5 * t) ** -3 + 0.8 * (np.exp(-0.1 * t) - np.exp(-0.3 * t)) / (0.2 * t)
    assert_solved(result["A"], expected)
    assert result.places["A"].tokens.sd == approx(np.sqrt(expected * (1 - expected)), 1e-5)


def test_nets_in_which_nothing_happens():
    assert spn.solve(spn.Net(), times=[1]).places == {}
    result = spn.solve(build({"A": 2}, {}, area="total(A)", dead="time_to(deadlock)"), times=[0, 3])
    assert list(result["area"].value) == [0, 6] and list(result["dead"].value) == [0, 0]
    assert spn.solve(build({"A": 2}, {}, dead="time_to(deadlock)"), steady=True)["dead"].value[0] == 0
    for rate in (1, "t", "age"):
        assert spn.solve(repairable(rate, 1), times=[0])["up"].value[0] == 1


def test_a_corner_in_the_tail_of_a_parameter_is_not_missed():
    net = build({"A": 1, "B": 0}, {"go": ("A", "B", "max(0, stress - 3)")}, {"stress": "normal(0, 1)"})
    result = spn.solve(net, times=[1])
    expected = stats.norm.sf(3) - np.exp(3.5) * stats.norm.sf(4)
    assert_solved(result["B"], expected)


def test_places_that_only_count_do_not_multiply_the_markings():
    net = build(
        {"on": 1} | {f"N{k}": int(k == 8) for k in range(1, 9)},
        {f"tick{k}": ("on", {"on": 1, f"N{k}": 2}, k) for k in range(1, 9)},
        both="N1 + N8",
        third="time_to(N2 >= 6)",
    )
    t = TIMES[:4]
    result = spn.solve(net, times=t)
    assert result.details["markings"] == 1
    assert_solved(result["N3"], -np.expm1(-3 * t))
    assert_solved(result["both"], 1 + 18 * t)
    assert result.places["N3"].tokens.value == approx(6 * t) and result.places["N3"].tokens.sd == approx(
        np.sqrt(12 * t)
    )
    limit = spn.solve(net, steady=True)
    assert [limit[name].value[0] for name in ("N3", "tick3", "third", "both")] == approx([1, 3, 1.5, np.inf])


@pytest.mark.parametrize("when", [{"steady": True}, {"times": [1000]}])
@pytest.mark.parametrize(
    ("formula", "expected"), [("1e9 * (Q >= 20)", 1e-11), ("max(0, Q - 20)", 1e-21 / 0.9), ("Q > 12", 1e-13)]
)
def test_a_cap_reaches_past_the_threshold_of_a_measure(when, formula, expected):
    result = spn.solve(queue(0.1, 1, cost=formula), **when)
    assert result["cost"].value[0] == pytest.approx(expected, rel=1e-6, abs=0) and not result.warnings


def test_a_threshold_out_of_reach_is_a_warning():
    assert "far beyond its cap" in spn.solve(queue(0.1, 1, cost="Q > 1e5"), steady=True).warnings[0]
