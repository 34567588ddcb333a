"""Every method and study takes a net with subnets. The units are independent, so the answers are closed forms."""

import csv
import json
import math
import pickle
import re
from dataclasses import replace

import numpy as np
import pytest

import spn
from spn.cli import check, convert, run
from spn.reporting.plots import View, result_figure
from spn.results import Series
from spn.simulation import transient

from .plants import bank, plant, pump, trains, unit

RATES = np.array([0.25, 0.5, 0.75])


def down(lam, t=math.inf):
    return lam / (lam + 1) * -np.expm1(-(lam + 1) * t)


def graded():
    part = unit()
    part.add_measure("failed", "ever(Down)")
    part.add_measure("uptime", "average(Up)")
    net = bank(3, part, values={"lam": "0.25 * (index + 1)"})
    net.add_measure("all_down", "all(unit.Down)")
    return net


def assert_near(estimate, value, errors=4):
    assert abs(estimate.value[-1] - value) <= errors * estimate.stderr[-1] + 1e-9, (estimate, value)


def assert_transient(result):
    assert_near(result["unit.Down"], down(RATES, 2).mean())
    assert_near(result["unit[2].Down"], down(0.75, 2))
    assert_near(result["unit.failed"], -np.expm1(-2 * RATES).mean())
    assert_near(result["unit.uptime"], (1 - RATES / (RATES + 1) + down(RATES, 2) / (RATES + 1) / 2).mean())
    assert_near(result["all_down"], down(RATES, 2).prod())
    assert list(result.places)[:3] == ["unit.Up", "unit.Down", "unit[0].Up"]
    assert list(result.measures)[:4] == ["all_down", "unit.failed", "unit.uptime", "unit[0].failed"]


def test_simulation():
    result = spn.simulate(graded(), times=[1, 2], runs=20_000, seed=1)
    assert_transient(result)
    chances = down(RATES, 2)
    assert result["unit.Down"].sd[-1] == pytest.approx(math.sqrt((chances * (1 - chances)).sum()) / 3, rel=0.03)
    assert result.convergence.running["unit.Down"].value[-1] == result["unit.Down"].value[-1]
    assert pickle.loads(pickle.dumps(result))["unit[1].fail"].value[-1] == result["unit[1].fail"].value[-1]


def test_exact_solution_and_enrichment():
    assert_transient(spn.solve(graded(), times=[1, 2]))
    assert_near(spn.solve(graded(), steady=True)["unit.fail"], (RATES * (1 - down(RATES))).mean())
    enriched = spn.enrich(graded(), step=0.002, times=[2])
    assert enriched["unit.Down"].value[-1] == pytest.approx(down(RATES, 2).mean(), rel=0.01)


def test_steady_state():
    result = spn.simulate_steady(graded(), runs=64, seed=1)
    assert_near(result["unit.Down"], down(RATES).mean())
    assert_near(result["unit.uptime"], 1 - down(RATES).mean())
    assert_near(result["unit.fail"], (RATES * (1 - down(RATES))).mean())
    assert result["unit.Down"].stderr[0] < 0.8 * result["unit[1].Down"].stderr[0] and not result.warnings


@pytest.mark.parametrize("method", [spn.simulate, spn.simulate_steady])
def test_the_interval_of_a_pool_allows_for_dependence(method):
    """All copies fail at once or none does, so their mean is known no better than one of them."""
    part = spn.Net()
    part.add_parameter("doomed", 0)
    part.add_place("Up", 1)
    part.add_transition("fail", "Up", rate="50 * doomed")
    part.add_measure("failed", "ever(Up == 0)")
    net = bank(20, part, values={"doomed": "coin"})
    net.add_parameter("coin", "binomial(1, 0.3)")
    result = method(net, runs=400, seed=1)
    for name in ("Up", "fail", "failed")[:: 1 if method is spn.simulate else 2]:
        slack = 0.5 if (method, name) == (spn.simulate, "failed") else 0.01  # three standard errors from 20 batches
        assert result[f"unit.{name}"].stderr[-1] == pytest.approx(result[f"unit[7].{name}"].stderr[-1], rel=slack)


