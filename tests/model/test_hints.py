"""The horizon that suits a net, and the hint on one server for several tokens."""

import json

import pytest

import spn
from spn import Net
from spn.cli import check, run
from spn.model.binding import bind, review
from spn.model.time_scales import time_scale


def pumps(tokens=1, **failure):
    net = Net("Pumps")
    net.add_parameter("n", 6)
    net.add_parameter("scale", "lognormal(log(4000), 0.3)")
    net.add_place("Up", tokens, position=(-160, 0))
    net.add_place("Down", position=(160, 0))
    net.add_transition("fail", "Up", "Down", position=(0, 0), **(failure or {"rate": 1e-3}))
    net.add_transition("repair", "Down", "Up", rate="Down / 8", position=(0, 100))
    return net


@pytest.mark.parametrize(
    ("failure", "delay", "horizon"),
    [
        ({"rate": 1e-3}, 1000, 5000),
        ({"rate": 1e-7}, 1e7, 5e7),
        ({"rate": 100}, 8, 50),
        ({"rate": "2 * age / scale**2"}, 4000, 20000),
        ({"rate": "0.01 if t > 900 else 0"}, 1000, 5000),
        ({"delay": "weibull(2, 400)"}, 400, 2000),
        ({"delay": "gamma(4, 50)"}, 200, 1000),
        ({"delay": "normal(2000, 100)"}, 2000, 10000),
        ({"delay": "categorical([100, 200, 900], [0.2, 0.5, 0.3])"}, 200, 1000),
        ({"rate": 0}, 8, 50),
    ],
)
def test_the_horizon_spans_the_longest_delay_five_times(failure, delay, horizon):
    scale = time_scale(bind(pumps(**failure)))
    assert (scale.delay, scale.horizon) == (pytest.approx(delay, rel=0.1), horizon)


def test_a_fast_cycle_holds_the_horizon_back_and_a_subnet_counts():
    plant = Net()
    plant.add_instance("pump", pumps(rate=1e-9), count=3)
    assert time_scale(bind(plant)).horizon == 5e9
    plant.add_place("Idle", 1)
    plant.add_transition("test", "Idle", "Idle", delay=10)
    assert time_scale(bind(plant)).horizon == 20000


@pytest.mark.parametrize("count", [3, 200])
def test_the_slowest_copy_sets_the_horizon(count):
    plant = Net()
    plant.add_instance("pump", pumps(rate="1 / scale"), count, values={"scale": [40, 1000] + [100] * (count - 2)})
    assert time_scale(bind(plant))[:3] == ("pump[1].fail", 1000, 5000)


def test_the_default_horizon_stays_but_is_said_to_be_short(tmp_path, capsys):
    net = pumps()
    assert not any("far shorter" in note for note in spn.solve(net, horizon=100).notes)
    assert not any("far shorter" in note for note in spn.solve(pumps(rate=0.1)).notes)
    spn.save(net, path := tmp_path / "pump.pnml")
    assert not run.main([str(path), "--method", "exact", "--json"])
    report = json.loads(capsys.readouterr().out)
    assert report["times"][-1] == 100 and any("1,000" in each and "--horizon 5000" in each for each in report["notes"])


def hinted(net):
    problems, hints = review(net)
    assert not problems
    return [hint.where.key for hint in hints]


@pytest.mark.parametrize(
    ("tokens", "failure", "expected"),
    [
        (6, {"rate": 1}, ["fail"]),
        ("n", {"delay": "weibull(2, 9)"}, ["fail"]),
        (1, {"rate": 1}, []),
        (6, {"rate": "0.1 * Up"}, []),
        *((6, {"rate": 1, "servers": servers}, []) for servers in ("inf", "2", "1.0")),
    ],
)
def test_one_server_for_several_tokens(tokens, failure, expected):
    assert hinted(pumps(tokens, **failure)) == expected


def test_tokens_are_followed_through_the_net_as_far_as_a_crew_or_a_capacity():
    net = pumps(0)
    net.add_place("Stock", 6)
    net.add_transition("install", "Stock", "Up", immediate=True)
    net.add_place("Crew", 1)
    net.add_place("Bench", capacity=1)
    net.add_transition("inspect", ["Down", "Crew"], ["Up", "Crew"], rate=1)
    net.add_transition("take", "Down", "Bench", immediate=True)
    net.add_transition("mend", "Bench", "Up", rate=1)
    assert hinted(net) == ["fail"]
    plant = Net()
    plant.add_instance("train", net, count=3)
    assert hinted(plant) == ["train.fail"]


def test_spn_check_gives_the_hint_and_succeeds(tmp_path, capsys):
    spn.save(pumps(6), path := tmp_path / "six.pnml")
    assert not check.main([str(path)])
    assert "hint: Transition 'fail', servers: 'Up' can hold 6 tokens" in capsys.readouterr().out
    assert not check.main([str(path), "--json"])
    report = json.loads(capsys.readouterr().out)
    assert not report["problems"] and [hint["key"] for hint in report["hints"]] == ["fail"]
