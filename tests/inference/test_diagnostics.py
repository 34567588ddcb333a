"""Warnings of a likelihood without a maximum and of stray readings, and bounds that parameters declare."""

import math
from pathlib import Path

import numpy as np
import pytest

import spn

from .models import inspections, life, log, net_of, stages, table, values

CASES = Path(__file__).parent / "cases"
EXACT = {"exact_times": ["failed"]}


def only_warning(fit):
    (text,) = fit.warnings
    return text


@pytest.mark.parametrize("names", ["a b m0 s0 m1 s1", "s0 s1"])
def test_a_standard_deviation_that_collapses(names):
    net = spn.load(CASES / "collapsed_sd.pnml").with_values({} if "m0" in names else {"m0": 0})
    fit = spn.fit(net, CASES / "collapsed_sd.csv", names.split())
    assert "The likelihood is unbounded as s0 goes to 0" in only_warning(fit) and not fit.converged
    assert [name for name, estimate in fit.parameters.items() if not estimate.identified] == ["s0"]


@pytest.mark.parametrize(
    ("sensor", "message"), [("normal(m, exp(s))", "as s falls"), ("m + normal(0, 1) / s", "as s grows")]
)
def test_a_sensor_that_is_stuck(sensor, message):
    fit = spn.fit(stages([1], sensor, m=3, s=1), {"time": [1, 2, 3, 4], "y": [20.5] * 4}, ["m", "s"])
    assert message in only_warning(fit)


@pytest.mark.parametrize(("delay", "message"), [("weibull(b, s)", "as b grows"), ("lognormal(s, b)", "as b goes to 0")])
def test_one_failure_after_all_the_censoring_shows_no_spread(delay, message):
    fit = spn.fit(life(delay, b=1, s=5), log([100, 200, 300], [0, 0, 1]), ["b", "s"], **EXACT)
    assert message in only_warning(fit)


def test_a_reading_far_outside_every_state_is_named():
    fit = spn.fit(spn.load(CASES / "pump.pnml"), CASES / "missing_999.csv", ["wear", "brk"])
    assert "row 3: heat = -999 lies far outside every state" in only_warning(fit)
    assert not spn.fit(fit.net, CASES / "missing_999.csv", missing=[-999]).warnings


@pytest.mark.parametrize("names", [[], ["sd"], ["sd", "gain", "r1"]])
def test_stray_readings_are_named_though_they_blow_up_the_spread(names):
    data = inspections([0.3], 10, 5, seed=0)
    net = stages([0.3], "normal(gain * S1, sd)", gain=1, sd=0.4)
    assert not spn.fit(net, data, names).warnings
    data["y"][[6, 30]] = -999, 9999
    assert any("row 7: y = -999" in text and "(row 31)" in text for text in spn.fit(net, data, names).warnings)


def test_a_history_of_repairs_that_is_read_as_inspections_gets_a_note():
    net = net_of([("Up", "Down", {"rate": 1}), ("Down", "Up", {"rate": 1})], {"failed": "Down"})
    fit = spn.fit(net, table([(1, 3.1, 1), (1, 3.4, 0), (1, 9.2, 1), (1, 10, 1)], "failed"))
    assert any("found at an inspection" in note and "exact_times=['failed']" in note for note in fit.notes)


def test_declared_bounds_hold_and_are_saved(tmp_path):
    times = 100 * np.random.default_rng(0).weibull(3, 40)
    net = life(scale=1)
    net.add_parameter("shape", 1, low=0.5, high=2)
    spn.save(net, tmp_path / "bounded.pnml")
    net = spn.load(tmp_path / "bounded.pnml")
    assert net.parameters["shape"].bounds == (0.5, 2) and 'version="2"' in (tmp_path / "bounded.pnml").read_text()
    fit = spn.fit(net, log(times, [1] * 40), ["shape", "scale"], **EXACT)
    assert values(fit) == pytest.approx([2, math.sqrt(np.mean(times**2))], rel=1e-5)
    shape = fit.parameters["shape"]
    assert shape.on_bound and 1.5 < shape.low < shape.high == 2
    with pytest.raises(spn.InputError, match=r"starts at 3, outside its bounds of 0\.5 to 2"):
        spn.fit(net.with_values({"shape": 3}), log(times, [1] * 40), "shape")