def test_independent_copies_narrow_the_interval_of_any_measure():
    """From 20 batches, a standard error is known to 16%. It is allowed three times that."""
    part = unit()
    part.measures = {"failed": "ever(Down)", "percent": "100 - 100 * failed", "life": "time_to(Down)"}
    result, p = spn.simulate(bank(100, part), times=[1, 4], runs=100, seed=1), 1 - math.exp(-1)
    sd, life_sd = math.sqrt(p * (1 - p)), 4 * math.sqrt(1 - 2 / math.e - math.exp(-2))
    for name, value, spread in (("failed", p, sd), ("percent", 100 - 100 * p, 100 * sd), ("life", 4 * p, life_sd)):
        assert_near(result[f"unit.{name}"], value)
        assert result[f"unit.{name}"].stderr[-1] == pytest.approx(spread / 100, rel=0.5)


def test_a_pooled_place_that_holds_several_tokens():
    part = spn.Net()
    part.add_place("Jobs", "index")
    result = spn.simulate(bank(4, part), times=[1], runs=2)
    assert (result["unit.Jobs"].value[0], result.places["unit.Jobs"].tokens.value[0]) == (0.75, 1.5)


def test_some_of_the_indices_pick_some_of_the_copies():
    net = trains().with_values({"train[1].unit.lam": 1, "train[1].unit[1].lam": 3})
    result = spn.solve(net, steady=True)
    found = [result[name].value[0] for name in ("train.unit.Down", "train[1].unit.Down", "train.unit[1].Down")]
    assert found == pytest.approx([(0.2 + 0.2 + 0.5 + 0.75) / 4, (0.5 + 0.75) / 2, (0.2 + 0.75) / 2])
    with pytest.raises(spn.InputError, match=r"are train\[0\].unit\[0\] to train\[1\].unit\[1\]"):
        result["train[2].unit[0].Up"]


def test_precision():
    result = spn.simulate(graded(), times=[2], seed=1, precision={"unit.Down": 0.03, "unit[0].Down": 0.1})
    assert 0.02 < (result["unit.Down"].high[0] - result["unit.Down"].value[0]) / result["unit.Down"].value[0] <= 0.03


@pytest.mark.parametrize(("target", "value"), [("lost", 2 * 1e-10), ("unit[1].Down", 2e-5), ("unit.Down", 1.5e-5)])
def test_rare_events(target, value):
    net = bank(2, values={"lam": "1e-5 * (index + 1)"})
    net.add_measure("lost", "all(unit.Down)")
    result = spn.simulate_rare(net, target, times=[10], runs=4000, seed=1)
    assert_near(result[target], value)
    assert result[target].stderr[-1] < 0.1 * value


def test_sequences_name_the_copies():
    net = bank(2)
    net.add_measure("lost", "ever(all(unit.Down))")
    found = spn.simulate(net, horizon=0.3, runs=20_000, seed=1, sequences=True).details["sequences"]["lost"]
    assert sorted(found[0]["transitions"]) == ["unit[0].fail", "unit[1].fail"]


def test_a_sweep_over_the_count(tmp_path):
    net = graded()
    sweep = spn.sweep(net, {"N": [0, 1, 3]}, method="exact", steady=True, jobs=1, checkpoint=tmp_path / "points")
    assert sweep.values("all_down") == pytest.approx([1, 0.2, down(RATES).prod()])
    np.testing.assert_allclose(sweep.values("unit.Down"), [np.nan, 0.2, down(RATES).mean()])
    again = spn.sweep(net, {"N": [0, 1, 3]}, method="exact", steady=True, jobs=1, checkpoint=tmp_path / "points")
    np.testing.assert_allclose(again.values("unit[2].Down"), [np.nan, np.nan, down(0.75)])
    assert [plot.y_title for row in again.figure(View(["unit[2].Up"])).rows for plot in row] == ["P(unit[2].Up)"]
    for other in (net.with_values({"unit[0].lam": 1}), bank(3, graded().subnets["Unit"].with_values({"lam": 2}))):
        with pytest.raises(spn.InputError, match="belongs to another net"):
            spn.sweep(other, {"N": [1]}, method="exact", steady=True, jobs=1, checkpoint=tmp_path / "points")


