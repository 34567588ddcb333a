"""One general clock at a time, which runs on through exponential firings."""

from pathlib import Path

import numpy as np
import pytest
from scipy import integrate, stats

import spn
from spn.errors import Unsolvable

from .checks import assert_solved
from .nets import REJUVENATION, build, delay, general_queue, redundant_pair, rejuvenation

pytestmark = pytest.mark.usefixtures("as_one_part")


def pair_life(rate, second_failure):
    """From the probability that the other unit fails during a repair."""
    return 1 / (2 * rate * second_failure) + 1 / rate


def test_the_pair_with_a_fixed_repair_time():
    result = spn.solve(spn.load(Path(__file__).parent / "cases" / "mttf_fixed_repair.pnml"), steady=True)
    assert_solved(result["life"], pair_life(1e-7, -np.expm1(-8e-7)), 1e-12)
    assert "regenerative" in result.details["solver"]
    assert not result.warnings


@pytest.mark.parametrize("rate", [0.3, 1e-13])
@pytest.mark.parametrize(
    ("repair", "second_failure"),
    [
        (delay("gamma(0.5, 4)"), lambda s: -np.expm1(-0.5 * np.log1p(4 * s))),
        (delay("2 + gamma(3, 1)"), lambda s: -np.expm1(-2 * s - 3 * np.log1p(s))),
        (delay("empirical([1, 9])"), lambda s: -(np.expm1(-s) + np.expm1(-9 * s)) / 2),
        ("age / (1 + age)", lambda s: -np.expm1(-2 * np.log1p(s))),
    ],
)
def test_the_mean_time_to_failure_however_stiff(rate, repair, second_failure):
    net = redundant_pair(rate, repair)
    net.add_transition("glance", rate=1)  # The repair runs on through it.
    assert_solved(spn.solve(net, steady=True)["life"], pair_life(rate, second_failure(rate)))


@pytest.mark.parametrize("rate", [0.1, 1e-9])
def test_four_units_whose_repair_runs_on_through_failures(rate):
    """An Erlang repair can be written as two phases. The mean time to failure is up to 1e32 repair times."""
    fail, places = {"fail": ("Up", "Down", f"{rate} * Up")}, {"Up": 4, "Down": 0, "Half": 0}
    phases = {
        "begin": ((), "Half", {"rate": 0.25, "guard": "Down and not Half"}),
        "end": (["Down", "Half"], "Up", 0.25),
    }
    measures = {"life": "time_to(Up == 0)", "lost": "ever(Up == 0)", "down": "Up == 0"}
    erlang = build(places, fail | {"repair": ("Down", "Up", delay("gamma(2, 4)"))}, **measures)
    for options in ({"steady": True}, {"times": [20, 1e3, 1e6]}):
        found, expected = spn.solve(erlang, **options), spn.solve(build(places, fail | phases, **measures), **options)
        for name in measures:
            assert found[name].value == pytest.approx(
                expected[name].value, rel=2e-6, abs=0 if "steady" in options else 1e-22
            )


def test_a_stiff_pair_over_time():
    """After the first few repairs the loss comes at a steady rate, as if it had begun half a repair late."""
    times = np.array([1e3, 1e5, 1e7])
    net = redundant_pair(1e-9, delay(8))
    net.add_transition("glance", rate=1)
    lost = spn.solve(net, times=times)["lost"]
    assert lost.value == pytest.approx((times - 4) / pair_life(1e-9, -np.expm1(-8e-9)), rel=1e-6, abs=0)


def test_a_long_clock_beside_fast_firings():
    """A unit that flickers a million times in a Weibull life is on for a third of it."""
    moves = {"wear": ("New", "Worn", delay("weibull(2, 1e4)")), "renew": ("Worn", "New", 1e-3)}
    moves |= {"off": ("On", "Off", 200), "on": ("Off", "On", 100)}
    net = build({"New": 1, "Worn": 0, "On": 1, "Off": 0}, moves, both="New * On")
    life = 1e4 * np.sqrt(np.pi) / 2
    assert_solved(spn.solve(net, steady=True)["both"], life / (life + 1e3) / 3)


