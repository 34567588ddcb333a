import json

import pytest

import spn
from spn.cli.run import main

from .helpers import one_shot


def two_ways(chance):
    """Up and Worn take turns. From Up it breaks at once, and from Worn three times as often."""
    net = spn.Net()
    for place in ("Up", "Worn", "Broken", "Clock"):
        net.add_place(place, place == "Up")
    net.add_transition("wear", "Up", "Worn", rate=50)
    net.add_transition("service", "Worn", "Up", rate=50)
    net.add_transition("snap", "Up", "Broken", rate=chance)
    net.add_transition("crack", "Worn", "Broken", rate=3 * chance)
    net.add_transition("tick", (), "Clock", rate=1)
    net.add_measure("lost", "ever(Broken)")
    return net


def assert_shares(result):
    listed = result.details["sequences"]["lost"]
    assert [each["transitions"] for each in listed] == [["wear", "crack"], ["snap"]]
    assert [each["share"] for each in listed] == pytest.approx([0.75, 0.25], abs=0.03)


def test_plain_runs_lose_their_loops_and_bystanders():
    result = spn.simulate(two_ways(0.05), horizon=5, runs=20_000, seed=1, sequences=True)
    assert_shares(result)
    assert result["lost"].value[-1] == spn.simulate(two_ways(0.05), horizon=5, runs=20_000, seed=1)["lost"].value[-1]


def test_rare_runs_weigh_their_sequences():
    assert_shares(spn.simulate_rare(two_ways(1e-10), "lost", horizon=5, runs=3000, seed=1))


def test_a_condition_that_time_fulfils():
    net = one_shot(delay=1)
    net.add_measure("late", "ever(B and t > 2)")
    found = spn.simulate(net, horizon=3, runs=5, seed=1, sequences=True).details["sequences"]
    assert found == {"late": [{"transitions": ["go"], "share": 1.0}]}


def test_sequences_need_an_ever_measure():
    with pytest.raises(spn.InputError, match="ever"):
        spn.simulate(one_shot(rate=1), sequences=True)


def test_the_command_line_from_no_hits_to_sequences(tmp_path, capsys):
    spn.save(two_ways(1e-10), path := tmp_path / "net.pnml")
    common = [str(path), "--horizon", "1", "--seed", "1", "--runs", "2000"]
    assert main(common) == 0
    notes = capsys.readouterr().err
    assert "none of 2,000 runs, too few for an estimate" in notes
    advice = notes[notes.index("--method rare") :].split(".")[0].split()
    assert main([*common, *advice]) == 0
    shown = capsys.readouterr().out
    assert "effective sample size" in shown and "wear > crack" in shown
    assert main([*common, *advice, "--json"]) == 0
    assert json.loads(capsys.readouterr().out)["measures"]["lost"]["value"][-1] == pytest.approx(2e-10, rel=0.2)
