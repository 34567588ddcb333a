"""The automatic method, and verification by a second method."""

import json
import math
from dataclasses import replace

import pytest

import spn
from spn.cli.run import main


def unit(rate=0.5):
    net = spn.Net()
    net.add_place("Up", 1)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", rate=rate)
    net.add_transition("repair", "Down", "Up", rate=2)
    net.add_measure("lost", "ever(Down > 0)")
    return net


def beyond_the_solvers(net):
    """A random level that a firing draws has no finite state space."""
    net.add_parameter("level", 1)
    net.add_place("Clock", 1)
    net.add_transition("tick", "Clock", "Clock", rate="level", assign={"level": "uniform(0.5, 1) + level / 9"})
    net.add_transition("shock", "Up", "Down", rate="level * 1e-12")
    return net


def test_the_exact_solver_is_chosen_where_it_serves():
    result = spn.run(unit(), method="auto", times=[1], runs=100, seed=1)
    assert result.method == "exact" and result.notes[0].code == "choice"
    assert result["lost"].value[-1] == pytest.approx(1 - math.exp(-0.5), rel=1e-6)


def test_a_slow_solution_gives_way_to_simulation(monkeypatch):
    monkeypatch.setattr("spn.studies.automatic.QUICK_SECONDS", -1)
    result = spn.run(unit(), method="auto", steady=True, seed=1)
    assert result.method == "simulate" and "needs more than" in result.notes[0]
    assert result["Up"].value[0] == pytest.approx(0.8, abs=4 * result["Up"].stderr[0])


def test_a_rough_solution_gives_way_to_a_sharper_simulation():
    net = spn.Net()
    net.add_place("Up", 2)
    net.add_place("Down")
    net.add_transition("fail", "Up", "Down", delay="weibull(2, 1000)", servers="inf")
    net.add_transition("repair", "Down", "Up", delay=8)
    net.add_measure("both", "Up == 0")
    both = spn.run(net, method="auto", steady=True, seed=1)["both"]
    assert both.value == pytest.approx((8 / (8 + 1000 * math.gamma(1.5))) ** 2, rel=0.05) and both.stderr < 2e-6


def test_a_measure_that_few_runs_see_is_estimated_as_a_rare_event():
    result = spn.run(beyond_the_solvers(unit(1e-7)), method="auto", times=[1, 2], seed=1)
    assert result.method == "simulate" and result.details["rare_events"] == ["lost"]
    assert result["lost"].value == pytest.approx([1e-7, 2e-7], rel=0.1)
    assert not any(note.code == "few hits" for note in result.notes)


def test_a_reliability_near_one_is_estimated_as_a_rare_event():
    net = beyond_the_solvers(unit(1e-7))
    net.measures = {"reliability": "1 - ever(Down > 0)"}
    result = spn.run(net, method="auto", times=[2], seed=1)
    assert 1 - result["reliability"].value == pytest.approx([2e-7], rel=0.1)


@pytest.mark.parametrize(("first", "second"), [("simulate", "exact"), ("exact", "simulate"), ("enrich", "exact")])
def test_right_results_agree(first, second):
    for seed in range(10):
        step = 0.01 if first == "enrich" else None
        result = spn.run(unit(0.01), method=first, horizon=4, points=21, runs=2000, seed=seed, step=step, verify=True)
        check = result.details["verification"]
        assert (check["method"], check["agrees"]) == (second, True) and not result.warnings


@pytest.mark.parametrize("method", ["simulate", "exact"])
def test_a_wrong_result_is_caught(method):
    wrong = spn.run(unit(0.55), method=method, times=[1, 2], runs=1e5, seed=1)
    checked = spn.verify(unit(0.5), wrong, runs=1e5, seed=2)
    assert checked.details["verification"]["agrees"] is False and "disagrees" in checked.warnings[0]


def test_a_tiny_exact_probability_is_checked_as_a_rare_event():
    right = spn.solve(unit(1e-9), times=[1])
    assert spn.verify(unit(1e-9), right, seed=1).details["verification"]["agrees"]
    wrong = replace(right, measures=spn.solve(unit(2e-9), times=[1]).measures)
    assert spn.verify(unit(1e-9), wrong, seed=1).warnings


def test_without_a_second_method_nothing_is_claimed():
    net = beyond_the_solvers(unit(1e-7))
    for settings in ({}, {"method": "rare", "target": "lost"}):
        result = spn.run(net, times=[1], runs=1000, seed=1, verify=True, **settings)
        assert result.details["verification"]["agrees"] is None and result.notes[-1].startswith("Not verified")


def test_the_command_verifies_each_point_of_a_sweep(capsys):
    flags = "queue --method auto --verify --horizon 5 --runs 2000 --seed 1 --sweep servers=1,2 --json"
    assert main(flags.split()) == 0
    points = json.loads(capsys.readouterr().out)
    assert [(each["method"], each["verification"]["agrees"]) for each in points] == [("exact", True)] * 2
