"""Fitted parameters and their uncertainty in other nets, and fits of nets with subnets."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

import spn
from spn.cli.fit import main
from spn.studies.factors import sample_factors

from .models import life, log, net_of, repairable, stages, values

EXACT = {"exact_times": ["failed"]}
LIVES = 100 * np.random.default_rng(0).weibull(2, 40)
LOG = log(np.minimum(LIVES, 60), LIVES < 60)


@pytest.fixture(scope="module")
def fit():
    return spn.fit(life(shape=1, scale=1), LOG, ["shape", "scale"], **EXACT)


def plant(count=3):
    net = spn.Net()
    net.add_instance("pump", life(shape=1, scale=1), count)
    net.add_measure("all", "all(pump.Up)")
    return net


def test_the_uncertain_net_has_the_covariance_of_the_estimates(fit):
    def log_likelihood(x):
        law = stats.weibull_min(math.exp(x[0]), scale=math.exp(x[1]))
        return np.where(LOG["failed"], law.logpdf(LOG["time"]), law.logsf(LOG["time"])).sum()

    centre, steps = np.log(values(fit)), 1e-4 * np.eye(2)
    hessian = [
        [sum(p * q * log_likelihood(centre + p * a + q * b) for p in (-1, 1) for q in (-1, 1)) for a in steps]
        for b in steps
    ]
    covariance = np.linalg.inv(-np.array(hessian) / 4e-8)
    drawn = np.log(list(sample_factors(fit.apply(uncertain=True)).values()))
    assert drawn.mean(axis=1) == pytest.approx(centre, abs=1e-3) and np.cov(drawn) == pytest.approx(
        covariance, rel=0.01
    )
    assert (
        fit.correlations["shape"]["scale"] == pytest.approx(np.corrcoef(drawn)[0, 1], abs=0.01) and covariance[0, 1] < 0
    )


def test_the_copies_in_a_plant_share_one_draw(fit):
    drawn = sample_factors(fit.apply(uncertain=True))
    hazards = (70 / drawn["scale"]) ** drawn["shape"]
    shared, apart = np.exp(-6 * hazards).mean(), np.exp(-hazards).mean() ** 6
    found = spn.simulate(fit.apply(plant(6), uncertain=True), times=[70], runs=40_000, seed=1)["all"]
    assert abs(found.value - shared) < 4 * found.stderr < abs(found.value - apart)
    assert fit.apply(plant()).flatten().parameters["pump_scale"].value == repr(fit.parameters["scale"].value)


def test_names_say_what_takes_each_parameter(fit):
    other = net_of([("Up", "Down", "weibull(2, life)")], {}, life=5)
    formula = fit.apply(other, {"scale": "life"}, uncertain=True).parameters["life"].value
    assert np.log(sample_factors(other.with_values({"life": formula}))["life"]).std() == pytest.approx(
        fit.parameters["scale"].stderr / fit.parameters["scale"].value, rel=0.01
    )
    with pytest.raises(spn.InputError, match="has none of shape, scale"):
        fit.apply(other)
    mixed = plant()
    mixed.add_instance("valve", life(shape=3, scale=4))
    with pytest.raises(spn.InputError, match=r"may mean pump\.shape or valve\.shape"):
        fit.apply(mixed)
    hourly = replace(fit, net=replace(fit.net, run=replace(fit.net.run, unit="h")))
    with pytest.raises(spn.InputError, match="counts time in h, and the other net in yr"):
        hourly.apply(replace(other, run=replace(other.run, unit="yr")))


def test_no_failures_leave_an_exponential_doubt():
    fit = spn.fit(life({"rate": "q"}, q=1), log([100] * 5, [0] * 5), "q", **EXACT)
    assert sample_factors(fit.apply(uncertain=True))["q"].mean() == pytest.approx(1 / 500, rel=0.03)
    assert fit.units.status("0").life.median == pytest.approx(500, rel=0.03)


def test_uncertain_probabilities_stay_probabilities():
    net = repairable(0, 0, "categorical([1, 2, 3], [p, q, 1 - p - q])", p=0.1, q=0.1)
    drawn = sample_factors(
        spn.fit(net, {"time": range(20), "y": [1] * 12 + [2] * 7 + [3]}, ["p", "q"]).apply(uncertain=True)
    )
    assert drawn["p"].min() > 0 and 0.999 < (drawn["p"] + drawn["q"]).max() <= 1


def test_what_the_data_do_not_determine_has_no_distribution():
    fit = spn.fit(stages(["a * b"], "S1", a=1, b=1), {"unit": [1, 2], "time": [1, 1], "y": [0, 1]}, ["a", "b"])
    with pytest.raises(spn.InputError, match="do not determine a, b"):
        fit.apply(uncertain=True)


def test_a_net_with_subnets_is_fitted_by_the_paths_of_its_parameters():
    net, names = plant(2), ["pump[0].failed", "pump[1].failed"]
    data = {"unit": [1, 1, 2, 2], "time": [10, 30, 20, 40], names[0]: [1, 1, 0, 0], names[1]: [0, 1, 1, 1]}
    fit = spn.fit(net, data, "pump.scale", exact_times=names, failure="all(pump.Down)")
    assert values(fit) == pytest.approx([100 / 3], rel=1e-4) and fit.failure == "all(pump.Down)"
    assert fit.net.instances and fit.figure().rows and fit.units["2"].places["pump[1].Down"].tolist() == [1, 1]
    assert values(spn.fit(net, data, "pump[1].scale", exact_times=names)) == pytest.approx([25], rel=1e-4)


def test_the_command_writes_a_plant_with_the_uncertainty(fit, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    spn.save(life(shape=1, scale=1), "life.pnml")
    spn.save(plant(), "plant.pnml")
    np.savetxt("log.csv", np.column_stack(list(LOG.values())), "%.17g", ",", header="unit,time,failed", comments="")
    command = ["life.pnml", "log.csv", "--fit", "shape,scale", "--exact-times", "failed"]
    assert main([*command, "--uncertain", "--into", "plant.pnml", "-o", "out.pnml"]) == 0
    printed = capsys.readouterr()
    assert f"AIC {fit.aic:.3f}, BIC {fit.bic:.3f}" in printed.out and "pump.shape, pump.scale" in printed.err
    assert spn.load("out.pnml").parameters == fit.apply(plant(), uncertain=True).parameters
    assert main([*command, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["aic"] == pytest.approx(4 - 2 * fit.log_likelihood)
    assert main([*command, "--uncertain"]) == 2


def test_an_uncertain_net_is_fitted_again_from_its_medians(fit):
    again = spn.fit(fit.apply(uncertain=True), LOG, ["shape", "scale"], **EXACT)
    assert [each.start for each in again.parameters.values()] == pytest.approx(values(fit), rel=1e-6)
    assert values(again) == pytest.approx(values(fit), rel=1e-4) and "replaces its formula" in again.notes[0]


def test_both_rates_of_a_part_of_the_library():
    """It fails twice in 30 hours of work, and is repaired twice in 4 hours."""
    net = spn.Net()
    net.add_instance("pump", "repairable_unit")
    net.add_sensor("failed", "pump.Down")
    history = {"unit": [1] * 4, "time": [10, 11, 31, 34], "failed": [1, 0, 1, 0]}
    done = spn.fit(net, history, ["pump.failure_rate", "pump.repair_rate"], **EXACT)
    assert values(done) == pytest.approx([2 / 30, 2 / 4], rel=1e-4)