def test_a_spread_over_shared_and_separate_factors():
    """The mean of two separate draws is triangular, and spreads less than one shared draw."""
    shared = bank(2, values={"lam": "p / (1 - p)"})
    shared.add_parameter("p", "uniform(0, 0.5)")
    separate = bank(2, values={"lam": "1 / uniform(0.5, 1) - 1"})
    for net, lowest in ((shared, 0.025), (separate, math.sqrt(0.05 / 2) / 2)):
        spread = spn.spread(net, samples=64, steady=True, seed=1, jobs=1)
        assert spread["unit.Down"][[0, 2], 0] == pytest.approx([lowest, 0.25], abs=0.02)
    assert spread.factors == ("unit[0].lam", "unit[1].lam") == tuple(spn.sample_factors(separate, samples=4))


def test_a_histogram_of_a_copys_measure():
    part = unit()
    part.add_measure("lived", "time_to(Down)")
    net = bank(2, part, values={"lam": [9, 2]})
    histogram = spn.histogram(net, "unit[1].lived", times=[20], runs=2000, seed=1)
    assert abs(histogram.mean - 0.5) < 4 * histogram.stderr
    with pytest.raises(spn.InputError, match=r"mean\(unit.lived\)"):
        spn.histogram(net, "unit.lived", times=[20])


def test_a_histogram():
    histogram = spn.histogram(bank(3), "sum(unit.Down)", given="unit[0].Up", times=[9], runs=10_000, seed=1)
    assert abs(histogram.mean - 0.4) < 4 * histogram.stderr


def test_sensitivity():
    net = bank(2)
    study = spn.sensitivity(net, vary=0.1, steady=True, jobs=1)
    assert list(study["unit.Down"].total) == ["unit.lam"] and any("Not varied: N" in note for note in study.notes)
    assert [each.name for each in study.outputs] == ["unit.Up", "unit.Down"]
    apart = spn.sensitivity(net, parameters=["unit[0].lam", "unit[1].lam"], steady=True, jobs=1)
    assert apart["unit.Down"].first["unit[1].lam"] == pytest.approx(0.5, abs=0.01)
    assert apart["unit[0].Down"].total["unit[1].lam"] == pytest.approx(0, abs=1e-6)
    with pytest.raises(spn.InputError, match="a count of copies"):
        spn.sensitivity(net, parameters=["N"], steady=True)


def test_structure_and_the_token_game():
    shape = spn.structure(plant(3, order="random"))
    assert (shape.bounded, shape.deadlock, shape.bounds["pump[2].Up"].limit) == ("yes", "no", 1)
    game = spn.TokenGame(plant(3))
    game.fire("pump[2].fail")
    assert game.enabled() == ["pump[2].start"] and game.parameters["pump[1].scale"] == 1050
    assert game.fire("pump[2].start").changes == {"pump[2].Waiting": 0, "Fitters": 0, "pump[2].Repair": 1}


@pytest.mark.parametrize("suffix", ["xml", "PNPRO"])
def test_exports_hold_every_copy(suffix, tmp_path):
    spn.save(graded(), path := tmp_path / f"bank.{suffix}")
    result = spn.solve(spn.load(path), steady=True)
    found = sorted(place.probability.value[0] for place in result.places.values())
    assert found == pytest.approx(sorted([*down(RATES), *(1 - down(RATES))]))