@pytest.mark.parametrize(
    ("service", "arrivals"),
    [
        (1, lambda k: stats.poisson.pmf(k, 0.9)),
        ("gamma(0.5, 2)", lambda k: stats.nbinom.pmf(k, 0.5, 1 / 2.8)),
        ("uniform(0, 2)", lambda k: stats.poisson.sf(k, 1.8) / 1.8),
    ],
)
def test_finite_queues(service, arrivals):
    """M/D/1/K and M/G/1/K, by the recurrence for what departures leave behind."""
    room, a, left = 8, arrivals(np.arange(8)), [1.0]
    for j in range(room - 1):
        left.append((left[j] - a[j] - sum(left[i] * a[j - i + 1] for i in range(1, j + 1))) / a[0])
    left = np.array(left) / sum(left)
    shares = np.r_[left / (left[0] + 0.9), 1 - 1 / (left[0] + 0.9)]
    result = spn.solve(general_queue(0.9, service, room), steady=True)
    assert result["length"].value == pytest.approx(shares @ np.arange(room + 1), rel=1e-8)
    assert result["serve"].value == pytest.approx(0.9 * (1 - shares[-1]), rel=1e-8)


def test_an_unbounded_queue():
    """By the Pollaczek-Khinchine formula."""
    assert_solved(spn.solve(general_queue(0.8, 1), steady=True)["length"], 0.8 + 0.8**2 / (2 * 0.2))
    with pytest.raises(Unsolvable, match="'Q' seems to grow without bound"):
        spn.solve(general_queue(1.5, 1), steady=True)


def test_an_erlang_service_over_time_is_that_of_its_phases():
    general, phases = general_queue(0.9, "gamma(2, 0.5)", 5), spn.Net()
    phases.add_place("Q", capacity=5)
    phases.add_transition("arrive", (), "Q", rate=0.9)
    phases.add_place("Half", capacity=1)
    phases.add_transition("begin", (), "Half", rate=2, guard="Q")
    phases.add_transition("serve", ["Q", "Half"], rate=2)
    for net in (general, phases):
        net.measures.update(length="Q", full="ever(Q == 5)", wait="total(Q)")
        net.measures.update(busy="occurrences(Q)", fading="total(Q * exp(-t))")
    found, expected = (spn.solve(net, times=[0, 0.3, 2, 7.7, 40]) for net in (general, phases))
    for name in ("length", "arrive", "serve", "full", "wait", "busy"):
        assert_solved(found[name], expected[name].value)
    assert found["fading"].value == pytest.approx(expected["fading"].value, rel=1e-6)


def test_rejuvenation():
    down = spn.solve(rejuvenation(), times=list(REJUVENATION))["down"]
    assert down.value == pytest.approx(list(REJUVENATION.values()), abs=1e-6)
    assert spn.solve(rejuvenation(), steady=True)["down"].value == pytest.approx(0.029988, abs=1e-6)


def test_a_delay_keeps_the_value_that_it_was_drawn_with():
    net = build({"A": 1, "B": 0, "C": 1}, {"go": ("A", "B", delay("3 - C")), "other": ("C", (), 5)})
    assert_solved(spn.solve(net, times=[1.9, 2])["B"], [0, 1])


def test_a_clock_that_may_never_end_but_is_taken_away():
    """A unit can fail only in its first hour, and is replaced after two exponential phases of mean 1."""
    moves = {"early": ("A", "Lost", "0.5 if age < 1 else 0"), "half": ("C", "D", 1), "replace": (["A", "D"], (), 1)}
    net = build({"A": 1, "C": 1, "D": 0, "Lost": 0}, moves)
    expected = integrate.quad(lambda t: 0.5 * np.exp(-1.5 * t) * (1 + t), 0, 1)[0]
    assert_solved(spn.solve(net, steady=True)["Lost"], expected)


def test_an_uncertain_rate():
    net = redundant_pair("rate", delay(8), {"rate": "uniform(0.01, 0.03)"})
    mean = integrate.quad(lambda rate: pair_life(rate, -np.expm1(-8 * rate)) / 0.02, 0.01, 0.03)[0]
    assert spn.solve(net, steady=True)["life"].value == pytest.approx(mean, rel=1e-6)
