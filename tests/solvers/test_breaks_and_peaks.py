"""Narrow windows, peaks and cycles in `t` and `age`, against closed forms and independent integration."""

import math

import numpy as np
import pytest
from scipy import integrate, linalg, special

import spn
from spn.errors import Unsolvable

from .checks import CASES, assert_solved
from .nets import build

DECADE = 87600
HOT_SHARE = math.acos(0.9) / math.pi
HOT = "1e-5 if 30 + 10*sin(2*pi*X/24) > 39 else 1e-7"
HOURLY = np.random.default_rng(0).random(2000) * 1e-6


def unit(rate, clock="t", repair=None, **measures):
    moves = {"fail": ("Up", "Down", str(rate).replace("X", clock))}
    return build({"Up": 1, "Down": 0}, moves | ({"mend": ("Down", "Up", repair)} if repair else {}), **measures)


def test_hot_hours():
    result = spn.solve(spn.load(CASES / "hot_hours.pnml"), times=[8760])
    assert_solved(result["Failed"], -math.expm1(-8760 * (1e-5 * HOT_SHARE + 1e-7 * (1 - HOT_SHARE))))
    assert not result.warnings


@pytest.mark.parametrize("repair", [None, 0.1])
def test_the_error_holds_at_and_just_after_a_jump(repair):
    net, times = spn.load(CASES / "piecewise.pnml"), np.array([0, 168, 168.01, 170, 5000, 8760, 5e4, 1e5])
    if repair:
        net.add_place("Spent")
        net.add_transition("mend", "Failed", "Spent", rate=repair)
    expected = []
    for time in times:
        state = np.array([1.0, 0.0])
        for rate, span in (
            (1e-4, min(time, 168)),
            (1e-7, np.clip(time - 168, 0, 87432)),
            (1e-5, max(time - DECADE, 0)),
        ):
            state = state @ linalg.expm(np.array([[-rate, rate], [0, -(repair or 0)]]) * span)
        expected.append(state[1])
    result = spn.solve(net, times=times)
    assert_solved(result["Failed"], expected)
    assert not result.warnings


def test_daily_arrhenius():
    def rate(t):
        return 1e-7 * math.exp(0.7 / 8.617e-5 * (1 / 298 - 1 / (320 + 15 * math.sin(2 * math.pi * t / 24))))

    day = integrate.quad(rate, 0, 24, epsabs=0, epsrel=1e-12)[0]
    result = spn.solve(spn.load(CASES / "daily_arrhenius.pnml"), times=[DECADE])
    assert_solved(result["Failed"], -math.expm1(-3650 * day))


@pytest.mark.parametrize("clock", ["t", "age"])
@pytest.mark.parametrize(
    ("rate", "exposure"),
    [
        (HOT, 24000 * (1e-5 * HOT_SHARE + 1e-7 * (1 - HOT_SHARE))),
        ("1 if (X - 5000.3)**2 < 1e-4 else 0", 0.02),
        ("0.01 * (X % 5 > 4.999)", 0.048),
        ("1e-6 * (floor(X / 12) % 2)", 0.012),
        ("1e-6 * (1 + X / 24000) + 1e-4 * exp(-((X - 5000.3) / 0.01)**2)", 0.036 + 1e-6 * math.sqrt(math.pi)),
        ("1e-7 + 1 / (1 + exp(100 * (5000 - X))) / (1 + exp(100 * (X - 5001)))", 1.0024),
        ("1e-7 + 0.1 * (tanh(50 * (X - 700)) - tanh(50 * (X - 701)))", 0.2024),
        ("1e-5 / (1e-6 + (X - 777)**2)", 0.01 * (math.atan(777e3) + math.atan(23223e3))),
        ("max(0, 1 - 100 * abs(X - 12345.6))", 0.01),
        ("1e-3 * exp(200 * (cos(2*pi*X/240) - 1))", 24 * special.i0e(200)),
        (f"step(X % 2000, {list(range(2000))}, {HOURLY.tolist()})", 12 * HOURLY.sum()),
        (f"interp(X / 3, {list(range(2000))}, {[*HOURLY[1:].tolist(), 0]})", 3 * HOURLY[2:].sum() + 1.5 * HOURLY[1]),
    ],
    ids=lambda each: str(each)[:30],
)
def test_no_window_or_peak_is_missed(rate, exposure, clock):
    result = spn.solve(unit(rate, clock), times=[24000])
    assert_solved(result["Down"], -math.expm1(-exposure))
    assert not result.warnings