def test_pictures(tmp_path):
    for suffix in ("svg", "dot"):
        spn.save(trains(), tmp_path / f"trains.{suffix}")
    svg = (tmp_path / "trains.svg").read_text(encoding="utf-8")
    assert svg.count(">Down<") == 1 and "× n" in svg and "The subnet Unit" in svg
    assert '"train[1].unit[1].fail" -> "train[1].unit[1].Down"' in (tmp_path / "trains.dot").read_text(encoding="utf-8")
    titles = [trace.title for trace in result_figure(spn.solve(trains(), horizon=1)).rows[0][0].traces]
    assert titles == ["train.valve.Up", "train.valve.Down", "train.unit.Up", "train.unit.Down"]


def test_the_commands(tmp_path, capsys):
    spn.save(graded(), file := str(tmp_path / "bank.pnml"))

    def printed(command, *arguments):
        assert command.main([file, *map(str, arguments)]) == 0
        return capsys.readouterr().out

    table = printed(run, "--method", "exact", "--steady", "--set", "unit[0].lam=3", "--set", "unit.lam=1")
    assert re.search(r"unit.Down +0.58333", table) and table.count("unit[") == 1
    table = printed(run, "--method", "exact", "--steady", "--sweep", "N=1,3", "--show", "unit[2].Up", "--jobs", 1)
    assert re.search(r"1 +-\n3 +0.5714", table)
    sweep = ["--set", "unit[0].lam=3", "--sweep", "unit.lam=1,4", "--method", "exact", "--steady", "--jobs", 1]
    last = json.loads(printed(run, *sweep, "--json"))[-1]
    assert [last["places"][f"unit[{i}].Down"]["probability"]["value"][0] for i in (0, 1)] == pytest.approx([0.75, 0.8])
    assert last["copies"] == {"unit": 3}
    printed(run, "--runs", 10, "--seed", 1, "--points", 2, "-o", tmp_path / "a.csv", "--trace", tmp_path / "b.csv")
    rows, firings = (list(csv.DictReader((tmp_path / name).read_text().splitlines())) for name in ("a.csv", "b.csv"))
    assert rows[0]["id"] == "unit.Up" and "unit[2].failed" in rows[-4]["id"] and firings[0]["name"].endswith("].fail")
    assert "mean(unit.Up)" in printed(run, "--given", "unit[0].Up", "--show", "unit.Up", "--runs", 100, "--horizon", 1)
    assert "6 places, 6 transitions" in printed(check, "--graph", tmp_path / "graph.dot")
    printed(convert, tmp_path / "flat.pnml", "--flatten", "--set", "N=4")
    assert len(spn.load(tmp_path / "flat.pnml").places) == 8


def test_many_copies_stay_within_the_limits(monkeypatch, tmp_path):
    net = bank(30)
    net.add_place("Spares", 2)
    whole = spn.simulate(net, horizon=2, points=101, runs=50, seed=1)
    monkeypatch.setattr(transient, "MAX_CELLS", 4000)
    thinned = spn.simulate(net, horizon=2, runs=50, seed=1)
    assert len(thinned.times) == 26 and thinned["unit[9].Up"].value.tolist() == whole["unit[9].Up"].value[::4].tolist()
    result = spn.simulate(net, horizon=2, points=101, runs=50, seed=1)
    assert result["unit.Up"].value.tolist() == whole["unit.Up"].value.tolist()
    assert (result.places["Spares"].tokens.value == 2).all() and "only at the last time" in result.notes[-1]
    assert result["unit[9].Up"].value[-1] == whole["unit[9].Up"].value[-1] and np.isnan(result["unit[9].Up"].value[50])
    monkeypatch.setattr("spn.reporting.tables.MOST_ROWS", 1000)
    spn.save(net, file := tmp_path / "bank.pnml")
    assert run.main([str(file), "--runs", "5", "--show", "unit[9].Up", "-o", str(tmp_path / "a.json")]) == 0
    data = json.loads((tmp_path / "a.json").read_text())
    assert list(data["places"]) == ["unit.Up", "unit.Down", "Spares", "unit[9].Up"] and "left out" in data["notes"][-1]


def test_fitting_starts_from_the_copies_values_and_refuses_a_count():
    part = unit()
    part.add_sensor("seen", "Down")
    data = spn.synthetic_readings(bank(2, part), horizon=20, points=21, units=40, seed=1)
    for name, start in (("unit.lam", 0.75), ("unit[1].lam", 1)):
        found = spn.fit(bank(2, part, values={"lam": [0.5, 1]}), data, [name]).parameters[name]
        assert found.start == start and abs(found.value - 0.25) < 4 * found.stderr
    with pytest.raises(spn.InputError, match="a count of copies"):
        spn.fit(bank(2, part), data, ["N"])
    with pytest.raises(spn.InputError, match="overlaps"):
        spn.fit(bank(2, part), data, ["unit.lam", "unit[0].lam"])


def queue_of_pumps(order="fifo"):
    net = plant(3, pump("exponential(mean=scale)", "exponential(mean=scale / 2)"), order=order, scale="3 ** index")
    net.add_sensor("state", "pump[0].Repair + 2 * pump[2].Waiting")
    return net


def test_a_fit_keeps_the_order_of_a_queue():
    """The likelihood of one reading is the probability that the exact solver gives it."""
    found = {}
    for order in ("fifo", "random"):
        net = queue_of_pumps(order)
        net.add_measure("seen", "pump[0].Repair and pump[2].Waiting")
        found[order] = math.exp(spn.fit(net, {"time": [9], "state": [3]}).log_likelihood)
        assert found[order] == pytest.approx(spn.solve(net, times=[9])["seen"].value[0], rel=1e-5)
    assert found["fifo"] != pytest.approx(found["random"], rel=0.01)
    with pytest.raises(spn.InputError, match="who came first"):
        spn.fit(queue_of_pumps(), {"time": [9], "state": [3]}, step=0.1)


def test_an_export_says_that_it_loses_the_order(tmp_path):
    assert any("no longer serve first come" in note for note in spn.save(queue_of_pumps(), tmp_path / "a.PNPRO"))


def test_sequences_lead_to_the_event_of_a_reliability():
    net = bank(2)
    net.add_measure("reliability", "1 - ever(unit[1].Down)")
    found = spn.simulate(net, horizon=1, runs=200, seed=1, sequences=True).details["sequences"]["reliability"]
    assert found == [{"transitions": ["unit[1].fail"], "share": 1}]


@pytest.mark.parametrize("tokens", ["1", "index % 3", "drawn"])
def test_the_mean_of_many_copies_is_that_of_their_curves(tokens):
    part = unit()
    part.add_parameter("drawn", "poisson(1)")
    part.places["Up"] = replace(part.places["Up"], tokens=tokens)
    result = spn.simulate(bank(70, part), times=[0, 1], runs=20, seed=1)
    for quantity, key in (("probability", "Up"), ("tokens", "Up"), ("firings", "fail")):
        copies = [result[Series(quantity, f"unit[{i}].{key}")].value for i in range(70)]
        assert result[Series(quantity, f"unit.{key}")].value == pytest.approx(np.mean(copies, axis=0))


def test_delays_that_differ_only_in_numbers():
    """The shapes 2 and 0.5 are simplified to a root and a square, which the other copies must not take over."""
    shapes, scales = [2, 3, 0.5, 1.5, 2, 3], [1, 2, 3, 4, 5, 2]
    part = pump("weibull(shape, scale)", "inf")
    part.add_parameter("shape", 1)
    net = spn.Net()
    net.add_place("Crew")
    net.add_instance("pump", part, 6, values={"shape": shapes, "scale": scales})
    result = spn.simulate(net, times=[2.5], runs=10_000, seed=1)
    for i, (shape, scale) in enumerate(zip(shapes, scales, strict=True)):
        assert_near(result[f"pump[{i}].Up"], math.exp(-((2.5 / scale) ** shape)))


def test_the_interval_of_an_availability_ends_at_1():
    found = spn.simulate(plant(20), times=[10], runs=4, seed=1)["availability"]
    assert found.low[0] < found.value[0] == found.high[0] == 1