def hot_days(repair, days, hours):
    """Return the probability of being down, and the time spent down, by the matrix exponentials of a day's parts."""
    start = 12 * math.asin(0.9) / math.pi

    def until(hour):
        spans = np.diff(np.minimum([0, start, 12 - start, 24], hour))
        generators = (np.array([[-rate, rate, 0], [repair, -repair, 1], [0, 0, 0]]) for rate in (1e-7, 1e-5, 1e-7))
        return np.linalg.multi_dot([linalg.expm(each * span) for each, span in zip(generators, spans, strict=True)])

    return (np.linalg.matrix_power(until(24), days) @ until(hours))[0, 1:]


@pytest.mark.parametrize("repair", [0.125, 3, 100])
def test_a_daily_cycle_with_a_fast_repair(repair):
    hours = [4.3, 6, 7.8, 20]
    result = spn.solve(unit(HOT, repair=repair, lost="total(Down)"), times=np.add(DECADE, hours))
    down, lost = np.transpose([hot_days(repair, 3650, hour) for hour in hours])
    assert_solved(result["Down"], down)
    assert_solved(result["lost"], lost)


def test_a_cycle_in_age_is_not_averaged_out():
    """The times are whole days, as are the lattice's first steps. After its one repair the unit starts anew."""
    rate = "1e-4 * (1 + cos(2*pi*age/24))"
    moves = {"first": ("A", "B", rate), "second": ("B", "C", rate), "leave": ("C", "D", 1000)}
    result, time = spn.solve(build({"A": 1, "B": 0, "C": 0, "D": 0}, moves), times=[19200], tolerance=1e-4), 19200

    def density(age):
        return 1e-4 * (1 + np.cos(np.pi * age / 12)) * np.exp(-1e-4 * (age + 12 / np.pi * np.sin(np.pi * age / 12)))

    ages = np.linspace(0, time - 1e-3, 400_001)
    assert result["C"].value[0] == pytest.approx(
        integrate.simpson(density(ages) * density(ages[::-1]), x=ages) / 1000, rel=1e-4
    )


def test_totals_over_a_condition_in_t():
    measures = {"nights": "total(Up * (t % 24 >= 22))", "glimpse": "total(Up if abs(t - 999) < 1e-3 else 0)"}
    result = spn.solve(unit(1e-5, **measures), times=[DECADE])
    assert_solved(
        result["nights"], (math.exp(-22e-5) - math.exp(-24e-5)) * math.expm1(-0.876) / math.expm1(-24e-5) / 1e-5
    )
    assert_solved(result["glimpse"], 2e-3 * math.exp(-999e-5))
    assert not result.warnings


def test_a_discounted_total_counts_a_brief_visit():
    moves = {"stop": ("A", "B", {"delay": 777.7}), "go": ("B", "C", {"delay": 0.01})}
    result = spn.solve(build({"A": 1, "B": 0, "C": 0}, moves, cost="total(1e6 * B * exp(-t / 1000))"), times=[5000])
    assert_solved(result["cost"], -1e9 * math.exp(-0.7777) * math.expm1(-1e-5))


def test_a_cyclic_measure_has_no_limit():
    measures = {
        "rare": "Down * (t % 24 < 0.01)",
        "count": "fired(fail) * (t % 24 < 0.01) / t",
        "late": "Down * (t > 5)",
    }
    result = spn.solve(unit(1, repair=1, **measures), steady=True)
    assert np.isnan([result["rare"].value, result["count"].value]).all()
    assert result["late"].value[0] == pytest.approx(0.5)


@pytest.mark.parametrize("clock", ["t", "age"])
def test_a_formula_that_defeats_the_proof_has_a_warning(clock):
    assert spn.solve(unit("1e-5 * (1 + (abs(X - 5) - (X - 5) > 0))", clock), times=[1000]).warnings


def test_too_many_jumps_are_refused():
    with pytest.raises(Unsolvable, match="jumps more than"):
        spn.solve(unit("1e-5 * (t % 0.001 < 0.0005)"), times=[DECADE])
